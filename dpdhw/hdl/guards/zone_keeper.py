"""What an order does to one zone."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.banks import bank_ports, keep_banks
from dpdhw.hdl.guards.divergence import DIVERGENCES, review_port
from dpdhw.hdl.guards.good_coefficients import Copy, copy_port
from dpdhw.hdl.guards.last_resort import LastResort, last_resort_ports
from dpdhw.hdl.guards.zone_state import ZoneState
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.guards import MOST_FAILURES, Order, Zones


def _standing_layout(zones: Zones) -> data.StructLayout:
    """`good` names the page of the good set, and `candidate` says that the other holds one.

    `cause` is that of the last rollback. `retrial` says that a probation has passed the first of two trials.
    `failures` counts the rollbacks to this good set from coefficients that were in use.
    With banks, `unused` and `edition` are those of `keep_banks`.
    """
    retrial = {"retrial": 1} if zones.tried_twice else {}
    fields = {"good": 1, "candidate": 1, "probation": 1, "cause": DIVERGENCES, **retrial}
    fields |= {"failures": range(MOST_FAILURES)} if zones.recover else {}
    return data.StructLayout(fields | ({"unused": 1, "edition": 1} if zones.banks > 1 else {}))


def visit_port(zones: Zones) -> wiring.Signature:
    """As the supervisor sees the keeper. A pass visits the zones in order, from the first."""
    return wiring.Signature(
        {
            "active": Out(1),  # during the whole pass
            "order": Out(Order),
            "adapted": Out(1),  # something was learnt since the last freeze
            "decide": Out(1),  # a pulse, once the zone's findings stand
            "advance": Out(1),  # a pulse: on to the next zone
            "zone": In(index_bits(zones.count)),
            "last": In(1),  # the zone is the last
            "busy": In(1),  # from the cycle after `decide` until the coefficients are copied
            "restart": In(1),  # from then on: the zone's P must restart
        }
    )


class ZoneKeeper(wiring.Component):
    """Keeps each zone's standing, and turns an order and the monitor's findings into copies.

    visit: from the supervisor.
    review, copy: to the monitor and the coefficients' RAMs.
    rolled_back: the causes of a rollback on divergence, for one cycle.
    probation: some zone is on probation; it changes at the end of a pass.
    bus_zone, bus_standing: any zone's standing, within READ_CYCLES.
    tree, bank, banks_on_probation: with banks; those of the visited zone, and `probation` for each bank.
    With the tracker it also has `last_resort_ports`.
    """

    def __init__(self, zones: Zones, built_in: bool = False) -> None:
        self.zones, self._built_in = zones, built_in
        self.saves = Signal(name="saves")  # a review finds the epoch sound
        super().__init__(
            {
                "visit": In(visit_port(zones)),
                "review": Out(review_port(zones)),
                "copy": Out(copy_port(zones)),
                "rolled_back": Out(DIVERGENCES),
                "probation": Out(1),
                "bus_zone": In(index_bits(zones.count)),
                "bus_standing": Out(_standing_layout(zones)),
            }
            | (bank_ports(zones) if zones.banks > 1 else {})
            | (last_resort_ports(zones) if zones.recover else {})
        )

    def _walk(self, m: Module, standing: data.View) -> None:
        visit, copy, earlier = self.visit, self.copy, Signal()
        m.d.sync += visit.last.eq(visit.zone == self.zones.count - 1)
        m.d.comb += [
            self.review.active.eq(visit.active),
            self.review.zone.eq(visit.zone),
            copy.zone.eq(visit.zone),
        ]
        with m.If(visit.advance & visit.last):
            m.d.sync += [visit.zone.eq(0), copy.first.eq(0), earlier.eq(0)]
            m.d.sync += self.probation.eq(earlier | standing.probation)
        if self.zones.count > 1:
            with m.Elif(visit.advance):
                m.d.sync += [visit.zone.eq(visit.zone + 1), earlier.eq(earlier | standing.probation)]
                m.d.sync += copy.first.eq(copy.first + self.zones.coefficients.shape[1])

    def _copy(self, m: Module, kind: Copy, page: object) -> None:
        m.d.sync += [self.copy.start.eq(1), self.copy.kind.eq(kind), self.copy.page.eq(page)]

    def restore(self, m: Module, standing: data.View) -> None:
        self._copy(m, Copy.RESTORE, standing.good)
        m.d.sync += [standing.candidate.eq(0), self.review.restart.eq(1), self.visit.restart.eq(1)]

    def _roll_back(self, m: Module, standing: data.View, causes: object, *, probation: bool) -> None:
        self.restore(m, standing)
        m.d.sync += [standing.probation.eq(probation), standing.cause.eq(causes)]
        if self.zones.tried_twice:
            m.d.sync += standing.retrial.eq(0)

    def _review(self, m: Module, standing: data.View) -> None:
        review, causes = self.review, Signal(DIVERGENCES)
        m.d.comb += causes.eq(review.diverged)
        with m.If(standing.probation):  # the good set is in use already
            m.d.comb += causes.diverged_feedback.eq(0)
        m.d.sync += review.done.eq(1)
        with m.If(causes.as_value().any()):
            self._roll_back(m, standing, causes, probation=True)
            m.d.sync += self.rolled_back.eq(causes)
        if self.zones.tried_twice:
            with m.Elif(review.ended & review.sound & standing.probation & ~standing.retrial):
                self.restore(m, standing)
                m.d.sync += standing.retrial.eq(1)
        with m.Elif(review.ended):
            m.d.sync += review.close.eq(1)
            with m.If(review.sound):
                # This epoch has tested the candidate, which becomes the good set.
                if self.zones.recover:
                    m.d.comb += self.saves.eq(1)
                good = standing.good ^ standing.candidate
                self._copy(m, Copy.SAVE, ~good)
                m.d.sync += [standing.good.eq(good), standing.candidate.eq(1), standing.probation.eq(0)]

    def _decide(self, m: Module, standing: data.View) -> None:
        visit, review = self.visit, self.review
        on_trial = standing.probation & visit.adapted
        m.d.sync += visit.restart.eq(0)
        with m.Switch(visit.order):
            with m.Case(Order.SEED):
                self._copy(m, Copy.SEED, 0)
                m.d.sync += [standing.eq(0), review.restart.eq(1), review.forget.eq(1)]
            with m.Case(Order.REVIEW):
                self._review(m, standing)
            with m.Case(Order.COMMIT):
                self._copy(m, Copy.SAVE, standing.good)
                with m.If(on_trial):
                    self.restore(m, standing)
                m.d.sync += [standing.candidate.eq(0), standing.probation.eq(0), review.forget.eq(1)]
            with m.Case(Order.ROLLBACK):
                self._roll_back(m, standing, 0, probation=self.zones.config.has_update_core)
            with m.Case(Order.RESTART):
                m.d.sync += [review.restart.eq(1), review.forget.eq(1), visit.restart.eq(1)]
            with m.Case(Order.FREEZE), m.If(on_trial):
                self.restore(m, standing)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        visit, review, copy = self.visit, self.review, self.copy
        state = ZoneState(m, "standing", _standing_layout(self.zones), self.zones.count)
        state.select(1, visit.zone)
        self._walk(m, state.word)
        pulses = (copy.start, review.done, review.close, review.restart, review.forget, self.rolled_back)
        m.d.sync += [pulse.eq(0) for pulse in pulses]
        with m.If(visit.decide):
            self._decide(m, state.word)
        if self.zones.banks > 1:
            keep_banks(m, self, state.word)
        if self.zones.recover:
            LastResort(m, self, state.word, self._built_in).decide()
        m.d.comb += [
            copy.hold.eq(state.word.probation),
            visit.busy.eq(copy.start | copy.busy),
            self.bus_standing.eq(state.peek(self.bus_zone)),
        ]
        return m
