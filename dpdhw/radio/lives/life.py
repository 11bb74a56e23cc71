"""A life: a radio and a history of traffic, faults and driver calls, all drawn from one seed."""

from dataclasses import dataclass, field, replace

import numpy as np

from dpdhw.radio.lives.traffic import KINDS

FAULTS = (
    "noisy",
    "dead",
    "weak",
    "noise_only",
    "clipped",
    "compressed",
    "muted",
    "gaps",
    "gain_jump",
    "delay_slip",
    "delay_jump",
)
CALLS = ("calibrate", "restart", "rollback", "freeze", "bypass", "pass_through", "wrong_coefficients")
SHORTEST_EPISODE, _LONGEST_EPISODE, _MOST_EPISODES = 40_000, 800_000, 3
_FAULT_SHARE, _CALL_SHARE, _TDD_SHARE = 0.45, 0.3, 0.3
_TDD_PERIODS = (20_000, 300_000)


@dataclass(frozen=True)
class Tdd:
    """In samples. In the uplink, either stream may pause."""

    period: int
    on: int
    phase: int = 0
    input_pauses: bool = False
    feedback_pauses: bool = False


@dataclass(frozen=True)
class Episode:
    """`share` sets how much of its traffic there is. `seed` draws the details, and the PAs of its `fault`.

    The `call` comes as it begins; a freeze or a bypass lasts until it ends.
    """

    traffic: str
    samples: int
    share: float = 0.5
    seed: int = 0
    fault: str | None = None
    call: str | None = None
    tdd: Tdd | None = None

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"Episode({', '.join(given)})"


@dataclass(frozen=True)
class Life:
    """`seed` draws the PAs, the receivers and the delays. Its repr is Python that makes it again."""

    seed: int
    episodes: tuple[Episode, ...] = field(default=())

    def simpler(self) -> list["Life"]:
        """Every life that has one thing less, the boldest cuts first."""
        episodes, lives = self.episodes, []
        for n in range(len(episodes)):
            lives.append(episodes[:n] + episodes[n + 1 :])
        for n, episode in enumerate(episodes):
            changes: list[dict] = [
                {part: None} for part in ("fault", "call", "tdd") if getattr(episode, part)
            ]
            changes += [{"samples": episode.samples // 2}] * (episode.samples >= 2 * SHORTEST_EPISODE)
            lives += [(*episodes[:n], replace(episode, **each), *episodes[n + 1 :]) for each in changes]
        return [Life(self.seed, each) for each in lives]


def _log_uniform(random: np.random.Generator, least: int, most: int) -> int:
    return round(int(least * (most / least) ** random.random()), -3)


def _draw_tdd(random: np.random.Generator) -> Tdd:
    period = _log_uniform(random, *_TDD_PERIODS)
    on, phase = round(period * random.uniform(0.1, 0.9)), int(random.integers(period))
    return Tdd(period, on, phase, *(bool(pauses) for pauses in random.random(2) < 0.4))


def _draw_episode(random: np.random.Generator) -> Episode:
    return Episode(
        str(random.choice(list(KINDS))),
        _log_uniform(random, SHORTEST_EPISODE, _LONGEST_EPISODE),
        round(random.random(), 2),
        int(random.integers(1 << 16)),
        str(random.choice(FAULTS)) if random.random() < _FAULT_SHARE else None,
        str(random.choice(CALLS)) if random.random() < _CALL_SHARE else None,
        _draw_tdd(random) if random.random() < _TDD_SHARE else None,
    )


def draw_life(seed: int) -> Life:
    """The core powers up as the first episode begins, which is long enough to leave its mark."""
    random = np.random.default_rng((seed, 0))
    first, *others = (_draw_episode(random) for _ in range(random.integers(1, _MOST_EPISODES + 1)))
    return Life(seed, (replace(first, samples=max(first.samples, 5 * SHORTEST_EPISODE)), *others))
