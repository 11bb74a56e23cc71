"""The table datapath: which terms share a gain table, the tables' formats, and the time that a refill takes.

All terms with the same delay m and envelope delay e add up to s(n - m) G(|s(n - e)|).
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from dpdhw.fixed import Format
from dpdhw.spec.basis import DC, NamedTerm, Term
from dpdhw.spec.config import Config
from dpdhw.spec.structure import Counts

# A magnitude below full scale is an entry's address, and below that base-4 digits that interpolate.
ADDRESS_BITS, DIGITS = 8, 3
ENTRIES, FRACTION_BITS = 1 << ADDRESS_BITS, 2 * DIGITS
LOOKUP_BITS = ADDRESS_BITS + FRACTION_BITS
# Each digit counts from -2 to 1, which one row of LUTs can add. So an entry stands at this fraction.
ENTRY_FRACTION = int("2" * DIGITS, 4)
# An entry's magnitude has one more bit, which is set: half a step makes up for the truncated root.
POSITION_FORMAT = Format(LOOKUP_BITS + 2, LOOKUP_BITS + 1)
# Before a refill writes, the beats in flight leave its page. Afterwards its last entries land.
DRAIN_CYCLES, LANDING_CYCLES = 64, 32

_BANK_CHANGE_CYCLES = 6
_LEAST_GAIN_BITS = 18
_GUARD_BITS = 2


def table_of(term: Term) -> Hashable:
    """Terms for which this is equal share a table, and so one complex multiplier."""
    return term if isinstance(term, NamedTerm) else (term.delay, term.envelope_delay)


@dataclass(frozen=True)
class GainTable:
    """The terms of one table. It has a copy for each coefficient set of `group`, the first among theirs.

    `positions[p]` is the place in `basis.terms` of its term of power p, or None. `term` is any one of them.
    """

    term: Term
    positions: tuple[int | None, ...]
    group: int

    @property
    def is_constant(self) -> bool:
        """With power 0 alone, a register takes the place of the RAM."""
        return len(self.positions) == 1


TableCopy = tuple[GainTable, int]  # with the first PA that it serves


@dataclass(frozen=True)
class TablePlan:
    config: Config

    @cached_property
    def tables(self) -> tuple[GainTable, ...]:
        """In the order of their first terms, and so by group."""
        terms, groups = self.config.basis.terms, self.config.structure.term_groups
        members: dict[Hashable, dict[int, int]] = {}
        for position, term in enumerate(terms):
            members.setdefault(table_of(term), {})[term.power] = position
        return tuple(
            GainTable(terms[first], tuple(map(by_power.get, range(max(by_power) + 1))), groups[first])
            for by_power in members.values()
            for first in [min(by_power.values())]
        )

    @cached_property
    def copies(self) -> tuple[TableCopy, ...]:
        """Every table in the hardware."""
        amplifiers, shares = self.config.structure.total_amplifiers, self.config.structure.shares
        return tuple((table, pa) for table in self.tables for pa in range(0, amplifiers, shares[table.group]))

    @property
    def rams(self) -> int:
        """The copies that lie in RAM, once in each lane."""
        return sum(not table.is_constant for table, _ in self.copies)

    @cached_property
    def needs_magnitude(self) -> bool:
        return self.rams > 0

    @cached_property
    def gain_format(self) -> Format:
        """The range of a linear coefficient, with at least one more fraction bit."""
        hardware = self.config.hardware
        bits = max(hardware.coefficient_bits + 1, _LEAST_GAIN_BITS)
        return Format(bits, bits - hardware.linear_integer_bits)

    @property
    def slope_format(self) -> Format:
        """From one entry to the next. The first digit times a slope is a whole number of gain steps."""
        return Format(self.gain_format.bits - ADDRESS_BITS - 1, self.gain_format.fraction - 2)

    @property
    def margin_bits(self) -> int:
        """Interpolation moves a gain by less than 2^this steps, so an entry that near its limit is flat."""
        return self.slope_format.bits + 1

    @cached_property
    def horner_format(self) -> Format:
        """The partial sums of Horner's rule, which cannot overflow below full scale."""
        formats = self.config.coefficient_formats
        fraction = max(self.gain_format.fraction + _GUARD_BITS, *(format_.fraction for format_ in formats))
        bound = max(
            sum(1 << formats[n].bits - formats[n].fraction for n in table.positions if n is not None)
            for table in self.tables
        )
        return Format(bound.bit_length() + fraction, fraction)

    @property
    def steps(self) -> int:
        """Of Horner's rule, for one entry of every table."""
        return sum(len(table.positions) for table, _ in self.copies)

    @property
    def refill_cycles(self) -> int:
        """From the datapath's `refill_started` to its `swapped`."""
        return DRAIN_CYCLES + ENTRIES * self.steps + LANDING_CYCLES + 1

    def counts(self) -> Counts:
        """In one lane: a multiplier for each table but that of "dc", and the adders that join them."""
        structure = self.config.structure
        trees = structure.total_amplifiers // structure.shares[self.tables[-1].group]
        multipliers = sum(table.term != DC for table, _ in self.copies)
        return Counts(multipliers, len(self.copies) - trees, structure.rf_outputs)


def commit_cycles(config: Config) -> int:
    """The longest time from a commit to its last swap: with tables, a refill under way and each bank's."""
    if config.hardware.datapath != "tables":
        return 0
    banks = config.beams.banks
    return (1 + banks) * (TablePlan(config).refill_cycles + 1 + _BANK_CHANGE_CYCLES * (banks > 1))
