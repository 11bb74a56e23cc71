"""The guards' model against the rules of docs/blocks/guards.md."""

import numpy as np
import pytest

from dpdhw.model.guards.supervisor import GuardsModel
from dpdhw.spec.guards import Order, Zones
from dpdhw.spec.loader import load_config

TREES = load_config("example-ff", {"guards.scope": "tree"})
ARRAY = load_config("example-ff")


def model_of(config):
    return GuardsModel(config, np.zeros((config.structure.coefficient_count, 2), dtype=np.int64))


def run_epoch(model, config, power, amplifier=0, learnt=1):
    """Returns s if the PA's zone ends it by saving its coefficients, d if it diverges, and else -."""
    rollbacks = model.rollbacks
    model.latest[Zones(config).coefficients[amplifier // Zones(config).amplifiers]] = learnt
    while not model.due:
        model.measure(amplifier, (round(2 * power**0.5), 0))
    model.uncommitted = False
    model.serve(Order.REVIEW)
    return "d" if model.rollbacks > rollbacks else "s" if model.uncommitted else "-"


@pytest.mark.parametrize("config", [ARRAY, TREES], ids=["array", "tree"])
@pytest.mark.parametrize(
    ("powers", "limit", "expected"),
    [
        ([9000, 1000, 1950, 3000, 4200, 900, 900], 10, "-ss-d-s"),
        ([100, 150, 225, 340, 510], 10, "-s--d"),  # a slow rise is measured from the best, not the last
        ([1, 1, 400, 900, 1100], 1000, "-ss-d"),
        ([2**32, 2**32, 5, 2**32], 10, "-ssd"),
    ],
)
def test_epochs_are_judged_against_the_best_one_and_the_limit(config, powers, limit, expected):
    model = model_of(config)
    model.limit = limit
    assert "".join(run_epoch(model, config, power) for power in powers) == expected


def test_a_set_is_good_only_once_a_later_epoch_has_tested_it():
    model = model_of(ARRAY)
    for learnt in (1, 2, 3):
        run_epoch(model, ARRAY, 100, learnt=learnt)
    assert run_epoch(model, ARRAY, 2**32, learnt=4) == "d"
    assert (model.staged == 2).all()


def test_a_noisy_tree_stays_on_its_good_set_while_the_others_learn():
    model, own = model_of(TREES), Zones(TREES).coefficients
    for learnt in (1, 2, 3):
        run_epoch(model, TREES, 100, 1, learnt)
    for _ in range(6):
        run_epoch(model, TREES, 2**26, 1, learnt=9)
        run_epoch(model, TREES, 100, 0, learnt=5)
        assert (model.staged[own[1]] == 2).all() and (model.staged[own[0]] == 5).all()
    assert [model.registers()["TREE_STATUS", tree] for tree in range(3)] == [0, 1 | 1 << 16, 0]


def test_with_directional_forgetting_only_a_second_trial_is_accepted():
    config = load_config(ARRAY, {"training.forgetting": "directional"})
    model = model_of(config)
    model.serve(Order.ROLLBACK)
    seen = []
    for learnt in (1, 2, 3, 4):
        run_epoch(model, config, 100, learnt=learnt)
        seen.append((model.probation, model.latest.max(), model.staged.max()))
    assert seen == [(True, 1, 0), (True, 0, 0), (True, 3, 0), (False, 4, 4)]
    assert model.rollbacks == 0


def test_what_is_on_trial_outlasts_neither_a_freeze_nor_a_commit():
    for order in (Order.FREEZE, Order.COMMIT):
        model = model_of(ARRAY)
        model.serve(Order.ROLLBACK)
        run_epoch(model, ARRAY, 100, learnt=7)
        assert model.serve(order).restart and not model.latest.any() and not model.staged.any()
        assert model.probation == (order == Order.FREEZE)
