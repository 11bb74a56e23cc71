"""What the zone keeper does besides with the tracker: drop a good set, renew P, bound the envelope."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.good_coefficients import Copy
from dpdhw.hdl.guards.zone_state import zone_of
from dpdhw.hdl.lib.adaptation_ports import ORIGINS, advice_layout
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.guards import MOST_FAILURES, Order, Zones
from dpdhw.spec.snapshots import CEILING_BITS, NO_CEILING


def last_resort_ports(zones: Zones) -> dict[str, wiring.Member]:
    """advice, advised: the tracker's, each for one cycle, and the PA. They hold for all banks of its tree.
    due: a pulse that asks for a review.
    observed, origins: a PA, and a few cycles later where its coefficients came from.
    dropped: a pulse for each good set that is.
    ceiling: of the envelope, for the next commit.
    """
    amplifier = index_bits(zones.config.structure.total_amplifiers)
    return {
        "advice": In(advice_layout()),
        "advised": In(amplifier),
        "due": Out(1),
        "observed": In(amplifier),
        "origins": Out(ORIGINS),
        "dropped": Out(1),
        "ceiling": Out(CEILING_BITS, init=NO_CEILING),
    }


def _tree_of(m: Module, zones: Zones, amplifier: Value, name: str) -> tuple[Value, int]:
    return zone_of(m, zones, Cat(amplifier, *[0] * zones.config.beams.bank_bits), name)


class LastResort:
    """Call `decide` after the keeper's own decisions, some of which it overrides."""

    def __init__(self, m: Module, keeper: Any, standing: data.View, built_in: bool) -> None:
        self._module, self._keeper, self._standing, self._built_in = m, keeper, standing, built_in
        self._zones, visit = keeper.zones, keeper.visit
        banked = self._zones.banks > 1
        self._tree = keeper.tree if banked else visit.zone
        self._last_bank = keeper.bank == self._zones.banks - 1 if banked else Value.cast(1)
        self._reviews = visit.decide & (visit.order == Order.REVIEW)

    def _requests(self) -> tuple[Value, Value]:
        """Whether the visited tree is to be dropped, and renewed. A review takes the request."""
        m, keeper = self._module, self._keeper
        tree, cycles = _tree_of(m, self._zones, keeper.advised, "advised_trees")
        taken, words = self._reviews & self._last_bank, []
        m.d.sync += keeper.due.eq(keeper.advice.drop | keeper.advice.renew)
        for name in ("drop", "renew"):
            m.submodules[f"{name}_requests"] = ram = AmplifierRam(1, self._zones.per_bank, 0)
            made = delay(m, keeper.advice[name], cycles, reset=True, name=f"{name}_made")
            m.d.comb += [ram.write.eq(made | taken), ram.write_word.eq(made), ram.index.eq(self._tree)]
            m.d.comb += ram.write_index.eq(Mux(made, tree, self._tree))
            words.append(ram.word)
        return words[0], words[1]

    def _keep_origins(self, drops: Value, starts_again: Value, saves: Value) -> None:
        m, keeper, visit = self._module, self._keeper, self._keeper.visit
        fill = ORIGINS.const({"given": self._built_in}).as_bits()
        m.submodules.origins = ram = AmplifierRam(ORIGINS.size, self._zones.per_bank, fill)
        old, new = ORIGINS(ram.word), ORIGINS(ram.write_word)
        m.d.comb += [
            ram.index.eq(self._tree),
            ram.write_index.eq(self._tree),
            ram.write.eq(visit.decide & (visit.order != Order.SEED)),
            new.given.eq(old.given & ~drops & ~saves | (visit.order == Order.COMMIT)),
            new.generation.eq(old.generation ^ starts_again),
            ram.bus_index.eq(_tree_of(m, self._zones, keeper.observed, "observed_trees")[0]),
            keeper.origins.eq(ram.bus_word),
        ]

    def _bound_envelope(self, fitted: Value) -> None:
        """The ceiling follows the highest peak that was learnt from, at an epoch's end."""
        m, keeper, visit = self._module, self._keeper, self._keeper.visit
        highest = Signal(CEILING_BITS, init=NO_CEILING * self._built_in)
        peak = delay(m, keeper.advice.peak, reset=True, name="peak")
        with m.If(delay(m, keeper.advice.peak > highest, reset=True, name="higher")):
            m.d.sync += highest.eq(peak)
        with m.If(visit.decide & (visit.order == Order.RESTART)):
            m.d.sync += highest.eq(0)
        with m.If(visit.decide & (visit.order == Order.COMMIT)):
            m.d.sync += [highest.eq(NO_CEILING), keeper.ceiling.eq(NO_CEILING)]
        with m.If(fitted):
            m.d.sync += keeper.ceiling.eq(highest)

    def decide(self) -> None:
        m, keeper, standing = self._module, self._keeper, self._standing
        visit, review, copy = keeper.visit, keeper.review, keeper.copy
        asked, renew = self._requests()
        diverged, unused = (
            review.diverged,
            standing.unused & ~review.begun if self._zones.banks > 1 else Const(0),
        )
        # Unusable feedback says nothing of the coefficients, and on probation the good set is not on trial.
        fails = self._reviews & (diverged.diverged_error | diverged.diverged_saturation) & ~standing.probation
        drops = self._reviews & asked | fails & (standing.failures == MOST_FAILURES - 1)
        renews = self._reviews & renew & ~drops & ~unused
        saves = keeper.saves & ~drops & ~renews

        m.d.sync += keeper.dropped.eq(drops)
        with m.If(visit.decide):
            m.d.sync += [copy.drops.eq(drops), standing.failures.eq(standing.failures + fails)]
        with m.If(
            drops | saves & standing.candidate | visit.decide & visit.order.matches(Order.SEED, Order.COMMIT)
        ):
            m.d.sync += standing.failures.eq(0)
        with m.If(drops | renews):
            keeper.restore(m, standing)
            m.d.sync += [standing.good.eq(standing.good), standing.probation.eq(renews)]
            m.d.sync += [review.close.eq(0), review.forget.eq(1), copy.kind.eq(Copy.RESTORE)]
            if self._zones.tried_twice:
                m.d.sync += standing.retrial.eq(renews)
            if self._zones.banks > 1:
                m.d.sync += [copy.adopts.eq(0), standing.edition.eq(standing.edition)]
        # With banks, one that fails alone leaves the PAs' calibration to the others.
        starts_again = drops & self._last_bank & (asked if self._zones.banks > 1 else 1)
        self._keep_origins(drops, starts_again, saves)
        in_use = self._reviews & review.ended & ~standing.probation & ~diverged.as_value().any()
        self._bound_envelope(saves | in_use & ~drops & ~renews)
