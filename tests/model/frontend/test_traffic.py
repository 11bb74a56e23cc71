"""The whole front end's model on the traffic of a cell, judged as the standard does."""

import numpy as np
import pytest
from scipy.signal import resample

from dpdhw.model.frontend.front_end import FrontEndModel
from dpdhw.signals.making import make_signal
from dpdhw.signals.measurement import measure
from dpdhw.spec.frontend.pulse import pulse_words
from dpdhw.spec.loader import load_config

RMS = 0.2


def config_for(crest_db=7.39, **changes):
    keys = {
        "signal.sample_rate": 491.52e6,
        "signal.bandwidth": 100e6,
        "frontend.interpolation": 4,
        "frontend.peak_level": RMS * 10 ** (crest_db / 20),
        "hardware.samples_per_clock": 2,
        "simulation.rms": RMS,
    }
    return load_config("small", keys | {key.replace("__", "."): value for key, value in changes.items()})


def drive(config, samples, model=None):
    """One period of the output for a repeating input."""
    model, format_ = model or FrontEndModel(config), config.hardware.sample_format
    words = format_.quantise(samples)
    model.process(words[:, -1024:])
    return format_.to_complex(model.process(words)[0][0])


def over_level_db(config, output):
    """The largest peak, between the samples too."""
    return 20 * np.log10(np.abs(resample(output, 2 * len(output))).max() / config.frontend.peak_level)


@pytest.mark.parametrize(
    ("changes", "crest_db", "most_evm", "most_aclr"),
    [
        ({}, 7.39, 3.2, -66),
        ({"hardware__samples_per_clock": 8}, 7.39, 3.2, -66),
        ({"frontend__interpolation": 1}, 7.39, 3.3, -66),
        ({"signal__bandwidth": 40e6, "signal__centres": [-20e6, 20e6]}, 7.5, 3.3, -66),
        ({"signal__bandwidth": 20e6, "signal__centres": [-40e6, 40e6]}, 8.0, 3.6, -63),
        ({"signal__bandwidth": 20e6, "signal__centres": [-15e6, 45e6]}, 8.0, 3.6, -63),
    ],
)
def test_full_load(changes, crest_db, most_evm, most_aclr):
    config = config_for(crest_db, **changes)
    signal = make_signal(config, 1)
    result = measure(signal, drive(config, signal.samples))
    assert 2 < result.evm_percent < most_evm
    assert max(result.aclr_db, result.second_aclr_db or -99, result.gap_aclr_db or -99) < most_aclr
    assert result.papr_db < crest_db + 0.15
    assert result.peak_db < crest_db + 0.3
    assert abs(result.rows[0].gain) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("blocks", "gain_db", "most_aclr"), [(range(136), -3, -64), (range(27), 0, -52), (range(273), 5, -45)]
)
def test_partial_load_and_overload_keep_to_the_ceiling_and_the_channel(blocks, gain_db, most_aclr):
    config = config_for()
    signal = make_signal(config, 1, resource_blocks=blocks)
    output = drive(config, signal.samples * (RMS * 10 ** (gain_db / 20) / signal.samples.std()))
    assert over_level_db(config, output) < 0.25
    assert measure(signal, output).aclr_db < most_aclr


@pytest.mark.parametrize("tones", [[0], [400], [-1600, 1600], [3, 4]])
def test_tones_pass_below_the_level_and_are_held_above_it(tones):
    config = config_for()
    wave = np.exp(2j * np.pi * np.outer(tones, np.arange(4096)) / 4096).mean(axis=0, keepdims=True)
    model = FrontEndModel(config)
    assert over_level_db(config, drive(config, 0.4 * wave, model)) == pytest.approx(-1.37, abs=0.15)
    assert -1.5 < over_level_db(config, drive(config, 0.99 * wave)) < 0.25


def test_bursts_keep_their_side_band_and_their_silence():
    config = config_for(bus__sideband=True)
    model, on = FrontEndModel(config), (np.arange(12_000) // 2000 % 2).astype(int)
    words = config.hardware.sample_format.quantise(make_signal(config, 1).samples[:, : len(on)] * on)
    output, sideband = model.process(words, on)
    marked, power = sideband.repeat(2), (output[0] ** 2).sum(axis=1)
    assert (marked[model.delay :] == on.repeat(4)[: -model.delay]).all()
    assert power[marked == 0].sum() < 1e-3 * power.sum()
    assert not power[np.convolve(marked, np.ones(2 * model.delay + 1), "same") == 0].any()


@pytest.mark.parametrize("bypass", [False, True])
def test_full_scale_steps_saturate_and_do_not_wrap(bypass):
    config = config_for()
    model, steps = FrontEndModel(config), np.repeat([1 + 1j, -1 - 1j] * 2, 512)[None]
    model.write("CONTROL", bypass << 4)
    output = np.roll(drive(config, steps, model), -model.delay)
    inside = np.abs(np.arange(len(output)) % 2048 - 1022) < 1016
    assert bypass == (output.real * steps[0].real.repeat(4) > 0.7)[inside].all()
    assert model.flags == ({"frontend_saturated"} if bypass else set())
    assert bypass or over_level_db(config, output) < 0.25


def test_a_loaded_pulse_keeps_the_error_within_the_new_carriers():
    config = config_for(frontend__interpolation=1)
    narrower = config_for(frontend__interpolation=1, signal__bandwidth=50e6, signal__centres=[25e6])
    signal, model = make_signal(narrower, 1), FrontEndModel(config)
    assert measure(signal, drive(config, signal.samples, model)).aclr_db > -45
    for index, entry in enumerate(pulse_words([25 / 491.52], [47.88 / 491.52], 64).tolist()):
        model.write("PULSE_I", entry[0], index)
        model.write("PULSE_Q", entry[1], index)
    model.write("COMMAND", 1 << 12)
    assert measure(signal, drive(config, signal.samples, model)).aclr_db < -58
