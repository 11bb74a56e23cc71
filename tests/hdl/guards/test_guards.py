# amaranth: UnusedElaboratable=no
"""The guards' hardware against their model, with short epochs."""

from collections import Counter
from itertools import product

import pytest

from dpdhw.model.feedback.observation import Advice
from dpdhw.spec.guards import MOST_FAILURES, Zones
from dpdhw.spec.loader import load_config
from tests.hdl.guards.bench import CAUSES, run

TERMS = {"terms": [[0, 0], [2, 0]]}
COMMANDS = ("commit", "rollback", "restart")


def config_of(structure, method, scope, **sections):
    keys = {
        "structure": structure,
        "basis": TERMS,
        "training": {"method": method},
        "guards": {"scope": scope},
    }
    return load_config(keys | sections)


ARRAY = config_of({"amplifiers": 2, "nu": 0, "groups": [2]}, "ff", "array")
TREES = config_of(
    {"amplifiers": 3, "nu": 0, "groups": [2]},
    "ff",
    "tree",
    hardware={"datapath": "tables"},
    feedback={"tracker": True, "acquisition": True},
)
AVERAGED = config_of({"amplifiers": 6, "nu": 1, "ratio": "1/3", "groups": [2]}, "II", "tree")
DIRECTIONAL = load_config(TREES, {"training.forgetting": "directional"})


@pytest.fixture(autouse=True)
def short_epochs(monkeypatch):
    monkeypatch.setattr(Zones, "epoch", property(lambda zones: 2 << (zones.amplifiers - 1).bit_length()))


async def disturb(bench, rng):
    """Something that software or acquisition may do."""
    kind = rng.integers(8)
    if kind == 0:
        await bench.command(*rng.choice(COMMANDS, rng.integers(1, 3)).tolist(), gap=int(rng.integers(12)))
    elif kind == 1:
        await bench.realign()
    elif kind < 4:
        if hasattr(bench.guard, "acquiring"):
            await bench.set_modes(False, True)
            await bench.round([], ["feedback_weak"] * 3)
        await bench.set_modes(False)
        if kind == 2:
            await bench.write(int(rng.integers(len(bench.shadow))))
            await bench.command(rng.choice(COMMANDS))
        await bench.set_modes(True)
    else:
        bench.configure(int(rng.choice([0, 4000, 1 << 22])), [name for name in CAUSES if rng.random() < 0.7])


@pytest.mark.parametrize(
    "config", [ARRAY, TREES, AVERAGED, DIRECTIONAL], ids=["array", "trees", "averaged trees", "two trials"]
)
def test_any_history_gives_what_the_model_has(config):
    amplifiers, seen = config.structure.total_amplifiers, Counter()

    async def scenario(bench):
        rng = bench.rng
        await bench.set_modes(True)
        for _ in range(56 if Zones(config).tried_twice else 28):
            await disturb(bench, rng)
            sizes = rng.choice([30, 30, 45, 70, 1 << 18], amplifiers, p=[0.3, 0.3, 0.2, 0.15, 0.05]).tolist()
            faults = rng.choice(["", "feedback_clipped", "drive_idle", "unsettled"], p=[0.6, 0.3, 0.05, 0.05])
            bad = set(rng.integers(amplifiers, size=amplifiers).tolist())
            for _ in range(rng.integers(2, 8)):
                errors = [rng.integers(-size, size, 2).tolist() for size in sizes]
                causes = [str(faults) or None if pa in bad else None for pa in range(amplifiers)]
                drop, renew = (bool(each) for each in rng.random(2) < 0.04)
                bench.advice = {rng.integers(amplifiers): Advice(drop, renew, peak=int(rng.integers(4096)))}
                before = bench.model.rollbacks, bench.model.probation
                await bench.round(errors, causes, [t for t in range(3) if rng.random() < 0.03])
                seen["rollbacks"] += bench.model.rollbacks - before[0]
                seen["accepted"] += before[1] and not bench.model.probation

    run(config, scenario)
    assert seen["rollbacks"] >= 5 and seen["accepted"] > 1


@pytest.mark.parametrize("config", [ARRAY, TREES], ids=["array", "trees"])
def test_each_cause_has_its_own_bit_of_rollback_enable(config):
    count = config.structure.total_amplifiers
    calm, usable = [[9, 9]] * count, [None] * count
    faults = {
        "diverged_error": ([*calm[1:], [-900, 900]], usable),
        "diverged_saturation": (calm, usable, [count - 1]),
        "diverged_feedback": (calm, ["feedback_gap"] * count),
    }

    async def scenario(bench):
        await bench.set_modes(True)
        for cause, alone in product(CAUSES, (False, True)):
            bench.configure(0, [name for name in CAUSES if (name == cause) == alone])
            for _ in range(4):
                await bench.round(calm, usable)
            before = bench.model.rollbacks
            for _ in range(2):
                await bench.round(*faults[cause])
            assert (bench.model.rollbacks > before) == alone

    run(config, scenario)


def test_a_good_set_that_keeps_failing_is_dropped_but_not_for_a_fault_that_lasts():
    calm, wild, usable = [[9, 9]] * 3, [[9, 9], [900, 900], [9, 9]], [None] * 3

    async def scenario(bench):
        async def rounds(errors, until):
            while not until():
                await bench.round(errors, usable)

        model = bench.model
        bench.configure(0, CAUSES)
        await bench.set_modes(True)
        await rounds(calm, lambda: model.updates >= 18)
        for failures in range(1, MOST_FAILURES + 1):
            assert not model.generations[1]
            count = model.rollbacks + (3 if failures == 1 else 1)
            await rounds(wild, lambda count=count: model.rollbacks >= count)
            await rounds(calm, lambda: not model.probation)
        plain = TREES.coefficient_words(TREES.pass_through())
        own = Zones(TREES).coefficients[1]
        assert model.generations == [False, True, False] and (bench.in_use[own] == plain[own]).all()

    run(TREES, scenario)


def test_the_error_is_judged_at_the_very_edges_of_its_bounds():
    """The power is (I^2 + Q^2) / 4: 100, 101, 102, 104 and 50, 51, 52, after a best epoch of 25 or 0."""
    cases = [(20, 0), (20, 2), (20, 3), (20, 4), (14, 2), (14, 3), (12, 8)]

    async def scenario(bench):
        await bench.set_modes(True)
        for (re, im), (limit, best) in product(cases, [(0, 10), (100, 1)]):
            bench.configure(limit, CAUSES)
            await bench.command("rollback", "restart")
            for error in [[best, 0]] * 2 + [[re, im]] * 2:
                await bench.round([error] * 2, [None] * 2)

    assert run(ARRAY, scenario).model.rollbacks == 4


@pytest.mark.parametrize("gap", [0, 17, 30])
def test_commands_act_in_the_order_given_however_fast_they_come(gap):
    async def scenario(bench):
        for names in product(COMMANDS, repeat=3 if gap == 0 else 2):
            await bench.write(1)
            await bench.command(*names, gap=gap)

    run(ARRAY, scenario)
