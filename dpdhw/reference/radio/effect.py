"""The contract of an effect, and chains of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.spec.streams import TRANSMITTING


class Moment(NamedTuple):
    """What holds at each sample of a block.

    `elapsed` is the time in training samples per PA: one for all samples, or one for each. `sideband` is each
    sample's TUSER; with None the transmitter is on, and sends its first beam.
    """

    elapsed: NDArray[np.float64] | float = 0.0
    sideband: NDArray[np.int64] | None = None

    @property
    def on(self) -> NDArray[np.int64] | None:
        return None if self.sideband is None else self.sideband & TRANSMITTING

    @property
    def beam(self) -> NDArray[np.int64] | None:
        return None if self.sideband is None else self.sideband >> 1

    def part(self, start: int, stop: int) -> "Moment":
        elapsed, sideband = self
        return Moment(
            elapsed[start:stop] if isinstance(elapsed, np.ndarray) else elapsed,
            None if sideband is None else sideband[start:stop],
        )


class Effect(NamedTuple):
    """`apply` turns the samples [row, memory + n + lead] into the n that they decide, and keeps no state.

    So blocks of any size give the same stream. A delay has a negative `lead`: its output is known ahead.
    """

    apply: Callable[[Complexes, Moment], Complexes]
    memory: int = 0
    lead: int = 0


def chain(effects: Iterable[Effect | None]) -> Effect:
    """One after the other."""
    steps = [effect for effect in effects if effect]

    def apply(samples: Complexes, moment: Moment) -> Complexes:
        is_timed = moment.sideband is not None or isinstance(moment.elapsed, np.ndarray)
        for step, memory, lead in steps:
            length, samples = samples.shape[1], step(samples, moment)
            if is_timed and (memory or lead):
                moment = moment.part(memory, length - lead)
        return samples

    return Effect(apply, sum(step.memory for step in steps), sum(step.lead for step in steps))


def gains(factors: Complexes) -> Effect | None:
    """One for each row."""
    column = factors[:, None]
    return None if (factors == 1).all() else Effect(lambda samples, _: samples * column)


def at_once(effect: Effect, samples: Complexes, elapsed: NDArray[np.float64] | float = 0.0) -> Complexes:
    """An output for each sample, with zeros beyond both ends."""
    if ends := (effect.memory, effect.lead) if effect.memory or effect.lead else None:
        samples = np.pad(samples, ((0, 0), ends))
        elapsed = np.pad(elapsed, ends, "edge") if isinstance(elapsed, np.ndarray) else elapsed
    return effect.apply(samples, Moment(elapsed))


@dataclass
class Running:
    """An effect on a stream that begins after silence. Output n answers input n, so `lead` are held back."""

    effect: Effect
    rows: int  # of its output
    _samples: Complexes | None = None
    _elapsed: NDArray[np.float64] | None = None

    def __call__(self, samples: Complexes, elapsed: NDArray[np.float64] | float = 0.0) -> Complexes:
        apply, memory, lead = self.effect
        if not memory and not lead:
            return apply(samples, Moment(elapsed))
        if self._samples is None or self._elapsed is None:
            self._samples, self._elapsed = np.zeros((len(samples), memory), np.complex128), np.zeros(memory)
        joined = np.concatenate([self._samples, samples], axis=1)
        times = np.concatenate([self._elapsed, np.broadcast_to(elapsed, samples.shape[1])])
        count = max(joined.shape[1] - memory - lead, 0)
        self._samples, self._elapsed = joined[:, count:], times[count:]
        return apply(joined, Moment(times)) if count else np.zeros((self.rows, 0), np.complex128)
