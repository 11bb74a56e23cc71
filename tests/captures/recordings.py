"""Made-up recordings, whose truth the tests know."""

import numpy as np

from dpdhw.reference.signals import multicarrier


def drive(length=2048, seed=1):
    return multicarrier(length, seed=seed, rms=0.35, papr_db=8)


def amplified(x, compression=0.25, echo=0.08):
    """A periodic signal through a PA with a little memory and a cross term."""
    earlier = np.roll(x, 1)
    return x * (1 - compression * (1 - 0.5j) * abs(x) ** 2) + echo * (x - earlier) * (
        1j - abs(np.roll(x, 2)) ** 2
    )


def delayed(signal, delay):
    """Exact for a periodic signal."""
    return np.fft.ifft(np.fft.fft(signal) * np.exp(-2j * np.pi * np.fft.fftfreq(len(signal)) * delay))


def save_csv(path, signal):
    np.savetxt(path, np.c_[signal.real, signal.imag], "%.9g", ",", header="I,Q", comments="")
    return path
