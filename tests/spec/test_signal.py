import pytest

from dpdhw import InputError, load_config

NR = {"signal.sample_rate": 491.52e6, "signal.bandwidth": 100e6}


def test_a_carrier_gives_the_standards_filters():
    channels = load_config("radio", NR).channels
    assert channels.describe(491.52e6) == "filters of 98.28 MHz, 100 MHz apart"
    moved = load_config("radio", NR | {"signal.bandwidth": 20e6, "signal.centres": [200e6]}).channels
    assert moved.fits(1) and not moved.fits(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signal.bandwidth": 98.28e6}, "signal.bandwidth.*try 100e6"),
        ({"signal.bandwidth": 20}, "signal.bandwidth.*try 20e6"),
        ({"signal.bandwidth": 200e6}, "several carriers"),
        ({"signal.subcarrier_spacing": 15e3}, "no channel of 100 MHz at 15 kHz"),
        ({"signal.subcarrier_spacing": 60}, "try 60e3"),
        ({"signal.sample_rate": None}, "signal.sample_rate.*try 491.52e6"),
        ({"signal.sample_rate": 61.44e6}, "signal.sample_rate.*try 491.52e6"),
        ({"signal.centres": [-20e6, 20e6]}, "overlap"),
        ({"signal.centres": [-50, 50]}, r"try \[-50e6, 50e6\]"),
        ({"signal.centres": [3.5e9]}, "from the radio's centre frequency"),
        ({"signal.tdd": "UUU"}, "signal.tdd"),
        ({"signal.bandwidth": None, "signal.tdd": "DSU"}, "signal.tdd: only for an NR carrier"),
        ({"signal.file": "a.npy", "signal.load": 0.5}, "signal.load: signal.file is sent as it is"),
        ({"simulation.bandwidth": 0.1}, "signal.bandwidth replaces it"),
        ({"simulation.papr_db": 8.0}, "signal.papr_db replaces it"),
        ({"signal.papr_db": 8.0, "frontend.interpolation": 4}, "frontend.peak_level"),
    ],
)
def test_a_refusal_says_what_was_meant(changes, message):
    with pytest.raises(InputError, match=message):
        load_config("radio", NR | changes)


@pytest.mark.parametrize(
    ("change", "shapes_a_front_end"),
    [
        ({"signal.bandwidth": 80e6}, True),
        ({"signal.subcarrier_spacing": 60e3}, True),
        ({"signal.centres": [5e6]}, True),
        ({"signal.sample_rate": 500e6}, True),
        ({"signal.centres": [0.0]}, False),
        ({"signal.modulation": "QPSK", "signal.tdd": "DSU", "signal.load": 0.5}, False),
        ({"signal.file": "own.npy"}, False),
    ],
)
def test_only_what_shapes_a_front_end_enters_the_hash(change, shapes_a_front_end):
    assert load_config("radio", NR | change).digest == load_config("radio").digest
    with_one = NR | {"frontend.interpolation": 2}
    differs = load_config("radio", with_one | change).digest != load_config("radio", with_one).digest
    assert differs == shapes_a_front_end
