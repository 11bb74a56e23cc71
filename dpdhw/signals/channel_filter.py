"""The filter that keeps an NR carrier within its channel. Frequencies are in hertz."""

import numpy as np

from dpdhw.fixed import Complexes

_STOP_BAND_DB = 55.0  # on top of the 30 to 44 dB that plain CP-OFDM has


def channel_filter(bandwidth: float, occupied: float, centre: float, rate: float) -> Complexes:
    """An odd number of taps: flat to the outermost subcarrier, and closed from the neighbour's first."""
    from scipy.signal import firwin, kaiserord

    count, beta = kaiserord(_STOP_BAND_DB, 2 * (bandwidth - occupied) / rate)
    taps = firwin(count | 1, min(bandwidth / rate, 1 - 1e-9), window=("kaiser", beta))
    return taps * np.exp(2j * np.pi * centre / rate * (np.arange(len(taps)) - len(taps) // 2))


def filtered(samples: Complexes, taps: Complexes) -> Complexes:
    """With no delay, and wrapping around the ends."""
    from scipy.signal import oaconvolve

    return oaconvolve(np.pad(samples, len(taps) // 2, "wrap"), taps, "valid") if len(taps) > 1 else samples
