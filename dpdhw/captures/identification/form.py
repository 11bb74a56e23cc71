"""A model's unknowns, and what is expected of each before any sample is seen."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals
from dpdhw.reference.wiener_hammerstein import WienerHammerstein
from dpdhw.spec.basis import NamedTerm, Term

REACH = 1.1  # of the capture's peak: how far the AM/AM and AM/PM curves are followed
_FILTERS = ("input", "output")
_FREE, _ABSENT = 4.0, -60.0  # logs of variances
_LONG_DELAY = 50  # samples: the unit of the long taps' decay


class Range(NamedTuple):
    start: float
    lowest: float
    highest: float


# The log of each unknown's prior variance is linear in these. A level is that of the nearest tap or term,
# and "late" and "early" are its decay for each further sample.
PRIOR = {
    **{part: Range(-5, -20, -1) for part in _FILTERS},
    **{f"{part} late": Range(1, 0, 4) for part in _FILTERS},
    **{f"{part} early": Range(1.5, 0, 4) for part in _FILTERS},
    **{f"{part} long": Range(-14, -24, -6) for part in _FILTERS},
    "long decay": Range(0.5, 0, 5),
    "memory": Range(-9, -20, -3),
    "memory late": Range(0.5, 0, 3),
    "memory early": Range(0.5, 0, 3),
    "curve": Range(1, -6, 6),
    "curve decay": Range(0.5, -0.5, 3),
}


class Size(NamedTuple):
    """The short taps of each filter, the highest power without memory, and the terms with memory."""

    taps: range
    order: int
    memory_terms: tuple[Term, ...]

    @property
    def span(self) -> tuple[Term, ...]:
        """Terms that reach as far as the model's strong taps do, for `Capture.rows`."""
        return tuple(Term(0, delay, delay) for delay in (self.taps[0] * 3 // 2, self.taps[-1] * 3 // 2))


FULL = Size(
    range(-8, 16),
    10,
    (
        *(Term(power, delay, delay) for power in range(1, 5) for delay in (-1, 1, 2)),
        *(Term(power, delay, delay + lag) for power in (1, 2) for delay in (0, 1) for lag in (-2, -1, 1, 2)),
        *(Term(2, 0, lag) for lag in (-4, -3, 3, 4, 6, 8, 11, 15)),
    ),
)
SMALL = Size(range(-1, 3), 4, ())
# For a quick look by plain least squares.
PLAIN_POLYNOMIAL = (
    *(Term(0, delay, delay) for delay in range(-3, 8)),
    *(Term(power, delay, delay) for power in range(1, 5) for delay in range(-1, 3)),
    *(Term(power, delay, delay + lag) for power in (1, 2) for delay in range(-1, 3) for lag in (-1, 1)),
)


@cache
def _curve_basis(order: int) -> Reals:
    """[power, unknown]: 1, r, and then the gains whose curvatures up to `REACH` are Legendre's polynomials.

    Small unknowns then mean a smooth curve, also just above the capture's peak.
    """
    basis = np.eye(order + 1)
    for degree in range(order - 1):
        powers = Legendre.basis(degree, domain=[0, REACH]).integ(2).convert(kind=Polynomial).coef
        basis[: len(powers), degree + 2] = powers
    return basis


def _log_variance(weights: dict[str, float], constant: float = 0.0) -> list[float]:
    return [*(weights.get(name, 0.0) for name in PRIOR), constant]


def _decaying(part: str, delay: int) -> list[float]:
    return _log_variance({part: 1, f"{part} {'late' if delay > 0 else 'early'}": 1 - abs(delay)})


@dataclass(frozen=True, eq=False)
class Form:
    """The unknowns are each filter's taps at `delays`, and then one for each of `terms`.

    Each tap comes with as much less at delay 0 as it is `alike` to the drive. So no filter changes the
    signal's mean gain, which would trade against every coefficient of the polynomial.
    """

    delays: tuple[int, ...]
    alike: Complexes
    order: int
    other_terms: tuple[Term, ...]
    has_long_taps: bool

    @classmethod
    def of(cls, size: Size, drive: Complexes, named: Sequence[Term], long: Sequence[int] = ()) -> "Form":
        delays = tuple(sorted({*size.taps, *long} - {0}))
        ahead = [np.vdot(drive[: len(drive) - abs(delay)], drive[abs(delay) :]) for delay in delays]
        alike = np.where(np.array(delays) > 0, np.conj(ahead), ahead) / np.vdot(drive, drive)
        return cls(delays, alike, size.order, (*size.memory_terms, *named), bool(long))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return (*(Term(power, 0, 0) for power in range(self.order + 1)), *self.other_terms)

    @property
    def names(self) -> list[Hashable]:
        """Of the unknowns, by which a larger form takes over a smaller one's values."""
        return [*((part, delay) for part in _FILTERS for delay in self.delays), *self.terms]

    @cached_property
    def mixing(self) -> Reals:
        """[term, unknown]: from the polynomial's unknowns to its coefficients."""
        mixing = np.eye(len(self.terms))
        mixing[: self.order + 1, : self.order + 1] = _curve_basis(self.order)
        return mixing

    def model(self, unknowns: Complexes) -> WienerHammerstein:
        *filters, polynomial = np.split(unknowns, [len(self.delays), 2 * len(self.delays)])
        before, after = (
            {0: complex(1 - taps @ self.alike), **dict(zip(self.delays, taps.tolist(), strict=True))}
            for taps in filters
        )
        return WienerHammerstein(before, self.terms, self.mixing @ polynomial, after)

    @cached_property
    def layout(self) -> Reals:
        """[unknown, 2, entry of `PRIOR` and then 1]: a variance is the sum of two, whose logs these give."""
        absent, free = _log_variance({}, _ABSENT), _log_variance({}, _FREE)
        rows = [
            [
                _decaying(part, delay),
                _log_variance({f"{part} long": 1, "long decay": -abs(delay) / _LONG_DELAY})
                if self.has_long_taps
                else absent,
            ]
            for part in _FILTERS
            for delay in self.delays
        ]
        rows += [[free, absent]] * 2
        rows += [[_log_variance({"curve": 1, "curve decay": -n}), absent] for n in range(self.order - 1)]
        for term in self.other_terms:
            farthest = max(term.delay, term.envelope_delay, key=abs)
            rows.append([free if isinstance(term, NamedTerm) else _decaying("memory", farthest), absent])
        return np.array(rows)
