"""Following the delay and the phase from block to block, outwards from the anchor."""

import cmath

import numpy as np

from dpdhw.captures.diagnosis.anchor import by_chance
from dpdhw.captures.diagnosis.course import DELAY, LEVEL, PHASE, Readings
from dpdhw.captures.diagnosis.relation import Match
from dpdhw.captures.diagnosis.signals import excerpt, matches, power
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals

_SEARCH = 16  # blocks on either side, for the first block that is lost
_NEARLY_BEST = 0.98
_FEWEST_BLOCKS, _BLOCK_STEP = 4, 4
_FEWEST_LAGS = 4  # on each side of the last block's
_SAMPLES_PER_LAG = 64
_NOTABLE_TURN = 0.1  # radians in a block
_SILENT = 1e-3  # of the signal's power
_MATCHES = 0.75  # of the anchor's coherence
_FLATTEST_PEAK = 1e-12
_SEARCH_SPACING = 8  # searches lie at least one part in so many of the lost stretch apart
_FOUND_AGAIN = 0.85  # of the anchor's coherence


class Walk:
    """With a fixed delay, only the phase is followed."""

    def __init__(self, match: Match) -> None:
        sent, received, fixed = match.pair.sent.samples, match.pair.received.samples, match.fixed
        self._sent, self._received = sent, received
        self._stimulus, self._anchor = stimulus, anchor = match.stimulus, match.anchor
        self._centre = match.centre
        common = min(len(received), len(sent) + anchor.lag) - max(anchor.lag, 0)
        self._block = block = min(stimulus.block, common // (_FEWEST_BLOCKS * _BLOCK_STEP) * _BLOCK_STEP)
        self._fixed, self._near = fixed, max(_FEWEST_LAGS, block // _SAMPLES_PER_LAG) if fixed is None else 0
        self._carrier = anchor.carrier if abs(anchor.carrier) * block > _NOTABLE_TURN else 0.0
        self._unturn = np.exp(-1j * self._carrier * (np.arange(block) - (block - 1) / 2))
        count = len(received) // block
        self._weights, self._values = np.zeros(count), np.zeros((3, count))

    def readings(self) -> Readings:
        """A block that matches the input nowhere has no weight."""
        first = min(self._anchor.place // self._block, len(self._weights) - 1)
        for direction in (1, -1):
            self._follow(first, self._anchor.lag, direction)
        places: Reals = np.arange(len(self._weights), dtype=float) * self._block + (self._block - 1) / 2
        found, values = self._weights > 0, self._values
        if found.any():
            turned = self._carrier * places[found]
            values[PHASE, found] = np.unwrap(values[PHASE, found] - turned) + turned
            if 2 * self._block < self._stimulus.block:
                values[DELAY] = np.median(values[DELAY, found])  # so short a block's delay is mostly noise
            # The level follows the PA's compression, which only a model can part from a drift.
            values[LEVEL] = np.median(values[LEVEL, found]) + np.log(self._stimulus.rms)
        return Readings(places, self._weights, values, self._block)

    def _follow(self, number: int, lag: int, direction: int) -> None:
        block, lost = self._block, 0
        while 0 <= number < len(self._weights) and 0 <= number * block + block // 2 - lag < len(self._sent):
            found = self._read(number, lag)
            if found is None and self._has_input(number * block - lag):
                lost += 1
                found = self._search(number, lag, lost)
                behind, back = number - direction, found
                while back is not None and 0 <= behind < len(self._weights) and not self._weights[behind]:
                    behind, back = behind - direction, self._read(behind, back)
            if found is not None:
                lag, lost = found, 0
            number += direction

    def _has_input(self, start: int) -> bool:
        stop = start + self._block
        return start >= 0 and stop <= len(self._sent) and not self._stimulus.idle[(start + stop) // 2]

    def _output(self, number: int) -> Complexes:
        return (self._received[number * self._block :][: self._block] - self._centre) * self._unturn

    def _read(self, number: int, lag: int) -> int | None:
        """Notes the block's match near `lag`, if it has one, and returns its lag."""
        near, start, y = self._near, number * self._block - lag, self._output(number)
        x = excerpt(self._sent, start - near, start + self._block + near)
        running = np.concatenate([[0], np.cumsum(power(x))])
        energy, own = (running[self._block :] - running[: -self._block])[::-1], np.vdot(y, y).real
        if not own or energy.min() < _SILENT * self._block * self._stimulus.rms**2:
            return None
        cross = np.correlate(x, y)[::-1].conj()
        coherence = abs(cross) / np.sqrt(energy * own)
        best, fraction, turn = int(np.argmax(coherence)), 0.0, 0.0
        if near:
            # Carriers far apart give rival peaks: a jump to one must be worth it.
            stay = near - 1 + int(np.argmax(coherence[near - 1 : near + 2]))
            best = best if 1 - coherence[best] < (1 - coherence[stay]) / 2 else stay
        if coherence[best] < _MATCHES * self._anchor.coherence:
            return None
        if 0 < best < 2 * near:
            before, at, after = coherence[best - 1 : best + 2].tolist()
            fraction = min(
                max((after - before) / max(4 * at - 2 * before - 2 * after, _FLATTEST_PEAK), -1), 1
            )
            turn = abs(fraction) * cmath.phase(cross[best + (1 if fraction > 0 else -1)] * cross[best].conj())
        elif near:
            return None  # the peak lies further away
        gain = cross[best] / energy[best]
        self._weights[number] = energy[best]
        self._values[DELAY, number] = lag + best - near + fraction if self._fixed is None else self._fixed
        self._values[LEVEL, number], self._values[PHASE, number] = np.log(abs(gain)), cmath.phase(gain) + turn
        return lag + best - near

    def _search(self, number: int, lag: int, lost: int) -> int | None:
        """Ever further and ever more seldom while nothing is found, which keeps the time linear."""
        reach = lost & -lost
        if self._fixed is not None or _SEARCH_SPACING * reach < lost:
            return None
        block, radius = self._block, _SEARCH * reach * self._block
        start = max(number * block - lag - radius, 0)
        strength = matches(self._output(number), self._sent[start : number * block - lag + block + radius])
        if strength.max() < max(
            _FOUND_AGAIN * self._anchor.coherence, by_chance(self._stimulus.bandwidth * block)
        ):
            return None
        # A waveform that repeats matches at every period.
        peaks = (strength >= np.r_[strength[1:], 0]) & (strength >= np.r_[0, strength[:-1]])
        lags = number * block - start - np.flatnonzero(peaks & (strength >= _NEARLY_BEST * strength.max()))
        return self._read(number, int(lags[np.argmin(abs(lags - lag))]))
