"""The data of an exploration, condensed until a design can be judged in milliseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdhw.captures.forecast import Forecast
from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.loading import Captures
from dpdhw.engines.drive import on_air
from dpdhw.engines.scoring import batch_coefficients, float_predistorter
from dpdhw.errors import InputError
from dpdhw.exploration.measured import Lesson, post_inverse_gram, triangle_of
from dpdhw.fixed import Complexes
from dpdhw.progress import progress
from dpdhw.reference.least_squares import condense
from dpdhw.reference.signals import Stream
from dpdhw.reference.transmitter import Transmitter
from dpdhw.signals.making import make_signal
from dpdhw.spec.basis import Term
from dpdhw.spec.config import Config
from dpdhw.spec.simulation import Simulation

_LEAST_RIDGE = 1e-11
_MOST_SAMPLES, _FEWEST_SAMPLES, _SAMPLES_IN_ALL = 1 << 16, 1 << 11, 1 << 18
_PROBE_SAMPLES = 1 << 12
_VALIDATION_SHARE = 0.2
_REPRESENTATIVES = 6


@dataclass(frozen=True, eq=False)
class Problem:
    """`fitted` and `validation` are as `condense` gives them for `terms`.

    Simulated PAs are judged on `probe`, which is neither trained on nor used to confirm. Measured ones have
    `forecasts` and `validation` instead, from the end of their training captures.
    """

    config: Config
    terms: tuple[Term, ...]
    fitted: Complexes
    probe: Complexes | None = None
    validation: Complexes | None = None
    forecasts: tuple[Forecast, ...] = ()

    def only(self, terms: Sequence[Term]) -> "Problem":
        """The same data for some of the terms, in their order."""
        columns = [*(self.terms.index(term) for term in terms), -1]
        fitted: Any = np.linalg.qr(self.fitted[..., columns], mode="r")
        validation: Any = (
            None if self.validation is None else np.linalg.qr(self.validation[..., columns], mode="r")
        )
        return replace(self, terms=tuple(terms), fitted=fitted, validation=validation)

    @property
    def peak(self) -> float:
        """Of the input signals, in units of full scale."""
        peaks = [each.model.peak for each in self.forecasts] if self.probe is None else abs(self.probe)
        return float(np.max(peaks)) / self.config.hardware.full_scale


def _samples_each(config: Config) -> int:
    return int(np.clip(_SAMPLES_IN_ALL // config.structure.total_amplifiers, _FEWEST_SAMPLES, _MOST_SAMPLES))


def _ridge(config: Config, samples: int) -> float:
    """Per sample: what is left of P's start when training ends, so that estimates are within its reach."""
    recursion = config.recursion
    forgotten = recursion.lambda_limit**samples
    remembered = samples if forgotten == 1 else (1 - forgotten) / (1 - recursion.lambda_limit)
    return max(forgotten / (recursion.mu * remembered), _LEAST_RIDGE)


def _signal(config: Config, length: int, stream: Stream) -> Complexes:
    """At most `length` samples of what the predistorter gets."""
    source = make_signal(config, -(-length // config.frontend.interpolation), stream=stream)
    return on_air(config, source)[:, :length]


def simulated_problem(config: Config, terms: tuple[Term, ...]) -> Problem:
    """Records the PAs behind the config's own predistorter, so that they are driven as they will be."""
    scale, count = config.hardware.full_scale, min(config.simulation.samples, _samples_each(config))
    simulation = config.simulation.model_copy(update={"samples": max(count, _FEWEST_SAMPLES)})
    transmitter = Transmitter(config.model_copy(update={"simulation": simulation}))
    signal = _signal(config, simulation.samples, Stream.TRAINING) / scale
    try:
        with np.errstate(all="ignore"):
            rf = float_predistorter(transmitter, batch_coefficients(transmitter))(signal)
    except np.linalg.LinAlgError:
        rf = signal * np.nan
    if not abs(rf).max() < 2:
        raise InputError(
            f"simulation.rms: at {simulation.rms:g} the predistorter runs far past full scale, "
            f"as the PAs cannot deliver the signal's peaks; try {0.7 * simulation.rms:.2g}"
        )
    feedback = transmitter.observe(transmitter.amplify(rf * scale)) / scale
    rounds = config.schedule.rounds_per_sample if config.has_update_core else 1
    ridge, triangles = _ridge(config, config.simulation.samples * rounds), []
    with progress(len(feedback), "correlating terms") as bar:
        for sent, received in zip(rf[transmitter.chains], feedback, strict=True):
            triangles.append(condense(terms, sent[None], received[None], ridge)[0] / np.sqrt(len(sent)))
            bar.update()
    length = min(_PROBE_SAMPLES, 1 << _samples_each(config).bit_length() - 1)
    return Problem(config, terms, np.array(triangles), _signal(config, length, Stream.CALIBRATION))


class MeasuredAmplifiers:
    """The training captures alone: their start to fit, and their end to compare designs."""

    def __init__(self, config: Config, captures: Captures, models: Sequence[ForwardModel]) -> None:
        # The PAs' models would only be validated again with every design.
        self._config = config.model_copy(update={"simulation": Simulation()})
        self._models, self._channels = models, captures.channels
        self._starts, self._ends = [], []
        with progress(len(models), "inverting the models") as bar:
            for model, capture in zip(models, captures.train, strict=True):
                start, end = capture.loudest(max(_samples_each(config), 2 * _PROBE_SAMPLES)).split(
                    _VALIDATION_SHARE
                )
                self._starts.append(Lesson.of(model, start))
                self._ends.append(end)
                bar.update()
        self._probes = [
            capture.unbroken(_PROBE_SAMPLES * (2 if len(models) == 1 else 1)) for capture in captures.train
        ]

    def sample(self, terms: tuple[Term, ...]) -> Complexes:
        """Gram matrices to select among many terms by: those of the few PAs that differ most."""
        lessons = [self._starts[pa] for pa in self._representatives()]
        if (fewest := min(lesson.capture.rows(terms).sum() for lesson in lessons)) < 2 * len(terms):
            raise InputError(
                f"{fewest:,} training samples are too few to choose among {len(terms)} terms; "
                "use a longer capture, or a lower --max-delay, --max-power or --max-lag"
            )
        return np.array([lesson.gram(terms, self._config.hardware.full_scale) for lesson in lessons])

    def _representatives(self) -> list[int]:
        """The most typical PA, and then each time the one that is farthest from all before."""
        if len(self._models) <= _REPRESENTATIVES:
            return list(range(len(self._models)))
        outputs = np.array([model.amplifier(self._probes[0].sent) for model in self._models])
        chosen = [int(np.argmin(np.linalg.norm(outputs - outputs.mean(axis=0), axis=1)))]
        while len(chosen) < _REPRESENTATIVES:
            distances = np.min([np.linalg.norm(outputs - outputs[pa], axis=1) for pa in chosen], axis=0)
            distances[chosen] = -1
            chosen.append(int(np.argmax(distances)))
        return chosen

    def problem(self, terms: tuple[Term, ...]) -> Problem:
        scale, fitted, validation, forecasts = self._config.hardware.full_scale, [], [], []
        with progress(len(self._models), "correlating terms") as bar:
            for model, start, end, probe in zip(
                self._models, self._starts, self._ends, self._probes, strict=True
            ):
                fitted.append(triangle_of(start.gram(terms, scale)))
                validation.append(triangle_of(post_inverse_gram(end, terms, scale)))
                forecasts.append(Forecast.of(model, probe.sent, probe, self._channels))
                bar.update()
        return Problem(self._config, terms, np.array(fitted), None, np.array(validation), tuple(forecasts))
