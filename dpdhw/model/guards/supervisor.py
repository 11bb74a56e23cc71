"""Epochs, rollback, probation, flags and counters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Words
from dpdhw.model.feedback.observation import Advice
from dpdhw.model.guards.banks import Donors
from dpdhw.model.guards.divergence import Record, error_power
from dpdhw.spec.config import Config
from dpdhw.spec.guards import MOST_FAILURES, Order, Zones
from dpdhw.spec.registers.guards import POWER_AVERAGING_BITS, ROLLBACK_FLAGS, guards_group
from dpdhw.spec.snapshots import NO_CEILING
from dpdhw.spec.update_formats import UpdateFormats

RegisterValues = dict[tuple[str, int], int]  # by name and index


@dataclass(eq=False)
class _Standing:
    indices: NDArray[np.int64]
    record: Record
    good: Words
    candidate: Words | None = None
    probation: bool = False
    retrial: bool = False
    causes: set[str] = field(default_factory=set)
    unused: bool = True
    edition: int = 0
    failures: int = 0


@dataclass
class Outcome:
    """What a pass asks of the update core: coefficients to load, and a restart of all or some trees."""

    restored: list[int] = field(default_factory=list)
    restart: bool = False
    restarted_trees: list[int] = field(default_factory=list)


class GuardsModel:
    """Starts as the hardware does after reset. It knows no time: the caller says when an order is served.

    latest: the coefficients that were learnt or written last; the caller assigns them.
    limit, enabled: ERROR_LIMIT, and the causes that ROLLBACK_ENABLE names.
    due, alarmed: a review is needed; and no round may be committed until then.
    uncommitted: `staged` has changed; the caller clears it with each commit.
    ceiling, given, generations: with the tracker; of the envelope, and each tree's part of `Modes`.
    adapted: something was learnt since the last freeze.
    """

    def __init__(self, config: Config, words: Words) -> None:
        self._config, self.zones = config, Zones(config)
        words = config.banked_coefficients.spread(words)
        self._pass_through = config.banked_coefficients.spread(
            config.coefficient_words(config.pass_through())
        )
        built_in = not np.array_equal(words, self._pass_through)
        self.ceiling, self._highest = NO_CEILING, NO_CEILING * built_in
        self.given, self.generations = [built_in] * self.zones.per_bank, [False] * self.zones.per_bank
        self._to_drop, self._to_renew = set[int](), set[int]()
        self._donors = Donors(self.zones.per_bank)
        self._standings = [_Standing(own, Record(self.zones), words[own]) for own in self.zones.coefficients]
        self._registers = {register.name: register for register in guards_group(config).registers}
        self.latest = words.copy()
        self.limit = self._registers["ERROR_LIMIT"].reset if config.has_update_core else 0
        self.enabled = {flag.name for flag in ROLLBACK_FLAGS}
        self.due = self.alarmed = self.uncommitted = self.adapted = False
        self.flags: set[str] = set()
        self.updates = self.rollbacks = 0
        self.rollbacks_by_cause: Counter[str] = Counter()
        self._averages = [0] * config.structure.total_amplifiers
        self._unusable = [False] * config.structure.total_amplifiers
        self._error_format = UpdateFormats(config).unit if config.has_update_core else None

    @property
    def staged(self) -> Words:
        """What a commit puts to use."""
        words = self.latest.copy()
        for zone in self._standings:
            if zone.probation:
                words[zone.indices] = zone.good
        return words

    @property
    def probation(self) -> bool:
        return any(zone.probation for zone in self._standings)

    def _zone_of(self, amplifier: int, bank: int) -> _Standing:
        return self._standings[self.zones.of(amplifier, bank)]

    def _causes(self, zone: _Standing) -> set[str]:
        return zone.record.causes(self.limit, self.enabled)

    def judge(self, amplifier: int, cause: str | None, settled: bool, bank: int = 0) -> None:
        """The feedback path's verdict on an observation, while CONTROL.adapt is set."""
        unusable = cause not in (None, "drive_idle")
        if cause != "drive_idle":
            self._unusable[amplifier] = not settled
        if unusable or settled:
            zone = self._zone_of(amplifier, bank)
            zone.record.judge(not unusable)
            self.due |= unusable and "diverged_feedback" in self._causes(zone)

    def advise(self, amplifier: int, advice: Advice, learnt: bool) -> None:
        """The tracker's, with each verdict. It holds for all banks of the PA's tree."""
        tree = amplifier // self.zones.amplifiers
        self._to_drop |= {tree} if advice.drop and "diverged_error" in self.enabled else set()
        self._to_renew |= {tree} if advice.renew else set()
        self._highest = max(self._highest, advice.peak * learnt)
        self.due |= bool(self._to_drop or self._to_renew)

    def measure(self, amplifier: int, error: Sequence[int], bank: int = 0) -> None:
        """The error of an observation that was learnt from."""
        assert self._error_format is not None
        zone, power = self._zone_of(amplifier, bank), error_power(error, self._error_format)
        self._averages[amplifier] += power - (self._averages[amplifier] >> POWER_AVERAGING_BITS)
        zone.record.measure(power)
        zone.unused = False
        self.updates += 1
        self.adapted = True
        self.uncommitted |= not zone.probation
        self.alarmed |= "diverged_error" in self._causes(zone)
        self.due |= self.alarmed or zone.record.ended

    def saturate(self, tree: int) -> None:
        """A coefficient of this tree, counted through all banks, has reached the end of its range."""
        bank, tree = divmod(tree, self._config.structure.trees)
        self._zone_of(tree * self._config.structure.shares[-1], bank).record.saturated = True
        self.flags.add("update_saturated")
        self.alarmed |= "diverged_saturation" in self.enabled
        self.due |= self.alarmed

    def serve(self, order: Order) -> Outcome:
        outcome = Outcome(restart=order in (Order.ROLLBACK, Order.RESTART))
        for number, zone in enumerate(self._standings):
            confirmed, tree = zone.candidate, number % self.zones.per_bank
            overruled = self.zones.recover and self._last_resort(order, number, zone)
            if overruled or self._decide(order, zone):
                self.latest[zone.indices], zone.candidate = zone.good, None
                zone.record.restart()
                self.uncommitted = True
                outcome.restored += zone.indices.tolist()
                outcome.restart |= len(self._standings) == 1
                outcome.restarted_trees += [] if outcome.restart else [number]
            if self.zones.banks > 1 and not overruled and self._share(order, tree, zone, confirmed):
                outcome.restored += zone.indices.tolist()
        if order == Order.REVIEW:
            self._to_drop, self._to_renew = set(), set()
        self.due = self.alarmed = False
        self.adapted &= order != Order.FREEZE
        return outcome

    def _last_resort(self, order: Order, number: int, zone: _Standing) -> bool:
        """Returns whether the zone restarts from its good set, whatever its review finds."""
        bank, tree = divmod(number, self.zones.per_bank)
        if order == Order.COMMIT:
            zone.failures, self.given[tree], self.ceiling, self._highest = 0, True, NO_CEILING, NO_CEILING
        elif order == Order.RESTART:
            self._highest = 0
        if order != Order.REVIEW:
            return False
        causes = self._causes(zone)
        zone.failures += bool(causes - {"diverged_feedback"}) and not zone.probation
        asked = tree in self._to_drop
        drops = asked or zone.failures == MOST_FAILURES
        if not (drops or (tree in self._to_renew and not (zone.unused and self.zones.banks > 1))):
            return False
        self._note_causes(zone)
        zone.record.forget()
        zone.probation = zone.retrial = not drops
        if drops:
            self._donors.replace(tree, plain := self._pass_through[zone.indices], zone.good)
            zone.good, zone.failures, self.given[tree] = plain, 0, False
            self.flags.add("good_set_dropped")
            self.generations[tree] ^= bank == self.zones.banks - 1 and (asked or not bank)
        return True

    def _share(self, order: Order, tree: int, zone: _Standing, candidate: Words | None) -> bool:
        """`candidate` is the zone's from before the order. Returns whether it takes another bank's set."""
        zone.unused &= order != Order.COMMIT
        zone.probation &= not (zone.unused and order == Order.ROLLBACK)
        if order == Order.REVIEW and zone.good is candidate:
            self._donors.offer(tree, zone.good)
        edition, words = self._donors.latest(tree)
        if order != Order.REVIEW or not zone.unused or zone.probation or zone.edition == edition:
            return False
        assert words is not None  # an edition turns only with an offer
        self.latest[zone.indices] = zone.good = words
        zone.edition, self.uncommitted = edition, True
        return True

    def _decide(self, order: Order, zone: _Standing) -> bool:
        """Returns whether the zone goes back to its good set."""
        on_trial = zone.probation and self.adapted
        match order:
            case Order.REVIEW:
                return self._review(zone)
            case Order.COMMIT:
                zone.good = zone.good if on_trial else self.latest[zone.indices]
                zone.candidate, zone.probation, self.uncommitted = None, False, True
                zone.record.forget()
                return on_trial
            case Order.ROLLBACK:
                zone.probation, zone.retrial, zone.causes = self._config.has_update_core, False, set()
                return True
            case Order.RESTART:
                zone.record.forget()
                zone.record.restart()
        return order == Order.FREEZE and on_trial

    def _note_causes(self, zone: _Standing) -> set[str]:
        causes = self._causes(zone)
        zone.record.reviewed(causes)
        if zone.probation:
            causes.discard("diverged_feedback")
        if causes:
            zone.causes = causes
            self.flags |= causes
            self.rollbacks += 1
            self.rollbacks_by_cause.update(causes)
        return causes

    def _review(self, zone: _Standing) -> bool:
        record, causes = zone.record, self._note_causes(zone)
        if causes:
            zone.probation, zone.retrial = True, False
        elif record.ended:
            sound = record.sound(self.limit)
            if sound and zone.probation and self.zones.tried_twice and not zone.retrial:
                zone.retrial = True
                return True
            record.close()
            if self.zones.recover and (sound or not zone.probation):
                self.ceiling = self._highest
            if sound:
                self.given[self._standings.index(zone) % self.zones.per_bank] = False
                zone.failures *= zone.candidate is None
                zone.good = zone.good if zone.candidate is None else zone.candidate
                zone.candidate, zone.probation, self.uncommitted = self.latest[zone.indices], False, True
        return bool(causes)

    def registers(self) -> RegisterValues:
        """The read-only registers of the group "guards"."""
        arrays = {
            "UPDATE_COUNT": [self.updates],
            "ROLLBACK_COUNT": [self.rollbacks],
            "ERROR_POWER": [average >> POWER_AVERAGING_BITS for average in self._averages],
        }
        if self.zones.by_tree:
            encode = self._registers["TREE_STATUS"].encode
            arrays["TREE_STATUS"] = [
                encode(probation=zone.probation, **dict.fromkeys(zone.causes, 1)) for zone in self._standings
            ]
            arrays["FEEDBACK_UNUSABLE"] = [int(unusable) for unusable in self._unusable]
        return {(name, n): value for name, values in arrays.items() for n, value in enumerate(values)}
