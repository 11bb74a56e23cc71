"""The package's one fine-delay estimator and sinc delay, against delays made exactly with an FFT."""

import numpy as np
import pytest

from dpdhw.reference.delay import delayed, fine_delay


def noise_in_band(count, width, seed, centre=0.0):
    random = np.random.default_rng(seed)
    inside = abs(np.fft.fftfreq(count) - centre) < width / 2
    signal = np.fft.ifft(inside * (random.normal(size=(count, 2)) @ [1, 1j]))
    return signal / abs(signal).max()


def exactly_delayed(signal, delay):
    return np.fft.ifft(np.fft.fft(signal) * np.exp(-2j * np.pi * np.fft.fftfreq(len(signal)) * delay))


@pytest.mark.parametrize("seed", range(12))
def test_any_fraction_is_found_whatever_the_band_gain_and_offset(seed):
    random = np.random.default_rng(seed)
    width, delay = random.uniform(0.03, 0.7), random.uniform(-20, 20)
    sent = noise_in_band(2000, width, seed, random.uniform(-0.05, 0.05))
    received = (3 - 40j) * exactly_delayed(sent, delay) + 7
    assert fine_delay(sent, received, delay + random.uniform(-0.4, 0.4)) == pytest.approx(delay, abs=1e-4)


def test_noise_does_not_pull_the_delay_towards_half_a_sample():
    sent = noise_in_band(100_000, 0.1, 1)
    noise = np.random.default_rng(2).normal(size=(len(sent), 2)) @ [1, 1j]
    received = exactly_delayed(sent, 3.25) + 0.2 * sent.std() * noise
    assert fine_delay(sent, received, 3) == pytest.approx(3.25, abs=0.01)


def test_a_short_record_of_a_compressing_pa_needs_the_higher_powers():
    errors = []
    for seed in range(8):
        sent = noise_in_band(1024, 0.2, seed)
        drive = exactly_delayed(sent, 2.3)
        received = drive * (1 - (0.3 - 0.4j) * abs(drive) ** 2)
        errors.append([abs(fine_delay(sent[:200], received[:200], 2, power) - 2.3) for power in (0, 4)])
    linear, curved = np.max(errors, axis=0)
    assert curved < 1e-3 < linear


def test_silence_has_no_fraction():
    assert fine_delay(np.zeros(100, complex), noise_in_band(100, 0.5, 0), 3) == 3


@pytest.mark.parametrize("delay", [0, 5, -5, 0.5, 40.3, -40.3])
def test_delayed_keeps_the_length_and_matches_the_exact_delay(delay):
    signal = noise_in_band(1000, 0.8, 3)
    assert delayed(signal, delay)[80:-80] == pytest.approx(exactly_delayed(signal, delay)[80:-80], abs=1e-4)
