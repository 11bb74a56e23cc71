"""Many lives, and the shortest life that shows a failure."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dpdhw.errors import InputError
from dpdhw.progress import progress
from dpdhw.radio.lives.life import Life, draw_life
from dpdhw.radio.lives.living import MOST_LOSS_DB, Outcome, live, promised_samples
from dpdhw.spec.config import Config

_LIVES_PER_SEED = 1 << 20
_WHOLE_EVERY = 16  # one life in so many runs for all of the promised time
_MOST_SHORTENED = 3  # each takes many lives


def shortest(failed: Outcome, run: Callable[[Life], Outcome]) -> Outcome:
    """Cuts the life down for as long as it still fails."""
    while shorter := next((each for each in map(run, failed.life.simpler()) if each.problems), None):
        failed = shorter
    return failed


@dataclass(frozen=True)
class Campaign:
    """`shortest` has the first failures, cut down. The promise is for so many `promised_samples`."""

    outcomes: tuple[Outcome, ...]
    shortest: tuple[Outcome, ...]
    promised_samples: int

    @property
    def failed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.problems]

    @property
    def problems(self) -> list[str]:
        shown = (*self.shortest, *self.failed[len(self.shortest) :])
        return [f"{' and '.join(outcome.problems)} after {outcome.life!r}" for outcome in shown]

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"failed": len(self.failed)}

    def summary(self) -> str:
        count, back = len(self.outcomes), [each.samples for each in self.outcomes if not each.problems]
        text = f"{len(back)} of {count} random lives came back within {MOST_LOSS_DB:g} dB"
        if back:
            text += f", half of them in {np.median(back):,.0f} samples and all in {max(back):,}"
        return f"{text}; the promise is {self.promised_samples:,}"


def check_promised(config: Config) -> None:
    feedback = config.feedback
    if not (config.has_update_core and feedback.acquires and len(feedback.track) == 3):
        raise InputError(
            "feedback.track: only a core that acquires and tracks everything comes back from any history; "
            'try the preset "radio", or feedback.track = ["gain", "phase", "delay"]'
        )


def run_lives(config: Config, count: int, *, optimisation: int = 2) -> Campaign:
    """`simulation.seed` chooses the lives."""
    check_promised(config)
    outcomes, first = [], config.simulation.seed * _LIVES_PER_SEED

    def run(life: Life) -> Outcome:
        return live(
            config, life, whole=life.seed % _WHOLE_EVERY == _WHOLE_EVERY - 1, optimisation=optimisation
        )

    with progress(count, "lives") as bar:
        for seed in range(first, first + count):
            outcomes.append(run(draw_life(seed)))
            bar.update(1)
    failed = [outcome for outcome in outcomes if outcome.problems][:_MOST_SHORTENED]
    return Campaign(tuple(outcomes), tuple(shortest(each, run) for each in failed), promised_samples(config))
