"""Watching a closed loop: its error over time, whether it has settled, and whether it has diverged."""

import math
from dataclasses import dataclass

import numpy as np

from dpdhw.engines.drive import probe_signal
from dpdhw.engines.interface import Engine
from dpdhw.engines.scoring import Score, float_predistorter
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals, mean_power
from dpdhw.reference.transmitter import Transmitter

_HISTORY_POINTS = 120
_STRETCH = 500  # samples per PA: long enough for an error's power to mean something
_PROBE_SAMPLES = 1024
_RELAPSE_FACTOR = 3.0
_HARMLESS_RISE = 1.0  # percentage points of EVM


@dataclass(frozen=True, eq=False)
class History:
    """The loop's own EVM [point, PA], over the part of training that ends at `samples` [point] per PA.

    Each sample is scored before training has used it.
    """

    samples: Reals
    evm_percent: Reals
    evm_gain_removed_percent: Reals


class Recorder:
    """Gathers bursts into a `History`."""

    def __init__(self, samples: int) -> None:
        self._interval = samples / _HISTORY_POINTS
        self._ends: dict[int, float] = {}
        self._sums: dict[int, Complexes] = {}

    def add(self, elapsed: float, outputs: Complexes, wanted: Complexes) -> None:
        point, error = math.ceil(elapsed / self._interval), outputs - wanted
        sums = np.array([np.vecdot(wanted, wanted), np.vecdot(wanted, error), np.vecdot(error, error)])
        self._ends[point], self._sums[point] = elapsed, self._sums.get(point, 0) + sums

    def history(self) -> History:
        wanted, cross, error = np.array(list(self._sums.values())).swapaxes(0, 1)
        gain_error, total = cross / wanted, (error / wanted).real
        distortion = np.maximum(total - np.abs(gain_error) ** 2, 0) / np.abs(1 + gain_error) ** 2
        return History(np.array(list(self._ends.values())), 100 * np.sqrt(total), 100 * np.sqrt(distortion))


class ConvergenceTest:
    """Judges the coefficients by the output that they give: nearly collinear terms never come to rest."""

    def __init__(self, transmitter: Transmitter, coefficients: Complexes) -> None:
        config = transmitter.config
        self._transmitter, self._tolerance = transmitter, config.simulation.stop_tolerance
        if self._tolerance is not None:
            self._probe = probe_signal(config, _PROBE_SAMPLES) / config.hardware.full_scale
        self._earlier, self._due = coefficients, float(_STRETCH)

    def _output_power(self, coefficients: Complexes) -> Reals:
        return mean_power(float_predistorter(self._transmitter, coefficients)(self._probe))

    def passed(self, elapsed: float, engine: Engine) -> bool:
        if self._tolerance is None or elapsed < self._due:
            return False
        now = engine.coefficients
        change = self._output_power(now - self._earlier) / self._output_power(now)
        self._earlier, self._due = now, elapsed + _STRETCH
        return bool(np.all(change < self._tolerance**2))


def _rms_in_groups(evm: Reals, size: int) -> Reals:
    return np.sqrt(np.mean(evm.reshape(*evm.shape[:-1], -1, size) ** 2, axis=-1))


def _best_stretch(history: History) -> Reals | None:
    """Each PA's lowest gain-removed EVM over a stretch, leaving out the start and the very end."""
    # Near saturation a few peaks make most of the error, and a short stretch without any would flatter.
    stretches = history.samples // max(_STRETCH, history.samples[-1] / 4)
    powers = history.evm_gain_removed_percent**2
    means = [powers[stretches == stretch].mean(axis=0) for stretch in np.unique(stretches)[1:-1]]
    return np.sqrt(np.min(means, axis=0)) if means else None


def divergence(history: History, before: Score, after: Score) -> str | None:
    """Why the run counts as diverged, if it does. A wrong gain alone may have been asked for."""
    shares = after.transmitter.config.structure.shares
    final = after.evm_gain_removed_percent
    if not np.all(np.isfinite(final) & np.isfinite(after.aclr_db)):
        return "the outputs grew without bound"
    # PAs of one tree may trade linearity among themselves, so only the whole tree must beat pass-through.
    comparisons = [(before.evm_gain_removed_percent, shares[-1], 1.0, "without predistortion")]
    if (best := _best_stretch(history)) is not None:
        comparisons.append((best, shares[0], _RELAPSE_FACTOR, "earlier in training"))
    for reference, size, factor, when in comparisons:
        was, now = _rms_in_groups(reference, size), _rms_in_groups(final, size)
        excess = now - np.maximum(factor * was, was + _HARMLESS_RISE)
        worst = int(excess.argmax())
        if excess[worst] > 0:
            which = f"PAs {worst * size} to {worst * size + size - 1}" if size > 1 else f"PA {worst}"
            return (
                f"the gain-removed EVM of {which} ended at {now[worst]:.1f} %, "
                f"against {was[worst]:.1f} % {when}"
            )
    return None
