"""Word lengths inside the update core. docs/update-core.md derives the recursion that they belong to."""

from dataclasses import dataclass

from dpdhw.fixed import Format
from dpdhw.spec.config import Config
from dpdhw.spec.update_settings import MANTISSA_BITS, RATE_BITS

NORMALISING_STEPS = 15  # the projection moves up by 0 to 15 bits before it is multiplied
PROJECTION_HEADROOM = 2  # bits of the projection above 1
LONGEST_SHIFT = 31
COEFFICIENT_GUARD_BITS = 14
MOST_SHARED_LANES = 4  # with more lanes than this, coefficient work on lane 0 would idle the others too long


@dataclass(frozen=True)
class Weight:
    """1/n as mantissa / 2^shift."""

    mantissa: int
    shift: int


@dataclass(frozen=True)
class UpdateFormats:
    config: Config

    @property
    def bits(self) -> int:
        return self.config.hardware.update_bits

    @property
    def largest_block(self) -> int:
        return max(self.config.schedule.block_sizes)

    @property
    def lanes(self) -> int:
        """A lane takes a column of P, so more lanes than columns would never work."""
        return min(self.config.hardware.update_lanes, self.largest_block)

    @property
    def shares_a_lane(self) -> bool:
        """Whether errors and coefficient steps use lane 0, rather than a multiplier of their own."""
        return self.lanes <= MOST_SHARED_LANES

    @property
    def complex_multipliers(self) -> int:
        return self.lanes + (not self.shares_a_lane)

    @property
    def coefficient_operand_bits(self) -> tuple[int, int]:
        """Of the multiplier that also takes basis terms times coefficients."""
        hardware = self.config.hardware
        return max(self.bits, hardware.basis_format.bits), max(self.bits, hardware.coefficient_bits)

    @property
    def real_multipliers(self) -> list[tuple[int, int]]:
        """Operand widths of every multiplier but those of the basis generator."""
        lanes = [self.coefficient_operand_bits] + [(self.bits, self.bits)] * (self.complex_multipliers - 1)
        forgetting = [(RATE_BITS + 1, RATE_BITS + 1), (MANTISSA_BITS + 1, RATE_BITS + 1)]
        return [*lanes * 4, *forgetting, (self.energy.bits, MANTISSA_BITS + 1)]

    @property
    def unit(self) -> Format:
        """Operands below 1: the root of P, regressors, errors and the normalised projection."""
        return Format(self.bits, self.bits - 1)

    @property
    def scaled(self) -> Format:
        """The projection or an error, times a reciprocal."""
        return Format(self.bits, self.bits - 2)

    @property
    def reciprocal(self) -> Format:
        """At most 4, because normalising keeps Z at 1/4 or more."""
        return Format(self.bits, self.bits - 3)

    @property
    def gain(self) -> Format:
        """A sum over a row, which grows with the square root of the row's length."""
        headroom = max(1, ((self.largest_block - 1).bit_length() - 1) // 2)
        return Format(self.bits, self.bits - 1 - headroom)

    @property
    def root(self) -> Format:
        """As stored. Steps smaller than an operand's last bit add up in the guard bits."""
        guard = min(10, self.gain.fraction - 2)
        return Format(self.bits + guard, self.unit.fraction + guard)

    @property
    def projection(self) -> Format:
        bits = self.bits + NORMALISING_STEPS
        return Format(bits, bits - 1 - PROJECTION_HEADROOM)

    @property
    def energy(self) -> Format:
        """Z, scaled."""
        fraction = self.bits - 2
        return Format(fraction + (2 * self.largest_block + 1).bit_length() + 1, fraction)

    @property
    def error_fraction(self) -> int:
        """Of the sum that becomes an error."""
        finest = max(format_.fraction for format_ in self.config.coefficient_formats)
        return self.config.hardware.basis_format.fraction + finest

    def weight(self, count: int) -> Weight:
        shift = self.bits - 2 + count.bit_length() - 1
        return Weight(((2 << shift) // count + 1) // 2, shift)

    def error_weight(self, averaged: int, divisor: int) -> Weight:
        """The divisor's power of two is left to `step_shift`, where it costs no precision."""
        weight = self.weight(averaged * divisor)
        return Weight(weight.mantissa, weight.shift - (divisor.bit_length() - 1))

    def regressor_weight(self, averaged: int) -> Weight:
        weight = self.weight(averaged)
        return Weight(weight.mantissa, weight.shift + self.config.hardware.basis_format.bits - self.bits)

    def step_shift(self, term: int, divisor: int) -> int:
        """The fixed part of the shift from gain times scaled error to a stored coefficient."""
        hardware = self.config.hardware
        stored = hardware.coefficient_format(self.config.basis.terms[term].power).fraction
        product = self.gain.fraction + self.scaled.fraction
        normalising = NORMALISING_STEPS - PROJECTION_HEADROOM
        return product - stored - COEFFICIENT_GUARD_BITS - normalising + divisor.bit_length() - 1
