"""Says when a PA's good set is to be dropped, and when its P is to be renewed."""

from typing import Any

from amaranth.hdl import Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.tracker.progress import kept, order_port
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.tracking import FAR_PATIENCE, MOST_HARM, PEAK_PATIENCE, RENEWAL_WAIT, TrackingPlan

_STATE = data.StructLayout(
    {
        "pinned": 1,
        "stale": 1,
        "harm": range(MOST_HARM + 1),
        "full": range(PEAK_PATIENCE + 1),  # observations of full traffic since the last high peak
        "patience": range(FAR_PATIENCE + 1),  # and until a far deviation may drop the good set again
    }
)
_FINDINGS = ("harmful", "counts", "full", "louder", "peaks", "tracking", "learns", "pins", "differs", "unfit")
FINDINGS = data.StructLayout(dict.fromkeys(_FINDINGS, 1))


class Recovery(wiring.Component):
    """amplifier, order, conclude: as `Decisions` has them.
    given, generation: from the guard; they stand from a few cycles into the turn.
    found: about this observation, from a cycle before `conclude`.
    pinned: the output keeps a gain that software chose, and not that of the PA itself.
    stale, due: P has seen traffic unlike the present one; and full traffic has now lasted long enough.
    patient: a far deviation is left to the pull.
    dropped: the guard has dropped the PA's good set since its last observation.
    drop, renew: the advice, with `conclude`.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self.plan = plan
        super().__init__(
            {
                "amplifier": In(index_bits(plan.config.structure.total_amplifiers)),
                "order": In(order_port(plan)),
                "found": In(FINDINGS),
            }
            | dict.fromkeys(("given", "generation", "conclude"), In(1))
            | dict.fromkeys(
                ("pinned", "stale", "due", "patient", "dropped", "drop", "renew", "ready"), Out(1)
            )
        )

    def _advise(self, m: Module, old: Any, new: Any) -> None:
        found = self.found
        harmless, waited = (delay(m, each, name="at_end") for each in (old.harm == 0, old.full.all()))
        renews = self.due & found.full & found.learns & found.tracking
        m.d.sync += [self.drop.eq(old.harm.all()), self.renew.eq(renews), new.eq(old)]
        with m.If(self.drop):
            m.d.sync += new.harm.eq(0)
        with m.Elif(found.counts & (found.harmful | ~harmless)):
            m.d.sync += new.harm.eq(old.harm + Mux(found.harmful, 1, -1))
        with m.If(found.tracking):
            m.d.sync += [
                new.full.eq(Mux(renews | found.peaks & ~old.stale, 0, old.full + (found.full & ~waited))),
                new.stale.eq((old.stale | found.louder | waited) & ~renews),
                new.patience.eq(old.patience - (found.full & self.patient)),
            ]

    def elaborate(self, platform: object) -> Module:
        m, order, found = Module(), self.order, self.found
        new, chosen = Signal(_STATE, reset_less=True), Signal(reset_less=True)
        pinned, by_software = _STATE.const({"pinned": 1}), order.renew & ~order.pull
        rams = [
            kept(m, self, "state", pinned, order.renew, Mux(order.pull, 0, pinned), new),
            # A gain that software has chosen outlasts a calibration, unless that finds pass-through.
            kept(m, self, "chosen", Const(0), by_software, 1, chosen),
            kept(m, self, "generations", Const(0), Const(0), 0, self.generation),
        ]
        old, was_chosen = _STATE(rams[0].word), rams[1].word
        ready: Value = rams[0].ready
        m.d.comb += [self.ready.eq(ready), self.stale.eq(old.stale)]
        m.d.comb += self.pinned.eq(old.pinned if self.plan.renews_gain else 1)
        m.d.sync += [
            self.due.eq(old.stale & (old.full >= RENEWAL_WAIT)),
            self.patient.eq(old.patience.any()),
            self.dropped.eq(self.generation != rams[2].word),
            chosen.eq(Mux(found.learns, old.pinned, was_chosen) & ~self.dropped),
        ]
        self._advise(m, old, new)
        with m.If(found.pins):
            m.d.sync += new.pinned.eq((old.pinned | found.differs & (self.given | was_chosen)) & ~found.unfit)
        with m.If(self.dropped):
            m.d.sync += new.eq(_STATE.const({"patience": FAR_PATIENCE}))
        return m
