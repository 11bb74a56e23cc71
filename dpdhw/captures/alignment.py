"""The delay and the gain that bring a PA's recorded output onto its input."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.capture import Capture
from dpdhw.reference.delay import overlap
from dpdhw.reference.metrics import decibels
from dpdhw.spec.basis import Term

_WORTH_INTERPOLATING_DB = 0.3
_TRIAL_SAMPLES = 16384
_CURVE_SAMPLES, _CURVE_DEGREE = 1 << 16, 5
_SAME_DELAY = 0.03  # samples
_SAME_PHASE = math.radians(2)
_SAME_LEVEL_DB = 2.0
_NOTABLE_CHANGE = 0.01
_RIDGE = 1e-12


@dataclass(frozen=True)
class Alignment:
    """feedback[n] = (output[n + delay] - offset) / gain, with the output conjugated first if `mirrored`.

    `linear_gain` is the least-squares gain, whichever convention `gain` follows. Where the diagnosis removed
    a drift, the gain is the mean, and the delay is that in the middle of the longest part.
    """

    delay: float
    gain: complex
    offset: complex
    input_offset: complex
    mirrored: bool
    linear_gain: complex
    estimated_delay: float
    carrier_offset: float = 0.0  # cycles per sample
    clock_offset: float = 0.0  # samples of delay per sample
    phase_was_followed: bool = False

    @property
    def gain_text(self) -> str:
        return f"{abs(self.gain):#.4g} at {round(math.degrees(cmath.phase(self.gain)), 1) + 0:.1f} deg"


def linear_gain_of(capture: Capture) -> complex:
    """By least squares, beside any offset."""
    x, y, count = capture.sent, capture.feedback, np.count_nonzero(capture.usable)
    cross = np.vdot(x, y) - np.conj(x.sum()) * y.sum() / count
    return complex(cross / (np.vdot(x, x).real - abs(x.sum()) ** 2 / count))


def chosen_gain(capture: Capture, gain: str | complex, linear: complex) -> tuple[complex, list[str]]:
    """The gain that `--gain` asks for, and warnings."""
    if gain == "peak":
        ratio = float(abs(capture.feedback).max() / abs(capture.sent).max())
        return cmath.rect(ratio, cmath.phase(linear)), []
    if isinstance(gain, str):
        return linear, []
    # A real number gives the magnitude alone, as the phase of a recording is seldom known.
    turn = 1 if gain.imag or gain.real < 0 else linear / abs(linear)
    warning = f"--gain is {abs(gain):.4g}, far from the measured {abs(linear):.4g}"
    return complex(gain * turn), [] if 0.5 < abs(gain / linear) < 2 else [warning]


def delay_like(trained: Alignment, estimated: float) -> float:
    """A test recording keeps the training's fraction, unless its own clearly differs."""
    moved = estimated - trained.estimated_delay
    return trained.delay + (round(moved) if abs(moved - round(moved)) < _SAME_DELAY else moved)


def gain_like(
    training: Capture, trained: Alignment, test: Capture, free_phase: bool, noise: float
) -> tuple[complex, list[str]]:
    """A test recording keeps the training's gain and phase, unless its own clearly differ; and warnings.

    They are compared level for level, since a PA compresses less, and turns less, when it is driven less.
    `noise` is the share of the test recording's power that no model explains.
    """
    training, test = training.loudest(_CURVE_SAMPLES), test.loudest(_CURVE_SAMPLES)
    peak = abs(training.sent).max()

    def columns(capture: Capture) -> np.ndarray:
        return capture.sent[:, None] * np.vander(np.minimum(abs(capture.sent) / peak, 1), _CURVE_DEGREE + 1)

    expected = columns(test) @ np.linalg.lstsq(columns(training), training.feedback)[0]
    change, gain = (
        complex(np.vdot(expected, test.feedback) / np.vdot(expected, expected)) / trained.gain,
        trained.gain,
    )
    if free_phase or abs(cmath.phase(change)) > _SAME_PHASE:
        gain, change = gain * change / abs(change), abs(change)
    level = 20 * math.log10(abs(change))
    if abs(level) > _SAME_LEVEL_DB:
        return gain * abs(change), [f"the gain is {level:+.1f} dB from the training's, and was corrected"]
    if abs(change - 1) > max(_NOTABLE_CHANGE, noise**0.5):
        return gain, [
            f"the gain is {level:+.2f} dB and {math.degrees(cmath.phase(change)):+.1f} degrees from the "
            f"training's, which was kept, so NMSE stays above {decibels(abs(change - 1) ** 2):.0f} dB"
        ]
    return gain, []


def needs_interpolation(capture: Capture, fraction: float, terms: Sequence[Term]) -> bool:
    """Whether the terms fit clearly better once that much more delay is removed."""
    trial = capture.unbroken(_TRIAL_SAMPLES)
    if not trial.sent.any():
        return False
    peak = abs(trial.sent).max()
    x, y = trial.sent / peak, trial.feedback / (linear_gain_of(capture) * peak)
    target, interpolated = overlap(x, y, fraction)
    edge = (len(x) - len(target)) // 2
    plain, moved = (
        abs(Capture(target, source).condensed(terms, ridge=_RIDGE)[-1, -1]) ** 2
        for source in (y[edge : edge + len(target)], interpolated)
    )
    return bool(plain > moved * 10 ** (_WORTH_INTERPOLATING_DB / 10))
