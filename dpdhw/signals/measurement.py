"""The one measurement of a transmitter's output: EVM, ACLR and PAPR."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference import metrics
from dpdhw.signals.alignment import Alignment, align, repeated
from dpdhw.signals.evm import FEWEST_SYMBOLS, aligned_pair, demodulate, waveform_evm_percent
from dpdhw.signals.peaks import Peaks, peaks_of
from dpdhw.signals.signal import Signal, runs

_FEWEST_SAMPLES = 256
_NOTICEABLE_SLIP = 0.002  # subcarrier spacings at the signal's edge, which add about 0.2 % of EVM
_GAIN_SAMPLES = 1 << 18
_FIGURES = ("evm_percent", "aclr_db", "second_aclr_db", "gap_aclr_db", "papr_db", "peak_db")


@dataclass(frozen=True, eq=False)
class OutputFigures:
    """Of one output. ACLRs are negative; a figure that cannot be measured is None."""

    evm_percent: float | None
    lower_aclr_db: float | None
    upper_aclr_db: float | None
    second_aclr_db: float | None  # the worse side
    gap_aclr_db: float | None  # the worst channel between carriers
    peaks: Peaks
    input: int  # the one that it carries
    delay: float  # samples, within half of the signal's period
    gain: complex
    frequency_offset: float  # over the sample rate
    samples: int  # that were measured
    constellation: Complexes | None  # some of the equalised symbols of the worst carrier
    frequencies: metrics.Reals  # over the sample rate
    spectrum: metrics.Reals  # the power in each bin

    @property
    def aclr_db(self) -> float | None:
        return _worst([self.lower_aclr_db, self.upper_aclr_db])

    @property
    def papr_db(self) -> float:
        return self.peaks.papr_db

    @property
    def peak_db(self) -> float:
        return self.peaks.peak_db


@dataclass(frozen=True, eq=False)
class Measurement:
    """Each figure is the worst of the `rows`, or None for a reason that `warnings` gives."""

    rows: tuple[OutputFigures, ...]
    warnings: tuple[str, ...]

    def each(self, figure: str) -> list[float] | None:
        """A figure of every row, by its name."""
        values = [getattr(row, figure) for row in self.rows]
        return None if None in values else values

    @property
    def evm_percent(self) -> float | None:
        """Of NR's symbols after TS 38.104; for another signal, of the waveform within its carriers."""
        return _worst(self.each("evm_percent"))

    @property
    def aclr_db(self) -> float | None:
        """The worse first adjacent channel, against the outermost carrier beside it."""
        return _worst(self.each("aclr_db"))

    @property
    def second_aclr_db(self) -> float | None:
        """None, with no warning, if these channels lie beyond the sample rate."""
        return _worst(self.each("second_aclr_db"))

    @property
    def gap_aclr_db(self) -> float | None:
        """The worst channel between the carriers; None if none fits there."""
        return _worst(self.each("gap_aclr_db"))

    @property
    def papr_db(self) -> float:
        """The level over the mean power that is exceeded for 1e-4 of the time on air."""
        return max(row.papr_db for row in self.rows)

    @property
    def peak_db(self) -> float:
        """The largest peak over the mean power."""
        return max(row.peak_db for row in self.rows)

    def to_json(self) -> dict[str, Any]:
        return {name: self.each(name) for name in _FIGURES} | {"warnings": list(self.warnings)}

    def __repr__(self) -> str:
        figures = ((name, getattr(self, name)) for name in _FIGURES)
        return (
            f"Measurement({', '.join(f'{name}={value:.2f}' for name, value in figures if value is not None)})"
        )


def _worst(values: list[Any] | None) -> float | None:
    return None if values is None or None in values else max(values)


def measure(signal: Signal, output: ArrayLike) -> Measurement:
    """Judge what a transmitter made of `signal`, in a simulation or on a bench.

    `output` is [time] or [PA, time], at the config's signal.sample_rate: any stretch of the repeating signal,
    with any delay and gain. Raises InputError if it does not carry the signal.
    """
    result = measure_quietly(signal, output)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def measure_quietly(signal: Signal, output: ArrayLike) -> Measurement:
    """For a caller that passes the result's warnings on itself."""
    if not isinstance(signal, Signal):
        raise InputError("measure takes the result of make_signal first, and then the output's samples")
    outputs, rows, notes = _checked(output), [], list[str]()
    for number, row in enumerate(outputs):
        try:
            rows.append(_figures(signal, align(signal, row), notes))
        except InputError as error:
            raise InputError(f"row {number}: " * (len(outputs) > 1) + str(error)) from None
    return Measurement(tuple(rows), tuple(dict.fromkeys(notes)))


def _checked(output: ArrayLike) -> Complexes:
    try:
        outputs = np.atleast_2d(np.asarray(output))
    except ValueError:
        raise InputError("the outputs differ in length; measure each alone") from None
    if outputs.dtype.kind != "c":
        raise InputError("the output must be an array of complex samples; from I and Q, make i + 1j * q")
    if outputs.ndim == 2 and outputs.shape[1] == 1:
        outputs = outputs.T
    if outputs.ndim != 2 or not len(outputs) or outputs.shape[1] < _FEWEST_SAMPLES:
        raise InputError(
            f"the output's shape is {np.shape(output)}; give [time] or [PA, time], "
            f"with {_FEWEST_SAMPLES} samples or more"
        )
    if not np.isfinite(outputs).all():
        raise InputError("the output holds NaN or infinite samples")
    return outputs.astype(np.complex128, copy=False)


def _figures(signal: Signal, found: Alignment, notes: list[str]) -> OutputFigures:
    notes += found.warnings
    channels = signal.channels
    stretches = [found.output[run] for run in runs(_on_air(signal, found, not signal.seamless))]
    frequencies, spectrum, is_resolved = _spectrum(signal, stretches)
    if not channels.fits():
        notes.append("no ACLR: the adjacent channels lie beyond the sample rate")
    elif not is_resolved:
        notes.append("no ACLR: the output's bursts are too short to tell a carrier's edge from its neighbour")
    first, second = (
        metrics.sides_db(frequencies, spectrum, channels, order).tolist()
        if is_resolved and channels.fits(order)
        else [None, None]
        for order in (1, 2)
    )
    gap = metrics.gap_db(frequencies, spectrum, channels) if is_resolved else None
    evm, constellation, gain = _evm(signal, found, notes)
    period = signal.ideal_output.shape[1]
    return OutputFigures(
        evm_percent=evm,
        lower_aclr_db=first[0],
        upper_aclr_db=first[1],
        second_aclr_db=_worst(second),
        gap_aclr_db=None if gap is None else float(gap),
        peaks=peaks_of(stretches, channels.span),
        input=found.input,
        delay=(found.delay + found.start + period / 2) % period - period / 2,
        gain=gain,
        frequency_offset=found.frequency,
        samples=sum(map(len, stretches)),
        constellation=constellation,
        frequencies=frequencies,
        spectrum=spectrum,
    )


def _on_air(signal: Signal, found: Alignment, cut_seams: bool) -> NDArray[np.bool_]:
    """For each sample of the output, whether the transmitter is on."""
    on = np.repeat(signal.on, signal.interpolation)
    if cut_seams:
        on[0] = on[-1] = False
    return repeated(on, -round(found.delay), len(found.output))


def _spectrum(signal: Signal, stretches: list[Complexes]) -> tuple[metrics.Reals, metrics.Reals, bool]:
    """Frequencies, the power at each, and whether the window resolves the guard between channels."""
    longest = max(map(len, stretches))
    segment = min(metrics.segment_for(signal.channels, longest), longest)
    usable = [stretch for stretch in stretches if len(stretch) >= segment]
    spectra = [metrics.psd(stretch, segment) for stretch in usable]
    power = np.average([power for _, power in spectra], axis=0, weights=[len(each) for each in usable])
    return spectra[0][0], power, metrics.resolves(signal.channels, longest)


def _evm(
    signal: Signal, found: Alignment, notes: list[str]
) -> tuple[float | None, Complexes | None, complex]:
    """With the constellation and the linear gain."""
    on = _on_air(signal, found, cut_seams=False)
    needed = len(on) if signal.grid is None else int(on.argmax()) + _GAIN_SAMPLES
    sent, received = aligned_pair(signal, replace(found, output=found.output[:needed] * on[:needed]))
    gain = complex(metrics.linear_gain(received, sent))
    if signal.grid is None:
        return waveform_evm_percent(signal, sent, received), None, gain
    if abs(found.drift) * np.count_nonzero(signal.grid.symbols[0, 0].any(axis=0)) / 2 > _NOTICEABLE_SLIP:
        notes.append(f"the sample clock is {abs(found.drift) * 1e6:.2g} ppm off, which adds to EVM; lock it")
    demodulated = demodulate(signal, found)
    if demodulated is None:
        notes.append(f"no EVM: the output holds fewer than {FEWEST_SYMBOLS} whole OFDM symbols")
        return None, None, gain
    return demodulated.evm_percent, demodulated.constellation, gain
