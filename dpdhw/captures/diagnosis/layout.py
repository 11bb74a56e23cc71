"""A recording laid out on the output's own samples, with the input interpolated to them.

So a glitch stays one sample, a receiver's rails stay flat, and places are those of the output's file.
"""

import numpy as np

from dpdhw.captures.capture import Mask, widened
from dpdhw.captures.diagnosis.course import LEVEL, Course, Piece
from dpdhw.captures.diagnosis.model import REACH
from dpdhw.captures.diagnosis.relation import Match
from dpdhw.captures.diagnosis.signals import ENOUGH_SAMPLES, Samples, chunks, power, sparse, values_at
from dpdhw.reference.metrics import Reals

ROUGHNESS = 6  # the order of a difference that hides the signal's band, and shows a spike 20 times as high
_INTERPOLATOR_REACH = 16
_LARGEST = 1e6  # keeps garbage from overflowing single precision
_FLAT_PEAKS = 0.01  # their scatter over their level
_USUAL_AND_RARE = (90, 98)  # percentiles of the input's roughness
_SPIKE_OVER_USUAL = 20
_SPIKE_OVER_RARE = 8


class Layout:
    """After `lay_out`, the arrays cover the output's samples `span`, scaled to an input of unit power."""

    course: Course
    span: slice
    unit: float  # the output's mean level
    source: Samples  # the input that each sample answers
    gain: Samples  # along the course, over `unit`
    answer: Samples  # the output, over the course's gain
    idle: Mask
    wild_input: Mask
    smooth: Mask  # no spike in the input nearby
    edge: Mask  # too near an end for a model with memory
    clipped: Mask
    judged: Mask  # neither idle nor clipped, and beside no gap or jump

    def __init__(self, match: Match) -> None:
        self.pair, self.stimulus = match.pair, match.stimulus
        self.lengths = len(self.pair.sent.samples), len(self.pair.received.samples)
        self.centre = match.centre
        self.keeps_offsets = match.keeps_offsets
        self.may_clip = not self.stimulus.is_tones
        self._rough = self._near_spikes()

    def along(self, piece: Piece, places: Reals, reach: int) -> tuple[Samples, Samples, Samples]:
        """The source, the gain and the answer at these samples of the output."""
        source = values_at(self.pair.sent.samples, places - piece.delay(places), reach) / self.stimulus.rms
        gain = piece.gain(places)
        answer = (self.pair.received.samples[places.astype(np.intp)] - self.centre) / gain
        return source, gain, answer / np.maximum(abs(answer) / _LARGEST, 1)

    def lay_out(self, course: Course) -> None:
        sent, received, first = self.pair.sent, self.pair.received, course.pieces[0].start
        self.course, self.span = course, slice(first, course.pieces[-1].stop)
        self.unit, count = float(np.exp(course.means[LEVEL])), self.span.stop - first
        self.source, self.gain, self.answer = (np.zeros(count, dtype=np.complex64) for _ in range(3))
        self.idle, self.wild_input, self.smooth, self.edge, self.judged = np.zeros((5, count), dtype=bool)
        unknown = widened(sent.missing, REACH, REACH)
        for piece in course.pieces:
            for part in chunks(piece.start, piece.stop):
                places = np.arange(part.start, part.stop, dtype=float)
                here = slice(part.start - first, part.stop - first)
                self.source[here], gain, self.answer[here] = self.along(piece, places, _INTERPOLATOR_REACH)
                self.gain[here] = gain / self.unit
                origins = places - piece.delay(places)
                nearest = np.clip(np.rint(origins).astype(np.intp), 0, self.lengths[0] - 1)
                self.idle[here], self.wild_input[here] = self.stimulus.idle[nearest], sent.wild[nearest]
                self.smooth[here] = ~self._rough[nearest]
                self.judged[here] = (abs(origins - nearest) <= 0.5) & ~unknown[nearest]
                reach = REACH + _INTERPOLATOR_REACH * bool((origins != nearest).any())
                self.edge[here] = (nearest < reach) | (nearest >= self.lengths[0] - reach)
        for cut in (piece.start - first for piece in course.pieces[1:]):
            self.judged[max(cut - REACH, 0) : cut + REACH] = False
        self.edge[:REACH] = self.edge[-REACH:] = True
        self.clipped = received.at_ceiling[self.span] & self.judged & ~self.idle
        # An input with flat peaks gives an output with flat peaks.
        levels = abs(self.source[self.clipped])
        if not self.may_clip or not len(levels) or levels.std() < _FLAT_PEAKS * levels.mean():
            self.clipped[:] = False
        self.judged &= ~(self.idle | self.clipped | received.missing[self.span])

    def _near_spikes(self) -> Mask:
        """Of the input. A polynomial would bend to them, and so hide them."""
        sent, half, reach = self.pair.sent.samples, ROUGHNESS // 2, _INTERPOLATOR_REACH
        bends = np.zeros(len(sent), dtype=np.float32)
        for part in chunks(half, len(sent) - half):
            around = sent[part.start - half : part.stop + half] / self.stimulus.rms
            bends[part] = power(np.diff(around, ROUGHNESS))
        usual, rare = np.percentile(
            sparse(bends, ENOUGH_SAMPLES)[~sparse(self.stimulus.idle, ENOUGH_SAMPLES)], _USUAL_AND_RARE
        )
        return widened(
            (bends > max(_SPIKE_OVER_USUAL * usual, _SPIKE_OVER_RARE * rare, 1)) | self.pair.sent.wild,
            reach,
            reach,
        )
