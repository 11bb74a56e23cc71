"""The features that the delivered testbench cannot reach, on memories that start with random words."""

import numpy as np

from dpdhw.export.verilog import core_verilog
from dpdhw.host.driver import Driver
from dpdhw.radio import ports, transmitter
from dpdhw.radio.cases import Radio
from dpdhw.spec.loader import load_config
from tests.export.memories import with_memories

RADIO = load_config("radio")


def life_of(verilog, monkeypatch):
    """All that the core sends while it acquires, learns, tracks a jump, and loses a PA's feedback."""
    monkeypatch.setattr(ports, "core_verilog", lambda config: verilog)
    board = transmitter.SimulatedTransmitter(RADIO)
    radio, driver, sent = Radio(RADIO, board.signal), Driver(board, RADIO), []
    board.set_conditions(radio.still)
    driver.calibrate()
    driver.start()
    for changes in ({}, radio.receiver(degrees=30, samples=1), radio.last_dead()):
        board.set_conditions(transmitter.Conditions(**vars(radio.still) | changes))
        sent.append(board.record(80_000).outputs)
    driver.rollback()
    return np.concatenate([*sent, board.record(5000).outputs], axis=1), driver.status()


def test_the_radio_preset_does_the_very_same_from_random_memories(monkeypatch):
    monkeypatch.setattr(ports, "_library", ports._library.__wrapped__)
    verilog = core_verilog(RADIO)
    sent, status = life_of(verilog, monkeypatch)
    assert status.updates > 500 and status.locks[0] == "locked"
    other_sent, other_status = life_of(with_memories(verilog, "random"), monkeypatch)
    assert np.array_equal(sent, other_sent)
    assert status == other_status
