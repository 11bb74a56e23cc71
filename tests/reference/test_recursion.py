from functools import partial

import numpy as np
import pytest

from dpdhw.engines.closed_loop import run_closed_loop
from dpdhw.engines.drive import training_bursts
from dpdhw.reference.basis import basis_terms
from dpdhw.reference.least_squares import least_squares
from dpdhw.reference.predistorter import predistort
from dpdhw.reference.recursion import Rpem
from dpdhw.reference.signals import multicarrier
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.loader import load_config
from tests.reference import literal

TERMS = [[0, 0], [2, 0], [0, 1], [1, 2, 1], [4, 0]]
STEPS = 40
STRUCTURES = {
    "one tree": {"amplifiers": 4, "nu": 1, "groups": [2, 3]},
    "two trees of three groups": {"amplifiers": 8, "nu": 0, "groups": [2, 1, 2]},
    "thirds": {"amplifiers": 9, "nu": 1, "ratio": "1/3", "groups": [3, 2]},
    "case II": {"amplifiers": 6, "nu": 0, "groups": [1, 2, 2], "ratio": "1/3"},
    "case II, no branching": {"amplifiers": 4, "nu": 1, "groups": [2, 2, 1]},
    "single": {"amplifiers": 4, "nu": 2, "groups": [5]},
    "subarrays": {"amplifiers": 2, "nu": 0, "groups": [3, 2], "subarrays": 2},
}
ALGORITHMS = {
    "I": literal.algorithm_2,
    "II": literal.algorithm_3,
    "III": literal.algorithm_4,
    "joint": literal.joint,
}


def both_forms(structure, algorithm, **training):
    config = load_config(
        {
            "structure": structure,
            "basis": {"terms": TERMS},
            "training": {"mu": 2.0, "lambda_limit": 0.997, **training},
            "simulation": {"samples": STEPS, "burst": 1, "steer_deg": 25.0},
        }
    )
    transmitter = Transmitter(config)
    signal = next(training_bursts(config, 1024))[0]
    plant = literal.Plant(config.basis.terms, signal, transmitter.amplifiers.parameters, transmitter.weights)
    dense = algorithm(config.structure, config.recursion, plant, config.pass_through(), STEPS)
    assert np.abs(dense - config.pass_through()).max() > 0.02
    return run_closed_loop(config).coefficients, dense


@pytest.mark.parametrize("method", ALGORITHMS)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_engine_equals_the_literal_algorithm(structure, method):
    np.testing.assert_allclose(
        *both_forms(STRUCTURES[structure], ALGORITHMS[method], method=method), atol=1e-11
    )


@pytest.mark.parametrize("method", ["ff", *ALGORITHMS])
def test_every_method_is_algorithm_1_when_nothing_is_shared(method):
    structure = {"amplifiers": 3, "nu": 0, "groups": [5]}
    np.testing.assert_allclose(*both_forms(structure, literal.algorithm_1, method=method), atol=1e-11)


def test_method_iii_dwells_on_each_path():
    structure = STRUCTURES["two trees of three groups"]
    engine, dense = both_forms(structure, partial(literal.algorithm_4, dwell=3), method="III", dwell=3)
    np.testing.assert_allclose(engine, dense, atol=1e-11)
    assert not np.allclose(engine, both_forms(structure, literal.algorithm_4, method="III")[0], atol=1e-4)


def test_joint_without_forgetting_is_batch_least_squares():
    config = load_config(
        "example", {"training.mu": 1e6, "training.lambda0": 1.0, "training.lambda_limit": 1.0}
    )
    signal = multicarrier(500)[None]
    feedback = Transmitter(config).amplify(np.repeat(signal, 2, axis=0))
    sent = np.repeat(signal, 4, axis=0)
    rpem = Rpem(config.schedule, config.recursion, config.pass_through())
    rpem.run(
        sent.T.reshape(-1, 1), basis_terms(config.basis.terms, feedback).swapaxes(0, 1).reshape(-1, 1, 4)
    )
    optimum = least_squares(config.structure, config.basis.terms, sent, feedback)
    difference = predistort(config.structure, config.basis.terms, rpem.coefficients - optimum, signal)
    assert np.sqrt(np.mean(np.abs(difference) ** 2)) < 5e-5  # what is left of the prior, mu I


@pytest.mark.parametrize("level", [0.0, 0.3])
def test_p_stays_bounded_without_excitation(level):
    config = load_config("example-ff", {"training.lambda_limit": 0.9, "training.p_limit": 1e4})
    rpem = Rpem(config.schedule, config.recursion, config.pass_through())
    constant = np.full((2000, 4), level + 0j)
    rpem.run(constant, basis_terms(config.basis.terms, constant))
    largest = np.einsum("tbii->tbi", rpem.covariance).real.max(axis=-1)
    assert np.all((largest >= 1e4) & (largest <= 1e4 / 0.9))
    np.testing.assert_allclose(rpem.coefficients, config.pass_through(), atol=1e-12)
