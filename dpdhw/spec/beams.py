"""The beams that the side band can name, and the banks of coefficients that they share."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from dpdhw.fixed import Complexes, Format, from_pairs
from dpdhw.spec.section import FromList, Pair, Section
from dpdhw.spec.structure import Structure

MAX_BEAMS, MAX_BANKS, MAX_BEAM_GAINS = 1024, 16, 65_536
NO_LEARNING = -1  # in place of a bank: the beam is sent with the first, and not learnt from
BEAM_GAIN_FORMAT = Format(18, 13)  # of 1 / weight
LEAST_WEIGHT, MOST_WEIGHT = 1 / 15.9, 16.0
BEAM_SETTLE_BITS = 16


def steered(amplifiers: int, angles_deg: ArrayLike) -> Complexes:
    """The weights [beam, PA] that point a line of antennas, half a wavelength apart, at those angles."""
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(amplifiers)))


def weights_problem(weights: Complexes) -> str | None:
    """Why the core cannot compare feedback under these weights [beam, PA], if it cannot."""
    outside = np.argwhere(~((abs(weights) >= LEAST_WEIGHT) & (abs(weights) <= MOST_WEIGHT)))
    if not len(outside):
        return None
    beam, amplifier = outside[0]
    return (
        f"beam {beam} gives PA {amplifier} a magnitude of {abs(weights[beam, amplifier]):g}, and the core "
        f"undoes {LEAST_WEIGHT:.3f} to {MOST_WEIGHT:g} in its feedback"
    )


class Beams(Section):
    """Beams that change from beat to beat. All but count and banks are reset values."""

    count: int = Field(
        default=1, ge=1, le=MAX_BEAMS, description="beams that TUSER can name; above 1 it sets bus.sideband"
    )
    banks: int = Field(default=1, ge=1, le=MAX_BANKS, description="sets of coefficients that the beams share")
    scan_deg: float | None = Field(
        default=None,
        gt=0,
        le=90,
        examples=[60.0],
        description="builds in beams spread evenly from minus to plus this angle, for a half-wave line array",
    )
    weights: Annotated[tuple[Annotated[tuple[Pair, ...], FromList], ...], FromList] | None = Field(
        default=None,
        examples=[[[[1.0, 0.0]]]],
        description="builds in any beams: for each, [re, im] per PA; by default the driver sets them",
    )
    bank_table: Annotated[tuple[int, ...], FromList] | None = Field(
        default=None,
        examples=[[0]],
        description="each beam's bank, or -1 for one not to learn from; by default neighbours share one",
    )
    settle: int = Field(
        default=64,
        ge=0,
        lt=1 << BEAM_SETTLE_BITS,
        description="output beats after a change of beam in which nothing is learnt",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.present and (keys := sorted(self.model_dump(exclude_defaults=True))):
            raise ValueError(f"beams.{keys[0]}: there is only one beam; set beams.count too")
        if self.banks > self.count:
            raise ValueError(f"beams.banks: {self.count} beams cannot fill {self.banks}; try {self.count}")
        if self.scan_deg and self.weights:
            raise ValueError("beams.weights: beams.scan_deg sets the weights too; keep one")
        for key in ("weights", "bank_table"):
            if (rows := getattr(self, key)) is not None and len(rows) != self.count:
                raise ValueError(f"beams.{key}: {len(rows)} entries, and beams.count is {self.count}")
        for beam, bank in enumerate(self.bank_table or ()):
            if not NO_LEARNING <= bank < self.banks:
                raise ValueError(
                    f"beams.bank_table: beam {beam} has bank {bank}, and beams.banks = {self.banks} gives "
                    f"0 to {self.banks - 1}; {NO_LEARNING} is a beam not to learn from"
                )
        return self

    def check_against(self, structure: Structure) -> None:
        amplifiers = structure.total_amplifiers
        if self.present and self.count << (amplifiers - 1).bit_length() > MAX_BEAM_GAINS:
            raise ValueError(
                f"beams.count: {self.count} beams of {amplifiers} PAs are more than the table's "
                f"{MAX_BEAM_GAINS} weights; split the array among several cores"
            )
        for beam, row in enumerate(self.weights or ()):
            if len(row) != amplifiers:
                raise ValueError(f"beams.weights: beam {beam} has {len(row)} weights for {amplifiers} PAs")
        if self.weights and (problem := weights_problem(self.built_in_weights(amplifiers))):
            raise ValueError(f"beams.weights: {problem}")

    @property
    def present(self) -> bool:
        return self.count > 1

    @property
    def index_bits(self) -> int:
        return (self.count - 1).bit_length()

    @property
    def bank_bits(self) -> int:
        return (self.banks - 1).bit_length()

    @property
    def angles_deg(self) -> NDArray[np.float64] | None:
        return None if self.scan_deg is None else np.linspace(-self.scan_deg, self.scan_deg, self.count)

    def built_in_weights(self, amplifiers: int) -> Complexes:
        """[beam, PA], as the core has them after a reset."""
        if self.weights is not None:
            return from_pairs(self.weights)
        return steered(amplifiers, np.zeros(self.count) if self.angles_deg is None else self.angles_deg)

    @property
    def built_in_banks(self) -> NDArray[np.int64]:
        """Each beam's. Mirrored beams of a scan load the PAs alike, and so share one if there are enough."""
        if self.bank_table is not None:
            return np.array(self.bank_table)
        place, places = np.arange(self.count), self.count
        if self.scan_deg is not None and 2 * self.banks <= self.count + 1:
            place, places = abs(2 * place - (self.count - 1)) // 2, (self.count + 1) // 2
        return place * self.banks // places
