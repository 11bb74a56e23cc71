"""A core's Verilog behind phase shifters whose beam changes, with PAs that have memory."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dpdhw
from dpdhw.radio.linearity import Linearity, movement
from dpdhw.spec.beams import steered

CONFIG = dpdhw.load_config(
    "radio",
    {
        "beams.count": 20,
        "beams.banks": 3,
        "simulation.saleh": [[1, 0.55, 4.4, 9.6], [0.98, 0.565, 4.5, 9.4]],
        "simulation.feedback_snr_db": 50.0,
    },
)
MEMORY = {
    "input_filter": (0.97, 0.04 + 0.02j, -0.01 - 0.02j),
    "output_filter": (0.98, 0.03 - 0.03j, -0.01 + 0.03j),
}
TAPERED, UNTAUGHT, LATE, UNKNOWN = 16, 17, 18, 25
WEIGHTS = steered(2, np.linspace(-60, 60, 20))
WEIGHTS[TAPERED] *= [10 ** (-3 / 20), 10 ** (-6 / 20)]
BANKS = [*[0] * 16, 1, None, 2, 2]
TRAINING = 700_000  # samples


class Array:
    """From reset, with `beams` in random order, a new one every 4,000 samples."""

    def __init__(self, beams, error_degrees=0.0, seed=1):
        self.radio = dpdhw.SimulatedTransmitter(CONFIG, dpdhw.Conditions(delay=211.3, **MEMORY))
        self.driver, self._rng = dpdhw.Driver(self.radio, CONFIG), np.random.default_rng(seed)
        errors = np.radians(error_degrees) * self._rng.normal(size=WEIGHTS.shape)
        self.radio.weights = WEIGHTS * np.exp(1j * errors)
        self.send(beams)
        self.driver.set_beams(WEIGHTS, BANKS)
        self.driver.calibrate()
        self.driver.start()

    def send(self, beams, **changes):
        self.radio.beam_order = self._rng.choice(beams, 1024)
        self.radio.set_conditions(replace(self.radio.conditions, **changes))

    def after(self, samples):
        self.radio.run(samples)
        return Linearity.of(self.radio.record(1 << 16), CONFIG.channels)

    def frozen_on(self, beam):
        self.driver.freeze()
        self.send([beam])
        return self.after(4096)


@cache
def still(beam):
    return Array([beam]).after(TRAINING)


def test_sixteen_beams_are_learnt_from_reset_and_none_is_undone():
    array = Array(range(16))
    moving = array.after(TRAINING)
    assert (moving.aclr_db < still(8).aclr_db + 2).all()
    assert not array.driver.status().flags
    array.send(range(16), nonlinearity=0.85)
    assert (array.after(TRAINING).aclr_db < still(8).aclr_db + 2).all()
    gains = np.transpose([array.frozen_on(beam).gains for beam in (0, 5, 15)])
    assert movement(gains, gains[:, 0])[1] < 2
    assert movement(moving.gains, still(8).gains)[1] < 2


def test_phase_shifters_that_are_off_their_table_cost_little():
    array = Array(range(16), error_degrees=3)
    array.radio.run(TRAINING)
    leakages = []
    for _ in range(8):  # the errors act as noise, so the coefficients wander
        array.radio.run(150_000)
        leakages.append(10 ** (array.frozen_on(8).aclr_db / 10))
        array.send(range(16))
        array.driver.start()
    assert array.driver.status().rollbacks == 0
    assert (10 * np.log10(np.mean(leakages, axis=0)) < still(8).aclr_db + 3).all()


def test_each_bank_serves_its_own_beams():
    array = Array([3, 12, TAPERED, TAPERED])
    array.radio.run(3 * TRAINING)
    assert array.driver.status().rollbacks == 0
    assert (array.frozen_on(TAPERED).aclr_db < still(TAPERED).aclr_db + 3).all()
    assert (array.frozen_on(3).aclr_db < still(8).aclr_db + 3).all()
    banks = array.driver.read_coefficients(bank=None)
    assert banks[2].tolist() != CONFIG.coefficient_words(CONFIG.pass_through()).tolist()


@pytest.mark.parametrize(("beam", "flags"), [(UNTAUGHT, set()), (UNKNOWN, {"beam_unknown"})])
def test_nothing_is_learnt_from_a_beam_without_a_bank_and_the_first_bank_sends_it(beam, flags):
    array = Array([0])
    trained = array.after(TRAINING // 4)
    array.send([beam])
    array.radio.run(16_000)
    updates = array.driver.read("UPDATE_COUNT")
    assert (array.after(100_000).aclr_db < trained.aclr_db + 1.5).all()
    status = array.driver.status()
    assert (array.driver.read("UPDATE_COUNT"), status.flags, set(status.locks)) == (
        updates,
        flags,
        {"locked"},
    )
