"""One measured round: its captures, aligned as `fit` does it, and its figures."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpdhw.captures.alignment import Alignment
from dpdhw.captures.capture import Capture, taper
from dpdhw.captures.channels import aclr_problems
from dpdhw.captures.diagnosis import diagnose
from dpdhw.captures.identification import size_for
from dpdhw.captures.pairing import Recording
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, Words
from dpdhw.reference import metrics
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.tuning.error import Error, merit

_MOST_SAMPLES, _FEWEST_SAMPLES, _SAMPLES_IN_ALL = 1 << 16, 1 << 13, 1 << 18
_SCORED_SAMPLES = 1 << 20
_RAMP = 128
_SAME_DELAY, _SAME_PHASE = 0.1, math.radians(5)
_SAME_LEVEL_DB = 2.0


@dataclass(frozen=True, eq=False)
class Task:
    """What stays the same in every round. `signal` is [input, time], in the user's units."""

    config: Config
    signal: Complexes
    channels: Channels
    gains: tuple[str | complex, ...]
    sample_rate: float | None = None

    @cached_property
    def fitted_samples(self) -> int:
        each = _SAMPLES_IN_ALL // self.config.structure.total_amplifiers
        return min(int(np.clip(each, _FEWEST_SAMPLES, _MOST_SAMPLES)), self.signal.shape[1])

    @cached_property
    def peak(self) -> float:
        return float(abs(self.signal).max())

    def signal_of(self, pa: int) -> Complexes:
        structure = self.config.structure
        return self.signal[pa * structure.inputs // structure.total_amplifiers]


@dataclass(frozen=True, eq=False)
class Response:
    """One PA in one round. On a steady bench, `moved` is the phase and delay that aligning took out of it
    beyond the first round's; a bench that starts anywhere each time does not show them."""

    task: Task
    pa: int
    capture: Capture
    alignment: Alignment
    moved: tuple[float, float]

    def part(self, length: int) -> tuple[Capture, Complexes]:
        """Samples around the signal's peak, and so the same in each round; and the signal there."""
        capture = self.capture
        signal = self.task.signal_of(self.pa)[capture.start :][: len(capture)]
        chosen = Capture(signal, signal, 0, capture.left_out).loudest(length)
        return capture[chosen.start : chosen.start + len(chosen)], chosen.sent

    def error(self, length: int) -> tuple[Error, metrics.Reals]:
        """Over `part`, with the taper that was used."""
        capture, signal = self.part(length)
        weights = taper(capture.rows(size_for([capture]).span + self.task.config.basis.terms), _RAMP)
        if not (weights * signal).any():
            raise InputError(f"PA {self.pa}: too few samples in a row are usable; send a longer signal")
        return Error.between(capture.feedback, signal, weights), weights


@dataclass(frozen=True)
class Figures:
    """Per PA. EVM has the loop's phase and delay removed, and not its gain. `leakage` is as in `metrics`."""

    merit_db: float
    evm_percent: list[float]
    leakage: dict[str, list[float] | None]
    unsupported: dict[str, str]  # why a figure of `leakage` is None

    def to_json(self) -> dict[str, list[float] | None]:
        return {"evm_percent": self.evm_percent, **self.leakage}


@dataclass(frozen=True, eq=False)
class Round:
    """`excerpts` are unbroken stretches of the signal and the outputs, both [PA, time]."""

    number: int
    words: Words
    responses: tuple[Response, ...]
    figures: Figures
    excerpts: tuple[Complexes, Complexes]
    warnings: tuple[str, ...]


def assess(
    task: Task, number: int, words: Words, drive: Complexes, outputs: Sequence[Complexes], first: Round | None
) -> Round:
    """Raises InputError for captures that `fit` would refuse."""
    config, responses, diagnoses = task.config, [], []
    warnings: list[str] = []
    for pa, output in enumerate(outputs):
        label, reference = f"PA {pa}", first and first.responses[pa].alignment
        if not np.isfinite(output).all():
            raise InputError(f"{label}: the measurement holds NaN or infinite samples")
        found = diagnose(
            Recording(label, drive[pa // config.structure.shares[0]], output.astype(np.complex128)),
            config.basis.terms,
            gain=abs(reference.gain) if reference else task.gains[pa],
            predistorted=first is not None,
        )
        moved = _moved(found.alignment, reference or found.alignment)
        responses.append(Response(task, pa, found.capture, found.alignment, moved))
        # Regrowth that is missing from a later round was cancelled, and not filtered by the receiver.
        diagnoses.append((replace(found, cut_off=()) if first else found).for_channels(task.channels))
        warnings += diagnoses[-1].warnings
        warnings += _level_warnings(label, found.alignment, reference or found.alignment)
    powers = np.array([each.error(_SCORED_SAMPLES)[0].powers(task.channels) for each in responses])
    wanted, received, together = _excerpts(responses)
    beams = received.reshape(config.structure.inputs, -1, received.shape[1]).sum(axis=1)
    leakage = metrics.leakage(received, task.channels, beams if together and len(responses) > 1 else None)
    unsupported = aclr_problems(diagnoses, task.channels, received.shape[1], task.sample_rate)
    unsupported |= first.figures.unsupported if first else {}
    figures = Figures(
        merit_db=merit(powers)[0],
        evm_percent=(100 * np.sqrt(powers.sum(axis=1))).tolist(),
        leakage=leakage | dict.fromkeys(leakage if "aclr_db" in unsupported else unsupported),
        unsupported=unsupported,
    )
    return Round(number, words, tuple(responses), figures, (wanted, received), tuple(warnings))


def _moved(now: Alignment, first: Alignment) -> tuple[float, float]:
    same_phase = abs(cmath.phase(now.linear_gain / first.linear_gain)) < _SAME_PHASE
    # A loop that is nearly a whole number of samples long is held to that, as a model of a PA expects.
    whole = abs(math.remainder(first.delay, 1)) < _SAME_DELAY
    delay = math.remainder(now.delay - (0 if whole else first.delay), 1)
    return cmath.phase(now.gain / first.gain) * same_phase, delay * (abs(delay) < _SAME_DELAY)


def _level_warnings(label: str, now: Alignment, first: Alignment) -> list[str]:
    if abs(20 * math.log10(abs(now.linear_gain / first.linear_gain))) < _SAME_LEVEL_DB:
        return []
    return [
        f"{label}: the bench's gain is over {_SAME_LEVEL_DB:g} dB from the first round's, and the "
        "predistorter makes up for it; if the receiver changed, the PA's output level is now wrong"
    ]


def _excerpts(responses: Sequence[Response]) -> tuple[Complexes, Complexes, bool]:
    """The same stretch of every PA if they share one, which the flag says; or else each one's own."""
    longest = max(_SCORED_SAMPLES // len(responses), _FEWEST_SAMPLES)
    runs = [each.part(longest)[0] for each in responses]
    runs = [run.unbroken(len(run)) for run in runs]
    start, stop = max(run.start for run in runs), min(run.start + len(run) for run in runs)
    length = min(map(len, runs))
    if together := stop - start >= length // 2:
        runs, length = [run[start - run.start :] for run in runs], stop - start
    wanted = [
        each.task.signal_of(each.pa)[run.start :][:length] for each, run in zip(responses, runs, strict=True)
    ]
    return np.array(wanted), np.array([run.feedback[:length] for run in runs]), together
