"""The effects of the simulated radio, against what can be worked out without it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dpdhw.errors import InputError
from dpdhw.reference.basis import apply_polynomial
from dpdhw.reference.metrics import aclr_db, linear_gain, nmse_db
from dpdhw.reference.radio.conditions import Conditions
from dpdhw.reference.radio.effect import Moment, Running, at_once
from dpdhw.reference.radio.paths import receive_path, transmit_path
from dpdhw.reference.radio.response import response_at
from dpdhw.reference.radio.scene import Scene
from dpdhw.reference.short_blocks import GroupedPolynomial
from dpdhw.reference.signals import multicarrier
from dpdhw.reference.touchstone import read_touchstone
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.basis import parse_terms
from dpdhw.spec.loader import load_config

SIGNAL = multicarrier(4096)
RF = np.array([SIGNAL, SIGNAL])
LINEAR = {"saleh": [[1.0, 0.0, 0.0, 0.0]]}
LINEAR_WITH_MEMORY = {
    "polynomial_terms": [[0, -1], [0, 0], [0, 2]],
    "polynomial": [[[0, 0.1], [1, 0], [0.2, 0]]],
}
TWO_PORTS = "# GHz S RI R 50\n3.4 0.1 0 0.2 0 0 0.3 0 0\n3.6 0.3 0 0.2 0 0 0.1 0 0\n"


def config_with(keys, preset="example", **others):
    return load_config(preset, {f"simulation.{key}": value for key, value in keys.items()} | others)


def scene_with(keys, **conditions):
    return replace(Scene.of(config_with(keys)), conditions=Conditions(**{"delay": 0} | conditions))


@pytest.mark.parametrize("seed", range(3))
def test_blocks_of_any_size_give_one_stream(seed):
    keys = {"pa_model": "polynomial", "input_filter": [[[-2, 0.1, 0.0], [0, 1.0, 0.0]]], "coupling_db": -15.0}
    keys |= {"drift_deg": 40.0, "gain_step": 0.1, "gain_step_at": 300, "steer_deg": 20.0}
    path = transmit_path(scene_with(keys, output_filter=(1, 0.1j), leakage=0.01, nonlinearity=0.8))
    running, times = Running(path, 4), np.arange(600.0)
    edges = [0, *np.sort(np.random.default_rng(seed).integers(600, size=30)), 600]
    pieces = [running(RF[:, a:b], times[a:b]) for a, b in pairwise(edges)]
    np.testing.assert_allclose(np.hstack(pieces), at_once(path, RF[:, :600], times)[:, : -path.lead])


@pytest.mark.parametrize("seed", range(5))
def test_a_polynomial_is_the_same_on_short_blocks(seed):
    random = np.random.default_rng(seed)
    drawn = {(int(random.integers(1, 6)), *random.integers(-3, 6, 2).tolist()) for _ in range(4 * seed)}
    terms = parse_terms([[0, 0], *map(list, drawn), *["dc", "conjugate"][: seed % 3]])
    coefficients, drive = random.normal(size=(2, len(terms), 2)) @ [1, 1j], RF[:, : 1 + 50 * seed]
    expected = apply_polynomial(terms, coefficients, drive)
    np.testing.assert_allclose(GroupedPolynomial(terms, coefficients)(drive), expected, atol=1e-12)


def test_each_receiver_has_its_own_delay():
    delays = np.array([20, 33.3, 47.5, 400.9])
    path = receive_path(scene_with({}, delay=delays))
    window = np.tile(SIGNAL, (4, 2))[:, 4096 - path.memory : 8192 + path.lead]
    expected = np.fft.ifft(np.fft.fft(SIGNAL) * np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(4096))))
    assert nmse_db(path.apply(window, Moment()), expected).max() < -75


@pytest.mark.parametrize("model", ["saleh", "polynomial"])
def test_nonlinearity_scales_the_distortion_of_any_model(model):
    outputs = [
        at_once(transmit_path(scene_with({"pa_model": model}, nonlinearity=n)), RF / 8) for n in (1, 0.5)
    ]
    assert aclr_db(outputs[1][:, 8:], 0.2) == pytest.approx(aclr_db(outputs[0][:, 8:], 0.2) - 6, abs=0.2)


def test_the_weights_follow_the_side_band():
    scene = Scene.of(config_with(LINEAR, "radio", **{"beams.count": 3, "beams.scan_deg": 30.0}))
    sideband = np.array([0 << 1 | 1, 1 << 1 | 1, 2 << 1 | 1, 3 << 1 | 1, 2 << 1])
    radiated = transmit_path(scene).apply(np.ones((2, 5), complex), Moment(sideband=sideband))
    np.testing.assert_allclose(radiated, [[1, 1, 1, 1, 0], [-1j, 1, 1j, -1j, 0]], atol=1e-12)


@pytest.mark.parametrize("amplifiers", [LINEAR, LINEAR_WITH_MEMORY])
def test_a_linear_amplifier_does_not_feel_its_load(amplifiers):
    alone, coupled = (Transmitter(config_with(amplifiers | more)) for more in ({}, {"coupling_db": -10.0}))
    np.testing.assert_allclose(coupled.amplify(RF), alone.amplify(RF), atol=1e-8)


def test_weak_coupling_gives_the_dual_input_model():
    cubic = -0.4 + 0.2j
    keys = {
        "polynomial_terms": [[0, 0], [2, 0]],
        "polynomial": [[[2, 0], [cubic.real, cubic.imag]]],
        "gain": 2.0,
    }
    scene = scene_with(keys | {"coupling_db": -50.0, "load_sensitivity": 0.7, "steer_deg": 25.0})
    a = scene.weights[:, None] * SIGNAL
    alone = 2 * a + cubic * a * abs(a) ** 2
    b = 0.7 * scene.coupling @ alone / 2
    felt = at_once(transmit_path(scene), RF) - alone
    assert nmse_db(felt, cubic * (2 * b * abs(a) ** 2 + a**2 * b.conj())).max() < -40


def test_the_line_arrays_coupling_alternates_and_falls():
    coupling = Scene.of(
        config_with({"coupling_db": -15.0}, "paper", **{"structure.amplifiers": 256})
    ).coupling
    first, second, third = (np.diagonal(coupling, distance).mean() for distance in (1, 2, 3))
    assert abs(first) == pytest.approx(10**-0.75, rel=0.03)
    assert (second / first, third / first) == pytest.approx((-1 / 4, 1 / 9), rel=0.03)
    assert np.array_equal(coupling, coupling.T) and not np.diagonal(coupling).any()


def test_a_combiner_shows_the_main_beam():
    one = {"structure.amplifiers": 1}
    array = Transmitter(config_with({"combined_amplifiers": 8, "steer_deg": 40.0}, "radio", **one))
    each = Transmitter(config_with({"steer_deg": 40.0}, "radio", **{"structure.amplifiers": 8}))
    outputs = each.amplify(np.tile(SIGNAL, (8, 1)))
    np.testing.assert_allclose(array.amplify(RF[:1])[0], outputs.mean(axis=0))
    np.testing.assert_allclose(array.radiate(RF[:1]), outputs * each.weights[:, None])


def test_tilt_and_ripple_have_their_size_within_the_band():
    band = np.linspace(-0.1, 0.1, 401)
    tilted, rippled = (
        20 * np.log10(abs(response_at(scene_with(keys), band)))
        for keys in ({"feedback_tilt_db": -1.5}, {"feedback_ripple_db": 1.0})
    )
    assert (tilted[-1] - tilted[0], tilted[200], np.ptp(rippled)) == pytest.approx((-1.5, 0, 1), abs=1e-3)
    scene, tone = (
        scene_with({"feedback_tilt_db": 1.0, "feedback_ripple_db": 2.0}),
        np.exp(0.4j * np.arange(99)),
    )
    received = at_once(receive_path(scene), np.tile(tone, (4, 1)))
    assert linear_gain(received[0, 20:], tone[20:]) == pytest.approx(response_at(scene, 0.2 / np.pi))


@pytest.mark.parametrize(
    "text",
    [
        TWO_PORTS,
        "! from an analyser\r\n# mhz s ma r 50\r\n3400 .1 0 .2 0 .3 90 0 0\r\n3600 .3 0 .2 0 .1 90 0 0\r\n",
    ],
)
def test_antennas_from_a_file_at_the_carrier(tmp_path, text):
    (path := tmp_path / "pair.s2p").write_text(text)
    scene = Scene.of(config_with({"antenna_file": str(path), "antenna_frequency": 3.5e9}, "radio"))
    np.testing.assert_allclose(scene.coupling, [[0.2, 0.2j], [0.2, 0]], atol=1e-12)


def test_another_reference_impedance_is_converted(tmp_path):
    (path := tmp_path / "load.s1p").write_text("# GHz S RI R 75\n1 0 0\n")
    assert read_touchstone(path).s[0, 0, 0] == pytest.approx((75 - 50) / (75 + 50))


@pytest.mark.parametrize(
    ("name", "text", "frequency", "message"),
    [
        ("a.s2p", TWO_PORTS, None, "antenna_frequency.*covers 3.4e9 to 3.6e9"),
        ("a.s2p", TWO_PORTS, 28e9, "antenna_frequency"),
        ("a.s2p", TWO_PORTS.replace("RI", "DB"), 3.5e9, "no antennas do"),
        ("a.s2p", TWO_PORTS[:-9], 3.5e9, "cut short"),
        ("a.s2p", TWO_PORTS.replace("0.3", "nan"), 3.5e9, "not finite"),
        ("a.s2p", "", 3.5e9, "no S-parameters"),
        ("a.txt", TWO_PORTS, 3.5e9, "no Touchstone file"),
        ("a.s1p", "# GHz S RI R 50\n3.5 0.1 0\n", None, "1 ports, and the array 2"),
    ],
)
def test_a_file_that_will_not_do_is_named(tmp_path, name, text, frequency, message):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        Scene.of(config_with({"antenna_file": str(path), "antenna_frequency": frequency}, "radio"))
