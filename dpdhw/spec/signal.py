"""The transmitted signal, in hertz."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from dpdhw.spec.channels import Channels
from dpdhw.spec.nr import EVM_LIMIT_PERCENT, RESOURCE_BLOCKS, SUBCARRIERS_IN_A_BLOCK, Modulation
from dpdhw.spec.section import FromList, Section
from dpdhw.spec.simulation import Simulation

_MOST_CARRIERS = 16
_LONGEST_PATTERN = 20e-3  # seconds, as in TS 38.213, 11.1
_USUAL_RATE = 7.68e6  # times a power of two


class SignalSection(Section):
    """Your radio, in hertz. sample_rate alone puts hertz and seconds on every figure; with bandwidth the
    signal is 5G NR. Its level is simulation.rms."""

    sample_rate: float | None = Field(
        default=None, ge=1e3, le=1e11, examples=[122.88e6], description="hertz, at the predistorter"
    )
    bandwidth: float | None = Field(
        default=None, gt=0, examples=[20e6], description="hertz: an NR carrier's channel, 5e6 to 100e6"
    )
    subcarrier_spacing: float = Field(default=30e3, gt=0, description="hertz: 15e3, 30e3 or 60e3")
    centres: Annotated[tuple[float, ...], FromList] | None = Field(
        default=None, examples=[[-10e6, 10e6]], description="hertz: a carrier at each; by default one, at 0"
    )
    modulation: Modulation = Field(
        default="64QAM", description='"QPSK", "16QAM", "64QAM" or "256QAM"; it sets the limit of EVM too'
    )
    load: float = Field(
        default=1.0, gt=0, le=1, description="the share of resource blocks in use, from the lower edge"
    )
    tdd: str | None = Field(
        default=None,
        examples=["DDDSU"],
        description="slots: D is downlink, U uplink, and S has 10 symbols of downlink; by default always on",
    )
    papr_db: float | None = Field(
        default=None,
        ge=4,
        le=20,
        examples=[8.0],
        description="clip and filter the peaks to this, as a CFR of your own would; by default they stay",
    )
    file: str | None = Field(
        default=None,
        min_length=1,
        examples=["waveform.mat"],
        description="your own waveform, at the input's rate, in any format that `fit` reads",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bandwidth is None:
            for key in ("subcarrier_spacing", "centres", "modulation", "load", "tdd", "papr_db"):
                if _is_set(self, key):
                    raise ValueError(
                        f"signal.{key}: only for an NR carrier; give signal.bandwidth too, or remove it"
                    )
            return self
        self._check_channel(self.bandwidth)
        self._check_centres(self.bandwidth)
        self._check_pattern()
        if self.sample_rate is None:
            raise ValueError(
                "signal.sample_rate: signal.bandwidth is in hertz, and needs it; "
                f"try {_hertz(_usual_rate(self._edge_to_edge + 4 * self.bandwidth))}"
            )
        for key in ("load", "tdd", "papr_db"):
            if self.file and _is_set(self, key):
                raise ValueError(f"signal.{key}: signal.file is sent as it is; keep one")
        return self

    def _check_channel(self, bandwidth: float) -> None:
        spacing = self.subcarrier_spacing
        if spacing not in RESOURCE_BLOCKS:
            meant = spacing * 1e3 if spacing * 1e3 in RESOURCE_BLOCKS else 30e3
            raise ValueError(
                f"signal.subcarrier_spacing: FR1 has 15e3, 30e3 and 60e3 hertz; try {meant / 1e3:g}e3"
            )
        widths = RESOURCE_BLOCKS[spacing]
        if bandwidth in widths:
            return
        if bandwidth in RESOURCE_BLOCKS[30e3]:
            raise ValueError(
                f"signal.subcarrier_spacing: NR has no channel of {bandwidth / 1e6:g} MHz at "
                f"{spacing / 1e3:g} kHz; try 30e3"
            )
        meant = bandwidth * 1e6 if 1 <= bandwidth <= 1e3 else bandwidth
        # An occupied band, such as 98.28e6, stands for the channel that holds it.
        holding = next((width for width in widths if width >= meant), None)
        advice = f"try {_hertz(holding)}" if holding else "for more, give several carriers in signal.centres"
        raise ValueError(
            f"signal.bandwidth: in hertz, one of NR's channels of "
            f"{', '.join(f'{width / 1e6:g}' for width in widths)} MHz; {advice}"
        )

    def _check_centres(self, bandwidth: float) -> None:
        if self.centres is not None and not 1 <= len(self.centres) <= _MOST_CARRIERS:
            raise ValueError(f"signal.centres: give 1 to {_MOST_CARRIERS} carriers; try [0.0]")
        centres = self.carrier_centres
        if 0 < max(map(abs, centres)) < 1e3:
            raise ValueError(f"signal.centres: in hertz; try [{', '.join(f'{c:g}e6' for c in centres)}]")
        # The channel raster moves neighbours a little nearer than their bandwidth (TS 38.104, 5.4.1).
        nearest = (bandwidth + self.occupied) / 2
        for lower, upper in pairwise(centres):
            if upper - lower < nearest:
                raise ValueError(
                    f"signal.centres: the carriers at {lower / 1e6:g} and {upper / 1e6:g} MHz overlap; "
                    f"put them {_hertz(bandwidth)} or more apart"
                )

    def _check_pattern(self) -> None:
        if self.tdd is None:
            return
        if not re.fullmatch("[DSU]*[DS][DSU]*", self.tdd):
            raise ValueError(
                'signal.tdd: a letter for each slot, D, S or U, and not all of them U; try "DDDSU"'
            )
        most = round(_LONGEST_PATTERN * self.subcarrier_spacing / 15)
        if len(self.tdd) > most:
            raise ValueError(f'signal.tdd: a pattern lasts up to 20 ms, which is {most} slots; try "DDDSU"')

    def check_against(self, simulation: Simulation, interpolation: int, has_front_end: bool) -> None:
        """Raise a ValueError if the carriers do not fit the input's rate, or a key would not act."""
        replaced = {"papr_db": "signal.file is sent as it is"} if self.file else {}
        if self.is_nr:
            replaced = {
                "bandwidth": "signal.bandwidth replaces it",
                "channel_bandwidth": "signal.bandwidth replaces it",
                "carriers": "signal.centres replaces it",
                "papr_db": "for an NR carrier, signal.papr_db replaces it",
            } | replaced
        for key, reason in replaced.items():
            if _is_set(simulation, key):
                raise ValueError(f"simulation.{key}: {reason}; remove it")
        if self.papr_db is not None and has_front_end:
            raise ValueError(
                "signal.papr_db: with a front end, frontend.peak_level sets the peaks; remove it"
            )
        if self.bandwidth is None or self.sample_rate is None:
            return
        rate, needed = self.sample_rate / interpolation, self._edge_to_edge
        if needed > rate:
            centred = abs(sum(self.carrier_centres)) < needed / 4
            raise ValueError(
                f"signal.sample_rate: the carriers' channels reach {needed / 2e6:g} MHz from 0, and "
                f"s_axis_in carries {rate / 1e6:g} MS/s; "
                f"try {_hertz(_usual_rate(max(needed * interpolation, needed + 2 * self.bandwidth)))}"
                + ", or count signal.centres from the radio's centre frequency"
                * (not centred)
            )
        if not self.file and abs(rate / 2e3 - round(rate / 2e3)) > 1e-6:
            raise ValueError(
                "signal.sample_rate: NR needs a whole number of input samples in 0.5 ms; "
                f"try {_hertz(math.ceil(rate / 2e3) * 2e3 * interpolation)}"
            )

    def hardware_keys(self) -> dict[str, Any]:
        """What a front end's filters and pulse are designed from. Nothing else here shapes hardware."""
        if not self.is_nr:
            return {}
        return {
            "sample_rate": self.sample_rate,
            "bandwidth": self.bandwidth,
            "subcarrier_spacing": self.subcarrier_spacing,
            "centres": [centre + 0.0 for centre in self.carrier_centres],  # -0.0 is 0.0
        }

    @property
    def is_nr(self) -> bool:
        return self.bandwidth is not None

    @property
    def carrier_centres(self) -> tuple[float, ...]:
        """Hertz, rising."""
        return tuple(sorted(self.centres or (0.0,)))

    @property
    def resource_blocks(self) -> int:
        """Of one carrier, at full load; 0 without an NR carrier."""
        return RESOURCE_BLOCKS[self.subcarrier_spacing][self.bandwidth] if self.bandwidth else 0

    @property
    def occupied(self) -> float:
        """Hertz: one carrier's transmission bandwidth configuration."""
        return self.resource_blocks * SUBCARRIERS_IN_A_BLOCK * self.subcarrier_spacing

    @property
    def evm_limit_percent(self) -> float | None:
        return EVM_LIMIT_PERCENT[self.modulation] if self.is_nr else None

    @property
    def channels(self) -> Channels | None:
        """Over `sample_rate`."""
        if self.bandwidth is None or self.sample_rate is None:
            return None
        rate = self.sample_rate
        positions = tuple(centre / rate for centre in self.carrier_centres)
        return Channels(self.bandwidth / rate, self.occupied / rate, len(positions), positions=positions)

    @property
    def _edge_to_edge(self) -> float:
        """The band around 0 that holds every channel."""
        return 2 * max(map(abs, self.carrier_centres)) + (self.bandwidth or 0)


def _is_set(section: Section, key: str) -> bool:
    """By value, since `dpdhw init` writes defaults out."""
    return getattr(section, key) != type(section).model_fields[key].default


def _usual_rate(least: float) -> float:
    # The outermost channel's guard band need not fit.
    return _USUAL_RATE * 2 ** max(0, math.ceil(math.log2(0.98 * least / _USUAL_RATE)))


def _hertz(value: float) -> str:
    return f"{value / 1e6:.9g}e6"
