"""Running means over one PA's observations, which tell a jump from noise and from a lasting error."""

from dpdhw.model.feedback.products import ZERO, Pair, Products, conj, minus, real
from dpdhw.spec.tracking import (
    FINE_SHIFT,
    JUMP_FLOOR,
    JUMP_RATIO,
    LEAST_POWER,
    LEAST_SWING,
    MEAN_RATE,
    MOST_LAG,
    MOST_NOISE,
    NOISE_RATE,
    REFINING_LAG,
    ROUGH,
    WILD,
    TrackingPlan,
)

_FINE = 1 << FINE_SHIFT


class Settling:
    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._sum = plan, Products(plan)
        self._gain_error = self._delay_error = self._noise = self._swing = self._headroom = self._power = ZERO
        self.bias = ZERO

    def add_to_bias(self, gain_error: Pair) -> None:
        """The part of the gain error that is not tracked. Left in the error, it would look like noise."""
        re, im = self._sum((self.bias, 1), (gain_error, MEAN_RATE))
        self.bias = re * (not self._plan.tracks("gain")), im * (not self._plan.tracks("phase"))

    def is_noisy(self) -> bool:
        return self._sum.negative((self._sum.one, MOST_NOISE * _FINE), (self._noise, -1))

    def is_rough(self) -> bool:
        return self._sum.negative((self._sum.one, ROUGH * _FINE), (self._noise, -1))

    def lags(self, whole_gain: bool, delay: bool, selective: bool) -> bool:
        """Whether the mean errors that this PA's own tracking should remove are large."""
        mean, own = self._gain_error, self._plan.tracks_own
        if not whole_gain:
            mean = mean[0] * own("gain"), mean[1] * own("phase")
        late = self._delay_error if delay else ZERO
        squares = [(minus(mean), conj(mean)), (minus(late), late)]
        return (
            self._sum.fine((self._sum.one, MOST_LAG), (self._sum.one, REFINING_LAG * selective), *squares)[0]
            < 0
        )

    def has_jumped(self, gain_error: Pair, delay_error: Pair) -> bool:
        total = self._sum
        gain, delay = (
            total((gain_error, 1), (self._gain_error, -1)),
            total((delay_error, 1), (self._delay_error, -1)),
        )
        square = total.fine((gain, conj(gain)), (delay, delay))
        margin = total.times_4(
            (self._noise, JUMP_RATIO / 4), (total.one, JUMP_FLOOR * _FINE / 4), (square, -1 / 4)
        )
        jumped = margin[0] < 0
        # A jump counts only as far as the threshold, or one jump would hide the next.
        self._noise = total(
            (self._noise, 1 - NOISE_RATE), (square, NOISE_RATE), (margin, NOISE_RATE * jumped)
        )
        self._gain_error = total((self._gain_error, 1), (gain, MEAN_RATE))
        self._delay_error = total((self._delay_error, 1), (delay, MEAN_RATE))
        return jumped or total.negative((total.one, WILD * _FINE), (square, -1))

    def is_wide(self, s: Pair, slope: Pair) -> bool:
        """Whether the traffic's envelope moves fast enough to tell a delay from a phase."""
        total = self._sum
        swing = real(total((slope, conj(s))))
        excess = total.fine((swing, swing), (total.one, -LEAST_SWING))
        self._swing = total((self._swing, 1 - MEAN_RATE), (excess, MEAN_RATE))
        return self._swing[0] >= 0

    def is_soft(self, power: Pair) -> bool:
        soft = self._sum.negative((power, 1), (self._power, -LEAST_POWER))
        self._power = self._sum((self._power, 1 - MEAN_RATE), (power, MEAN_RATE))
        return soft

    def is_limited(self, drive: int, answer: int, limit: int) -> bool:
        """Whether the mean drive is over `limit` times the mean feedback."""
        total = self._sum
        sizes = total(((drive, answer), MEAN_RATE))
        self._headroom = real(total((self._headroom, 1 - MEAN_RATE), (minus((total.one[0], limit)), sizes)))
        return self._headroom[0] < 0
