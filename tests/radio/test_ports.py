"""TDD, beams, a front end and three clocks, as the simulated radio drives them."""

import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.host.driver import Driver
from dpdhw.radio.beams import beam_figures
from dpdhw.radio.learning import learn
from dpdhw.radio.running import RunningCore
from dpdhw.radio.transmitter import Conditions, SimulatedTransmitter
from dpdhw.reference.metrics import aclr_db, mean_power, nmse_db
from dpdhw.reference.radio.effect import at_once
from dpdhw.reference.radio.paths import transmit_path
from dpdhw.signals.signal import runs
from dpdhw.spec.loader import load_config
from tests.small_core import SMALL_CORE

SUBARRAY = load_config(
    {
        "name": "subarray",
        "structure": {"amplifiers": 1, "nu": 0, "groups": [3]},
        "basis": {"terms": [[0, 0], [2, 0], [4, 0]]},
        "training": {"method": "ff"},
        "hardware": {"update_lanes": 1},
        "feedback": {"tracker": True, "acquisition": True, "clock": "own"},
        "bus": {"clock": "own"},
        "beams": {"count": 3},
        "frontend": {"interpolation": 2},
        "signal": {"sample_rate": 30.72e6, "bandwidth": 5e6},
        "simulation": {"rms": 0.16, "samples": 600, "combined_amplifiers": 4, "coupling_db": -15.0},
    }
)
ON = np.arange(1 << 15) % 8192 < 3000


def in_tdd(**conditions):
    core = RunningCore(SimulatedTransmitter(SMALL_CORE))
    core.settle()
    core.begin()
    core.impose({"signal": core.transmitter.signal * ON, "on": ON, **conditions})
    return core


@pytest.mark.parametrize("delay", [3, 100, 5000])
def test_the_blocks_join_into_what_the_radio_gives_at_once(delay):
    keys = {"pa_model": "polynomial", "input_filter": [[[-3, 0.1, 0.0], [0, 1.0, 0.0]]]}
    config = load_config(SMALL_CORE, {f"simulation.{key}": value for key, value in keys.items()})
    board = SimulatedTransmitter(config, Conditions(delay=delay, stalls=0.2))
    board.run(12_000)
    recording = board.record(8000)
    expected = at_once(transmit_path(board.scene), recording.outputs)
    np.testing.assert_allclose(recording.amplified[:, 8:-8], expected[:, 8:-8], atol=1e-12)
    np.testing.assert_array_equal(recording.inputs[0], recording.outputs[0])
    with pytest.raises(InputError, match="looks 3 samples ahead, so the loop must be 1 samples longer"):
        board.set_conditions(Conditions(delay=2))


@pytest.mark.parametrize("stalls", [0, 0.3])
def test_time_goes_on_while_the_input_pauses_and_the_feedback_stays_paired(stalls):
    core = in_tdd(input_pauses=True, uplink=0.2, stalls=stalls)
    core.transmitter.run(100)
    updates, recording = core.updates, core.transmitter.record(1 << 15)
    assert {run.stop - run.start for run in runs(recording.on)[1:-1]} == {3000}
    assert {run.stop - run.start for run in runs(~recording.on)[1:-1]} == {8192 - 3000}
    assert not recording.amplified[:, ~recording.on].any()
    status = core.driver.status()
    assert "drive_idle" not in status.flags and core.updates - updates > 3 * status.skips


def test_the_receivers_hear_the_uplink_and_not_the_amplifiers():
    board = SimulatedTransmitter(
        SMALL_CORE, Conditions(on=np.zeros(1 << 15, bool), uplink=0.1, receiver_gain=2)
    )
    board.run(1000)
    sent, feedback = Driver(board, SMALL_CORE).capture()
    assert np.sqrt([mean_power(sent), mean_power(feedback)]) == pytest.approx([0.25, 0.2], rel=0.15)


def test_feedback_that_pauses_is_lost():
    core = in_tdd(feedback_pauses=True)
    core.transmitter.run(1 << 15)
    assert "feedback_gap" in core.driver.status().flags


def test_a_recording_has_the_front_ends_output_and_each_beam_for_its_time():
    board = SimulatedTransmitter(load_config(SUBARRAY, {"simulation.beam_samples": 3000}))
    board.run(1000)
    recording = board.record(40_000)
    assert nmse_db(recording.outputs, recording.inputs) < -80
    assert aclr_db(recording.inputs, SUBARRAY.channels) < -55
    changes = np.flatnonzero(np.diff(recording.beam))
    assert set(recording.beam) == {0, 1, 2} and not (np.diff(changes) % 3000).any()


def test_a_beams_figures_are_those_of_holding_it():
    board = SimulatedTransmitter(load_config(SUBARRAY, {"simulation.beam_samples": 12_000}))
    hopping = beam_figures(board.record(110_000), board.source, board.weights)
    board.set_conditions(Conditions(beam=1))
    board.run(1000)
    held = board.record(1 << 15)
    assert hopping.aclr_db[1] == pytest.approx(aclr_db(held.amplified[0], SUBARRAY.channels), abs=0.5)
    assert np.isnan(beam_figures(held, board.source, board.weights).evm_percent).tolist() == [
        True,
        False,
        True,
    ]
    with pytest.raises(InputError, match="names the beams 0 to 3"):
        board.set_conditions(Conditions(beam=4))


def test_the_whole_core_learns_a_subarray_through_one_feedback():
    learning = learn(SUBARRAY)
    before, after = learning.scan.before, learning.scan.after
    assert (after.aclr_db < before.aclr_db - 5).all() and (
        after.total_aclr_db < before.total_aclr_db - 5
    ).all()
    assert learning.samples >= 600 and learning.curve.samples[-1] >= 600
    assert set(learning.after.beam) == {after.aclr_db.argmax()}
