"""The report's plots. Each `draw_` function fills axes from labelled series; `Canvas` makes the picture."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import BeamPattern, Reals, psd_db
from dpdhw.report.page import Picture
from dpdhw.spec.channels import Channels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart. "Before" comes first, "after" second.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
NEUTRAL = "#56626f"
_PAGE_WIDTH = 960
_PIXELS_PER_INCH = 100
_SHARPNESS = 1.5
MOST_LINES = 16
_MOST_POINTS = 4000
_SPECTRUM_FLOOR_DB = -100
_BEAM_FLOOR_DB = -90
_LIMIT_STYLE: dict[str, Any] = {"color": "black", "linewidth": 1.1, "linestyle": "--"}


class Canvas:
    """A row or grid of axes in the page's style, free of pyplot's global state."""

    def __init__(
        self, columns: int = 1, rows: int = 1, *, height: int = 340, width: int = _PAGE_WIDTH, **sharing: Any
    ) -> None:
        from matplotlib.figure import Figure

        self._width = width
        self.figure = Figure((width / _PIXELS_PER_INCH, height / _PIXELS_PER_INCH), layout="constrained")
        self.axes: list[Axes] = list(self.figure.subplots(rows, columns, squeeze=False, **sharing).flat)
        for axes in self.axes:
            axes.set_prop_cycle(color=COLOURS)
            axes.set_axisbelow(True)
            axes.grid(color="#e5e9ee")
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelsize=9)

    def picture(self, caption: str) -> Picture:
        png = io.BytesIO()
        self.figure.savefig(png, format="png", dpi=_PIXELS_PER_INCH * _SHARPNESS, metadata={"Software": None})
        return Picture(png.getvalue(), caption, self._width)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def legend(axes: "Axes", columns: int = 4) -> None:
    """Above the axes, where it hides no data. A `$` in a label stays a `$`."""
    box = axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        columnspacing=1.2,
        handlelength=1.4,
    )
    for text in box.get_texts():
        text.set_parse_math(False)
    for handle in box.legend_handles:
        if handle:
            handle.set_alpha(1)
            handle.set(**({"markersize": 6} if hasattr(handle, "set_markersize") else {}))


def log_scale(axes: "Axes") -> None:
    """A logarithmic y axis, labelled in plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    axes.yaxis.set_major_locator(LogLocator(subs=tuple(steps)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def whole_ticks(axes: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _some_rows(table: ArrayLike) -> Any:
    rows = np.atleast_2d(table)
    return rows[:: -(-len(rows) // MOST_LINES)]


def draw_spectra(
    axes: "Axes",
    signals: Mapping[str, Complexes],
    channels: Channels | float,
    sample_rate: float | None = None,
) -> None:
    """Signals are [time] or [PA, time]. The sample rate is in Hz."""
    channels = Channels.of(channels)
    densities = {label: psd_db(_some_rows(signal), channels) for label, signal in signals.items()}
    draw_densities(axes, densities, channels, sample_rate)


def draw_limit(axes: "Axes", limit: float) -> None:
    axes.axhline(limit, label="limit", **_LIMIT_STYLE)


def draw_densities(
    axes: "Axes",
    densities: Mapping[str, tuple[Reals, Reals]],
    channels: Channels,
    sample_rate: float | None,
    limit_db: float | None = None,
) -> None:
    """Densities are (frequencies, dB [PA, frequency]). The limit is drawn across each adjacent channel."""
    scale = sample_rate / 1e6 if sample_rate else 1 / channels.span
    lowest = min(-30.0, (limit_db or 0) - 5)
    for number, (label, (frequencies, density)) in enumerate(densities.items()):
        lines = axes.plot(frequencies * scale, density.T, color=colour(number), linewidth=0.7, alpha=0.75)
        lines[0].set_label(label)
        lowest = min(lowest, float(np.percentile(np.nan_to_num(density), 5)))
    bands = [
        (centre, order) for order in filter(channels.fits, (1, 2)) for centre in channels.adjacent(order)
    ]
    for number, (centre, order) in enumerate(bands + [(centre, 2) for centre, _ in channels.gaps()]):
        edges = (centre + np.array([-0.5, 0.5]) * channels.occupied) * scale
        axes.axvspan(edges[0], edges[1], color=NEUTRAL, alpha=0.1 / order, linewidth=0)
        if limit_db is not None:
            axes.plot(edges, [limit_db] * 2, label=None if number else "ACLR limit", **_LIMIT_STYLE)
    axes.set(
        xlim=(-scale / 2, scale / 2),
        ylim=(max(lowest - 5, _SPECTRUM_FLOOR_DB), 8),
        xlabel="Frequency, MHz" if sample_rate else "Frequency, signal bandwidths",
        ylabel="PSD, dB",
    )


def draw_characteristics(
    amplitude: "Axes", phase: "Axes", pairs: Mapping[str, tuple[Complexes, Complexes]]
) -> None:
    """AM/AM and AM/PM of (input, output) pairs of equal shape."""
    for number, (label, pair) in enumerate(pairs.items()):
        given, answer = (np.ravel(signal) for signal in pair)
        # Evenly over the magnitudes, so that the rare peaks show. Near zero the phase is only noise.
        order = np.argsort(np.abs(given))
        magnitudes = np.abs(given[order])
        levels = np.linspace(0.03, 1, _MOST_POINTS) * magnitudes[-1]
        chosen = order[np.unique(np.searchsorted(magnitudes, levels))]
        given, answer = given[chosen], answer[chosen]
        style: dict[str, Any] = {
            "color": colour(number),
            "markersize": 1.8,
            "alpha": 0.5,
            "markeredgewidth": 0,
        }
        amplitude.plot(np.abs(given), np.abs(answer), "o", label=label, **style)
        phase.plot(np.abs(given), np.angle(answer * given.conj(), deg=True), "o", label=label, **style)
    amplitude.set(xlabel="Input magnitude", ylabel="AM/AM: output magnitude", xlim=0, ylim=0)
    phase.set(xlabel="Input magnitude", ylabel="AM/PM: phase shift, degrees", xlim=0)


def draw_per_amplifier(
    axes: "Axes", series: Mapping[str, ArrayLike], label: str, *, log: bool = False
) -> None:
    """One figure for each PA."""
    for number, (name, values) in enumerate(series.items()):
        few = np.size(values) <= 32
        axes.plot(values, "o-" if few else ".", color=colour(number), label=name, linewidth=0.8, markersize=4)
    axes.set(xlabel="PA", ylabel=label)
    whole_ticks(axes)
    if log:
        log_scale(axes)


def draw_convergence(
    axes: "Axes",
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]],
    label: str,
    *,
    log: bool = False,
    first_colour: int = 0,
) -> None:
    """Curves are (samples [point], values [point] or [point, PA]): the PAs' mean, and a band over all."""
    for number, (name, (samples, values)) in enumerate(curves.items(), first_colour):
        table = np.reshape(values, (np.size(samples), -1))
        axes.plot(
            samples, table.mean(axis=1), "-" if len(table) > 1 else "o", color=colour(number), label=name
        )
        axes.fill_between(
            samples, table.min(axis=1), table.max(axis=1), color=colour(number), alpha=0.15, lw=0
        )
    axes.set(xlabel="Training samples per PA", ylabel=label, xlim=0)
    if log:
        log_scale(axes)


def draw_beam(axes: "Axes", patterns: Mapping[str, BeamPattern]) -> None:
    """Each pattern's distortion, under the wanted signal of the last."""
    last = list(patterns.values())[-1]
    axes.plot(last.angles_deg, last.signal_db, color=NEUTRAL, linewidth=0.9, linestyle="--", label="signal")
    lowest = 0.0
    for number, (label, pattern) in enumerate(patterns.items()):
        axes.plot(pattern.angles_deg, pattern.distortion_db, color=colour(number), linewidth=1.2, label=label)
        lowest = min(lowest, float(np.nan_to_num(pattern.distortion_db).max()) - 25)
    axes.set(
        xlim=(-90, 90),
        xticks=range(-90, 91, 30),
        ylim=(min(lowest, _BEAM_FLOOR_DB), 3),
        xlabel="Angle from broadside, degrees",
        ylabel="Radiated power, dB",
    )
