"""The recursion's parameters as the words that the update core takes."""

import math
from dataclasses import dataclass

from dpdhw.spec.training import Recursion

RATE_BITS = 17  # 1 - lambda and 1 - rho, all fraction
MANTISSA_BITS = 17
EXPONENT_BITS = 6
EXPONENT_BIAS = 32
SETTING_BITS = {
    "start_mantissa": MANTISSA_BITS,
    "start_exponent": EXPONENT_BITS,
    "floor_exponent": EXPONENT_BITS,
    "start_leak": RATE_BITS,
    "leak_decay": RATE_BITS,
    "least_leak": RATE_BITS,
}


@dataclass(frozen=True)
class UpdateSettings:
    """The core keeps P as R R^H / delta, and R starts at I / 2. "Leak" is 1 minus the forgetting factor.

    delta starts at 1 / (4 mu) = start_mantissa / 2^17 * 2^(start_exponent - 32), the mantissa's top bit set.
    """

    start_mantissa: int
    start_exponent: int
    floor_exponent: int  # forgetting pauses rather than take delta's exponent below this
    start_leak: int  # 1 - lambda0
    leak_decay: int  # 1 - rho
    least_leak: int  # 1 - lambda_limit

    @classmethod
    def encode(cls, recursion: Recursion) -> "UpdateSettings":
        def rate(factor: float) -> int:
            return min(round((1 - factor) * (1 << RATE_BITS)), (1 << RATE_BITS) - 1)

        mantissa, exponent = math.frexp(0.25 / recursion.mu)
        return cls(
            start_mantissa=int(mantissa * (1 << MANTISSA_BITS)),
            start_exponent=exponent + EXPONENT_BIAS,
            floor_exponent=math.frexp(0.25 / recursion.p_limit)[1] + EXPONENT_BIAS,
            start_leak=rate(recursion.lambda0),
            leak_decay=rate(recursion.rho),
            least_leak=rate(recursion.lambda_limit),
        )
