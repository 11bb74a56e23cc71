"""The tracker's model in a closed loop, judged at the PA's output."""

import copy
from functools import cache

import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.model.feedback.observation import Modes, Snapshot
from dpdhw.model.feedback.path import FeedbackModel
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map
from tests.model.feedback.loop import Loop, traffic

ALL = ("gain", "phase", "delay")


@cache
def _trained(track):
    loop = Loop(**{"feedback.track": list(track), "feedback.acquisition": True}).acquire()
    loop.run(650)
    return loop


def trained(track=ALL):
    return copy.deepcopy(_trained(track))


def moved(loop, before):
    """In dB and degrees."""
    ratio = loop.gain() / before
    return 20 * np.log10(abs(ratio)), np.degrees(np.angle(ratio))


@pytest.mark.parametrize(("receiver", "delay"), [(-0.07, 137.45), (1.5j, 136.6)])
def test_any_gain_and_fraction_are_pulled_in(receiver, delay):
    loop = Loop()
    loop.run(0, receiver=receiver, delay=delay, noise=1e-3 * abs(receiver))
    before = loop.acquire().gain()
    assert loop.run(330)[-1].settled
    assert loop.aclr_db() < -54
    assert moved(loop, before) == (pytest.approx(0, abs=0.15), pytest.approx(0, abs=1))


@pytest.mark.parametrize("change", [{"receiver": -0.6}, {"delay": 138.0}, {"delay": 135.2, "receiver": 1j}])
def test_a_jump_is_followed_and_not_transmitted(change):
    loop = trained()
    before, seen = loop.gain(), loop.run(120, **change)
    assert not seen[0].settled
    assert seen[-1].settled
    assert loop.aclr_db() < -55.5
    assert moved(loop, before) == (pytest.approx(0, abs=0.05), pytest.approx(0, abs=0.5))


def test_the_gain_reference_brings_back_a_predistorter_that_has_walked():
    loop = trained()
    before = loop.gain()
    walk = 1.05 * np.exp(0.1j)  # which the receiver hides from the fast loop
    loop.c, loop.receiver = loop.c * walk, loop.receiver / walk
    assert moved(loop, before)[1] > 5
    seen = loop.run(2400)
    assert moved(loop, before) == (pytest.approx(0, abs=0.1), pytest.approx(0, abs=1))
    assert any(each.advice.drop for each in seen[:600]), "a clean start would have been sooner"


def test_quiet_traffic_does_not_move_the_output():
    loop = trained()
    before = loop.gain()
    loop.run(700, signal=traffic() / 3, noise=2e-4)
    assert moved(loop, before) == (pytest.approx(0, abs=0.05), pytest.approx(0, abs=0.6))


def test_a_gain_that_is_not_tracked_is_corrected_up_to_its_bound():
    loop = trained(("phase", "delay"))
    before = loop.gain()
    loop.run(700, receiver=loop.receiver * 10 ** (-0.5 / 20) * np.exp(0.4j))
    assert moved(loop, before) == (pytest.approx(0.45, abs=0.1), pytest.approx(0, abs=1.5))
    before = loop.gain()
    assert loop.run(150, receiver=loop.receiver / 2)[-1].flag == "gain_limited"
    assert abs(moved(loop, before)[0]) < 0.05


def test_a_phase_that_is_not_tracked_is_corrected_even_after_a_jump():
    loop = trained(("gain", "delay"))
    before = loop.gain()
    loop.run(1500, receiver=loop.receiver * np.exp(1j * np.radians(30)))
    assert moved(loop, before) == (pytest.approx(0, abs=0.2), pytest.approx(-30, abs=2))


def test_nothing_is_learnt_from_noise():
    assert not any(each.settled for each in trained().run(150, noise=0.063)[2:])


def test_direct_learning_waits_while_its_steps_do_not_reach_the_amplifier():
    loop = trained()
    for modes, direct in ((Modes(), True), (Modes(bypass=True), False), (Modes(probation=True), False)):
        snapshot = loop.snapshot()
        seen = loop.model.observe(0, snapshot, modes)
        assert (seen.window[-1].tolist() in snapshot.input.tolist()) == direct


def test_a_rare_peak_is_observed_wherever_it_lies_and_else_a_sample_of_any_phase():
    model, random = FeedbackModel(load_config("radio")), np.random.default_rng(1)
    for place in range(5, 29):
        sent = random.integers(-3000, 3000, (32, 2))
        sent[place] = 0, -10000 - 100 * place
        assert model.observe(0, Snapshot(sent, sent, sent), Modes()).target.tolist() == sent[place].tolist()
    sent[28] = 0, 9000
    targets = [model.observe(0, Snapshot(sent, sent, sent), Modes()).target.tolist() for _ in range(50)]
    places = {sent.tolist().index(target) for target in targets}
    assert 28 not in places and {place % 8 for place in places} == set(range(8))


def test_the_receivers_faults_are_undone():
    model, sent = FeedbackModel(load_config("radio")), 2**15 * traffic()[:32]
    raw = sent + 0.02j * sent.conj() + (300 - 200j)
    for name, value in (("OFFSET_I", 300), ("OFFSET_Q", -200), ("IMAGE_Q", -655)):
        model.write(f"RECEIVER_{name}", value)
    sent, raw = (np.rint([each.real, each.imag]).T.astype(int) for each in (sent, raw))
    seen = model.observe(0, Snapshot(sent, sent, raw), Modes())
    assert seen.window[-1] == pytest.approx(seen.target, abs=10)


@pytest.mark.parametrize("key", [{"track": ["delay"]}, {"max_skew": 4}, {"autostart": True}])
def test_one_key_gives_a_released_preset_the_tracker(key):
    assert "PA_DELAY" not in register_map(load_config("paper"))
    assert "PA_DELAY" in register_map(load_config("paper", {f"feedback.{k}": v for k, v in key.items()}))


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"feedback.max_skew": 4, "training.method": "II"}, "feedback.max_skew.*averages PAs"),
        ({"feedback.track": ["gain"], "training.method": "none"}, "no feedback path"),
        ({"feedback.track": ["gain"], "feedback.drift": "common"}, '"switched"'),
        ({"feedback.receivers": "switched", "feedback.drift": "common"}, "nothing is tracked"),
        ({"feedback.autostart": True, "feedback.acquisition": False}, "autostart needs it"),
        ({"feedback.max_skew": 4, "feedback.interpolator_taps": 2}, "at least 3"),
    ],
)
def test_what_is_not_built_is_refused(changes, text):
    with pytest.raises(InputError, match=text):
        load_config("paper", changes)
