"""Each stage's model against its floating-point reference."""

import numpy as np
import pytest

from dpdhw.fixed import Format
from dpdhw.model.frontend.chain import ChainModel
from dpdhw.reference import frontend as reference
from dpdhw.reference.metrics import nmse_db
from dpdhw.spec.channels import Channels
from dpdhw.spec.frontend.filters import channel_filter, half_band
from dpdhw.spec.frontend.pulse import pulse_shape
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, HalfBandPlan, LimiterPlan, Rate

CARRIER = Channels(0.36, 0.3, positions=(0.05,))
LEVEL = 0.5


def traffic(seed, count=20_000, rms=0.22):
    rng = np.random.default_rng(seed)
    spectrum = rng.normal(size=(count, 2)) @ [1, 1j] * (abs(np.fft.fftfreq(count) - 0.05) < 0.15)
    signal = np.fft.ifft(spectrum)
    return np.pad(signal * rms / signal.std(), 200)


def through(plan, signal):
    """Without the delay."""
    format_ = Format(plan.sample_bits, plan.sample_bits - 1)
    model = ChainModel([plan], level=format_.word(LEVEL))
    output = format_.to_complex(model.process(format_.quantise(signal[None]))[0][0])
    return np.roll(output, -model.delay)


@pytest.mark.parametrize("bits", [12, 16, 24])
def test_filters_differ_by_rounding_only(bits):
    signal = traffic(1)
    for plan in (
        FilterPlan(channel_filter(CARRIER, 600), sample_bits=bits, rate=Rate(4)),
        HalfBandPlan(half_band(0.2), sample_bits=bits),
    ):
        error = through(plan, signal) - reference.filtered(signal, plan.taps.values, plan.factor)
        assert np.abs(error).max() < 2.5 * 2.0 ** (1 - bits)


@pytest.mark.parametrize("bits", [12, 16, 24])
def test_the_canceller_takes_away_what_the_reference_does(bits):
    signal, plan = traffic(bits), CancellerPlan.for_carriers(CARRIER, sample_bits=bits)
    ideal = reference.cancel_peaks(signal, LEVEL, pulse_shape([0.05], [0.3], plan.taps), plan.hold)
    # Of two points of nearly one height, rounding may choose the other.
    assert nmse_db(through(plan, signal) - signal, ideal - signal) < -20
    assert np.abs(ideal).max() < 1.03 * LEVEL < 0.85 * np.abs(signal).max()


@pytest.mark.parametrize("bits", [12, 16, 24])
def test_the_limiter_takes_away_what_the_reference_does(bits):
    signal, plan = traffic(bits), LimiterPlan(64, sample_bits=bits)
    ideal = reference.limit_peaks(signal, LEVEL, plan.average, plan.hold)
    assert nmse_db(through(plan, signal) - signal, ideal - signal) < -35
    assert np.abs(ideal).max() < LEVEL * 10 ** (0.101 / 20)


def test_the_output_does_not_depend_on_the_pieces():
    rate = Rate(2)
    plans = [
        FilterPlan(channel_filter(CARRIER, 600)),
        HalfBandPlan(half_band(0.2)),
        CancellerPlan.for_carriers(CARRIER, rate=rate),
        LimiterPlan(rate=rate),
    ]
    words, rng = Format(16, 15).quantise(traffic(2, 3000, 0.4)[None]), np.random.default_rng(2)
    marks, cuts = rng.integers(4, size=words.shape[1]), np.sort(rng.integers(words.shape[1], size=300))
    whole, pieces = (ChainModel(plans, level=14_000) for _ in range(2))
    results = map(pieces.process, np.split(words, cuts, axis=1), np.split(marks, cuts))
    (samples, sideband), expected = zip(*results, strict=True), whole.process(words, marks)
    assert (np.concatenate(samples, axis=1) == expected[0]).all()
    assert (np.concatenate(sideband) == expected[1]).all()
    assert pieces.count("skipped") == whole.count("skipped") > 0
