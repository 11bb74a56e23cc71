"""What the zone keeper does besides where there are banks."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import Out

from dpdhw.hdl.guards.good_coefficients import Copy, donor_layout
from dpdhw.hdl.guards.zone_state import ZoneState
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.guards import SAVES_PER_EDITION, Order, Zones


def bank_ports(zones: Zones) -> dict[str, wiring.Member]:
    return {
        "tree": Out(index_bits(zones.per_bank)),
        "bank": Out(range(zones.banks)),
        "banks_on_probation": Out(zones.banks),
    }


def _walk(m: Module, keeper: Any, standing: data.View) -> None:
    earlier, found = Signal(), Signal()
    m.d.comb += found.eq(earlier | standing.probation)
    with m.If(keeper.visit.advance):
        m.d.sync += [keeper.tree.eq(keeper.tree + 1), earlier.eq(found)]
        with m.If(keeper.tree == keeper.zones.per_bank - 1):
            m.d.sync += [keeper.tree.eq(0), keeper.bank.eq(keeper.bank + 1), earlier.eq(0)]
            m.d.sync += keeper.banks_on_probation.bit_select(keeper.bank, 1).eq(found)
        with m.If(keeper.visit.last):
            m.d.sync += keeper.bank.eq(0)


def keep_banks(m: Module, keeper: Any, standing: data.View) -> None:
    """Call it after the keeper's own decisions, some of which it overrides.

    A zone is `unused` until it learns or software commits. Meanwhile it takes the set that last became good
    in any bank of its tree, whenever that tree's `edition` has turned, and a rollback leaves it alone.
    """
    visit, review, copy, zones = keeper.visit, keeper.review, keeper.copy, keeper.zones
    _walk(m, keeper, standing)
    layout = {"place": donor_layout(zones), "saves": range(SAVES_PER_EDITION), "edition": 1}
    donors = ZoneState(m, "donor", data.StructLayout(layout), zones.per_bank)
    donors.select(1, keeper.tree)
    donor, reviews, had_candidate = donors.word, visit.order == Order.REVIEW, Signal()
    m.d.comb += copy.donor.eq(donor.place)

    with m.If(visit.decide):
        unused = standing.unused & ~review.begun & (visit.order != Order.COMMIT)
        sound = ~standing.probation & ~review.diverged.as_value().any()
        m.d.sync += [standing.unused.eq(unused), had_candidate.eq(standing.candidate), copy.adopts.eq(0)]
        with m.If(visit.order == Order.SEED):
            m.d.sync += [standing.unused.eq(1), donor.eq(0)]
        with m.Elif(unused & (visit.order == Order.ROLLBACK)):
            m.d.sync += standing.probation.eq(0)
        with m.Elif(unused & reviews & sound & (standing.edition != donor.edition)):
            m.d.sync += [copy.start.eq(1), copy.kind.eq(Copy.RESTORE), copy.page.eq(standing.good)]
            m.d.sync += [copy.adopts.eq(1), standing.edition.eq(donor.edition)]
    with m.If(copy.start & reviews & (copy.kind == Copy.SAVE) & had_candidate):
        m.d.sync += [donor.place.eq(Cat(keeper.bank, standing.good)), donor.saves.eq(donor.saves + 1)]
        m.d.sync += donor.edition.eq(donor.edition ^ (donor.saves == 0))
