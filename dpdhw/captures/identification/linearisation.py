"""A model's error on some records, and how each unknown moves it, as spectra in units of the noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.capture import Mask, taper
from dpdhw.captures.identification.form import Form
from dpdhw.fixed import Complexes
from dpdhw.reference.basis import apply_polynomial, basis_terms
from dpdhw.reference.metrics import Reals, psd
from dpdhw.reference.wiener_hammerstein import WienerHammerstein, slopes
from dpdhw.spec.basis import lead_of, memory_of

_BLOCK, _RAMP = 4096, 32
_NOISE_SEGMENT = 128
_LEAST_NOISE = 1e-9  # a density, for a drive that peaks at 1
_NOISE_RANGE = 1e-2  # quieter bins count no more than this, or the fit would serve them alone
_SAMPLES_PER_WITNESS = 3  # what a model misses is no noise, and averages out more slowly


@dataclass(frozen=True, eq=False)
class Record:
    """A drive that peaks near 1, its answer, and the samples that count.

    One that `is_loose` was aligned by itself, so its gain and delay say nothing.
    """

    drive: Complexes
    answer: Complexes
    rows: Mask
    is_loose: bool = False


@dataclass(frozen=True, eq=False)
class _Block:
    record: int
    part: slice
    window: Reals
    weights: Reals  # of its bins
    ignored: Complexes  # orthonormal spectra [direction, bin]

    def spectra(self, signals: Complexes, response: Complexes | float = 1.0) -> Complexes:
        from scipy.fft import fft

        spectra = fft(signals * self.window, len(self.weights), overwrite_x=True)
        spectra *= self.weights * response
        if len(self.ignored):
            spectra -= spectra @ self.ignored.conj().T @ self.ignored
        return np.asarray(spectra)


def _blocks(number: int, record: Record, output: Complexes) -> Iterator[_Block]:
    """Each bin is weighed by the error in it, so a misfit in the band does not drown those beside it."""
    from scipy.fft import next_fast_len

    whole = taper(record.rows, _RAMP)
    frequencies, power = psd((record.answer - output) * whole, _NOISE_SEGMENT)
    density = power * len(power) / np.mean(whole**2)
    density = np.maximum(density, max(_NOISE_RANGE * density.max(), _LEAST_NOISE))
    length = -(-len(output) // -(-len(output) // _BLOCK))
    bins = next_fast_len(length)
    noise = np.interp(np.fft.fftfreq(bins), frequencies, density, period=1) * bins * _SAMPLES_PER_WITNESS
    for start in range(0, len(output), length):
        part = slice(start, min(start + length, len(output)))
        if not record.rows[part].any():
            continue
        window, ignored = taper(record.rows[part], _RAMP), np.zeros((0, bins), dtype=np.complex128)
        block = _Block(number, part, window, noise**-0.5, ignored)
        if record.is_loose:
            ignored = np.linalg.qr(block.spectra(np.array([output, np.gradient(output)])[:, part]).T)[0].T
        yield _Block(number, part, window, block.weights, ignored)


class Linearisation:
    """Around these `unknowns`. Vectors are real: all real parts, and then all imaginary ones.

    The error's `cost` is its negative log-likelihood, and `curvature` is Gauss-Newton's Hessian of that.
    """

    def __init__(self, form: Form, unknowns: Complexes, records: Sequence[Record]) -> None:
        self._form, self._records, model = form, records, form.model(unknowns)
        self._blocks: list[_Block] = []
        self._jacobians: list[Reals] = []
        for number, record in enumerate(records):
            inner = model.inner_drive(record.drive)
            signals = record.drive, inner, apply_polynomial(model.terms, model.coefficients, inner)
            for block in _blocks(number, record, model(record.drive)):
                self._blocks.append(block)
                self._jacobians.append(self._jacobian(model, block, *signals))
        self.curvature: Reals = np.asarray(2 * sum(each @ each.T for each in self._jacobians))

    def cost(self, unknowns: Complexes) -> tuple[float, Reals]:
        """And its steepest descent."""
        model = self._form.model(unknowns)
        missed = [record.answer - model(record.drive) for record in self._records]
        errors = [block.spectra(missed[block.record][block.part]).view(float) for block in self._blocks]
        descent = 2 * sum(jacobian @ error for jacobian, error in zip(self._jacobians, errors, strict=True))
        return float(sum(error @ error for error in errors)), np.asarray(descent)

    def _jacobian(
        self, model: WienerHammerstein, block: _Block, drive: Complexes, inner: Complexes, bent: Complexes
    ) -> Reals:
        """`inner` and `bent` are the polynomial's drive and its output."""
        form, edge = self._form, max(memory_of(model.terms), lead_of(model.terms), 1)
        delays, own = np.array(form.delays), slice(edge, -edge)
        margin = edge + int(abs(delays).max())
        places = np.arange(block.part.start - edge, block.part.stop + edge) + margin

        def tapped(signal: Complexes) -> Complexes:
            padded = np.pad(signal, margin)
            return np.asarray(padded[places - delays[:, None]] - form.alike[:, None] * padded[places])

        turns = np.outer(np.fft.fftfreq(len(block.weights)), list(model.output_filter))
        response = np.exp(-2j * np.pi * turns) @ list(model.output_filter.values())
        inner, changes = np.pad(inner, margin)[places], tapped(drive).T
        direct, mirrored = slopes(model.terms, model.coefficients, inner)
        straight, crossed = (
            block.spectra(each.T[:, own], response) for each in (direct @ changes, mirrored @ changes.conj())
        )
        after = block.spectra(tapped(bent)[:, own])
        terms = block.spectra(form.mixing.T @ basis_terms(model.terms, inner)[own].T, response)
        rows = np.empty((2, 2 * len(delays) + len(terms), len(block.weights)), dtype=np.complex128)
        np.concatenate([straight + crossed, after, terms], out=rows[0])
        np.concatenate([straight - crossed, after, terms], out=rows[1])
        rows[1] *= 1j
        return rows.reshape(-1, len(block.weights)).view(float)
