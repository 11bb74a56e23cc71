import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.streams import output_stream

LARGEST = {
    "structure": {"amplifiers": 4096, "nu": 0, "groups": [32]},
    "basis": {"terms": [[0, delay] for delay in range(32)]},
    "training": {"method": "ff"},
    "feedback": {"receivers": "switched", "interpolator_taps": 16, "capture_samples": 16384},
}


@pytest.mark.parametrize("bus_map", ["wide", "compact"])
@pytest.mark.parametrize("source", [LARGEST, "radio", "small"], ids=["largest", "radio", "small"])
def test_a_map_has_no_overlap(source, bus_map):
    registers = register_map(load_config(source, {"bus.map": bus_map}))
    addresses = np.concatenate([r.offset + r.stride * np.arange(r.count) for r in registers])
    assert len(np.unique(addresses)) == len(addresses)
    assert addresses.max() < registers.size
    for register in registers:
        masks = [field.mask for field in register.fields]
        assert sum(masks) == np.bitwise_or.reduce(masks) < 1 << 32
        assert register.decode(register.reset) == {field.name: field.reset for field in register.fields}


def test_a_config_only_leaves_registers_and_fields_out():
    largest = register_map(load_config(LARGEST))
    for register in register_map(load_config("example", {"training.method": "none"})):
        assert register.offset == largest[register.name].offset
        assert all(field.lsb == largest[register.name].field(field.name).lsb for field in register.fields)


def test_the_compact_map_keeps_its_addresses():
    """Cores in the field have them."""
    wide, compact = (register_map(load_config("paper", {"bus.map": kind})) for kind in ("wide", "compact"))
    assert (wide.size, compact.size) == (4 << 20, 16 << 10)
    assert {register.name: register.offset for register in compact if register.is_array} == {
        "ERROR_POWER": 0x400,
        "GAIN_I": 0x440,
        "GAIN_Q": 0x444,
        "COEFFICIENT_I": 0x500,
        "COEFFICIENT_Q": 0x504,
        "CAPTURE_SENT": 0x1000,
        "CAPTURE_FEEDBACK": 0x2000,
    }
    assert all(compact[register.name].offset == register.offset for register in wide if not register.is_array)


@pytest.mark.parametrize(
    ("source", "changes", "minor"),
    [
        (LARGEST, {}, 0),
        ("paper", {"training.method": "none"}, 0),
        ("paper", {"bus.map": "compact"}, 1),
        ("paper", {"bus.errors": "flag"}, 1),
        ("radio", {"bus.map": "wide"}, 2),
    ],
)
def test_the_version_rises_only_with_new_registers(source, changes, minor):
    version = register_map(load_config(source, changes))["VERSION"]
    assert version.decode(version.reset) == {"major": 1, "minor": minor}


def test_a_value_beyond_its_field_is_refused():
    gain = register_map(load_config("example"))["GAIN_Q"]
    assert gain.decode(gain.encode(value=-131072)) == {"value": -131072}
    with pytest.raises(InputError, match=r"GAIN_Q\.value runs from -131072 to 131071"):
        gain.encode(value=131072)
    with pytest.raises(InputError, match="the last is 3"):
        gain.address(4)


def test_a_beat_holds_channels_then_lanes_then_padded_halves():
    stream = output_stream(
        load_config("example", {"hardware.sample_bits": 12, "hardware.samples_per_clock": 2})
    )
    words = [[[1, -2], [3, 4]], [[5, 6], [7, -2048]]]
    assert stream.pack(words) == [0xF800_0007_0006_0005_0004_0003_FFFE_0001]
    assert stream.unpack(stream.pack(words)).tolist() == words
