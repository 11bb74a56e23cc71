from dataclasses import replace

import numpy as np
import py3gpp
import pytest
from scipy.signal import resample

from dpdhw import InputError, make_signal, measure
from tests.signals.nr import RATE, TWO_INPUTS, compressed, late, noise, nr

SIGNAL = nr(4 * 30_720)
SENT = SIGNAL.samples[0]
POWER = 0.25**2


def exact_aclr_db(period, rate, adjacent, carrier, width):
    power, hertz = abs(np.fft.fft(period)) ** 2, np.fft.fftfreq(len(period), 1 / rate)
    leaked, wanted = (power[abs(hertz - centre) <= width / 2].sum() for centre in (adjacent, carrier))
    return 10 * np.log10(leaked / wanted)


def test_white_noise_gives_its_share_of_evm_and_aclr():
    result, share = measure(SIGNAL, SENT + noise(len(SENT), 1e-2 * POWER)), 1e-2 * 8.64e6 / RATE
    assert result.evm_percent == pytest.approx(100 * np.sqrt(share), rel=0.015)
    assert result.aclr_db == pytest.approx(10 * np.log10(share), abs=0.15)
    assert result.second_aclr_db == pytest.approx(10 * np.log10(share), abs=0.15)


def test_evm_agrees_with_py3gpps_demodulator():
    output, sent = compressed(SENT), SIGNAL.grid.symbols[0, 0].T
    received = py3gpp.nrOFDMDemodulate(waveform=output, nrb=24, scs=30, initialNSlot=0, SampleRate=int(RATE))
    equalised = received * np.vdot(sent, sent) / np.vdot(sent, received)
    theirs = 100 * np.sqrt(np.mean(abs(equalised - sent) ** 2))
    assert measure(SIGNAL, output).evm_percent == pytest.approx(theirs, rel=0.01)


def test_an_echo_counts_only_once_it_leaves_the_evm_window():
    # The prefix has 144 samples, and the window's early end leaves 43 of them for an echo.
    inside, outside = (measure(SIGNAL, SENT + 0.1 * np.roll(SENT, lag)).evm_percent for lag in (3, 100))
    assert inside < 0.15 and outside > 2


def test_a_channel_filters_slope_is_not_smeared_into_the_adjacent_channel():
    signal = nr(bandwidth=100e6, sample_rate=491.52e6, **{"frontend.interpolation": 4})
    hertz = abs(np.fft.fftfreq(245_760, 1 / 491.52e6))
    response = 10 ** (np.interp(hertz, [49.2e6, 50.4e6, 50.86e6], [0, 0, -30]) / 20)
    output = np.fft.ifft(np.fft.fft(signal.ideal_output[0]) * response)
    exact = exact_aclr_db(output, 491.52e6, 100e6, 0, 98.28e6)
    assert measure(signal, output).rows[0].upper_aclr_db == pytest.approx(exact, abs=0.5)


def test_weak_outer_carriers_are_the_reference():
    signal = nr(sample_rate=2 * RATE, centres=[-10e6, 0.0, 10e6], levels_db=[-6, 0, -3])
    output = compressed(signal.samples[0])
    (row,) = measure(signal, output).rows
    for side, figure in ((-1, row.lower_aclr_db), (1, row.upper_aclr_db)):
        exact = exact_aclr_db(output, 2 * RATE, side * 20e6, side * 10e6, 8.64e6)
        assert figure == pytest.approx(exact, abs=0.3)


@pytest.mark.parametrize(("centre", "expected"), [(20e6, -37.0), (10e6, -40.0), (7e6, None)])
def test_a_gap_counts_against_its_neighbour_or_if_narrow_against_both(centre, expected):
    signal = nr(sample_rate=2 * RATE, centres=[-centre, centre])
    tone = np.sqrt(1e-4 * POWER) * np.exp(2j * np.pi * (10e6 - centre) / (2 * RATE) * np.arange(61_440))
    assert measure(signal, signal.samples + tone).gap_aclr_db == pytest.approx(expected, abs=0.2)


def test_papr_is_rayleighs_while_on_air_and_sees_peaks_between_samples():
    signal = nr(600_000, sample_rate=RATE / 2, tdd="DU")
    assert measure(signal, signal.samples).papr_db == pytest.approx(10 * np.log10(np.log(1e4)), abs=0.35)
    coarse = nr(sample_rate=15.36e6)
    dense = abs(resample(coarse.samples[0], 32 * 7680)) ** 2
    with pytest.warns(UserWarning, match="no ACLR: the adjacent channels lie beyond"):
        result = measure(coarse, np.tile(coarse.samples, 2))
    assert result.peak_db == pytest.approx(10 * np.log10(dense.max() / dense.mean()), abs=0.06)
    assert result.aclr_db is None


def bench_case(seed):
    """Returns the signal, one period from a PA, and a capture of it."""
    rng = np.random.default_rng(seed)
    keys = {
        "sample_rate": rng.choice([RATE, 2 * RATE, 100e6]),
        "bandwidth": rng.choice([5e6, 10e6]),
        "subcarrier_spacing": rng.choice([15e3, 30e3]),
        "centres": [[0.0], [3.3e6], [-5e6, 5e6], [-15e6, 15e6]][rng.integers(4)],
        "modulation": rng.choice(["QPSK", "256QAM"]),
        "load": rng.choice([1, 1, 0.3]),
        "tdd": rng.choice([None, None, "DSU"]),
        "simulation.seed": seed,
    }
    signal = nr(**keys)
    period = compressed(signal.samples[0])
    capture = np.tile(late(period, rng.uniform(0, len(period))), 2)
    capture = capture * np.exp(
        2j * np.pi * rng.uniform(-500, 500) / signal.sample_rate * np.arange(len(capture))
    )
    before, after = (noise(rng.choice([0, 77, 20_000]), rng.choice([0, 1e-7]), seed) for _ in range(2))
    return signal, period, np.concatenate([before, capture, after]) * 10 ** rng.uniform(-4, 4) * 1j**seed


@pytest.mark.parametrize("seed", range(8))
def test_delay_gain_frequency_offset_and_silence_around_change_nothing(seed):
    signal, period, capture = bench_case(seed)
    plain, result = measure(signal, np.tile(period, 2)), measure(signal, capture)
    assert result.evm_percent == pytest.approx(plain.evm_percent, rel=0.05)
    assert result.aclr_db == pytest.approx(plain.aclr_db, abs=0.5)


def test_each_row_finds_its_input_delay_and_gain():
    signal = nr(**TWO_INPUTS)
    rows = measure(signal, [2j * late(signal.samples[1], 12.25), late(signal.samples[0], -9000.5)]).rows
    assert [(row.input, round(row.delay, 2), round(abs(row.gain), 3)) for row in rows] == [
        (1, 12.25, 2),
        (0, -9000.5, 1),
    ]


def test_a_sample_clock_that_is_off_is_followed_and_told():
    signal = nr(bandwidth=20e6, sample_rate=2 * RATE)
    slow = resample(np.tile(signal.samples[0], 2), 2 * 61_440 + 1)
    with pytest.warns(UserWarning, match=r"8\.1 ppm"):
        assert measure(signal, slow).evm_percent < 0.4


def test_without_symbols_evm_is_the_waveforms_in_band():
    signal = make_signal("paper")
    output = late(signal.samples[0], 100.37) + noise(32_768, 1e-3 * POWER)
    assert measure(signal, 3j * output).evm_percent == pytest.approx(100 * np.sqrt(0.2e-3), rel=0.03)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (noise(30_000, 1), "does not carry this signal"),
        (SENT[::2], "sampled at 61.44 MS/s"),
        (SENT.conj(), "I and Q are swapped"),
        (0 * SENT, "silent"),
        (SENT.real, "complex"),
        (SENT[:100], "256 samples or more"),
        (np.append(SENT, np.nan), "NaN"),
        (np.delete(SENT, slice(70_000, 70_100)), "samples were dropped"),
        ([SENT, 0 * SENT], "row 1: .*silent"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_output_that_would_give_a_wrong_figure_is_refused(output, message):
    with pytest.raises(InputError, match=message):
        measure(SIGNAL, output)


def test_a_dropout_is_told_and_counts():
    output = SENT.copy()
    output[50_000:52_000] = 0
    with pytest.warns(UserWarning, match="stops following"):
        assert measure(SIGNAL, output).evm_percent > 10


def test_less_than_two_symbols_give_no_evm():
    with pytest.warns(UserWarning, match="no EVM"):
        result = measure(SIGNAL, SENT[1000:5000])
    assert result.evm_percent is None and result.aclr_db < -80


def test_noise_in_the_uplink_is_not_leakage():
    signal = nr(tdd="DU")
    output = signal.samples[0] + noise(61_440, 1e-3 * POWER) * ~signal.on
    assert measure(signal, output).aclr_db < -80
    assert measure(replace(signal, on=np.ones_like(signal.on)), output).aclr_db > -45
    assert measure(replace(signal, grid=None), output).evm_percent < 0.05
