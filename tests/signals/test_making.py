from itertools import islice

import numpy as np
import py3gpp
import pytest

from dpdhw import InputError, load_config, make_signal, measure
from dpdhw.engines.drive import predistorter_samples
from dpdhw.reference.signals import drive_signal
from dpdhw.signals.making import signal_bursts
from dpdhw.signals.ofdm import Ofdm
from dpdhw.signals.signal import runs
from dpdhw.spec.nr import BITS_IN_A_SYMBOL
from tests.signals.nr import RATE, TWO_INPUTS, nr, nr_config


@pytest.mark.parametrize(("spacing", "centre"), [(15, 0.0), (30, 0.0), (30, 7.123e6)])
def test_the_waveform_is_py3gpps(spacing, centre):
    signal = nr(subcarrier_spacing=spacing * 1e3, centres=[centre], **{"frontend.interpolation": 2})
    grid, ours = signal.grid.symbols[0, 0].T, signal.samples[0]
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=len(grid) // 12, SubcarrierSpacing=spacing)
    theirs, _ = py3gpp.nrOFDMModulate(carrier, grid, SampleRate=int(RATE / 2), CarrierFrequency=centre)
    theirs *= np.exp(2j * np.pi * centre / signal.sample_rate * np.arange(len(theirs)))
    np.testing.assert_allclose(ours, theirs * 0.25 / np.sqrt(np.mean(abs(theirs) ** 2)), atol=1e-9)


def test_at_60_khz_every_28th_prefix_is_longer():
    lengths = np.diff(Ofdm(60e3, 2048).boundaries(56)) - 2048  # py3gpp has this spacing wrong
    assert lengths.tolist() == [208, *[144] * 27] * 2


@pytest.mark.parametrize("modulation", BITS_IN_A_SYMBOL)
def test_the_constellations_are_py3gpps(modulation):
    bits = BITS_IN_A_SYMBOL[modulation]
    every_word = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).ravel()
    theirs, ours = py3gpp.nrSymbolModulate(every_word, modulation), nr(modulation=modulation).grid.symbols
    np.testing.assert_allclose(np.unique(ours.round(9)), np.unique(np.round(theirs, 9)), atol=1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"bandwidth": 5e6, "subcarrier_spacing": 15e3},
        {"subcarrier_spacing": 60e3, "tdd": "DSU"},
        {"sample_rate": 50e6, "tdd": "DU"},
        {"centres": [-5e6, 5e6]},
        {"bandwidth": 100e6, "sample_rate": 491.52e6},
        {"load": 0.1},
    ],
    ids=str,
)
def test_the_signal_itself_is_clean_even_across_its_ends(keys):
    signal = nr(**keys)
    result = measure(signal, np.roll(signal.samples, signal.samples.shape[1] // 3))
    assert result.aclr_db < -80 and result.evm_percent < 0.15
    assert np.sqrt(np.mean(abs(signal.samples[0, signal.on]) ** 2)) == pytest.approx(0.25)


def test_it_lasts_a_frame_unless_told_and_then_whole_patterns():
    assert make_signal(nr_config(sample_rate=15.36e6)).samples.shape == (1, 153_600)
    assert nr(30_721).samples.shape == (1, 61_440)
    assert nr(tdd="DDDSU").samples.shape == (1, 153_600)


def test_tdd_is_silent_in_the_uplink_and_the_guard():
    signal = nr(tdd="DSUU", **{"frontend.interpolation": 2})
    assert signal.sample_rate == RATE / 2 and signal.output_rate == RATE
    assert runs(signal.on) == [slice(0, 15_360 + 16 + 10 * 1096)]
    filtered = nr(tdd="DSUU")
    assert not filtered.samples[:, ~filtered.on].any()
    assert filtered.on.mean() == pytest.approx(24 / 56, abs=0.002)


def test_partial_load_and_levels_show_in_the_spectrum():
    signal = nr(centres=[-10e6, 10e6], levels_db=[0, -6], load=0.25)
    power, hertz = abs(np.fft.fft(signal.samples[0])) ** 2, np.fft.fftfreq(30_720, 1 / RATE)
    lower, upper = (power[abs(hertz - (centre - 3.24e6)) < 1.1e6].sum() for centre in (-10e6, 10e6))
    assert (lower + upper) / power.sum() > 0.99
    assert 10 * np.log10(lower / upper) == pytest.approx(6, abs=0.3)


def test_clipping_meets_its_papr_and_stays_in_the_channel():
    signal = nr(papr_db=7.0, tdd="DU")
    result = measure(signal, signal.samples)
    assert result.peak_db == pytest.approx(7, abs=0.15)
    assert result.aclr_db < -75 and 2 < result.evm_percent < 6


def test_inputs_parts_and_seeds_are_unrelated():
    config = nr_config(**TWO_INPUTS)
    rows = [*make_signal(config, 1).samples, make_signal(config, 1, part=1).samples[0]]
    rows.append(make_signal(load_config(config, {"simulation.seed": 2}), 1).samples[0])
    assert abs(np.corrcoef(rows) - np.eye(4)).max() < 0.1


def test_without_a_carrier_it_is_the_multicarrier_signal():
    config = load_config("paper", {"signal.sample_rate": 1e8})
    signal = make_signal(config, 2048)
    np.testing.assert_array_equal(signal.samples, drive_signal(config, 2048))
    assert signal.sample_rate == 1e8 and "20 MHz" in signal.description


def test_with_interpolation_the_multicarrier_signal_comes_at_the_lower_rate():
    config = load_config("radio", {"frontend.interpolation": 4})
    np.testing.assert_allclose(make_signal(config, 512).ideal_output, drive_signal(config, 2048), atol=1e-9)


def test_the_front_ends_output_has_no_delay_and_carries_the_symbols():
    config = nr_config(tdd="UD", **{"frontend.interpolation": 4, "frontend.peak_level": 0.6})
    signal = make_signal(config, 1)
    result = measure(signal, predistorter_samples(config, signal))
    assert result.rows[0].delay == pytest.approx(0, abs=0.05)
    assert result.peak_db < 8 and 1 < result.evm_percent < 4


def test_bursts_do_not_depend_on_their_length():
    pieces = np.hstack(list(islice(signal_bursts(nr_config(), 20_000), 2)))
    np.testing.assert_array_equal(pieces, next(signal_bursts(nr_config(), 40_000)))


@pytest.mark.parametrize(
    "options", [{"length": 0}, {"levels_db": [0, 0]}, {"resource_blocks": [24]}, {"resource_blocks": []}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        nr(**options)
