"""The pulse that cancels a peak. Its spectrum is that of the carriers, so the error stays within them.

Centres and widths are shares of the CFR's sample rate. The C driver does the same sums.
"""

from collections.abc import Sequence

import numpy as np

from dpdhw.fixed import Complexes, Format, Words
from dpdhw.spec.channels import Channels

PULSE_FORMAT = Format(12, 10)
LEAST_HOLD, MOST_HOLD = 2, 8  # with less, the midpoints' error of gain makes false peaks
PULSE_TAPS = (32, 64, 128, 256)

# A period is the inverse of a carrier's width.
FEWEST_PERIODS = 6  # in a pulse: a shorter one spills into the adjacent channels
BETA_PER_PERIOD, LEAST_BETA, MOST_BETA = 0.14, 2.0, 5.0  # of the Kaiser window
HOLD_PERIODS = 0.75  # the width of a peak
_USUAL_PERIODS = 9


def default_taps(channels: Channels) -> int:
    """64 or more, so that software can go on to narrower carriers."""
    return next(
        (taps for taps in PULSE_TAPS[1:] if taps * channels.occupied >= _USUAL_PERIODS), PULSE_TAPS[-1]
    )


def carrier_widths(channels: Channels) -> list[float]:
    return [channels.occupied] * len(channels.centres)


def hold_samples(widths: Sequence[float]) -> int:
    """A peak is cancelled if it is the largest within so many samples, on either side."""
    return min(max(int(HOLD_PERIODS / sum(widths) + 0.5), LEAST_HOLD), MOST_HOLD)


def pulse_centre(taps: int) -> int:
    """The entry at the peak. The last five are spare, which makes the delay a whole number of beats."""
    return taps - 3


def pulse_shape(centres: Sequence[float], widths: Sequence[float], taps: int) -> Complexes:
    """2 * taps entries, half a sample apart, with a height of 1.

    Each carrier adds a windowed sinc. That is narrower by one bin, which the window widens it by.
    """
    centre = pulse_centre(taps)
    time = (np.arange(2 * centre + 1) - centre) / 2
    pulse = np.zeros(len(time), dtype=np.complex128)
    for frequency, width in zip(centres, widths, strict=True):
        beta = min(max(BETA_PER_PERIOD * taps * width, LEAST_BETA), MOST_BETA)
        envelope = np.sinc((width - 1 / taps) * time) * np.kaiser(len(time) + 2, beta)[1:-1]
        pulse += width / sum(widths) * envelope * np.exp(2j * np.pi * frequency * time)
    return np.pad(pulse, (0, 2 * taps - len(time)))


def pulse_words(centres: Sequence[float], widths: Sequence[float], taps: int) -> Words:
    return PULSE_FORMAT.quantise(pulse_shape(centres, widths, taps))
