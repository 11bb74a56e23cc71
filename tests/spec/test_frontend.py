"""The front end's filters and pulse meet their goals for any carriers, or the config is refused."""

import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.spec.frontend.plan import canceller_plan, frontend_stages, pass_bands
from dpdhw.spec.frontend.pulse import pulse_centre, pulse_shape
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, LimiterPlan, Rate
from dpdhw.spec.loader import load_config


def nr(sample_rate, bandwidth, **frontend):
    keys = {f"frontend.{key}": value for key, value in frontend.items() if key != "centres"}
    keys |= {"signal.centres": frontend["centres"]} if "centres" in frontend else {}
    return load_config("small", {"signal.sample_rate": sample_rate, "signal.bandwidth": bandwidth, **keys})


def gain_db(config, frequencies):
    """Of all filters together, from their taps."""
    gain, rate = 1, config.signal.sample_rate / config.frontend.interpolation
    for stage in frontend_stages(config):
        rate *= stage.factor
        waves = np.exp(-2j * np.pi * np.outer(frequencies / rate, np.arange(len(stage.taps))))
        gain = gain * (waves @ stage.taps.values) / stage.factor
    return 20 * np.log10(np.abs(gain) + 1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_filters_are_flat_and_leave_no_image_for_any_carriers(seed):
    rng = np.random.default_rng(seed)
    bandwidth, factor = rng.choice([20e6, 40e6, 50e6, 100e6]), int(rng.choice([2, 4, 8]))
    slots = int(112e6 // bandwidth)
    taken = rng.choice(slots, rng.integers(1, slots + 1), replace=False)
    centres = ((taken - (slots - 1) / 2) * bandwidth + rng.uniform(-5e6, 5e6)).tolist()
    config = nr(factor * 122.88e6, float(bandwidth), interpolation=factor, centres=centres)
    band = np.add.outer(centres, np.linspace(-0.5, 0.5, 401) * config.signal.occupied).ravel()
    assert np.abs(gain_db(config, band)).max() < 0.15
    for image in range(1, factor):
        assert gain_db(config, band + image * 122.88e6).max() < -69


def test_carriers_that_lie_evenly_get_real_taps():
    even, uneven = (nr(491.52e6, 20e6, interpolation=4, centres=[low, 40e6]) for low in (-40e6, -10e6))
    assert not any(frontend_stages(even)[0].taps.imaginary)
    assert any(frontend_stages(uneven)[0].taps.imaginary)


@pytest.mark.parametrize("lanes", [1, 2, 4, 8])
@pytest.mark.parametrize("factor", [1, 2, 4, 8])
def test_stages_join_up_at_every_rate(factor, lanes):
    keys = {"frontend.interpolation": factor, "frontend.peak_level": 0.5, "hardware.samples_per_clock": lanes}
    stages = frontend_stages(load_config("radio", keys | {"simulation.bandwidth": 0.1}))
    kinds = [CancellerPlan, LimiterPlan]
    kinds = kinds if factor == 1 else [FilterPlan] * 2 + kinds + [FilterPlan] * (factor // 4)
    assert all(isinstance(stage, kind) for stage, kind in zip(stages, kinds, strict=True))
    assert [stage.output_rate for stage in stages] == [*(stage.rate for stage in stages[1:]), Rate(lanes)]
    assert stages[0].rate == Rate(max(1, lanes // factor), max(1, factor // lanes))
    assert not any(stage.delay % stage.output_rate.lanes for stage in stages)


def test_the_pulse_has_the_spectrum_of_its_carriers():
    pulse = pulse_shape([-0.2, 0.1], [0.08, 0.16], 128)
    assert pulse[pulse_centre(128)] == pytest.approx(1)
    frequencies, power = np.fft.fftfreq(8192, 0.5), np.abs(np.fft.fft(pulse, 8192)) ** 2
    narrow, wide = power[abs(frequencies + 0.2) < 0.044].sum(), power[abs(frequencies - 0.1) < 0.084].sum()
    assert wide / narrow == pytest.approx(2, rel=0.1)
    assert 1 - (narrow + wide) / power.sum() < 1e-3


def test_narrow_carriers_get_a_longer_pulse():
    assert canceller_plan(nr(491.52e6, 100e6, interpolation=4, peak_level=0.5)).taps == 64
    assert canceller_plan(nr(491.52e6, 20e6, interpolation=4, peak_level=0.5)).taps == 128


def test_the_pass_band_joins_neighbours_only():
    assert len(pass_bands(nr(491.52e6, 20e6, interpolation=4, centres=[-40e6, -20e6, 40e6]))) == 2


@pytest.mark.parametrize(
    ("arguments", "keys", "message"),
    [
        ((245.76e6, 100e6), {"interpolation": 4}, "try 491.52e6"),
        ((400e6, 100e6), {"interpolation": 4}, "fill 98%.*try 491.52e6"),
        ((491.52e6, 5e6), {"interpolation": 2}, "guard band.*try frontend.interpolation = 4"),
        ((491.52e6, 10e6), {"peak_level": 0.5}, "longest pulse"),
        ((122.88e6, 20e6), {"peak_level": 0.5, "pulse_taps": 32}, "try 64"),
        ((122.88e6, 20e6), {"pulse_taps": 64}, "only with frontend.peak_level"),
        ((122.88e6, 20e6), {"peak_level": 0.01}, "frontend.peak_level"),
    ],
)
def test_refusals_say_what_would_do(arguments, keys, message):
    with pytest.raises(InputError, match=message):
        nr(*arguments, **keys)


def test_without_an_nr_carrier_the_simulated_band_is_in_the_hash():
    def digest(keys):
        return load_config("radio", keys).digest

    narrow = {"simulation.bandwidth": 0.15}
    assert digest(narrow) == digest({})
    assert digest(narrow | {"frontend.peak_level": 0.5}) != digest({"frontend.peak_level": 0.5})
    with pytest.raises(InputError, match=r"simulation\.bandwidth = 0\.1"):
        digest({"frontend.interpolation": 8})
