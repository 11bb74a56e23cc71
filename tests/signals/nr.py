"""Short NR signals, and what a bench does to them."""

import numpy as np

from dpdhw import load_config, make_signal

RATE = 61.44e6
TWO_INPUTS = {"structure.amplifiers": 1, "structure.subarrays": 2, "structure.inputs": 2}


def nr_config(**keys):
    keys = {"sample_rate": RATE, "bandwidth": 10e6} | keys
    return load_config(
        "radio", {key if "." in key else f"signal.{key}": value for key, value in keys.items()}
    )


def nr(length=1, levels_db=None, resource_blocks=None, **keys):
    return make_signal(nr_config(**keys), length, levels_db=levels_db, resource_blocks=resource_blocks)


def late(period, delay):
    """Exact for a signal that repeats."""
    return np.fft.ifft(np.fft.fft(period) * np.exp(-2j * np.pi * np.fft.fftfreq(period.shape[-1]) * delay))


def noise(length, power, seed=0):
    return np.random.default_rng(seed).normal(0, np.sqrt(power / 2), (length, 2)) @ [1, 1j]


def compressed(samples, strength=0.4):
    return samples * (1 - strength * (1 - 0.5j) * abs(samples) ** 2)
