import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.spec.loader import load_config
from dpdhw.spec.ports import core_ports
from dpdhw.spec.registers.map import register_map


def beams(preset="radio", **keys):
    return load_config(preset, {f"beams.{key}": value for key, value in keys.items()})


@pytest.mark.parametrize(("count", "bits"), [(2, 2), (5, 4), (16, 5), (256, 9), (1024, 11)])
def test_the_side_band_has_a_bit_for_the_transmitter_and_the_beams_index(count, bits):
    widths = {port.name: port.bits for port in core_ports(beams(count=count))}
    assert widths["s_axis_in_tuser"] == widths["m_axis_out_tuser"] == bits


@pytest.mark.parametrize(
    ("keys", "table"),
    [
        ({"count": 6, "banks": 3}, [0, 0, 1, 1, 2, 2]),
        ({"count": 8, "banks": 2, "scan_deg": 60.0}, [1, 1, 0, 0, 0, 0, 1, 1]),
        ({"count": 5, "banks": 3, "scan_deg": 60.0}, [2, 1, 0, 1, 2]),
        ({"count": 4, "banks": 4, "scan_deg": 60.0}, [0, 1, 2, 3]),
        ({"count": 3, "banks": 2, "bank_table": [1, -1, 0]}, [1, -1, 0]),
    ],
)
def test_neighbours_share_a_bank_and_so_do_mirrored_beams(keys, table):
    assert beams(**keys).beams.built_in_banks.tolist() == table


def test_a_scan_steers_a_half_wave_line():
    weights = beams(count=3, scan_deg=30.0).beams.built_in_weights(2)
    assert weights == pytest.approx(np.array([[1, -1j], [1, 1], [1, 1j]]))


@pytest.mark.parametrize("layout", ["wide", "compact"])
def test_the_largest_tables_overlap_no_register(layout):
    keys = {"beams.count": 1024, "beams.banks": 16, "structure.subarrays": 8, "bus.map": layout}
    registers = register_map(load_config("array", keys | {"feedback.equaliser_taps": 32}))
    addresses = [register.address(n) for register in registers for n in range(register.count)]
    assert len(set(addresses)) == len(addresses)
    assert max(addresses) < registers.size


@pytest.mark.parametrize(
    ("preset", "keys", "cause"),
    [
        ("radio", {"beams.banks": 2}, "only one beam"),
        ("radio", {"beams.count": 2, "beams.banks": 3}, "cannot fill 3"),
        ("radio", {"beams.count": 2, "bus.sideband": False}, "needs it for the beam's index"),
        ("radio", {"beams.count": 2, "beams.bank_table": [0, 1]}, "beam 1 has bank 1"),
        ("radio", {"beams.count": 2, "beams.bank_table": [0]}, "1 entries"),
        ("radio", {"beams.count": 2, "beams.weights": [[[1.0, 0.0]]] * 2}, "1 weights for 2 PAs"),
        ("radio", {"beams.count": 2, "beams.weights": [[[1.0, 0.0], [0.0, 0.0]]] * 2}, "magnitude of 0"),
        ("radio", {"beams.count": 2, "beams.banks": 2, "guards.scope": "array"}, 'guards.scope = "tree"'),
        (
            "array",
            {"training.method": "I", "training.forgetting": "exponential", "training.learning": "indirect"},
            "Method I",
        ),
        ("array", {"beams.count": 1024, "structure.subarrays": 16}, "65536 weights"),
        ("paper", {"beams.count": 2}, "feedback.acquisition = true"),
    ],
)
def test_a_config_that_cannot_work_is_refused(preset, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_config(preset, keys)
