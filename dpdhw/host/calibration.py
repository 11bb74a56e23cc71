"""From captures of the PAs to the loop delay and the feedback gains."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import CheckError, InputError
from dpdhw.fixed import Complexes
from dpdhw.host.capture import SILENCE
from dpdhw.reference.delay import estimate_delay, fine_delay, overlap
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.structure import Structure

LEAST_COHERENCE = 0.8
CURVE_TERMS = 5  # x |x|^p, from p = 0
CAPTURE_ATTEMPTS = 6  # at a signal whose envelope moves


@dataclass(frozen=True)
class Calibration:
    """`delay` and `gains` are what the core was given; `delays` is what each PA measured, in samples.

    `unlocked` lists the PAs that acquisition could not lock, whose entries mean nothing.
    """

    delay: float
    gains: Complexes
    delays: NDArray[np.float64]
    unlocked: tuple[int, ...] = ()


def _terms(sent: Complexes) -> Complexes:
    return sent[:, None] * np.abs(sent)[:, None] ** np.arange(CURVE_TERMS)


@dataclass(frozen=True)
class Response:
    """A PA and its receiver, as a delay and a polynomial that holds up to the magnitude `peak`."""

    delay: float
    polynomial: Complexes
    peak: float

    @classmethod
    def fit(cls, sent: Complexes, feedback: Complexes, delay: float) -> "Response":
        """Refines `delay`, which correlation alone gives only as well as the PA is linear."""
        delay = fine_delay(sent, feedback, delay, highest_power=CURVE_TERMS - 1)
        drive, answer = overlap(sent, feedback, delay)
        fits = np.linalg.lstsq(np.column_stack([_terms(drive), np.ones(len(drive))]), answer)[0]
        return cls(delay, fits[:-1].astype(np.complex128), float(np.abs(drive).max()))

    def gain_for(self, drive: Complexes) -> complex:
        return complex(np.vdot(drive, _terms(drive) @ self.polynomial) / np.vdot(drive, drive))


def _is_modulated(sent: Complexes) -> bool:
    """Whether the envelope moves enough to show a delay and a PA's curve."""
    magnitudes = np.abs(sent)
    return bool(np.ptp(magnitudes) > max(magnitudes.mean() / 8, SILENCE))


def _find_echo(sent: Complexes, feedback: Complexes) -> float | None:
    """The delay of `feedback` within a capture, or None if no good part of it answers `sent`."""
    estimate = estimate_delay(sent, feedback)
    found = estimate.coherence >= LEAST_COHERENCE and abs(estimate.delay) <= len(sent) / 2
    return estimate.delay if found else None


def _linear_gains(responses: Sequence[Response], drive: Complexes) -> Complexes:
    """Each PA's gain for one and the same drive. Captures differ in level, and so in compression."""
    common = drive[np.abs(drive) <= min(response.peak for response in responses)]
    return np.array([response.gain_for(common) for response in responses])


@dataclass(frozen=True)
class Probe:
    """Measures a core through `capture(delay, amplifier)`, which gives a PA's drive and its feedback."""

    config: Config
    capture: Callable[[int, int], tuple[Complexes, Complexes] | None]  # None for lasting silence
    relock: Callable[[], None]

    def _modulated_capture(self, delay: int, amplifier: int) -> tuple[Complexes, Complexes]:
        for _ in range(CAPTURE_ATTEMPTS):
            if (captured := self.capture(delay, amplifier)) is None:
                break
            if _is_modulated(captured[0]):
                return captured
        raise CheckError(f"PA {amplifier} is sent silence or a steady tone: calibrate on a modulated signal")

    def _measure_near(self, delay: float, amplifier: int) -> tuple[Response, Complexes] | None:
        """The PA's response and the drive that showed it, if a capture `delay` late holds an echo."""
        start = max(round(delay), 0)
        start -= start % self.config.hardware.samples_per_clock
        sent, feedback = self._modulated_capture(start, amplifier)
        if (lag := _find_echo(sent, feedback)) is None or start + lag < -0.5:
            return None
        response = Response.fit(sent, feedback, lag)
        return replace(response, delay=start + response.delay), sent

    def _search(self, amplifier: int, max_delay: int) -> tuple[Response, Complexes] | None:
        delays = range(0, max_delay + 1, self.config.feedback.capture_samples // 2)
        return next(filter(None, (self._measure_near(delay, amplifier) for delay in delays)), None)

    def measure(self, max_delay: int) -> tuple[list[float], Complexes]:
        """Each PA's delay and linear gain."""
        if (found := self._search(0, max_delay)) is None:
            # Lost samples make feedback seem early, perhaps earlier than its cause.
            self.relock()
            found = self._search(0, max_delay)
        if found is None:
            raise CheckError(f"PA 0's feedback does not follow its drive at any delay up to {max_delay}")
        first, responses = found[0].delay, []
        has_tracker = SnapshotPlan(self.config).has_tracker
        for amplifier in range(self.config.structure.total_amplifiers):
            found = self._measure_near(first, amplifier)
            if found is None and has_tracker:
                found = self._search(amplifier, max_delay)
            if found is None:
                where = f"any delay up to {max_delay}" if has_tracker else f"PA 0's delay, {first:.1f}"
                raise CheckError(f"PA {amplifier}'s feedback does not follow its drive at {where}")
            response, sent = found
            if not has_tracker and abs(response.delay - first) > 1:
                raise CheckError(
                    f"PA {amplifier}'s feedback does not follow its drive at PA 0's delay, {first:.1f}, "
                    f"but at {response.delay:.1f}; a delay for each PA takes feedback.tracker = true"
                )
            responses.append(response)
        return [response.delay for response in responses], _linear_gains(responses, sent)


def per_amplifier_values(name: str, values: ArrayLike, count: int) -> Complexes:
    """One finite complex number for each PA, from one for each or one for all."""
    try:
        array = np.broadcast_to(np.asarray(values, dtype=np.complex128), (count,))
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected one complex number, or one for each of the {count} PAs") from None
    if not np.isfinite(array).all() or not array.all():
        raise InputError(f"{name}: every value must be finite and not 0")
    return array


def feedback_gains(
    structure: Structure,
    measured: Complexes,
    weights: ArrayLike | None,
    gain: complex | None,
    equalise: bool,
    unlocked: Sequence[int] = (),
) -> Complexes:
    """1 / (G w) for each PA, or without `weights` and `gain` the inverse of its own gain.

    Nothing was measured of the `unlocked` PAs: they count in no mean, and keep what they have.
    """
    if weights is None and gain is None:
        return 1 / measured
    count = structure.total_amplifiers
    beam = per_amplifier_values("weights", 1 if weights is None else weights, count)
    own = np.ma.masked_array(measured / beam, np.isin(np.arange(count), unlocked))
    common = own.mean() if gain is None else per_amplifier_values("gain", gain, count)
    if equalise:
        chains = own.reshape(structure.rf_outputs, -1)
        common = common * (chains / chains.mean(axis=1, keepdims=True)).filled(1).ravel()
    return np.asarray(1 / np.where(own.mask, measured, common * beam), np.complex128)
