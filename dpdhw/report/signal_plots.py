"""Plots of a `Measurement`, as a signal analyser shows them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dpdhw.reference.metrics import density_db
from dpdhw.report import plots
from dpdhw.signals.measurement import Measurement, OutputFigures
from dpdhw.signals.peaks import PAPR_PROBABILITY, Peaks
from dpdhw.spec.channels import Channels
from dpdhw.spec.nr import ACLR_LIMIT_DB

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 1024
_CONSTELLATION_REACH = 1.45


def worst_row(measured: Measurement, figure: str) -> int:
    return int(np.argmax(measured.each(figure) or [0]))


def draw_measured_spectra(
    axes: "Axes", results: Mapping[str, Measurement], channels: Channels, sample_rate: float | None
) -> None:
    densities = {}
    for label, measured in results.items():
        rows = measured.rows[:: -(-len(measured.rows) // plots.MOST_LINES)]
        frequencies = np.fft.fftshift(np.fft.fftfreq(min(len(rows[0].frequencies), _MOST_BINS)))
        densities[label] = (frequencies, np.array([_coarser(row, frequencies, channels) for row in rows]))
    plots.draw_densities(axes, densities, channels, sample_rate, ACLR_LIMIT_DB)


def _coarser(row: OutputFigures, frequencies: np.ndarray, channels: Channels) -> np.ndarray:
    width = max(1, len(row.spectrum) // len(frequencies))
    smooth = np.convolve(np.pad(row.spectrum, width, "wrap"), np.ones(width), "same")[width:-width]
    return density_db(frequencies, np.interp(frequencies, row.frequencies, smooth), channels)


def draw_constellation(axes: "Axes", row: OutputFigures, number: int, title: str) -> None:
    assert row.constellation is not None
    points, limits = row.constellation, (-_CONSTELLATION_REACH, _CONSTELLATION_REACH)
    axes.plot(points.real, points.imag, "o", color=plots.colour(number), markersize=1.2, mew=0, alpha=0.5)
    axes.set(xlim=limits, ylim=limits, xticks=[-1, 0, 1], yticks=[-1, 0, 1], xlabel="I", ylabel="Q", aspect=1)
    axes.set_title(f"{title}: {row.evm_percent:.2f} %", fontsize=9)


def draw_ccdf(axes: "Axes", curves: Mapping[str, tuple[Peaks, str]]) -> None:
    """Each curve comes with its colour."""
    for label, (peaks, colour) in curves.items():
        seen = peaks.ccdf > 0
        axes.plot(peaks.levels_db[seen], peaks.ccdf[seen], color=colour, label=label, linewidth=1.2)
    axes.axhline(PAPR_PROBABILITY, color=plots.NEUTRAL, linewidth=0.7, linestyle=":")
    axes.set(yscale="log", ylim=(1e-5, 1), xlabel="Power over the mean, dB", ylabel="CCDF: share of the time")
    axes.set_xlim(0, max(peaks.peak_db for peaks, _ in curves.values()) + 1)
