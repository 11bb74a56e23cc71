"""Receivers whose gain, phase and delay wander, as far as the core is built to follow them."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.delay import sinc_taps
from dpdhw.reference.radio.effect import Moment
from dpdhw.reference.radio.loop_delay import delay_line
from dpdhw.spec.config import Config

REACH = 8  # samples on each side of a fractional delay; the least delay that the receivers add
_PERIOD = 200_000  # samples
_MOST_SKEW = 5
# As (swing, jump), in dB, degrees and samples.
_MOVES = {"gain": (0.5, -1.5), "phase": (10, 30), "delay": (0.2, 1)}


class Drift:
    """`skews` are the PAs' delays at the start, beyond REACH. Set `jumped` for a step in all three."""

    def __init__(self, config: Config) -> None:
        self._feedback, amplifiers = config.feedback, np.arange(config.structure.total_amplifiers)
        self.skews = amplifiers % 3 * 0.45 * min(self._feedback.max_skew, _MOST_SKEW)
        self.jumped = False
        self._signs = (-1) ** (amplifiers * (self._feedback.drift == "per_amplifier"))
        self._past = np.zeros((len(amplifiers), 2 * REACH + _MOST_SKEW + 1), dtype=np.complex128)
        self._time = 0

    def received(self, outputs: Complexes) -> Complexes:
        """Of the next samples [PA, time]."""
        wave = self._signs * np.sin(2 * np.pi * self._time / _PERIOD)
        decibels, degrees, late = (
            (swing * wave + jump * self.jumped) * (name in self._feedback.track)
            for name, (swing, jump) in _MOVES.items()
        )
        whole = np.maximum(np.rint(self.skews + late), 0)
        line = delay_line(whole, sinc_taps(self.skews + late - whole, REACH))
        joined = np.concatenate([self._past, outputs], axis=1)
        self._past, self._time = joined[:, outputs.shape[1] :], self._time + outputs.shape[1]
        window = joined[:, self._past.shape[1] - line.memory : joined.shape[1] + line.lead]
        delayed = line.apply(window, Moment())
        return delayed * (10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))[:, None]
