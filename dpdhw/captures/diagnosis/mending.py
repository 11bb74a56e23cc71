"""From an examination to samples on the input's time axis, without the drift and the offsets."""

from collections.abc import Sequence

import numpy as np

from dpdhw.captures.capture import Capture, widened
from dpdhw.captures.diagnosis.course import DELAY, PHASE, Piece
from dpdhw.captures.diagnosis.examination import Examination
from dpdhw.captures.diagnosis.model import LEAKAGE, OFFSET
from dpdhw.captures.diagnosis.signals import chunks, loudest, middle_code, sparse, values_at
from dpdhw.fixed import Complexes
from dpdhw.reference.delay import fine_delay, interpolator_reach
from dpdhw.spec.basis import DC, Term

_MARGIN = 2  # samples beside a fault
_DELAY_SAMPLES = 1 << 19
_PHASE_SAMPLES = 4096
_STEADY_PHASE = 0.8  # the length of the mean of its unit vectors


def carrier_turns(seen: Examination) -> bool:
    """Whether the receiver's offset and image can be told from the transmitter's."""
    gain = sparse(seen.gain, _PHASE_SAMPLES)
    return bool(abs(np.mean(gain / abs(gain))) < _STEADY_PHASE)


class Mender:
    """The output is left with its mean gain and phase. `offset` is what was taken from it."""

    def __init__(self, seen: Examination, terms: Sequence[Term]) -> None:
        self._seen, self._mean_gain = seen, seen.unit * np.exp(1j * seen.course.means[PHASE])
        self._received_offset = seen.centre + seen.unit * seen.model.impairments[OFFSET]
        self._leakage = self._mean_gain * seen.model.impairments[LEAKAGE]
        if seen.keeps_offsets and not carrier_turns(seen):
            self._received_offset = self._leakage = 0
        elif DC in terms:
            if not carrier_turns(seen):
                # Only what is too large to be leakage goes, as the middle of unsigned codes.
                whole = self._received_offset + self._leakage
                self._received_offset = middle_code(whole, seen.unit / 2) if abs(whole) > seen.unit else 0
            self._leakage = 0
        self.offset = complex(self._received_offset + self._leakage * (not carrier_turns(seen)))
        # The model's values stand in for faulty ones, which the interpolator would spread.
        self._blames_input = seen.bad & ~seen.smooth
        self._replaced = (seen.bad | seen.clipped | seen.pair.received.missing[seen.span]) & seen.smooth

    @property
    def examined_delay(self) -> float:
        """In the middle of the longest piece."""
        piece = self._seen.course.longest
        return float(piece.delay((piece.start + piece.stop) / 2))

    @property
    def clock_drift(self) -> float:
        """How far a clock offset has moved the delay by then."""
        piece = self._seen.course.longest
        return piece.curves[DELAY].slope * (piece.start + piece.stop) / 2

    def best_delay(self) -> float:
        """There, the peak of the correlation."""
        seen, piece = self._seen, self._seen.course.longest
        first = piece.start - seen.span.start
        part = loudest(seen.source[first : first + len(piece)], _DELAY_SAMPLES)
        y = self._output(piece, piece.start + part.start, piece.start + part.stop) / self._mean_gain
        part = slice(first + part.start, first + part.stop)
        x = np.where(self._blames_input[part], y, seen.source[part])
        return round(self.examined_delay + fine_delay(x, y), 3)

    def capture(self, delay: float) -> Capture:
        """Its feedback is a new array, and still has the gain."""
        seen, sent, received = self._seen, self._seen.pair.sent.samples, self._seen.pair.received.samples
        shift, course = delay - self.examined_delay, seen.course
        whole = delay == round(delay) and not course.varies[DELAY]
        reach = 0 if whole else interpolator_reach(sent, received)
        faulty = widened(seen.bad | seen.clipped, _MARGIN, _MARGIN) | ~(seen.judged | seen.idle)
        feedback, known = np.zeros(len(sent), dtype=np.complex128), np.zeros(len(sent), dtype=bool)
        ends = []
        for piece in sorted(course.pieces, key=len):
            start = max(piece.start - reach - 2, 0) if piece is course.pieces[0] else piece.start
            stop = min(piece.stop + reach + 2, len(received)) if piece is course.pieces[-1] else piece.stop
            first, last = (
                round(n - float(piece.delay(n)) - shift) for n in (start + reach, stop - 1 - reach)
            )
            first, last = max(first, 0), min(last + 1, len(sent))
            ends += [first, last] * (first < last)
            for part in chunks(first, last):
                places = piece.place_of(np.arange(part.start, part.stop) + shift)
                nearest = np.rint(places).astype(np.intp)
                low, high = max(int(nearest[0]) - reach, start), min(int(nearest[-1]) + reach + 1, stop)
                values = values_at(self._output(piece, low, high), places - low, reach)
                sound = ~faulty[np.clip(nearest - seen.span.start, 0, len(faulty) - 1)]
                np.copyto(feedback[part], values, where=sound)
                known[part] |= sound
        part = slice(min(ends), max(ends))
        # A burst's abrupt edge rings in the interpolator.
        left_out = (
            ~known | widened(seen.stimulus.idle, reach, reach) | seen.pair.sent.missing | seen.pair.sent.wild
        )[part]
        if not left_out.any():
            return Capture(sent[part], feedback[part], part.start)
        feedback[part][left_out] = 0
        return Capture(np.where(left_out, 0, sent[part]), feedback[part], part.start, left_out)

    def _output(self, piece: Piece, start: int, stop: int) -> Complexes:
        seen, span = self._seen, self._seen.span
        gain = piece.gain(np.arange(start, stop, dtype=float))
        y = seen.pair.received.samples[start:stop].copy()
        inside = slice(max(start, span.start) - span.start, max(min(stop, span.stop) - span.start, 0))
        at = np.flatnonzero(self._replaced[inside]) + inside.start + span.start
        y[at - start] = seen.prediction[at - span.start] * gain[at - start] + seen.centre
        if any(seen.course.varies[DELAY + 1 :]):
            return np.asarray((y - self._received_offset) * (self._mean_gain / gain) - self._leakage)
        return np.asarray(y - self.offset)
