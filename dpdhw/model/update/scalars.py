"""The scalars of one block's update: forgetting, Z and the two reciprocals."""

from math import isqrt
from typing import NamedTuple

from dpdhw.model.update.traffic import Traffic
from dpdhw.spec.update_formats import LONGEST_SHIFT, NORMALISING_STEPS, PROJECTION_HEADROOM, UpdateFormats
from dpdhw.spec.update_settings import EXPONENT_BIAS, EXPONENT_BITS, MANTISSA_BITS, RATE_BITS, UpdateSettings


class Forgetting(NamedTuple):
    """delta and the leak, each with RATE_BITS further bits below those of the settings."""

    mantissa: int
    exponent: int
    leak: int

    @classmethod
    def start(cls, settings: UpdateSettings) -> "Forgetting":
        return cls(
            settings.start_mantissa << RATE_BITS, settings.start_exponent, settings.start_leak << RATE_BITS
        )

    def forget(self, settings: UpdateSettings) -> "Forgetting":
        leak = self.leak - (self.leak >> RATE_BITS) * settings.leak_decay
        mantissa = self.mantissa - (self.mantissa >> RATE_BITS) * max(leak >> RATE_BITS, settings.least_leak)
        if mantissa >> (MANTISSA_BITS + RATE_BITS - 1):
            return Forgetting(mantissa, self.exponent, leak)
        if self.exponent <= settings.floor_exponent:
            return Forgetting(self.mantissa, self.exponent, leak)
        return Forgetting(mantissa << 1, self.exponent - 1, leak)


BlockState = Forgetting | Traffic


def delta_of(state: BlockState) -> float:
    return state.mantissa * 2.0 ** (state.exponent - EXPONENT_BIAS - MANTISSA_BITS - RATE_BITS)


class Scalars(NamedTuple):
    """The defaults change nothing."""

    inverse: int = 0  # 1 / Z
    potter: int = 0  # 1 / (Z + sqrt(Z delta)), or with directional forgetting 1 / (2 Z)
    root_scale: float = 0.0  # the power of two that both lack
    step_scale: float = 0.0
    growth: int = 1  # of the root


class ScalarModel:
    def __init__(self, formats: UpdateFormats) -> None:
        self._formats, self._fraction = formats, formats.energy.fraction
        self._norm_shift = 2 * formats.unit.fraction - self._fraction
        self._almost_one = (1 << self._fraction + formats.reciprocal.fraction) - 1

    def start(self, settings: UpdateSettings) -> BlockState:
        if self._formats.config.training.is_directional:
            return Traffic.start(settings, self._formats)
        return Forgetting.start(settings)

    def update(
        self,
        state: BlockState,
        settings: UpdateSettings,
        norm: int,
        normalising: int,
        small: bool,
        error: int,
    ) -> tuple[Scalars, BlockState]:
        """`norm` is the squared length of the projection, after it moved up by `normalising` bits.

        `small` says that the root may be doubled, and `error` is |I| + |Q| of the residual.
        """
        if isinstance(state, Traffic):
            boost = state.boost
        else:
            state, boost = state.forget(settings), 0
        exponent = state.exponent - boost - EXPONENT_BIAS + 2 * (normalising - PROJECTION_HEADROOM)
        norm_shift = min(max(exponent, 0), LONGEST_SHIFT)
        delta_shift = min(max(-exponent, 0), LONGEST_SHIFT) + MANTISSA_BITS
        delta = state.mantissa >> RATE_BITS << self._fraction
        norm >>= self._norm_shift + norm_shift
        energy = norm + (delta >> delta_shift)
        inverse = self._almost_one // energy
        if isinstance(state, Traffic):
            shrinks = state.shrinks and norm_shift <= self._formats.longest_root_shift
            inverse, potter = inverse * state.learns, (inverse >> 1) * shrinks
            state = state.observed(exponent < 0 or norm > state.least_match(self._formats), error)
        else:
            potter = self._almost_one // (energy + isqrt(energy * delta >> delta_shift))
        # A doubled root takes four times the delta, so that P stays the same.
        if grows := small and state.exponent + 2 < 1 << EXPONENT_BITS:
            state = state._replace(exponent=state.exponent + 2)
        root_scale = 2.0**-norm_shift
        step_scale = root_scale * 2.0 ** (normalising - NORMALISING_STEPS)
        return Scalars(inverse, potter, root_scale, step_scale, 1 + grows), state
