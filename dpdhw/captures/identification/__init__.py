"""Fitting a Wiener-Hammerstein model to a PA, with an estimate of what the samples leave unknown.

A band-limited capture hardly shows the response beside its band, where a predistorter works. Three things
keep the model tame there:

- The filter behind the polynomial is seen beside the band, through the regrowth, and so is measured.
- Long, weak memory, as of a cable's echo, gets taps at its own delays. Short taps could follow it in the
  band only by swinging far beside it.
- The fit is Bayesian. Prior variances decay with the delay, at the rates under which the samples are most
  likely. What the samples do not show stays flat, and is counted as doubt.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpdhw.captures.capture import Capture, Mask
from dpdhw.captures.identification.form import FULL, PRIOR, REACH, SMALL, Form, Size
from dpdhw.captures.identification.linearisation import Linearisation, Record
from dpdhw.captures.identification.posterior import Posterior
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import linear_gain, mean_power
from dpdhw.reference.wiener_hammerstein import WienerHammerstein
from dpdhw.spec.basis import LINEAR, NamedTerm, Term

_FEWEST_FOR_FULL = 800  # samples
_STEPS = 2  # in each of the two stages
_ECHO_DELAYS = range(-64, 1024)
_SAMPLES_PER_DELAY = 8  # an echo is looked for up to this part of the record
_MOST_LONG_TAPS = 64
_ABOVE_CHANCE = 20  # times the median power of the correlation
_FAINTEST_ECHO = 1e-7
_DOUBTS = 8
_NEARBY = 1e-3  # of a doubt: the model is linear in so small a change


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """`amplifier` turns `sent` into `feedback`, in the user's units. It saw drives up to `peak`.

    `residual` is the power of what it cannot follow, on the samples that it was fitted to.
    """

    amplifier: WienerHammerstein
    peak: float
    residual: float
    span: tuple[Term, ...]  # for `Capture.rows`
    _neighbours: tuple[WienerHammerstein, ...]

    @property
    def extended(self) -> WienerHammerstein:
        """Followed a little above the capture's peak, where a predistorter drives it."""
        return replace(self.amplifier, peak=REACH * self.amplifier.peak)

    def doubts(self, drive: Complexes) -> Complexes:
        """[draw, time]: by how much other models, which suit the capture as well, differ on this drive."""
        own, *others = (
            replace(each, peak=self.extended.peak)(drive) for each in (self.amplifier, *self._neighbours)
        )
        return (np.array(others) - own) / _NEARBY


def size_for(captures: Sequence[Capture]) -> Size:
    """The richest form that each of these supports."""
    return FULL if min(each.rows(FULL.span).sum() for each in captures) >= _FEWEST_FOR_FULL else SMALL


def counted_rows(capture: Capture, span: Sequence[Term]) -> Mask:
    """Those that no end or gap disturbs; or all, of a capture that has none such."""
    rows = capture.rows(span)
    return rows if capture.sent[rows].any() else capture.usable


def identify(captures: Sequence[Capture], size: Size, like: Sequence[Term] = ()) -> ForwardModel:
    """One PA's model, with the first capture's gain and delay, and "conjugate" and "dc" if `like` has."""
    peak = float(max(abs(each.sent).max() for each in captures))
    records = [
        Record(each.sent / peak, each.feedback / peak, counted_rows(each, size.span), is_loose=bool(number))
        for number, each in enumerate(captures)
    ]
    first, named = records[0], [term for term in like if isinstance(term, NamedTerm)]
    values: dict[Hashable, complex] = {LINEAR: complex(linear_gain(first.answer, first.drive))}
    # The first stage keeps the prior as it starts, so what it cannot follow stays in its error.
    form = Form.of(size._replace(memory_terms=()), first.drive, named)
    unknowns, _ = _fit(form, values, records[:1], is_last=False)
    long = _long_delays(form.model(unknowns), first, size) if size is FULL else []
    if long:
        # The drive before a record's start is unknown, and its echo is not.
        records = [_without_start(each, max(long)) for each in records]
    values = dict(zip(form.names, unknowns.tolist(), strict=True))
    form = Form.of(size, first.drive, named, long)
    unknowns, posterior = _fit(form, values, records, is_last=True)
    model = form.model(unknowns)
    inner_peak = max(float(abs(model.inner_drive(each.drive)).max()) for each in records)
    residual = float(mean_power((first.answer - model(first.drive))[records[0].rows]))
    amplifier, *neighbours = (
        _in_user_units(replace(form.model(unknowns + change), peak=inner_peak), peak)
        for change in (0, *_NEARBY * posterior.doubts(_DOUBTS))
    )
    return ForwardModel(amplifier, peak, residual * peak**2, size.span, tuple(neighbours))


def _fit(
    form: Form, values: dict[Hashable, complex], records: Sequence[Record], is_last: bool
) -> tuple[Complexes, Posterior]:
    unknowns = np.array([values.get(name, 0) for name in form.names], dtype=np.complex128)
    prior = np.array([each.start for each in PRIOR.values()], dtype=float)
    for step in range(_STEPS):
        posterior = Posterior(form, unknowns, Linearisation(form, unknowns, records), prior)
        if is_last:
            posterior.choose_prior()
        unknowns, prior = posterior.step(), posterior.prior
        if step < _STEPS - 1:
            del posterior  # its Jacobian is large
    return unknowns, posterior


def _long_delays(model: WienerHammerstein, record: Record, size: Size) -> list[int]:
    """Beyond the short taps: where the model's error is most like its output."""
    from scipy.signal import correlate

    output = model(record.drive)
    likeness = correlate((record.answer - output) * record.rows, output) / np.vdot(output, output).real
    delays = np.array([each for each in _ECHO_DELAYS if abs(each) < len(output) // _SAMPLES_PER_DELAY])
    powers = abs(likeness[len(output) - 1 + delays]) ** 2
    found = (powers > max(_ABOVE_CHANCE * np.median(powers), _FAINTEST_ECHO)) & ~np.isin(delays, size.taps)
    return list(delays[found][np.argsort(-powers[found])[:_MOST_LONG_TAPS]].tolist())


def _without_start(record: Record, samples: int) -> Record:
    rows = record.rows & (np.arange(len(record.rows)) >= samples)
    return replace(record, rows=rows) if 2 * rows.sum() > record.rows.sum() else record


def _in_user_units(model: WienerHammerstein, peak: float) -> WienerHammerstein:
    scales = peak ** np.array([term.degree - 1.0 for term in model.terms])
    return replace(model, coefficients=model.coefficients / scales, peak=model.peak * peak)
