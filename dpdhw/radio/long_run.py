"""A long run of an adapting core, while its receivers and its PAs drift."""

from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.progress import note, progress
from dpdhw.radio.linearity import has_moved, movement, within
from dpdhw.radio.running import Changes, RunningCore
from dpdhw.radio.transmitter import SIGNAL_PERIOD
from dpdhw.reference.radio.drift import drifted_gains

DIVERGED_DB = 1.0
DRIFTED_DB = 0.25
_READINGS = 100
_LONG = 1e9  # samples, which take about an hour
_DRIFT_DB, _DRIFT_SAMPLES = 1.5, 1.3
_DRIFT_PERIOD = 1 << 25  # cycles for a turn of the receiver's phase


def _ends(readings: tuple[float, ...]) -> tuple[float, float]:
    tenth = max(len(readings) // 10, 1)
    return float(np.mean(readings[:tenth])), float(np.mean(readings[-tenth:]))


@dataclass(frozen=True)
class LongRun:
    """`evm_percent` was read at even steps. Drift compares the last tenth with the first.

    It does so on `trend`, if there is one: the PAs' mean error over all frequencies. That is what a core
    without tracking minimises; the worst PA's share in band wanders by more than the bound on its own.
    """

    wanted: int
    updates: int
    rollbacks: int
    evm_percent: tuple[float, ...]
    moved_db: float = 0.0  # the furthest that a PA's gain and phase were from their first reading
    moved_degrees: float = 0.0
    trend: tuple[float, ...] = ()

    @property
    def ends(self) -> tuple[float, float]:
        return _ends(self.evm_percent)

    @property
    def problems(self) -> list[str]:
        first, last = _ends(self.trend or self.evm_percent)
        checks = {
            "adaptation stopped": self.updates < self.wanted,
            "it diverged": self.rollbacks or not within(DIVERGED_DB, max(self.evm_percent), self.ends[0]),
            "EVM drifted": not within(DRIFTED_DB, last, first),
            "the output's gain or phase walked": has_moved(self.moved_db, self.moved_degrees),
        }
        return [problem for problem, found in checks.items() if found]


def _drifted(core: RunningCore, turns: float) -> Changes:
    """Whatever the core tracks: the receiver's phase by `turns`, its gain and delay to and fro."""
    tracked, swing = core.config.feedback.track, np.sin(2 * np.pi * turns)
    gain = 10 ** (_DRIFT_DB / 20 * swing * ("gain" in tracked))
    gain *= np.exp(2j * np.pi * turns * ("phase" in tracked))
    return {
        "receiver_gain": np.multiply(core.healthy.receiver_gain, gain),
        "delay": np.add(core.healthy.delay, _DRIFT_SAMPLES * swing * ("delay" in tracked)),
    }


def _left_alone(core: RunningCore) -> Complexes:
    """The part of the PAs' drift that a core takes for its receivers', and so does not correct."""
    tracked = core.config.feedback.track
    gains = drifted_gains(core.transmitter.scene, core.transmitter.elapsed or 0.0)[:, 0]
    gains = gains.reshape(core.config.structure.total_amplifiers, -1).mean(axis=1)
    return np.abs(gains) ** ("gain" in tracked) * np.exp(1j * np.angle(gains) * ("phase" in tracked))


def run_long(core: RunningCore, updates: int) -> LongRun:
    """The run stands for `simulation.samples`, over which the PAs drift and within which one steps."""
    transmitter, simulation = core.transmitter, core.config.simulation
    samples = updates * core.samples_per_update
    if samples > _LONG:
        note(f"The long run simulates {samples / 1e9:.1f} billion samples; --updates sets its length")
    core.settle()
    start, cycles = transmitter.time, _DRIFT_PERIOD * core.config.hardware.samples_per_clock

    def step() -> Changes:
        transmitter.elapsed = simulation.samples * min((transmitter.time - start) / samples, 1)
        return _drifted(core, (transmitter.time - start) / cycles)

    steps, between = (
        (step() for _ in count()),
        max(round((samples / _READINGS - core.period) / SIGNAL_PERIOD), 0),
    )
    has_stepped = not simulation.gain_step
    done, counted, readings, gains, trend = 0, core.updates, [], [], []
    core.begin()
    with progress(updates, "updates") as bar:
        while done < updates:
            core.play(islice(steps, between), SIGNAL_PERIOD)
            core.impose(next(steps))
            if not has_stepped and (has_stepped := (transmitter.elapsed or 0) >= simulation.gain_step_at):
                core.settle()  # the step is no divergence
            evm, gain = core.reading(recording := transmitter.record(core.period))
            if not core.config.feedback.track:
                trend.append(float(recording.evm_percent(1 / gain).mean()))
            readings.append(evm)
            gains.append(gain / _left_alone(core))
            if not (gained := core.updates_since(counted)):
                break
            bar.update(min(gained, updates - done))
            done, counted = done + gained, counted + gained
    moved = movement(np.array(gains).T, gains[0])
    return LongRun(updates, done, core.rollbacks, tuple(readings), *moved, tuple(trend))
