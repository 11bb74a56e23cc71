"""One PA's aligned samples, and the fits and scores that keep clear of those left out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.basis import apply_polynomial, basis_terms
from dpdhw.reference.metrics import Reals, decibels
from dpdhw.spec.basis import Term, lead_of, memory_of

Mask = NDArray[np.bool_]
_CHUNK = 8192


def stretches(mask: Mask) -> NDArray[np.intp]:
    """[stretch, 2]: the start and the stop of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widened(mask: Mask, before: int, after: int) -> Mask:
    """True also for `before` samples ahead of each True, and for `after` samples behind it."""
    starts, stops = stretches(mask).T
    result = np.zeros(len(mask), dtype=bool)
    for start, stop in zip(np.maximum(starts - before, 0).tolist(), (stops + after).tolist(), strict=True):
        result[start:stop] = True
    return result


def taper(rows: Mask, ramp: int) -> Reals:
    """1 on the rows, with ramps at the ends of each stretch, so that one FFT sees no edge."""
    weights = np.zeros(len(rows))
    for start, stop in stretches(rows):
        inside = np.minimum(np.arange(1, stop - start + 1), np.arange(stop - start, 0, -1))
        weights[start:stop] = np.sin(np.pi / 2 * np.minimum(inside / ramp, 1)) ** 2
    return weights


@dataclass(frozen=True, eq=False)
class Capture:
    """One PA, in the units of its input: `feedback[n]` is its answer to `sent[n]`, divided by the gain.

    Samples that were left out keep their places, and are zero in both signals.
    """

    sent: Complexes
    feedback: Complexes
    start: int = 0  # where `sent` begins in the recorded input
    left_out: Mask | None = None

    def __len__(self) -> int:
        return len(self.sent)

    def __getitem__(self, part: slice) -> "Capture":
        left_out = None if self.left_out is None else self.left_out[part]
        start = self.start + part.indices(len(self))[0]
        return Capture(self.sent[part], self.feedback[part], start, left_out)

    @property
    def usable(self) -> Mask:
        return np.ones(len(self), dtype=bool) if self.left_out is None else ~self.left_out

    def rows(self, terms: Sequence[Term]) -> Mask:
        """The samples whose terms reach neither a left-out sample nor beyond an end."""
        memory, lead = memory_of(terms), lead_of(terms)
        rows = ~widened(~self.usable, lead, memory)
        rows[:memory] = rows[max(len(self) - lead, 0) :] = False
        return rows

    def runs(self, shortest: int = 1) -> list["Capture"]:
        """The stretches in which nothing was left out."""
        return [
            self[start:stop] for start, stop in stretches(self.usable).tolist() if stop - start >= shortest
        ]

    def unbroken(self, length: int) -> "Capture":
        """At most `length` samples of the longest run, around its highest peak."""
        return max(self.runs(), key=len, default=self[:0]).loudest(length)

    def loudest(self, length: int) -> "Capture":
        """At most `length` samples around the highest peak, which a model must have seen."""
        if len(self) <= length:
            return self
        peak = int(np.argmax(abs(self.sent)))
        starts = (max(0, min(peak - length * eighths // 8, len(self) - length)) for eighths in (4, 1, 7))
        return max((self[start : start + length] for start in starts), key=lambda part: part.usable.sum())

    def split(self, share: float) -> tuple["Capture", "Capture"]:
        """The start, and the end that holds `share` of the usable samples."""
        places = np.flatnonzero(self.usable)
        count = round(len(places) * (1 - share))
        cut = int(places[count]) if count < len(places) else len(self)
        return self[:cut], self[cut:]

    def condensed(self, terms: Sequence[Term], forward: bool = False, ridge: float = 0.0) -> Complexes:
        """`condense` over `rows`: for the post-inverse, or `forward` from `sent` to `feedback`."""
        triangle = np.diag([np.sqrt(ridge * self.usable.sum())] * len(terms) + [0j])
        for source, rows, target in self._chunks(terms, forward):
            matrix = np.c_[basis_terms(terms, source)[rows], target]
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix]), mode="r"))
        return triangle

    def nmse_db(self, terms: Sequence[Term], coefficients: Complexes, forward: bool = False) -> float:
        """The polynomial's error over `rows`, in the direction that `condensed` has."""
        error = power = 0.0
        for source, rows, target in self._chunks(terms, forward):
            difference = apply_polynomial(terms, coefficients, source)[rows] - target
            error += np.vdot(difference, difference).real
            power += np.vdot(target, target).real
        if not power:
            raise InputError(
                f"the terms span {memory_of(terms) + lead_of(terms) + 1} samples, and only "
                f"{len(self.unbroken(len(self)))} in a row are left for scoring; "
                "use a longer capture or a larger --holdout"
            )
        return float(decibels(error / power))

    def _chunks(self, terms: Sequence[Term], forward: bool) -> Iterator[tuple[Complexes, Mask, Complexes]]:
        """Part of the source, the rows that count in it, and their targets."""
        source, target = (self.sent, self.feedback) if forward else (self.feedback, self.sent)
        memory, lead, rows = memory_of(terms), lead_of(terms), self.rows(terms)
        for start in range(memory, len(self) - lead, _CHUNK):
            stop = min(start + _CHUNK, len(self) - lead)
            if (chosen := rows[start:stop]).any():
                yield (
                    source[start - memory : stop + lead],
                    np.pad(chosen, (memory, lead)),
                    target[start:stop][chosen],
                )
