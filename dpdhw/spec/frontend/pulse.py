"""The pulse that cancels a peak. Its spectrum is that of the carriers, so the error stays within them."""

import numpy as np

from dpdhw.fixed import Complexes, Format, Words
from dpdhw.spec.channels import Channels

PULSE_FORMAT = Format(12, 10)
MOST_HOLD = 8
PULSE_TAPS = (32, 64, 128, 256)

# The Kaiser window's beta is this times the pulse's length in periods of a carrier's width, within limits.
BETA_PER_PERIOD, LEAST_BETA, MOST_BETA = 0.14, 2.0, 5.0
# The pulse's band is narrower than the carrier's by this many times the rate over its taps, but at most half.
NARROWING = 1.0
HOLD_PERIODS = 0.75  # the width of a peak, in periods of a carrier's width
_USUAL_PERIODS = 12


def default_taps(channels: Channels) -> int:
    """64 or more, so that software can go on to narrower carriers."""
    wanted = _USUAL_PERIODS / channels.occupied
    return next((taps for taps in PULSE_TAPS[1:] if 1.3 * taps >= wanted), PULSE_TAPS[-1])


def hold_samples(channels: Channels) -> int:
    """A peak is cancelled if it is the largest within so many samples, on either side."""
    return min(max(int(HOLD_PERIODS / channels.occupied + 0.5), 1), MOST_HOLD)


def pulse_centre(taps: int) -> int:
    """The entry at the peak. The last five are spare, which makes the delay a whole number of beats."""
    return taps - 3


def pulse_shape(channels: Channels, taps: int) -> Complexes:
    """2 * taps entries, half a sample apart, with a height of 1. `channels` are shares of the CFR's rate."""
    centre = pulse_centre(taps)
    time = (np.arange(2 * centre + 1) - centre) / 2
    beta = min(max(BETA_PER_PERIOD * taps * channels.occupied, LEAST_BETA), MOST_BETA)
    window = np.kaiser(2 * centre + 3, beta)[1:-1]
    width = max(channels.occupied - NARROWING / taps, channels.occupied / 2)
    carriers = np.exp(2j * np.pi * np.outer(time, channels.centres)).mean(axis=1)
    return np.pad(np.sinc(width * time) * window * carriers, (0, 2 * taps - len(time)))


def pulse_words(channels: Channels, taps: int) -> Words:
    return PULSE_FORMAT.quantise(pulse_shape(channels, taps))
