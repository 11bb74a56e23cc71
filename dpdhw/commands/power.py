"""`dpdhw power`: what predistortion and crest factor reduction buy, in mean output power."""

import json
from dataclasses import asdict, dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from dpdhw.engines.held_power import held_by_the_core
from dpdhw.engines.output_power import OperatingPoint, PowerSearch
from dpdhw.errors import InputError
from dpdhw.output import output_folder, publish
from dpdhw.progress import progress
from dpdhw.signals.making import make_signal
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.nr import ACLR_LIMIT_DB, EVM_LIMIT_PERCENT

FILE_NAME = "power.json"
_SAMPLES = 1 << 18  # at the PAs; an NR signal is rounded up to whole slots
_SEARCHES = 3
_LABELS = {"neither": "neither", "dpd": "DPD", "cfr_and_dpd": "CFR and DPD"}


@dataclass(frozen=True)
class PowerResult:
    """A point is None if no level meets the limits. `saturation_db` is in the units of its `output_db`."""

    neither: OperatingPoint | None
    dpd: OperatingPoint | None
    cfr_and_dpd: OperatingPoint | None
    max_aclr: float
    max_evm: float
    saturation_db: float
    signal: str
    engine: str
    notes: tuple[str, ...]
    report: Path

    @property
    def ok(self) -> bool:
        return any(self._points().values())

    def _points(self) -> dict[str, OperatingPoint | None]:
        return {name: getattr(self, name) for name in _LABELS}

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"notes": list(self.notes), "report": str(self.report)}

    def _row(self, point: OperatingPoint | None) -> str:
        if point is None:
            return "  no level meets the limits"
        level = f"{point.peak_level:.4f}" if point.peak_level else "none"
        return (
            f"{self.saturation_db - point.output_db:7.2f} dB {point.aclr_db:6.1f} dB "
            f"{point.evm_percent:5.2f} % {point.papr_db:5.1f} dB {point.rms:15.4g} {level:>20}"
        )

    def summary(self) -> str:
        lines = [
            f"The highest mean output at which every PA meets an ACLR of {self.max_aclr:g} dB and an EVM of "
            f"{self.max_evm:g} %",
            f"signal: {self.signal}",
            "",
            f"{'':12}{'back-off':>10}{'ACLR':>10}{'EVM':>8}{'PAPR':>9}  simulation.rms  frontend.peak_level",
            *(f"{_LABELS[name]:12}{self._row(point)}" for name, point in self._points().items()),
            "",
        ]
        for stage, without, with_it in (("DPD", self.neither, self.dpd), ("CFR", self.dpd, self.cfr_and_dpd)):
            if without and with_it:
                gain = with_it.output_db - without.output_db
                lines.append(f"{stage} adds {gain:.2f} dB." if gain >= 0.005 else f"{stage} adds nothing.")
        lines.append(
            "Back-off is from the most that a steady drive within the output limit gets from the PAs."
        )
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes), f"report: {self.report}"])


def _with_cfr(config: Config) -> Config:
    """Without the pauses of TDD, in which nothing is measured."""
    if config.signal.papr_db is not None:
        raise InputError(
            "signal.papr_db: this command tries the core's own CFR on the whole peaks; remove it"
        )
    if not config.channels.fits():
        raise InputError(
            "signal.sample_rate: the adjacent channels lie beyond it, so there is no ACLR; try twice as much"
        )
    frontend = config.frontend.model_copy(update={"peak_level": 1.0})
    try:
        frontend.check_against(config.channels, config.signal.sample_rate if config.signal.is_nr else None)
    except ValueError as error:
        raise InputError(str(error)) from None
    return config.model_copy(
        update={"frontend": frontend, "signal": config.signal.model_copy(update={"tdd": None})}
    )


def _notes(config: Config, best: OperatingPoint | None, engine: str) -> list[str]:
    notes = []
    if not config.signal.is_nr and not config.signal.file:
        notes.append(
            f"this signal is already clipped to {config.simulation.papr_db:g} dB, so CFR adds little; "
            "give your carrier in signal.bandwidth and signal.sample_rate"
        )
    if best and engine == "float" and config.has_update_core:
        notes.append(
            "these are the best coefficients that there are. So near saturation, a core that adapts may "
            "diverge and roll back: lower both levels by 1 dB, or let --engine rtl find what the core holds"
        )
    if best and (best.clipped or 0) > 1e-3:
        notes.append(
            f"the output limiter changes {best.clipped:.1%} of the samples; if the PAs can take more drive, "
            "raise hardware.full_scale, which stands for the gain behind the DAC"
        )
    return notes


def power(
    config: ConfigSource = "radio",
    output_dir: str | Path | None = None,
    *,
    max_aclr: float = ACLR_LIMIT_DB,
    max_evm: float | None = None,
    engine: Literal["float", "rtl"] = "float",
) -> PowerResult:
    """The highest mean output of the PAs of `[simulation]`: with neither, with DPD, and with CFR and DPD.

    `max_aclr` is in dB, and `max_evm` in percent; by default it is the limit of `signal.modulation`, or 3.5.
    "float" takes the best coefficients that there are. "rtl" goes down from there until the whole core's
    Verilog, adapting by itself, meets the limits with no rollback.
    """
    config = load_config(config)
    if max_evm is None:
        max_evm = config.signal.evm_limit_percent or EVM_LIMIT_PERCENT["256QAM"]
    if not isinstance(max_aclr, Real) or not -90 <= max_aclr <= -10:
        raise InputError(f"max_aclr: {max_aclr!r} is no ACLR from -90 to -10 dB; try -45")
    if not isinstance(max_evm, Real) or not 0.1 <= max_evm <= 30:
        raise InputError(f"max_evm: {max_evm!r} is no EVM from 0.1 to 30 percent; try 3.5")
    if engine not in ("float", "rtl"):
        raise InputError(f'engine: {engine!r} is neither "float" nor "rtl"')
    if engine == "rtl" and not (config.has_update_core and config.feedback.tracker_keys(config.training)):
        raise InputError('engine: "rtl" needs a core that adapts, with feedback.tracker = true; try "float"')
    folder, tried = output_folder(config, output_dir), _with_cfr(config)
    signal = make_signal(tried, _SAMPLES // config.frontend.interpolation)
    search = PowerSearch(tried, signal, max_aclr, max_evm)
    with progress(_SEARCHES, "searches") as bar:
        neither = search.highest(dpd=False)
        bar.update()
        dpd = search.highest(dpd=True)
        bar.update()
        both = search.highest_with_cfr(search.level_db(dpd))
        bar.update()
    if engine == "rtl":
        dpd, both = (point and held_by_the_core(tried, signal, point, search.meets) for point in (dpd, both))
    result = PowerResult(
        neither,
        dpd,
        both,
        float(max_aclr),
        float(max_evm),
        search.saturation_db(),
        signal.description,
        engine,
        tuple(_notes(config, both or dpd, engine)),
        folder / FILE_NAME,
    )
    publish(folder, {FILE_NAME: json.dumps(result.to_json(), indent=1) + "\n"})
    return result
