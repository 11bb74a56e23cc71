"""An exploration's tables and verdict, for its summary and its page."""

from itertools import groupby

import numpy as np

from dpdhw.exploration.choice import Request
from dpdhw.exploration.design import Design, Linearity
from dpdhw.exploration.search import Exploration
from dpdhw.report.page import Table, Verdict
from dpdhw.report.sections import aclr_note

_NAMES = {"evm_percent": "EVM", "aclr_db": "ACLR"}


def definition(found: Exploration) -> str:
    """Of the ACLR, and why a figure is missing."""
    texts = [f"No {_NAMES[figure]} is given: {reason}." for figure, reason in found.unsupported.items()]
    defined = [aclr_note(found.channels, found.sample_rate)] * ("aclr_db" not in found.unsupported)
    return " ".join([*defined, *texts])


def shown(found: Exploration, figures: Linearity) -> dict[str, str]:
    """EVM and ACLR as numbers, or a dash where the captures cannot support them."""
    texts = {"evm_percent": f"{figures.evm_percent:.3f}", "aclr_db": f"{figures.aclr_db:.1f}"}
    return texts | dict.fromkeys(found.unsupported, "-")


def _header(found: Exploration) -> list[str]:
    return ["Design", "RF", "DSPs", "Mult.", "EVM, %", "ACLR, dB", *(["NMSE, dB"] * found.is_measured)]


def _row(found: Exploration, label: str, design: Design, figures: Linearity) -> list[object]:
    nmse = [] if figures.nmse_db is None else [f"{figures.nmse_db:.2f}"]
    costs = [design.rf_outputs, design.dsp, design.multipliers]
    return [label + design.describe(), *costs, *shown(found, figures).values(), *nmse]


def front_table(found: Exploration, most: int) -> Table:
    """About `most` designs, spread along the front of each number of RF outputs."""
    fronts = [list(designs) for _, designs in groupby(found.front, key=lambda design: design.rf_outputs)]
    each = max(2, most // len(fronts))
    listed = [
        front[index]
        for front in fronts
        for index in np.unique(np.linspace(len(front) - 1, 0, each, endpoint=len(front) <= each).astype(int))
    ]
    marked = [number for number, design in enumerate(listed) if design == found.best]
    return Table(_header(found), [_row(found, "", design, design.estimate) for design in listed], marked)


def confirmed_table(found: Exploration) -> Table:
    rows: list[list[object]] = []
    marked = []
    for design, result in found.confirmations:
        role = "best" if design == found.best else "given" if design == found.start else "tried"
        marked += [len(rows)] * (role == "best")
        rows.append(_row(found, f"{role}{' (diverged)' * bool(result.divergence)}: ", design, result.worst))
    return Table(_header(found), rows, marked)


def verdict(found: Exploration, request: Request) -> Verdict:
    if found.failure:
        return Verdict(False, found.failure)
    if found.best:
        kind = "cheapest" if request.has_goal else "most linear"
        which = "the config as given" if found.best == found.start else found.best.describe()
        return Verdict(True, f"The {kind} design with {request.describe()}: {which}.")
    affordable = [design for design in found.designs if request.affords(design)]
    if not affordable:
        least = min(found.designs, key=lambda design: (design.dsp, design.rf_outputs))
        nearest = f"the smallest has {least.dsp} DSPs, {least.multipliers} multipliers, {least.rf_outputs} RF"
    elif found.confirmations:
        nearest = f"{len(found.confirmations)} came near, and none held up when confirmed"
    else:
        closest = min(affordable, key=lambda design: request.shortfall_db(design.estimate))
        evm, aclr = shown(found, closest.estimate).values()
        nearest = (
            f"the nearest has {evm} % EVM and {aclr} dB ACLR with {closest.dsp} DSPs ({closest.describe()})"
        )
    return Verdict(False, f"No design meets the request for {request.describe()}; {nearest}.")
