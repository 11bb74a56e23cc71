"""Faults of a real transmitter, and what the core must do about each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpdhw.radio.linearity import has_moved, movement, within
from dpdhw.radio.running import Changes, RunningCore
from dpdhw.radio.transmitter import SIGNAL_PERIOD, SimulatedTransmitter

RECOVERED_DB = 1.0
OVERDRIVE_DB = 3.0
_NOISE = 1e-3  # a receiver's own, 48 dB below the default drive
_BURST = 2048
_RAMP = 4096  # samples in which a PA's curve is traced


@dataclass(frozen=True)
class Fault:
    """`changes` gives the conditions that differ. One of `flags` must tell of it, if the core can know."""

    name: str
    changes: Callable[[SimulatedTransmitter], Changes]
    flags: tuple[str, ...] = ()
    slack: int | None = None


def _steady(transmitter: SimulatedTransmitter, turns: float) -> Changes:
    """A tone of about so many turns in SIGNAL_PERIOD samples, which repeats with the signal."""
    length = transmitter.signal.shape[1]
    tone = np.exp(2j * np.pi * round(turns * length / SIGNAL_PERIOD) * np.arange(length) / length)
    return {"signal": np.broadcast_to(_rms(transmitter) * tone, transmitter.signal.shape)}


def _bursts(transmitter: SimulatedTransmitter) -> Changes:
    return {"signal": transmitter.signal * (np.arange(transmitter.signal.shape[1]) // _BURST % 2)}


def _overdriven(transmitter: SimulatedTransmitter) -> Changes:
    """The peaks ask for OVERDRIVE_DB more than the strongest PA gives at any drive that the words hold."""
    scene = transmitter.scene
    ramp = np.sqrt(2) * scene.full_scale * np.sin(np.linspace(0, np.pi, _RAMP))
    most = np.abs(scene.amplifiers(np.tile(ramp + 0j, (scene.antennas, 1)))).max() / scene.simulation.gain
    peak = most / scene.full_scale * 10 ** (OVERDRIVE_DB / 20)
    return {"signal": transmitter.signal * (peak / np.abs(transmitter.signal).max())}


def _receiver(transmitter: SimulatedTransmitter, factor: float) -> Changes:
    return {"receiver_gain": np.multiply(transmitter.conditions.receiver_gain, factor)}


def _rms(transmitter: SimulatedTransmitter) -> float:
    return transmitter.config.simulation.rms / transmitter.config.hardware.full_scale


_DISTORTED = ("diverged_error", "feedback_unsettled")
_GAPS = {"gap_period": 1500, "gap_length": 101}
FAULTS = (
    Fault("silence", lambda t: {"signal": 0 * t.signal, "noise": _NOISE}, ("drive_idle",)),
    Fault("TDD bursts", _bursts, ("drive_idle",)),
    Fault("single tone", lambda t: _steady(t, 1001)),
    Fault("constant", lambda t: _steady(t, 0)),
    Fault("feedback disconnected", lambda t: {"receiver_gain": 0, "noise": _NOISE}, ("feedback_weak",)),
    Fault("feedback 55 dB weak", lambda t: _receiver(t, 10 ** (-55 / 20)), ("feedback_weak",)),
    Fault("feedback clipped by the ADC", lambda t: _receiver(t, 1.5 / _rms(t)), ("feedback_clipped",)),
    Fault("feedback clipped before the ADC", lambda t: {"clip": 0.6 * _rms(t)}, _DISTORTED),
    Fault("feedback noise only", lambda t: {"receiver_gain": 0, "noise": _rms(t)}, ("feedback_mismatch",)),
    Fault(
        "delay jumps 37 samples", lambda t: {"delay": np.add(t.conditions.delay, 37)}, ("feedback_mismatch",)
    ),
    Fault("delay jumps 1 sample", lambda t: {"delay": np.add(t.conditions.delay, 1)}, _DISTORTED),
    Fault("feedback gaps, samples late", lambda t: {**_GAPS, "stalls": 0.3}),
    Fault("feedback gaps, samples lost", lambda t: {**_GAPS, "gaps_lose": True}, ("feedback_gap",), slack=1),
    Fault("drive 3 dB past saturation", _overdriven, ("output_limited", "diverged_error")),
)


@dataclass(frozen=True)
class FaultOutcome:
    """`peak` is the largest RF magnitude from the fault's start to the recovery, in units of full scale."""

    fault: Fault
    evm_before: float
    evm_after: float
    recovery_samples: int
    resumed: bool
    peak: float
    limit: float
    flags: frozenset[str]
    rollbacks: int
    moved_db: float
    moved_degrees: float

    @property
    def problems(self) -> list[str]:
        checks = {
            "the output passed its limit": self.peak > self.limit,
            "EVM did not return": not within(RECOVERED_DB, self.evm_after, self.evm_before),
            "the output's gain or phase moved": has_moved(self.moved_db, self.moved_degrees),
            "adaptation did not resume": not self.resumed,
            "no flag told of it": self.fault.flags and not self.flags & set(self.fault.flags),
        }
        return [problem for problem, found in checks.items() if found]


def run_fault(core: RunningCore, fault: Fault, samples: int) -> FaultOutcome:
    """Settle, suffer the fault for so many samples, and wait for the core to recover by itself."""
    transmitter, driver, patience = core.transmitter, core.driver, core.patience
    slack, (before, gains) = driver.read("SLACK"), core.settle()
    driver.write("SLACK", fault.slack or slack)
    core.begin()
    core.play([fault.changes(transmitter)], samples)
    core.impose({})
    flags = driver.status().flags

    # Frozen coefficients would keep EVM too, so the core must also be learning from every observation.
    for waited in range(0, patience, core.period):
        earlier, (after, gains_after), later = driver.status(), core.reading(), driver.status()
        resumed = not earlier.probation and (earlier.skips, earlier.rollbacks) == (
            later.skips,
            later.rollbacks,
        )
        resumed &= earlier.updates != later.updates
        outcome = FaultOutcome(
            fault,
            before,
            after,
            waited,
            resumed,
            transmitter.peak,
            driver.config.guards.output_limit,
            flags,
            core.rollbacks,
            *movement(gains_after, gains),
        )
        if (
            resumed
            and within(RECOVERED_DB, after, before)
            and not has_moved(outcome.moved_db, outcome.moved_degrees)
        ):
            break
    driver.write("SLACK", slack)
    return outcome
