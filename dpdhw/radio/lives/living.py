"""Puts the core's Verilog through one life, and holds it to the promise."""

import warnings
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import CheckError
from dpdhw.fixed import Complexes
from dpdhw.host.driver import Driver
from dpdhw.radio.linearity import Linearity, has_moved, movement
from dpdhw.radio.lives.life import Episode, Life
from dpdhw.radio.lives.world import LIVES_PER_DRAW, Stretch, World
from dpdhw.radio.transmitter import SIGNAL_PERIOD, SimulatedTransmitter
from dpdhw.spec.config import Config

PROMISED_CYCLES, MOST_LOSS_DB = 3_000_000, 3.0  # for two PAs
_SETTLED_DB = 0.5  # that a healthy core may still gain as its age doubles
_READING_CYCLES, _STEADY_READINGS = 100_000, 4
_POLL_SAMPLES = 256
_WRONG_GAIN, _WRONG_SPREAD = 0.9, 0.5


def slowness(config: Config) -> float:
    """The PAs take turns, and so do the banks, so the promised time grows with their numbers."""
    turns = max(config.structure.total_amplifiers / 2, 1) * config.beams.banks
    return turns * config.hardware.samples_per_clock


def _reading_samples(config: Config) -> int:
    """A period of the signal, or as much more as holds every beam."""
    return max(SIGNAL_PERIOD, config.beams.present * config.beams.count * config.simulation.beam_samples)


def promised_samples(config: Config) -> int:
    return round(PROMISED_CYCLES * slowness(config))


@dataclass(frozen=True)
class Outcome:
    """`samples` of good traffic passed before the core was back for good, or before the promise ran out.

    `loss_db` is the most that a PA's ACLR then lacked of a core that began on good traffic, and `moved_db`
    and `moved_degrees` how far its output was from that core's.
    """

    life: Life
    samples: int
    loss_db: float
    moved_db: float
    moved_degrees: float
    problems: tuple[str, ...]


def _wrong_coefficients(config: Config, episode: Episode) -> Complexes:
    """Random, but for their small-signal gain: one that is too high would ask for more than the PAs have."""
    linear = np.array([term.power == 0 for term in config.basis.terms])
    errors = np.random.default_rng(episode.seed).normal(size=(len(linear), 2)) @ [1, 1j]
    errors[linear] -= errors[linear].mean()
    errors = errors[config.structure.coefficient_terms()]
    return _WRONG_GAIN * (config.pass_through() + _WRONG_SPREAD * episode.share * errors)


class _Board:
    """A bus, behind which a life goes on while the driver polls."""

    def __init__(self, transmitter: SimulatedTransmitter, world: World) -> None:
        self._transmitter, self._world, self._last_read = transmitter, world, -1
        self.ahead: deque[Stretch] = deque()
        self._set: object = None

    def run(self, samples: int) -> None:
        """When the history is over, all is good."""
        while samples > 0:
            conditions, left = self.ahead.popleft() if self.ahead else (self._world.good, 0)
            if conditions is not self._set:
                self._transmitter.set_conditions(conditions)
                self._set = conditions
            self._transmitter.run(step := min(samples, left or samples))
            samples -= step
            if left > step:
                self.ahead.appendleft((conditions, left - step))

    @property
    def left(self) -> int:
        return sum(samples for _, samples in self.ahead)

    def read(self, address: int, /) -> int:
        self.run(_POLL_SAMPLES * (address == self._last_read))
        self._last_read = address
        return self._transmitter.read(address)

    def write(self, address: int, word: int, /) -> None:
        self._transmitter.write(address, word)


class _Living:
    def __init__(self, config: Config, life: Life, optimisation: int) -> None:
        self._config, self._life = config, life
        self._transmitter = SimulatedTransmitter(config, optimisation=optimisation)
        self.world = World(config, self._transmitter.signal, life.seed)
        self.board = _Board(self._transmitter, self.world)
        self.driver = Driver(self.board, config)
        self.keeps_its_own_gain = False

    def _calibrate(self) -> None:
        """A failure is no fault of the core's, which must then find its PAs by itself."""
        with suppress(CheckError), warnings.catch_warnings(action="ignore"):
            self.driver.calibrate()
        self.driver.start()

    def _call(self, episode: Episode) -> None:
        config, driver = self._config, self.driver
        match episode.call:
            case "calibrate":
                self._calibrate()
            case "restart" | "rollback" | "freeze":
                getattr(driver, episode.call)()
            case "bypass":
                driver.set_bypass(True)
            case "pass_through" | "wrong_coefficients":
                wrong = episode.call == "wrong_coefficients"
                # A calibration takes the gain of coefficients that it finds loaded for the wanted one.
                self.keeps_its_own_gain |= wrong
                coefficients = _wrong_coefficients(config, episode) if wrong else config.pass_through()
                driver.write_coefficients(config.coefficient_words(coefficients))
                driver.start()

    def power_up(self) -> None:
        self.board.run(1)
        if self._config.beams.present:
            self.driver.set_beams(self._transmitter.scene.core_weights)
        if not self._config.feedback.autostart:
            self._calibrate()

    def go_through_history(self) -> None:
        """A calibration may last into later episodes, whose calls then come late."""
        left = sum(episode.samples for episode in self._life.episodes)
        for episode in self._life.episodes:
            self.board.ahead += self.world.stretches(episode)
        self.power_up()
        for episode in self._life.episodes:
            self._call(episode)
            left -= episode.samples
            self.board.run(self.board.left - left)
            if episode.call in ("freeze", "bypass"):
                self.driver.start()

    def read(self) -> Linearity:
        self.board.run(1)
        return Linearity.of(self._transmitter.record(_reading_samples(self._config)), self._config.channels)


@lru_cache
def _healthy(config: Config, amplifiers: int, optimisation: int) -> tuple[NDArray[np.float64], Complexes]:
    """Each PA's ACLR and gain behind a core that began on good traffic, once it has stopped improving."""
    living = _Living(config, Life(amplifiers * LIVES_PER_DRAW), optimisation)
    living.power_up()
    best, time = np.zeros(1), 0
    for share in (1 / 8, 1 / 4, 1 / 2, 1):
        living.board.run(samples := round(share * promised_samples(config)) - time)
        time, earlier, readings = time + samples, best, [living.read() for _ in range(2)]
        best = np.mean([each.aclr_db for each in readings], axis=0)
        if (earlier - best).max() < _SETTLED_DB:
            break
    return best, np.mean([each.gains for each in readings], axis=0)


def live(config: Config, life: Life, *, whole: bool = False, optimisation: int = 2) -> Outcome:
    """It ends once the core has been back for some readings, unless it is to run the `whole` promise."""
    aclr_db, gains = _healthy(config, life.seed // LIVES_PER_DRAW, optimisation)
    living = _Living(config, life, optimisation)
    living.go_through_history()
    step, promised = round(_READING_CYCLES * slowness(config)), promised_samples(config)
    step = max(step, _reading_samples(config))
    back_since, time, rollbacks = step, 0, living.driver.read("ROLLBACK_COUNT")
    while True:
        living.board.run(step - _reading_samples(config))
        reading, status = living.read(), living.driver.status()
        time += step
        loss, moved = float((reading.aclr_db - aclr_db).max()), movement(reading.gains, gains)
        checks = {
            "ACLR did not return": not loss <= MOST_LOSS_DB,
            "the output's gain or phase is off": has_moved(*moved) and not living.keeps_its_own_gain,
            "a PA is not locked": set(status.locks) != {"locked"},
            "it still rolls back": status.rollbacks != rollbacks,
        }
        problems, rollbacks = tuple(text for text, holds in checks.items() if holds), status.rollbacks
        if problems and time >= promised:
            return Outcome(life, time, loss, *moved, problems)
        if problems:
            back_since = time + step
        elif time >= back_since + (_STEADY_READINGS - 1) * step and (time >= promised or not whole):
            return Outcome(life, back_since, loss, *moved, ())
