# amaranth: UnusedElaboratable=no
"""The guards of a core with banks against their model, with short epochs."""

import pytest

from dpdhw.spec.guards import SAVES_PER_EDITION, Zones
from dpdhw.spec.loader import load_config
from tests.hdl.guards.bench import CAUSES, run

CALM, USABLE = [[9, 9]] * 3, [None] * 3
BANKED = load_config(
    "radio",
    {
        "structure.amplifiers": 3,
        "structure.groups": [3],
        "basis.terms": [[0, 0], [2, 0], [4, 0]],
        "beams.count": 3,
        "beams.banks": 3,
    },
)


@pytest.fixture(autouse=True)
def short_epochs(monkeypatch):
    monkeypatch.setattr(Zones, "epoch", 2)


def in_use(bench, bank):
    return bench.in_use[bench.banked.numbers[bank]].tolist()


def test_unused_banks_follow_a_trained_one_until_software_commits():
    async def scenario(bench):
        await bench.set_modes(True)
        followed = [in_use(bench, 0)]
        for _ in range(SAVES_PER_EDITION + 3):
            trained = in_use(bench, 1)
            for _ in range(2):
                await bench.round(CALM, USABLE, banks=[1, 1, 1])
            if in_use(bench, 2) != followed[-1]:
                followed.append(trained)
            assert in_use(bench, 2) == followed[-1]
        assert len(followed) == 3
        await bench.command("rollback")
        assert bench.ctx.get(bench.guard.banks_on_probation) == 0b010
        assert in_use(bench, 0) == followed[-1]
        await bench.command("commit")
        for _ in range(2 * SAVES_PER_EDITION + 6):
            await bench.round(CALM, USABLE, banks=[1, 1, 1])
        assert in_use(bench, 0) == in_use(bench, 2) == followed[-1]

    run(BANKED, scenario)


def test_any_history_gives_what_the_model_has():
    async def scenario(bench):
        rng = bench.rng
        await bench.set_modes(True)
        bench.configure(0, CAUSES)
        for step in range(90):
            sizes = rng.choice([30, 45, 1 << 12], 3, p=[0.7, 0.22, 0.08]).tolist()
            errors = [rng.integers(size // 2, size, 2).tolist() for size in sizes]
            causes = ["feedback_clipped" if rng.random() < 0.1 else None for _ in range(3)]
            saturating = [tree for tree in range(3) if rng.random() < 0.02]
            await bench.round(errors, causes, saturating, (2 - rng.integers(1 + step // 30, size=3)).tolist())
            if step % 22 == 21:
                await bench.command(("restart", "rollback", "restart", "commit")[step // 22])

    assert run(BANKED, scenario).model.rollbacks >= 3
