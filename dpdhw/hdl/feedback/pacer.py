"""Keeps the feedback stream in step with the output stream, by counting beats rather than cycles."""

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.activity import lasted
from dpdhw.hdl.feedback.crossing import PACING
from dpdhw.hdl.lib.adaptation_ports import numbered_beats
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.spec.acquisition import FIRST_LAG_MARGIN, LAG_MARGIN, PAUSE_CYCLES, RETURNING_BEATS
from dpdhw.spec.clocks import CROSSING_LAG
from dpdhw.spec.feedback import SLACK_BITS

_USUAL_DECAY_BITS = 8  # the usual lag falls by one in so many beats


class Pacer(wiring.Component):
    """Numbers the beats of the streams from reset. Feedback waits rather than get ahead of the output.

    entered, sent: the handshake of an input beat, and of an output beat.
    valid, ready: the feedback stream's handshake.
    slack: when feedback is so many beats behind, each further output beat is answered by a lost one, so that
        a receiver that drops samples returns in step.
    relock: a pulse; the feedback's number jumps to the output's.
    input, output, feedback: each beat with its number, a cycle after its handshake.
    lost: that feedback beat carries no samples.

    With `tdd`, feedback that pauses while the transmitter is `quiet` returns at its usual lag:
    excused: it is in such a pause, or the transmitter is quiet.
    resumed: a pulse; its number has jumped over the beats that never came.
    pacing: if it has also `crossed` from a clock of its own. The crossing then says when to jump, and holds
        the feedback to a small slack.
    """

    def __init__(self, *, tdd: bool = False, crossed: bool = False) -> None:
        self._tdd, self._crossed = tdd, crossed
        super().__init__(
            {
                "entered": In(1),
                "sent": In(1),
                "valid": In(1),
                "ready": Out(1),
                "slack": In(SLACK_BITS),
                "relock": In(1),
                "input": Out(numbered_beats()),
                "output": Out(numbered_beats()),
                "feedback": Out(numbered_beats()),
                "lost": Out(1),
            }
            | ({"quiet": In(1), "excused": Out(1), "resumed": Out(1)} if tdd else {})
            | ({"pacing": Out(PACING)} if crossed else {})
        )

    def _resume(self, m: Module, lag: Signal, taken: Value) -> tuple[Value, Signal]:
        """Whether this beat ends a pause in which samples were dropped, and the lag before that."""
        usual, known = Signal(len(lag), init=1), Signal()
        # Counts the beats since a pause.
        returned = Signal(range(RETURNING_BEATS + 1), init=RETURNING_BEATS)
        was_quiet, took = Signal(), delay(m, taken, reset=True, name="took")
        absent, returning = lasted(m, PAUSE_CYCLES, 1, took, "absent"), ~returned[-1]
        m.d.sync += was_quiet.eq(self.quiet | was_quiet & ~took)
        with m.If(took & returning):
            m.d.sync += returned.eq(returned + 1)
        with m.Elif(absent & was_quiet):
            m.d.sync += returned.eq(0)

        earlier = delay(m, lag, name="earlier_lag")
        excess = delay(m, lag - usual, name="excess")
        jumped = self.resumed | delay(m, self.relock, reset=True, name="relocked")
        with m.If(took & ~returning & ~jumped):
            m.d.sync += known.eq(1)
            with m.If(~excess[-1]):
                m.d.sync += usual.eq(earlier)
            with m.Elif(self.feedback.number[:_USUAL_DECAY_BITS] == 0):
                m.d.sync += usual.eq(usual - 1)
        beyond = Mux(known, excess[:-1] >= LAG_MARGIN, excess[:-1] >= FIRST_LAG_MARGIN)
        over = delay(m, ~excess[-1] & beyond & returning, reset=True, name="over")
        resumes = taken & over & returning
        if self._crossed:
            resumes = self.pacing.resume
            m.d.sync += self.pacing.broken.eq((over | self.lost) & ~resumes & ~self.resumed)
        m.d.sync += [self.resumed.eq(resumes), self.excused.eq(self.quiet | was_quiet | returning)]
        with m.If(resumes | self.relock):
            m.d.sync += returned.eq(RETURNING_BEATS)
        with m.If(self.relock):
            m.d.sync += [usual.eq(1), known.eq(1)]
        return resumes, usual

    def elaborate(self, platform: object) -> Module:
        m = Module()
        output, feedback = self.output, self.feedback
        taken = self.valid & self.ready
        # The lag, and whether it is above 1 or has reached the slack, each ready at the start of a cycle.
        lag = Signal(SLACK_BITS)
        several = Signal()
        full = Signal()
        last_step = Signal(SLACK_BITS)
        slack = Signal(SLACK_BITS, init=1)  # 0 counts as 1, or the lag would wrap
        m.d.sync += [
            slack.eq(self.slack | (CROSSING_LAG if self._crossed else self.slack == 0)),
            last_step.eq(slack - 1),
            full.eq(lag > last_step),
        ]
        with m.If(output.valid & ~taken & ~full):
            m.d.sync += [lag.eq(lag + 1), self.ready.eq(1), several.eq(self.ready), full.eq(lag >= last_step)]
        with m.Elif(taken & ~output.valid):
            m.d.sync += [lag.eq(lag - 1), self.ready.eq(several), full.eq(lag > slack)]
            m.d.sync += several.eq(lag[2:].any() | lag[:2].all())

        lost = output.valid & ~taken & full
        m.d.sync += [output.valid.eq(self.sent), feedback.valid.eq(taken | lost), self.lost.eq(lost)]
        m.d.sync += self.input.valid.eq(self.entered)
        for beats in (self.input, output, feedback):
            m.d.sync += beats.number.eq(beats.number + beats.valid)
        catches_up: Value = self.relock
        if self._crossed:
            resumes, _ = self._resume(m, lag, taken)
            catches_up |= resumes
            m.d.comb += self.pacing.lag.eq(lag)
            m.d.sync += self.lost.eq(lost | resumes)
        elif self._tdd:
            resumes, usual = self._resume(m, lag, taken)
            after = delay(m, usual - 1, name="after")
            above = [delay(m, usual > n, name="above") for n in range(3)]
            with m.If(resumes):
                m.d.sync += [feedback.number.eq(output.number - usual), full.eq(0)]
                with m.If(output.valid):
                    m.d.sync += [lag.eq(usual), self.ready.eq(above[0]), several.eq(above[1])]
                with m.Else():
                    m.d.sync += [lag.eq(after), self.ready.eq(above[1]), several.eq(above[2])]
        with m.If(catches_up):
            m.d.sync += feedback.number.eq(output.number + output.valid)
            m.d.sync += [state.eq(0) for state in (lag, several, full, self.ready, feedback.valid)]
        return m
