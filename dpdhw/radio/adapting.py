"""A calibrated core that adapts in a simulated transmitter, and a long run of it."""

from dataclasses import dataclass, replace

import numpy as np

from dpdhw.host.driver import Driver
from dpdhw.progress import progress
from dpdhw.radio.linearity import has_moved, in_band_evm_percent, movement
from dpdhw.radio.transmitter import SIGNAL_PERIOD, Conditions, SimulatedTransmitter
from dpdhw.reference.metrics import linear_gain
from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import WORD_BITS

DIVERGED_DB = 1.0
DRIFTED_DB = 0.25
_READINGS = 100
_DRIFT_DB, _DRIFT_SAMPLES = 1.5, 1.3
_DRIFT_PERIOD = 1 << 25  # cycles for a turn of the receiver's phase
_PATIENT_MEMORIES = 15
_LONGEST_MEMORY = 5000  # updates of a block; stands in for a forgetting factor of 1


def within(decibels: float, evm: float, earlier: float) -> bool:
    return evm <= earlier * 10 ** (decibels / 20)


class AdaptingCore:
    """`patience` is the samples in which the recursion forgets many times over."""

    def __init__(
        self, config: Config, conditions: Conditions | None = None, *, optimisation: int = 2
    ) -> None:
        self.healthy = conditions or Conditions()
        self.transmitter = SimulatedTransmitter(config, self.healthy, optimisation=optimisation)
        self.driver = Driver(self.transmitter, config)
        self.driver.identify()
        self.gains = self.driver.calibrate().gains
        self.output_gains = 1 / self.gains
        self.driver.start()
        self.transmitter.run(SIGNAL_PERIOD)
        self.samples_per_update = SIGNAL_PERIOD / max(self.updates, 1)
        memory = 1 / max(1 - config.recursion.lambda_limit, 1 / _LONGEST_MEMORY)
        blocks = config.structure.trees * len(config.schedule.block_sizes)
        self.patience = round(_PATIENT_MEMORIES * memory * blocks * self.samples_per_update)

    @property
    def updates(self) -> int:
        return self.driver.read("UPDATE_COUNT")

    def evm_percent(self) -> float:
        """The mean over the PAs, during one period of the signal, which also gives `output_gains`.

        Tracking lets gain and phase wander within bounds of their own, so there they do not count.
        """
        config, recording = self.transmitter.config, self.transmitter.record(SIGNAL_PERIOD)
        self.output_gains = linear_gain(*recording.per_amplifier)
        if config.feedback.track:
            return float(in_band_evm_percent(recording, config.simulation.bandwidth).mean())
        return float(recording.evm_percent(self.gains).mean())

    def drift(self, turns: float) -> None:
        """Move whatever the core tracks: the receiver's phase by `turns`, its gain and delay to and fro."""
        tracked, swing = self.transmitter.config.feedback.track, np.sin(2 * np.pi * turns)
        gain = 10 ** (_DRIFT_DB / 20 * swing * ("gain" in tracked))
        gain *= np.exp(2j * np.pi * turns * ("phase" in tracked))
        delay = np.add(self.healthy.delay, _DRIFT_SAMPLES * swing * ("delay" in tracked))
        self.transmitter.set_conditions(
            replace(self.healthy, receiver_gain=np.multiply(self.healthy.receiver_gain, gain), delay=delay)
        )

    def settle(self) -> float:
        """Runs until EVM falls by less than 1 % in a period, and returns it."""
        earlier, evm = self.evm_percent(), self.evm_percent()
        while evm < 0.99 * earlier:
            earlier, evm = evm, self.evm_percent()
        return evm


@dataclass(frozen=True)
class LongRun:
    """`evm_percent` was read at even steps. Drift compares its last tenth with its first."""

    wanted: int
    updates: int
    rollbacks: int
    evm_percent: tuple[float, ...]
    moved_db: float = 0.0  # the furthest that a PA's gain and phase were from their first reading
    moved_degrees: float = 0.0

    @property
    def ends(self) -> tuple[float, float]:
        tenth = max(len(self.evm_percent) // 10, 1)
        return float(np.mean(self.evm_percent[:tenth])), float(np.mean(self.evm_percent[-tenth:]))

    @property
    def problems(self) -> list[str]:
        first, last = self.ends
        checks = {
            "adaptation stopped": self.updates < self.wanted,
            "it diverged": self.rollbacks or not within(DIVERGED_DB, max(self.evm_percent), first),
            "EVM drifted": not within(DRIFTED_DB, last, first),
            "the output's gain or phase walked": has_moved(self.moved_db, self.moved_degrees),
        }
        return [problem for problem, found in checks.items() if found]


def run_long(core: AdaptingCore, updates: int) -> LongRun:
    """Whatever the core tracks drifts meanwhile."""
    core.settle()
    transmitter = core.transmitter
    periods_per_reading = max(round(updates * core.samples_per_update / _READINGS / SIGNAL_PERIOD), 1)
    turns_per_period = SIGNAL_PERIOD / transmitter.config.hardware.samples_per_clock / _DRIFT_PERIOD
    rollbacks, count = core.driver.read("ROLLBACK_COUNT"), core.updates
    done, periods, readings, gains = 0, 0, [], []
    with progress(updates, "updates") as bar:
        while done < updates:
            periods += 1
            core.drift(periods * turns_per_period)
            if periods % periods_per_reading:
                transmitter.run(SIGNAL_PERIOD)
                continue
            readings.append(core.evm_percent())
            gains.append(core.output_gains)
            gained = (core.updates - count) % (1 << WORD_BITS)
            if not gained:
                break
            bar.update(min(gained, updates - done))
            done, count = done + gained, count + gained
    rollbacks = core.driver.read("ROLLBACK_COUNT") - rollbacks
    return LongRun(updates, done, rollbacks, tuple(readings), *movement(np.array(gains).T, gains[0]))
