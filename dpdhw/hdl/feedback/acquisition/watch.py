"""Judges from one PA's verdicts whether the feedback path has its gain and delay."""

from amaranth.hdl import Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.adaptation_ports import verdict_report
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.acquisition import (
    PATIENCE,
    PULL_IN_PATIENCE,
    REASON_VERDICTS,
    SETTLED_VERDICTS,
    SHORT_PATIENCE,
)
from dpdhw.spec.config import Config
from dpdhw.spec.registers.acquisition import Unlocked

LOCKED = 0
REASON_BITS = max(Unlocked).bit_length()


class LockWatch(wiring.Component):
    """Whichever of the settled, the unsettled and the idle verdicts first reach their count decide.

    verdict: from the feedback path, some cycles apart.
    run, amplifier: count that PA's verdicts.
    suspect, pulling: fewer unsettled ones are enough; more are needed.
    quiet: nothing is sent to any PA, so an idle verdict says nothing of this one.
    heard: a pulse for each verdict of that PA that is not idle.
    done, reason: LOCKED or why not; both stand until `run` falls.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(
            {
                "verdict": In(verdict_report(config)),
                "run": In(1),
                "amplifier": In(index_bits(config.structure.total_amplifiers)),
                "suspect": In(1),
                "pulling": In(1),
                "quiet": In(1),
                "heard": Out(1),
                "done": Out(1),
                "reason": Out(REASON_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, verdict = Module(), self.verdict
        counts = delay(
            m, self.run & verdict.valid & (verdict.amplifier == self.amplifier), reset=True, name="counts"
        )
        settled, cause = delay(m, verdict.settled, name="settled"), delay(m, verdict.cause, name="cause")
        exhausted, idle = delay(m, verdict.advice.exhausted, name="exhausted"), cause.drive_idle
        m.d.comb += self.heard.eq(counts & ~idle)
        failure, earlier = Signal(REASON_BITS), Signal(REASON_BITS, reset_less=True)
        with m.If(cause.feedback_gap):
            m.d.comb += failure.eq(Unlocked.FEEDBACK_GAP)
        with m.Elif(cause.feedback_clipped):
            m.d.comb += failure.eq(Unlocked.FEEDBACK_CLIPPED)
        with m.Elif(cause.feedback_weak | exhausted):
            m.d.comb += failure.eq(Unlocked.FEEDBACK_WEAK)
        with m.Else():
            m.d.comb += failure.eq(earlier)

        patience = Mux(
            self.suspect, SHORT_PATIENCE - 1, Mux(self.pulling, PULL_IN_PATIENCE - 1, PATIENCE - 1)
        )
        tallies = {}
        for name, is_one, last, reason in (
            ("settled", settled, Const(SETTLED_VERDICTS - 1), LOCKED),
            ("idle", idle & ~self.quiet, Const(PATIENCE - 1), Unlocked.NO_SIGNAL),
            ("unsettled", ~settled & ~idle, patience, failure),
        ):
            tallies[name] = count = Signal.like(last, name=f"{name}_count")
            with m.If(counts & is_one & ~self.done):
                m.d.sync += [count.eq(count + 1), self.done.eq(count == last), self.reason.eq(reason)]
            with m.If(~self.run):
                m.d.sync += [count.eq(0), self.done.eq(0)]
        with m.If(self.heard):
            m.d.sync += tallies["idle"].eq(0)
        with m.If(self.heard & ~settled):
            m.d.sync += earlier.eq(failure)
        with m.Elif(tallies["unsettled"][: index_bits(REASON_VERDICTS)] == 0):
            m.d.sync += earlier.eq(Unlocked.UNSETTLED)
        return m
