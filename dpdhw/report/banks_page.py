"""The page of `dpdhw explore` for a config with beams."""

from collections.abc import Sequence

import numpy as np

from dpdhw.exploration.banks import Sharing
from dpdhw.radio.beams import BeamFigures
from dpdhw.reference.radio.scene import beam_angles_deg
from dpdhw.report.page import Block, Picture, Section, Table, Verdict, render_page
from dpdhw.report.plots import NEUTRAL, Canvas, legend
from dpdhw.spec.config import Config
from dpdhw.spec.nr import ACLR_LIMIT_DB

METHOD = (
    "These are least-squares fits in floating point, without noise, and the core stays a little behind them. "
    "`dpdhw run` on the chosen config measures its Verilog."
)
_DRAWN = (1, 4, 16)  # banks, beside the best


def _name(sharing: Sharing) -> str:
    return f"{sharing.banks} bank{'s' * (sharing.banks > 1)}"


def banks_table(before: BeamFigures, sharings: Sequence[Sharing], best: Sharing | None) -> Table:
    named = [("no DPD", before), *((_name(each), each.figures) for each in sharings)]
    rows = [
        (
            name,
            f"{each.aclr_db.max():.1f}",
            f"{each.evm_percent.max():.2f}",
            f"{each.total_aclr_db.max():.1f}",
        )
        for name, each in named
    ]
    header = ("", "Main beam's ACLR, dB", "Its EVM, %", "Total radiated ACLR, dB")
    return Table(header, rows, [row for row, each in enumerate(sharings, 1) if each is best])


def members(sharing: Sharing) -> Table:
    beams = (np.flatnonzero(sharing.table == bank) for bank in range(sharing.banks))
    return Table(("Bank", "Beams"), [(bank, ", ".join(map(str, own))) for bank, own in enumerate(beams)])


def _scan(config: Config, before: BeamFigures, sharings: Sequence[Sharing]) -> Picture:
    canvas, angles = Canvas(2, sharey=True), beam_angles_deg(config)
    places = np.arange(config.beams.count) if angles is None else angles
    series = {"no DPD": before} | {_name(each): each.figures for each in sharings}
    titles = {"aclr_db": "Main beam's ACLR, dB", "total_aclr_db": "Total radiated ACLR, dB"}
    for axes, (figure, title) in zip(canvas.axes, titles.items(), strict=True):
        for name, figures in series.items():
            axes.plot(places, getattr(figures, figure), marker=".", label=name)
        axes.axhline(ACLR_LIMIT_DB, color=NEUTRAL, linestyle="--", linewidth=0.9, label="TS 38.104's limit")
        axes.set(xlabel="Beam" if angles is None else "Beam's angle, degrees", ylabel=title)
    legend(canvas.axes[0], 3)
    return canvas.picture("ACLR across the scan, for several numbers of banks.")


def banks_page(
    config: Config, before: BeamFigures, sharings: Sequence[Sharing], best: Sharing | None, verdict: Verdict
) -> str:
    drawn = [each for each in sharings if each is best or each.banks in _DRAWN]
    results: list[Block] = [
        verdict,
        banks_table(before, sharings, best),
        _scan(config, before, drawn),
        METHOD,
    ]
    sections = [Section("The worst beam", results)]
    if best:
        sections.append(Section("Which beams share a bank", [members(best)]))
    subtitle = f"{config.beams.count} beams of {config.structure.total_amplifiers} simulated PAs"
    return render_page(f"Banks for {config.name}", subtitle, sections)
