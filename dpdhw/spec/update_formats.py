"""Word lengths inside the update core. hdl/update/README.md derives their recursion."""

from dataclasses import dataclass

from dpdhw.fixed import Format
from dpdhw.spec.basis_plan import plan_steps
from dpdhw.spec.config import Config
from dpdhw.spec.update_settings import MANTISSA_BITS, RATE_BITS
from dpdhw.spec.update_terms import Action, serial_steps

NORMALISING_STEPS = 15  # the projection moves up by 0 to 15 bits before it is multiplied
PROJECTION_HEADROOM = 2  # bits of the projection above 1
LONGEST_SHIFT = 31
COEFFICIENT_GUARD_BITS = 14
MOST_SHARED_MACS = 4  # with more MACs than this, coefficient work on MAC 0 would idle the others too long
_CYCLES_A_TERM_STEP = 5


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
    def macs(self) -> int:
        """Multiply-accumulate units. Each takes a column of P, so more than columns would never work."""
        return min(self.config.hardware.update_lanes, self.largest_block)

    @property
    def shares_a_mac(self) -> bool:
        """Whether errors and coefficient steps use MAC 0, rather than a multiplier of their own."""
        return self.macs <= MOST_SHARED_MACS

    @property
    def complex_multipliers(self) -> int:
        return self.macs + (not self.shares_a_mac)

    @property
    def coefficient_operand_bits(self) -> tuple[int, int]:
        """Of the multiplier that also takes basis terms times coefficients."""
        hardware = self.config.hardware
        return max(self.bits, hardware.basis_format.bits), max(self.bits, hardware.coefficient_bits)

    @property
    def builds_terms_serially(self) -> bool:
        """Whether that saves multipliers, and is over before the MACs can want the next window."""
        basis, round_ = self.config.basis, self.config.schedule.rounds[0]
        if not plan_steps(basis.terms):
            return False
        products = sum(
            (2 * len(update.rows) + sum(bool(row.regressor_from) for row in update.rows)) * len(update.rows)
            for update in round_.updates
        )
        steps = serial_steps(basis)
        roots = (
            sum(step.action == Action.MEASURE for step in steps) * self.config.hardware.envelope_format.bits
        )
        cycles = basis.window + _CYCLES_A_TERM_STEP * len(steps) + roots
        return cycles * len(round_.amplifiers) <= products / self.macs

    @property
    def real_multipliers(self) -> list[tuple[int, int]]:
        """Operand widths of every multiplier."""
        hardware = self.config.hardware
        macs = [self.coefficient_operand_bits] + [(self.bits, self.bits)] * (self.complex_multipliers - 1)
        envelope = hardware.envelope_format.bits
        if self.builds_terms_serially:
            terms = [(hardware.basis_format.bits, envelope)]
        else:
            steps = plan_steps(self.config.basis.terms)
            terms = [(hardware.term_format(step.source.power).bits, envelope) for step in steps]
            terms += [(hardware.sample_bits, hardware.sample_bits)] * bool(steps)
        rate, mantissa = RATE_BITS + 1, MANTISSA_BITS + 1
        scalars = [(rate, rate), (mantissa, rate), (self.energy.bits, mantissa)]
        return 4 * macs + 2 * terms + scalars * (not self.config.training.is_directional)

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

    @property
    def longest_root_shift(self) -> int:
        """A downdate that would be shifted further is left out. Directional forgetting never needs one."""
        return LONGEST_SHIFT // 2 if self.config.training.is_directional else LONGEST_SHIFT

    @property
    def scaling_shift(self) -> int:
        """From an operand times a reciprocal to `scaled`."""
        return self.unit.fraction + self.reciprocal.fraction - self.scaled.fraction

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
