"""One core's whole description."""

import hashlib
import json
import re
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from dpdhw.fixed import Complexes, Format, Words, from_pairs, to_pairs
from dpdhw.spec.banks import Banked
from dpdhw.spec.basis import Basis
from dpdhw.spec.beams import Beams
from dpdhw.spec.bus import Bus
from dpdhw.spec.channels import Channels
from dpdhw.spec.feedback import MAX_EQUALISED_RECEIVERS, Feedback
from dpdhw.spec.frontend import Frontend
from dpdhw.spec.guards import Guards
from dpdhw.spec.hardware import Hardware
from dpdhw.spec.keywords import VERILOG_KEYWORDS
from dpdhw.spec.schedule import Schedule, check_storage, schedule_for
from dpdhw.spec.section import Section
from dpdhw.spec.signal import SignalSection
from dpdhw.spec.simulation import Simulation
from dpdhw.spec.structure import Structure
from dpdhw.spec.training import Recursion, Training

MAX_NAME_LENGTH = 48
MAX_COEFFICIENTS = 262_144


class Config(Section):
    """A validated, frozen config. `load_config` makes one, with readable errors."""

    format: Literal[1] = Field(default=1, description="version of this file's format")
    name: str = Field(default="dpd", description="the top module, and the prefix of every other module")
    structure: Structure = Structure()
    basis: Basis = Basis()
    training: Training = Training()
    hardware: Hardware = Hardware()
    feedback: Feedback = Feedback()
    guards: Guards = Guards()
    bus: Bus = Bus()
    signal: SignalSection = SignalSection()
    frontend: Frontend = Frontend()
    beams: Beams = Beams()
    simulation: Simulation = Simulation()

    @field_validator("name")
    @classmethod
    def _identifier(cls, name: str) -> str:
        # Stricter than Verilog: the name also goes into C, file names and Verilator's C++.
        valid = "_".join(re.findall("[A-Za-z0-9]+", name[:MAX_NAME_LENGTH]))
        if not valid[:1].isalpha() or valid in VERILOG_KEYWORDS:
            valid = f"dpd_{valid}"[:MAX_NAME_LENGTH].rstrip("_")
        if valid != name:
            raise ValueError(
                f"{name!r} is no plain Verilog identifier (a letter, then letters, digits and single inner "
                f'underscores, at most {MAX_NAME_LENGTH} in all, and no keyword); try "{valid}"'
            )
        return name

    @model_validator(mode="before")
    @classmethod
    def _beams_bring_the_side_band(cls, table: Any) -> Any:
        beams, bus = (table.get(name, {}) for name in ("beams", "bus"))
        if isinstance(beams, dict) and isinstance(bus, dict) and beams.get("count", 1) != 1:
            return table | {"bus": {"sideband": True} | bus}
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        structure, method, terms = self.structure, self.training.method, len(self.basis.terms)
        if structure.term_count != terms:
            kept = [
                size for i, size in enumerate(structure.groups[:-1]) if sum(structure.groups[: i + 1]) < terms
            ]
            raise ValueError(
                f"structure.groups: {list(structure.groups)} adds up to {structure.term_count}, "
                f"but basis.terms has {terms} terms; try {[*kept, terms - sum(kept)]}"
            )
        if structure.coefficient_count > MAX_COEFFICIENTS:
            raise ValueError(
                f"structure.amplifiers: {structure.coefficient_count} coefficients, and the limit is "
                f"{MAX_COEFFICIENTS}; use fewer terms, or split the array among several cores"
            )
        self.simulation.check_against(structure)
        self.signal.check_against(self.simulation, self.frontend.interpolation, self.frontend.present)
        self.frontend.check_against(self.channels, self.signal.sample_rate if self.signal.is_nr else None)
        self.feedback.check_against(self.training)
        self._check_beams()
        self._check_equaliser()
        if method == "ff" and not structure.is_fully_featured:
            raise ValueError(
                'training.method: "ff" needs a coefficient set for each PA; for that set structure.nu = 0 '
                f'and structure.groups = [{terms}], or to keep sharing, training.method = "joint"'
            )
        if self.has_update_core:
            check_storage(structure, method)
            for key in self._keys_for_the_tracker():
                self.feedback.need_tracker(key, self.training)
            if self.schedule.averages and self.feedback.receivers == "switched":
                raise ValueError(
                    f'feedback.receivers: Method {method} averages PAs at one instant, which a "switched" '
                    'receiver cannot see; try training.method = "joint", or with a receiver for each PA, '
                    'feedback.receivers = "per_amplifier"'
                )
        return self

    def _check_equaliser(self) -> None:
        if not self.feedback.equaliser_taps:
            return
        self.feedback.need_tracker("feedback.equaliser_taps", self.training)
        if (
            self.feedback.receivers != "switched"
            and self.structure.total_amplifiers > MAX_EQUALISED_RECEIVERS
        ):
            raise ValueError(
                f"feedback.equaliser_taps: a core equalises at most {MAX_EQUALISED_RECEIVERS} receivers; "
                "split the array among several cores"
            )

    def _check_beams(self) -> None:
        beams = self.beams
        beams.check_against(self.structure)
        self.simulation.check_beams(beams.present)
        if beams.present and not self.bus.sideband:
            raise ValueError("bus.sideband: beams.count needs it for the beam's index; try true")
        if beams.present and self.has_update_core and not self.feedback.acquires:
            raise ValueError(
                "beams.count: only the core itself can calibrate while beams change; "
                "try feedback.acquisition = true"
            )
        if beams.banks == 1 or not self.has_update_core:
            return
        if self.training.method not in ("joint", "ff"):
            raise ValueError(
                f'beams.banks: Method {self.training.method} has none; try training.method = "joint"'
            )
        if self.guards.scope != "tree":
            raise ValueError('beams.banks: each bank is guarded tree by tree; set guards.scope = "tree"')

    def _keys_for_the_tracker(self) -> list[str]:
        asked = {
            "bus.sideband": self.bus.sideband,
            "bus.clock": self.bus.clock == "own",
            "frontend.interpolation": self.frontend.interpolation > 1,
            "frontend.peak_level": self.frontend.peak_level,
        }
        return [key for key, value in asked.items() if value]

    @property
    def has_update_core(self) -> bool:
        return self.training.method != "none"

    @property
    def channels(self) -> Channels:
        """The carriers and their adjacent channels, over the predistorter's sample rate."""
        return self.signal.channels or self.simulation.channels

    @property
    def banked_coefficients(self) -> Banked:
        return Banked(self.structure.coefficient_count, self.beams.banks)

    @property
    def recursion(self) -> Recursion:
        """The recursion's parameters, with the defaults that suit this structure."""
        return self.training.recursion_for(self.structure)

    @property
    def schedule(self) -> Schedule:
        return schedule_for(self.structure, self.training.method, self.training.dwell)

    @property
    def digest(self) -> str:
        """SHA-256 of the keys that shape the hardware.

        Keys at their defaults are left out, so that a release with new keys still recognises older cores.
        """
        keys = self.model_dump(mode="json", exclude={"simulation", "signal"}, exclude_defaults=True)
        if "feedback" in keys and self.feedback.tracker_is_implied(self.training):
            keys["feedback"].pop("tracker", None)
            keys = {section: values for section, values in keys.items() if values}
        if self.frontend.present:
            keys["signal"] = self.signal.hardware_keys() or self.frontend.hardware_keys(self.channels)
        return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()

    def pass_through(self) -> Complexes:
        """The coefficients that copy the input to every RF output."""
        return (self.structure.coefficient_terms() == self.basis.linear_index).astype(np.complex128)

    @property
    def coefficient_formats(self) -> tuple[Format, ...]:
        """One for each term."""
        return tuple(self.hardware.coefficient_format(term.power) for term in self.basis.terms)

    def _coefficient_scales(self) -> NDArray[np.float64]:
        scales = np.array([2.0**format_.fraction for format_ in self.coefficient_formats])
        return scales[self.structure.coefficient_terms()]

    def coefficient_words(self, coefficients: Complexes) -> Words:
        """Coefficients in units of full scale, rounded and saturated to register words."""
        return Format(self.hardware.coefficient_bits, 0).words(
            to_pairs(coefficients * self._coefficient_scales())
        )

    def coefficient_values(self, words: Words) -> Complexes:
        return from_pairs(words) / self._coefficient_scales()
