"""Visits the PAs in turn: watches each one's verdicts, and searches for those that are lost."""

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.acquisition.search import DelaySearch
from dpdhw.hdl.feedback.acquisition.watch import LOCKED, REASON_BITS, LockWatch
from dpdhw.hdl.lib.adaptation_ports import delay_seed, loop_timing, verdict_report
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import beat_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES
from dpdhw.hdl.lib.register_ports import register_ports
from dpdhw.spec.acquisition import CUT_SEARCH_WEIGHT, LONGEST_PAUSE, SILENT_SEARCHES
from dpdhw.spec.config import Config
from dpdhw.spec.registers.acquisition import Unlocked, acquisition_group
from dpdhw.spec.streams import feedback_stream, output_stream

_RECORD = data.StructLayout({"reason": REASON_BITS, "calibrated": 1})


class Acquisition(wiring.Component):
    """A command searches for every PA. While adapting, it searches for those whose verdicts stay unsettled.

    registers: the group "acquisition".
    adapt: CONTROL.adapt.
    sent_beat, feedback_beat, timing: the two streams, as `DelaySearch` takes them.
    verdict: from the feedback path.
    seed: to the feedback path.
    observing: the supervisor must run rounds even if frozen, so that a seed can settle.
    calibrating: a PA has been calibrated, and those after it have not been tried yet.
    steers, amplifier: a switched receiver must look at that PA.
    ready: the RAM has its reset values.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        super().__init__(
            {
                "registers": In(register_ports(acquisition_group(config))),
                "adapt": In(1),
                "sent_beat": In(beat_layout(output_stream(config))),
                "feedback_beat": In(beat_layout(feedback_stream(config))),
                "timing": In(loop_timing()),
                "verdict": In(verdict_report(config)),
                "seed": Out(delay_seed(config)),
                "observing": Out(1),
                "calibrating": Out(1),
                "steers": Out(1),
                "amplifier": Out(index_bits(config.structure.total_amplifiers)),
                "ready": Out(1),
            }
        )

    def _overdue(self, m: Module, progress: Value) -> Value:
        """Whether LONGEST_PAUSE samples have passed without `progress`; in a pause, each cycle is a beat."""
        beats, timing = LONGEST_PAUSE // self.config.hardware.samples_per_clock, self.timing
        waited = Signal(range(beats + 1))
        overdue = waited[-2:].all()
        with m.If(delay(m, progress, name="progress")):
            m.d.sync += waited.eq(0)
        with m.Elif((timing.output.valid | timing.paused) & ~overdue):
            m.d.sync += waited.eq(waited + 1)
        return overdue

    def _suspicion(self, m: Module, visited: Value, interrupted: Value) -> Value:
        """What lost one PA may have lost all, so each of the others is a suspect at its next visit."""
        count, suspect = self.config.structure.total_amplifiers, Signal()
        if count > 1:
            left = Signal(range(count + 1))  # visits, with that of the lost PA
            with m.If(interrupted):
                m.d.sync += left.eq(0)
            with m.Elif(visited & left.any()):
                m.d.sync += left.eq(left - 1)
            with m.Elif(self.registers.flags.lock_lost & ~left.any()):
                m.d.sync += left.eq(count)
            m.d.sync += suspect.eq(left.any())
        return suspect

    def _keep_records(
        self, m: Module, search: DelaySearch, recall: Value, write: Signal, reason: Signal, commanded: Value
    ) -> data.View:
        """Returns the record of `amplifier`, which `recall` fetches and in which `write` stores `reason`."""
        registers, count = self.registers, self.config.structure.total_amplifiers
        m.submodules.records = records = AmplifierRam(_RECORD.size, count, Unlocked.NOT_ACQUIRED)
        old, new, shown = Signal(_RECORD), _RECORD(records.write_word), _RECORD(records.bus_word)
        locked = Signal(range(count + 1))
        with m.If(recall):
            m.d.sync += old.eq(records.word)
        with m.If(write):
            m.d.sync += [old.eq(new), locked.eq(locked + (reason == LOCKED) - (old.reason == LOCKED))]
        m.d.sync += [registers.status.locked.eq(locked == count), search.may_relock.eq(locked == 0)]
        m.d.comb += [
            records.index.eq(self.amplifier),
            records.write.eq(write),
            records.write_index.eq(self.amplifier),
            new.reason.eq(reason),
            new.calibrated.eq(old.calibrated & ~commanded | (reason == LOCKED)),
            records.bus_index.eq(registers.LOCK.index),
            registers.LOCK.fields.reason.eq(shown.reason),
            registers.LOCK.fields.detail.eq(shown.reason[-1]),
            registers.LOCK.fields.locked.eq(shown.reason == LOCKED),
            self.ready.eq(records.ready),
        ]
        return old

    def elaborate(self, platform: object) -> Module:
        m, registers, seed, amplifier = Module(), self.registers, self.seed, self.amplifier
        m.submodules.search = search = DelaySearch(self.config)
        m.submodules.watch = watch = LockWatch(self.config)
        wiring.connect(m, wiring.flipped(self.timing), search.timing)
        wiring.connect(m, wiring.flipped(self.verdict), watch.verdict)
        write = Signal()
        reason = Signal(REASON_BITS)
        pause = Signal(READ_CYCLES + 2, init=1)

        wanted = Signal(init=self.config.feedback.autostart)  # a command waits
        commanded = Signal()  # and is being carried out
        from_reset = Signal(init=self.config.feedback.autostart)  # and no software gave it
        record = self._keep_records(m, search, pause[-1], write, reason, commanded)
        quiet, progress = self.timing.quiet, Signal()
        overdue = self._overdue(m, progress | watch.heard | wanted)
        # Only a command ends for want of a signal. Nobody waits for a start from reset that is frozen.
        stalled = delay(
            m, commanded & (overdue | from_reset & ~self.adapt & quiet), reset=True, name="stalled"
        )
        silences = Signal(range(SILENT_SEARCHES + CUT_SEARCH_WEIGHT))
        retries = commanded & (silences < SILENT_SEARCHES - 1)
        interrupted = delay(m, wanted | ~commanded & ~self.adapt, reset=True, name="interrupted")
        visited = Signal()
        rough = Signal()  # the seed may be too far off to be pulled in
        suspect = self._suspicion(m, visited, interrupted)
        m.d.comb += [
            search.sent_beat.eq(self.sent_beat),
            search.feedback_beat.eq(self.feedback_beat),
            search.amplifier.eq(amplifier),
            watch.amplifier.eq(amplifier),
            watch.quiet.eq(quiet),
            self.steers.eq(search.steers),
            seed.amplifier.eq(amplifier),
            seed.anew.eq(~record.calibrated),
            registers.status.acquiring.eq(wanted | commanded),
        ]
        m.d.sync += [pulse.eq(0) for pulse in (write, registers.flags, self.observing)]
        with m.If(~seed.valid):
            m.d.sync += seed.delay.eq(search.delay)

        def note(new: Value | int) -> None:
            m.d.sync += [write.eq(1), reason.eq(new)]

        def give_up(why: Value | int) -> None:
            note(why)
            m.d.sync += registers.flags.acquisition_failed.eq(1)

        def tell(state: str, *, lost: bool) -> None:
            m.d.sync += [seed.valid.eq(1), seed.lost.eq(lost)]
            m.next = state

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += self.calibrating.eq(0)
                with m.If(self.ready & (wanted | self.adapt)):
                    m.d.sync += [wanted.eq(0), commanded.eq(wanted), amplifier.eq(0)]
                    m.next = "RECALL"
            with m.State("RECALL"):
                m.d.sync += [pause.eq(pause.rotate_left(1)), silences.eq(0)]
                with m.If(pause[-1] & commanded):
                    note(Unlocked.SEARCHING)
                    tell("HOLD", lost=True)
                with m.Elif(pause[-1]):
                    m.next = "WATCH"
            with m.State("WATCH"):
                m.d.comb += [
                    watch.run.eq(1),
                    watch.suspect.eq(suspect | (record.reason > Unlocked.SEARCHING)),
                ]
                with m.If(interrupted):
                    m.next = "IDLE"
                with m.Elif(watch.done & (watch.reason == LOCKED)):
                    note(LOCKED)
                    m.next = "NEXT"
                with m.Elif(watch.done & (watch.reason == Unlocked.NO_SIGNAL)):
                    m.next = "NEXT"  # silence proves nothing
                with m.Elif(watch.done):
                    with m.If(record.reason == LOCKED):
                        note(Unlocked.SEARCHING)
                        m.d.sync += registers.flags.lock_lost.eq(1)
                    tell("HOLD", lost=True)
            with m.State("HOLD"), m.If(seed.ready):
                m.d.sync += seed.valid.eq(0)
                m.next = "SEARCH"
            with m.State("SEARCH"):
                m.d.comb += [search.run.eq(1), progress.eq(~quiet)]
                with m.If(interrupted):
                    m.next = "IDLE"
                with m.Elif(search.done & search.accepted):
                    m.d.sync += rough.eq(search.smooth)
                    tell("SEED", lost=False)
                with m.Elif(stalled):
                    give_up(Unlocked.NO_SIGNAL)
                    m.next = "NEXT"
                with m.Elif(search.done & search.silent & quiet):
                    m.next = "RETRY"  # until the next burst
                with m.Elif(search.done & (search.silent | search.cut) & retries):
                    m.d.sync += silences.eq(silences + Mux(search.silent, 1, CUT_SEARCH_WEIGHT))
                    m.next = "RETRY"
                with m.Elif(search.done & search.cut & ~commanded):
                    m.next = "NEXT"  # proves nothing
                with m.Elif(search.done):
                    give_up(search.failure)
                    m.next = "NEXT"
            with m.State("RETRY"):
                m.next = "SEARCH"
            with m.State("SEED"):
                m.d.sync += self.observing.eq(commanded)
                with m.If(seed.ready):
                    m.d.sync += [seed.valid.eq(0), self.calibrating.eq(self.calibrating | seed.anew)]
                    m.next = "PULL_IN"
            with m.State("PULL_IN"):
                m.d.comb += [watch.run.eq(1), watch.pulling.eq(1)]
                m.d.sync += self.observing.eq(commanded)
                with m.If(interrupted):
                    m.next = "IDLE"
                with m.Elif(watch.done & (watch.reason == LOCKED)):
                    note(LOCKED)
                    m.next = "NEXT"
                with m.Elif(watch.done & rough & retries):
                    m.d.sync += silences.eq(silences + CUT_SEARCH_WEIGHT)
                    tell("HOLD", lost=True)
                with m.Elif(watch.done | stalled):
                    give_up(Mux(stalled, Unlocked.NO_SIGNAL, watch.reason))
                    tell("ABANDON", lost=True)
            with m.State("ABANDON"), m.If(seed.ready):
                m.d.sync += seed.valid.eq(0)
                m.next = "NEXT"
            with m.State("NEXT"):
                m.d.comb += visited.eq(1)
                m.d.sync += amplifier.eq(amplifier + 1)
                m.next = "RECALL"
                with m.If(amplifier == self.config.structure.total_amplifiers - 1):
                    m.d.sync += [amplifier.eq(0), commanded.eq(0), from_reset.eq(0)]
                    m.next = "IDLE"
        with m.If(registers.command.acquire):
            m.d.sync += [wanted.eq(1), from_reset.eq(0)]
        return m
