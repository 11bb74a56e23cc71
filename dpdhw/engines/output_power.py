"""Finds the highest mean output power at which the simulated PAs still meet limits of ACLR and EVM."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from dpdhw.engines.best_predistorter import best_coefficients
from dpdhw.fixed import Complexes, Format
from dpdhw.model.datapath.limiter import limit_magnitude
from dpdhw.model.frontend.chain import ChainModel
from dpdhw.reference.metrics import decibels, mean_power
from dpdhw.reference.predistorter import predistort
from dpdhw.reference.transmitter import Transmitter
from dpdhw.signals.measurement import Measurement, measure_quietly
from dpdhw.signals.signal import Signal
from dpdhw.spec.config import Config
from dpdhw.spec.frontend import LOWEST_LEVEL
from dpdhw.spec.frontend.plan import frontend_stages

# Levels are in dB: the input's rms over full scale, and the peak level over that rms.
_LOWEST_DB, _HIGHEST_DB, _RESOLUTION_DB = -50.0, -2.0, 0.05
_LOWEST_CREST_DB, _USUAL_CREST_DB, _HIGHEST_CREST_DB = 3.0, 7.0, 13.0
_CREST_STEPS_DB = (0.05, 0.15, 0.35, 0.7, 1.2, 2.0, 3.0)  # above the lowest that leaves the PAs any room
_USUAL_DB = -15.0  # high above the rounding, and no peak saturates
_USUAL_SLOPE = 4.0  # dB of excess for 1 dB of level
_FINE = Format(41, 40)  # for a limiter whose slope can be measured


@dataclass(frozen=True)
class OperatingPoint:
    """`rms` is `simulation.rms`. The figures are the worst PA's, and `output_db` is the mean of all.

    That power is over full scale, with the nominal gain taken out. `clipped` is the share of the drive's
    samples that the output limiter has changed, where that is known.
    """

    rms: float
    peak_level: float | None
    output_db: float
    aclr_db: float
    evm_percent: float
    papr_db: float
    clipped: float | None

    @classmethod
    def measured(
        cls,
        signal: Signal,
        outputs: Complexes,
        rms: float,
        peak_level: float | None,
        clipped: float | None = None,
    ) -> Self:
        result, output_db = measure_quietly(signal, outputs), float(decibels(mean_power(outputs).mean()))
        figures = _worst_aclr(result), result.evm_percent or 0.0, result.papr_db
        return cls(rms, peak_level, output_db, *figures, clipped)


def _highest(excess: Callable[[float], float], start: float, lowest: float, highest: float) -> float | None:
    """The highest level whose `excess`, which rises with it, is not positive."""
    step = -min(max(abs(excess(start)) / _USUAL_SLOPE, _RESOLUTION_DB), 2.0) * (
        1 if excess(start) > 0 else -1
    )
    near = start
    while (excess(far := min(max(near + step, lowest), highest)) > 0) == (step < 0):
        if far in (lowest, highest):
            return far if step > 0 else None
        near, step = far, 2 * step
    good, bad = sorted((near, far))
    while bad - good > _RESOLUTION_DB:
        # By a straight line between the two, but well inside them, so that both ends come nearer.
        share = min(max(excess(good) / (excess(good) - excess(bad)), 0.1), 0.9)
        middle = good + share * (bad - good)
        good, bad = (good, middle) if excess(middle) > 0 else (middle, bad)
    return good


def _worst_aclr(result: Measurement) -> float:
    figures = (result.aclr_db, result.second_aclr_db, result.gap_aclr_db)
    return max(figure for figure in figures if figure is not None)


class PowerSearch:
    """The front end and the limiter are bit-true. The predistorter is the optimum of the config's structure.

    `config` must have a peak level, which only makes room for the CFR.
    """

    def __init__(self, config: Config, signal: Signal, max_aclr: float, max_evm: float) -> None:
        self._config, self._signal = config, signal
        self._max_aclr, self._max_evm = max_aclr, max_evm
        self._transmitter, self._stages = Transmitter(config), frontend_stages(config)
        self._format, self._scale = config.hardware.sample_format, config.hardware.full_scale
        self._limit = int(config.guards.output_limit * 2**_FINE.fraction)

    def _peak_level(self, level_db: float, crest_db: float) -> float:
        return round(min(max(10 ** ((level_db + crest_db) / 20), LOWEST_LEVEL), 1), 4)

    def _front_end(self, level_db: float, peak_level: float | None) -> Complexes:
        samples = self._signal.samples * (10 ** (level_db / 20) / self._config.simulation.rms)
        model = ChainModel(
            self._stages, len(samples), self._config.hardware.level_format.word(peak_level or 1)
        )
        model.set(bypass=peak_level is None)
        # The signal repeats, so its end fills the stages first.
        count, lanes = samples.shape[1], self._stages[0].rate.lanes
        before = 2 * model.delay
        times = np.arange(-before, count + -(before + count) % lanes)
        words = model.process(self._format.quantise(samples.take(times, axis=1, mode="wrap")))[0]
        return self._format.to_complex(words[:, before * model.factor :][:, : count * model.factor])

    def _limited(self, drive: Complexes) -> Complexes:
        return _FINE.to_complex(limit_magnitude(_FINE.quantise(drive), self._limit))

    def _amplified(self, drive: Complexes) -> Complexes:
        return self._transmitter.amplify(drive * self._scale) / self._scale

    def _excess(self, aclr_db: float, evm_percent: float) -> float:
        return max(aclr_db - self._max_aclr, float(decibels((evm_percent / self._max_evm) ** 2)))

    def point(self, level_db: float, dpd: bool, crest_db: float | None = None) -> OperatingPoint:
        peak_level = None if crest_db is None else self._peak_level(level_db, crest_db)
        samples = self._front_end(level_db, peak_level)
        config, coefficients = self._config, self._config.pass_through()
        if dpd:
            coefficients = best_coefficients(self._transmitter, self._limited, self._amplified, samples)
        wanted = predistort(config.structure, config.basis.terms, coefficients, samples)
        drive = self._limited(wanted)
        clipped = float(np.mean(np.abs(drive - wanted) > 2.0**-self._format.fraction))
        rms = 10 ** (level_db / 20) * self._scale
        return OperatingPoint.measured(self._signal, self._amplified(drive), rms, peak_level, clipped)

    def meets(self, point: OperatingPoint) -> bool:
        return self._excess(point.aclr_db, point.evm_percent) <= 0

    def highest(
        self, dpd: bool, start_db: float = _USUAL_DB, crest_db: float | None = None
    ) -> OperatingPoint | None:
        """None if no level meets the limits."""
        point = cache(lambda level_db: self.point(level_db, dpd, crest_db))

        def excess(level_db: float) -> float:
            return self._excess(point(level_db).aclr_db, point(level_db).evm_percent)

        level_db = _highest(excess, start_db, _LOWEST_DB, _HIGHEST_DB)
        return None if level_db is None else point(level_db)

    def level_db(self, point: OperatingPoint | None) -> float:
        return _USUAL_DB if point is None else float(decibels((point.rms / self._scale) ** 2))

    def highest_with_cfr(self, start_db: float) -> OperatingPoint | None:
        """A lower peak level leaves the PAs less of the limits, so the best is just above the lowest."""

        @cache
        def excess(depth_db: float) -> float:
            samples = self._front_end(_USUAL_DB, self._peak_level(_USUAL_DB, -depth_db))
            result = measure_quietly(self._signal, samples)
            return self._excess(_worst_aclr(result), result.evm_percent or 0.0)

        depth_db = _highest(excess, -_USUAL_CREST_DB, -_HIGHEST_CREST_DB, -_LOWEST_CREST_DB)
        best = None
        for step_db in _CREST_STEPS_DB * (depth_db is not None):
            found = self.highest(True, self.level_db(best) if best else start_db, step_db - (depth_db or 0))
            if best and (found is None or found.output_db < best.output_db):
                break
            best = found
        return best

    def saturation_db(self) -> float:
        """The most that a steady drive within the output limit gets from the PAs, as `output_db`."""
        levels = np.linspace(0, min(self._config.guards.output_limit, 1), 65)[1:] + 0j
        dwell = 2 * (self._transmitter.memory + self._transmitter.held_back + 1)
        outputs = self._amplified(np.tile(levels.repeat(dwell), (self._config.structure.rf_outputs, 1)))
        return float(
            decibels((np.abs(outputs[:, self._transmitter.memory :: dwell]) ** 2).max(axis=1).mean())
        )
