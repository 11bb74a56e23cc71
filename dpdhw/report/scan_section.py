"""What an array radiates across its beams."""

from typing import Any

import numpy as np

from dpdhw.radio.learning import Scan
from dpdhw.report import plots
from dpdhw.report.page import Section
from dpdhw.report.sections import AFTER, BEFORE
from dpdhw.report.verdict import evm_limit_percent
from dpdhw.spec.config import Config
from dpdhw.spec.nr import ACLR_LIMIT_DB


def scan_section(config: Config, scan: Scan) -> Section:
    canvas, banks = plots.Canvas(2), np.asarray(config.beams.built_in_banks)
    aclr, evm = canvas.axes
    places = np.arange(len(banks)) if scan.angles_deg is None else scan.angles_deg
    for number, (label, figures) in enumerate(((BEFORE, scan.before), (AFTER, scan.after))):
        style: dict[str, Any] = {"color": plots.colour(number), "linewidth": 1, "markersize": 4}
        aclr.plot(places, figures.aclr_db, "o-", label=f"main beam {label}", **style)
        aclr.plot(
            places, figures.total_aclr_db, "s:", label=f"total {label}", markerfacecolor="none", **style
        )
        evm.plot(places, figures.evm_percent, "o-", **style)
    plots.draw_limit(aclr, ACLR_LIMIT_DB)
    plots.draw_limit(evm, evm_limit_percent(config))
    borders = ((places[1:] + places[:-1]) / 2)[banks[1:] != banks[:-1]]
    for axes, label in ((aclr, "ACLR, dB"), (evm, "Main beam's EVM, %")):
        axes.set(xlabel="Beam" if scan.angles_deg is None else "Beam's angle, degrees", ylabel=label)
        axes.grid(visible=not len(borders), axis="x")
        for border in borders:
            axes.axvline(border, color=plots.NEUTRAL, linewidth=0.4)
    plots.log_scale(evm)
    plots.legend(aclr, 3)
    caption = (
        "Each beam in turn, with the coefficients frozen. The total is all that the antennas radiate."
        + " Vertical lines part the banks." * bool(len(borders))
        + " The plots below are of the beam with the worst ACLR."
    )
    return Section("Across the beams", [canvas.picture(caption)])
