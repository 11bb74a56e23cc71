"""One search for one PA's loop delay: listen to both streams, then correlate."""

from amaranth.hdl import Array, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.acquisition.correlator import SENT_WORDS, Correlator, feedback_words
from dpdhw.hdl.feedback.acquisition.rises import START_BITS, RiseRecorder
from dpdhw.hdl.feedback.acquisition.watch import REASON_BITS
from dpdhw.hdl.lib.adaptation_ports import loop_timing
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import beat_layout, index_bits
from dpdhw.spec.acquisition import LEAST_RISES, LEAST_SMOOTH_RISES, SUSPECT_DELAY, SUSPECT_LAG, WINDOW
from dpdhw.spec.config import Config
from dpdhw.spec.registers.acquisition import Unlocked
from dpdhw.spec.streams import feedback_stream, output_stream

_NOTICE = 40  # beats before the first, in which the choice of PA reaches the recorders and their history


class DelaySearch(wiring.Component):
    """Needs neither the feedback's gain nor its phase, and no multiplier.

    sent_beat, feedback_beat: the beats of both streams, in the cycle of their handshake.
    timing: their numbers, from the feedback path.
    run, amplifier: search for that PA, once something is sent. Lowering `run` abandons the search.
    may_relock: no PA has a lock that a relock would shift.
    steers: a switched receiver must look at `amplifier`.
    done: stands until `run` falls, with `silent` (too little was sent), `accepted` and `delay`.
    smooth: with `done`; it took a second search, whose delay may be a sample further off.
    failure: why it was not `accepted`. If `cut`, the transmitter fell quiet while it listened, or the
        feedback has been relocked since: another search may do better.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        super().__init__(
            {
                "sent_beat": In(beat_layout(output_stream(config))),
                "feedback_beat": In(beat_layout(feedback_stream(config))),
                "timing": In(loop_timing()),
                "run": In(1),
                "amplifier": In(index_bits(config.structure.total_amplifiers)),
                "may_relock": In(1),
                "steers": Out(1),
                "done": Out(1),
                "silent": Out(1),
                "accepted": Out(1),
                "smooth": Out(1),
                "cut": Out(1),
                "failure": Out(REASON_BITS),
                "delay": Out(range(config.feedback.max_delay + 1)),
            }
        )

    def _chain(self, m: Module) -> Value:
        """The RF output that drives `amplifier`."""
        structure = self.config.structure
        share = structure.shares[0]
        if share & (share - 1) == 0:
            return self.amplifier[share.bit_length() - 1 :]
        chains = Array(pa // share for pa in range(structure.total_amplifiers))
        return delay(m, Value.cast(chains[self.amplifier]), name="chain")

    def _settled(self, m: Module) -> Value:
        """Whether a switched receiver has had SETTLE beats since `steers` last changed."""
        if self.config.feedback.receivers != "switched":
            return Value.cast(1)
        timing = self.timing
        left = Signal(len(timing.settle) + 1, init=1 << len(timing.settle))
        changed = self.steers != delay(m, self.steers, reset=True, name="steered")
        with m.If(changed):
            m.d.sync += left.eq(timing.settle)
        with m.Elif(timing.feedback.valid & ~left[-1]):
            m.d.sync += left.eq(left - 1)
        settled = left[-1] & ~changed
        m.d.comb += timing.borrowed.eq(self.steers | ~settled)
        return settled

    def elaborate(self, platform: object) -> Module:
        m, config, timing = Module(), self.config, self.timing
        max_delay = config.feedback.max_delay
        m.submodules.sent = sent = RiseRecorder(output_stream(config), SENT_WORDS)
        m.submodules.seen = seen = RiseRecorder(feedback_stream(config), feedback_words(max_delay))
        m.submodules.correlator = correlator = Correlator(max_delay)
        wiring.connect(m, correlator.sent, sent.read)
        wiring.connect(m, correlator.feedback, seen.read)

        first = Signal(START_BITS, reset_less=True)
        listening = Signal()
        smooth = self.smooth
        with m.If(~self.run):
            m.d.sync += smooth.eq(0)
        rises = Signal(range(WINDOW + 1), reset_less=True)
        m.d.sync += rises.eq(rises + sent.rises)
        for recorder, samples, beats in (
            (sent, self.sent_beat, timing.output),
            (seen, self.feedback_beat, timing.feedback),
        ):
            m.d.comb += [recorder.samples.eq(samples), recorder.run.eq(listening), recorder.first.eq(first)]
            m.d.comb += recorder.smooth.eq(smooth)
            m.d.comb += [recorder.beats.valid.eq(beats.valid), recorder.beats.number.eq(beats.number)]
        m.d.comb += [
            sent.channel.eq(self._chain(m)),
            seen.channel.eq(self.amplifier),
            sent.lost.eq(timing.off),
            seen.lost.eq(timing.lost),
            correlator.rises.eq(rises),
            self.delay.eq(correlator.delay),
        ]
        lag = delay(m, (timing.output.number - timing.feedback.number)[:START_BITS], name="lag")
        far_behind = delay(m, lag >= SUSPECT_LAG, name="far_behind")
        too_few = delay(
            m,
            listening & (sent.full & (rises < Mux(smooth, LEAST_SMOOTH_RISES, LEAST_RISES)) | timing.resumed),
            name="too_few",
        )
        heard = delay(m, listening & sent.full & seen.full, name="heard")
        settled, was_behind = self._settled(m), Signal()
        # A relock leaves no lag, so this cannot repeat and pile up a receiver's FIFO.
        early = ~correlator.found | (correlator.delay < SUSPECT_DELAY)
        relocks = delay(m, early & was_behind & self.may_relock & ~smooth & ~self.cut, name="relocks")

        disturbed = timing.quiet | timing.resumed
        unheard = Mux(seen.clipped, Unlocked.FEEDBACK_CLIPPED, Unlocked.NO_ECHO)

        m.d.sync += timing.relock.eq(0)
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [listening.eq(0), correlator.run.eq(0), self.steers.eq(self.run)]
                with m.If(self.run):
                    m.next = "SWITCH"
            with m.State("SWITCH"):
                m.d.sync += [first.eq(timing.output.number + _NOTICE), rises.eq(0), self.cut.eq(0)]
                with m.If(~self.run):
                    m.next = "IDLE"
                with m.Elif(settled & ~timing.quiet):
                    m.d.sync += listening.eq(1)
                    m.next = "LISTEN"
            with m.State("LISTEN"):
                m.d.sync += self.cut.eq(self.cut | disturbed)
                with m.If(~self.run):
                    m.next = "IDLE"
                with m.Elif(too_few):
                    m.d.sync += [
                        self.silent.eq(~smooth),
                        self.accepted.eq(0),
                        self.failure.eq(Mux(smooth, Unlocked.AMBIGUOUS, Unlocked.NO_SIGNAL)),
                    ]
                    m.next = "DONE"
                with m.Elif(heard):
                    m.d.sync += [correlator.run.eq(1), self.steers.eq(0), was_behind.eq(far_behind)]
                    m.next = "CORRELATE"
            with m.State("CORRELATE"):
                with m.If(~self.run):
                    m.next = "IDLE"
                with m.Elif(correlator.done & correlator.found & correlator.ambiguous & ~smooth):
                    m.d.sync += smooth.eq(1)
                    m.next = "IDLE"
                with m.Elif(correlator.done):
                    m.d.sync += [
                        self.silent.eq(0),
                        self.accepted.eq(correlator.found & ~correlator.ambiguous),
                    ]
                    m.d.sync += self.failure.eq(Mux(smooth, Unlocked.AMBIGUOUS, unheard))
                    with m.If(relocks):
                        m.d.sync += [timing.relock.eq(1), self.accepted.eq(0), self.cut.eq(1)]
                    m.next = "DONE"
            with m.State("DONE"):
                m.d.comb += self.done.eq(1)
                with m.If(~self.run):
                    m.d.sync += [listening.eq(0), self.steers.eq(0)]
                    m.next = "IDLE"
        return m
