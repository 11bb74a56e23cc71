"""The conditions that a life puts around the core, stretch by stretch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.radio.lives.life import Episode
from dpdhw.radio.lives.traffic import KINDS, Cell
from dpdhw.reference.radio.conditions import Conditions
from dpdhw.spec.config import Config

Stretch = tuple[Conditions, int]  # and its samples

LIVES_PER_DRAW = 8  # of the PAs, so that these lives can share one run of a healthy core
_SNR_DB, _NOISY_SNR_DB = 50, (5, 35)
_DELAYS, _SKEW = (100, 700), 2.0
_RECEIVER_GAINS = (0.3, 1.1)
_SPREAD = 0.03  # of the PAs' gains, and of their distortion
_INPUT_ECHOES, _OUTPUT_ECHOES = (0.04 + 0.02j, -0.01 - 0.02j), (0.03 - 0.03j, -0.01 + 0.03j)
_UPLINK = 0.3  # what the receivers hear in it, against the drive


class World:
    """`good` is the radio with good traffic and feedback. Jumps of gain and delay change it for good."""

    def __init__(self, config: Config, signal: Complexes, seed: int) -> None:
        random, self._count = np.random.default_rng((seed, 1)), config.structure.total_amplifiers
        self._cells = [Cell(each, config.channels.span) for each in signal]
        self._rms, self._config = float(np.sqrt(np.mean(np.abs(signal) ** 2))), config
        receivers = random.uniform(*_RECEIVER_GAINS, self._count) * self._phases(random)
        amplifiers = np.random.default_rng((seed // LIVES_PER_DRAW, 2))
        spreads = 1 + _SPREAD * amplifiers.uniform(-1, 1, (2, self._count))
        longest = min(_DELAYS[1], config.feedback.max_delay - 2 * _SKEW)
        self._delays = _DELAYS[0], longest
        self.good = Conditions(
            signal=np.roll(signal, random.integers(signal.shape[1]), axis=1),
            delay=random.uniform(*self._delays) + random.uniform(-_SKEW, _SKEW, self._count),
            amplifier_gain=spreads[0],
            nonlinearity=spreads[1],
            receiver_gain=receivers,
            noise=self._noise(receivers, _SNR_DB),
            input_filter=(0.97, *(np.array(_INPUT_ECHOES) * amplifiers.uniform(0.5, 1.2))),
            output_filter=(0.98, *(np.array(_OUTPUT_ECHOES) * amplifiers.uniform(0.5, 1.2))),
        )

    def _phases(self, random: np.random.Generator) -> Complexes:
        return np.exp(2j * np.pi * random.random(self._count))

    def _noise(self, receivers: Any, snr_db: float) -> Any:
        return self._rms * np.abs(receivers) * 10 ** (-snr_db / 20)

    def _jump(self, fault: str | None, struck: Any, random: np.random.Generator) -> None:
        good = self.good
        delays, receivers = np.asarray(good.delay), np.asarray(good.receiver_gain)
        if self._config.feedback.drift == "common":  # what happens to one PA's path would be transmitted
            struck = np.ones(self._count, bool)
        if fault == "gain_jump":
            turned = receivers * random.uniform(0.7, 1.1) * self._phases(random)[0]
            self.good = replace(good, receiver_gain=np.where(struck, turned, receivers))
            self.good = replace(self.good, noise=self._noise(self.good.receiver_gain, _SNR_DB))
        elif fault == "delay_slip":
            self.good = replace(good, delay=delays + struck * random.uniform(-2, 2))
        elif fault == "delay_jump":
            self.good = replace(good, delay=delays - delays.mean() + random.uniform(*self._delays))

    def _fault(self, fault: str | None, struck: Any, random: np.random.Generator) -> dict[str, Any]:
        """What differs from `good` while it lasts."""
        good, receivers = self.good, np.asarray(self.good.receiver_gain)
        level = self._rms * float(np.abs(receivers).mean())
        changes: dict[str | None, dict[str, Any]] = {
            "noisy": {"noise": self._noise(receivers, random.uniform(*_NOISY_SNR_DB))},
            "dead": {"receiver_gain": 0},
            "weak": {"receiver_gain": receivers * 10 ** -random.uniform(0.7, 2.5)},
            "noise_only": {"receiver_gain": 0, "noise": level},
            "clipped": {"receiver_gain": receivers / level * random.uniform(0.6, 1.5)},
            "muted": {"amplifier_gain": 0},
        }
        if fault == "compressed":
            return {"clip": level * random.uniform(0.6, 1.8)}
        if fault == "gaps":
            return {"gap_period": 15_000, "gap_length": int(random.integers(1, 300)), "gaps_lose": True}
        return {
            name: np.where(struck, value, getattr(good, name))
            for name, value in changes.get(fault, {}).items()
        }

    def stretches(self, episode: Episode) -> Iterator[Stretch]:
        random = np.random.default_rng(episode.seed)
        signal = np.array([KINDS[episode.traffic](cell, episode.share, random) for cell in self._cells])
        struck = random.random(self._count) < 0.5
        struck[random.integers(self._count)] = True
        self._jump(episode.fault, struck, random)
        downlink = replace(self.good, signal=signal, **self._fault(episode.fault, struck, random))
        if not (tdd := episode.tdd):
            yield downlink, episode.samples
            return
        pauses: dict[str, Any] = {"input_pauses": tdd.input_pauses, "feedback_pauses": tdd.feedback_pauses}
        downlink = replace(downlink, **pauses, pause_delay=None if random.random() < 0.5 else 0)
        silence = np.zeros_like(signal)
        uplink = replace(
            downlink, signal=silence, on=np.zeros(signal.shape[1], bool), uplink=_UPLINK * self._rms
        )
        time = 0
        while time < episode.samples:
            place = (time + tdd.phase) % tdd.period
            samples = min((tdd.on if place < tdd.on else tdd.period) - place, episode.samples - time)
            yield downlink if place < tdd.on else uplink, samples
            time += samples
