"""The guards: their keys, the zones that they judge, and the orders that the supervisor carries out."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dpdhw.spec.section import Section

if TYPE_CHECKING:
    from dpdhw.spec.config import Config

_EPOCH_PER_AMPLIFIER = 32
_LEAST_ARRAY_EPOCH, _LEAST_TREE_EPOCH = 256, 64
_LEAST_BEAM_EPOCH = 256  # each beam has an error of its own, so an epoch must hold many
_EPOCH_PER_ROW = 8  # of P, so that one epoch after a restart is enough to converge
MOST_FAILURES = 4  # rollbacks to one good set, each from coefficients that had passed their trial
SAVES_PER_EDITION = 8  # so often a tree's unused banks take a newer set; tables are refilled each time


class Guards(Section):
    """What keeps the amplifiers safe. Levels are in units of full scale; all but span are reset values."""

    output_limit: float = Field(
        default=1.0, ge=0.01, le=1.99, description="the largest magnitude of an RF output"
    )
    idle_level: float = Field(
        default=0.02, ge=0, le=0.99, description="no update while mean |I| + |Q| sent is lower"
    )
    clip_level: float = Field(
        default=0.99, ge=0.01, le=1, description="no update when feedback |I| or |Q| reaches it"
    )
    mismatch_limit: float = Field(
        default=0.75,
        ge=0.125,
        le=1.875,
        description="no update when feedback is this far from the drive, relatively",
    )
    error_limit_db: float = Field(
        default=-30.0,
        ge=-80,
        le=0,
        description="an error power below this, in dB full scale, is never divergence",
    )
    span: Literal[8, 16, 32, 64, 128] = Field(
        default=32, description="samples around an observation that are checked: 8, 16, 32, 64 or 128"
    )
    scope: Literal["array", "tree"] = Field(
        default="array", description='what a rollback acts on: the whole "array", or the "tree" of a bad PA'
    )
    limit_in_bypass: bool = Field(
        default=False, description="keep the limiter active in bypass, and so from reset"
    )


class Order(IntEnum):
    """What the supervisor does to every zone in one pass, while the update core stands still."""

    SEED = 0  # after reset: the built-in coefficients become the good set
    REVIEW = 1  # after every run: roll back, or end the epoch
    COMMIT = 2
    ROLLBACK = 3
    RESTART = 4
    FREEZE = 5  # drop what is on trial


@dataclass(frozen=True)
class Zones:
    """A zone is the whole array or, with `guards.scope = "tree"`, one tree of one bank."""

    config: "Config"

    @property
    def by_tree(self) -> bool:
        return self.config.guards.scope == "tree" and self.config.has_update_core

    @property
    def per_bank(self) -> int:
        return self.config.structure.trees if self.by_tree else 1

    @property
    def banks(self) -> int:
        """Those that are guarded apart."""
        return self.config.beams.banks if self.by_tree else 1

    @property
    def count(self) -> int:
        return self.per_bank * self.banks

    @property
    def amplifiers(self) -> int:
        """In each zone."""
        return self.config.structure.total_amplifiers // self.per_bank

    def of(self, amplifier: int, bank: int = 0) -> int:
        return bank * self.per_bank + amplifier // self.amplifiers

    @property
    def coefficients(self) -> NDArray[np.int64]:
        """Row z: the numbers of zone z's coefficients, in the order of Definition 1."""
        banked = self.config.banked_coefficients
        if self.count == 1:
            return np.arange(banked.size)[None]
        return banked.numbers[:, self.config.schedule.tree_coefficients].reshape(self.count, -1)

    @property
    def epoch(self) -> int:
        """The observations of a zone over which its error is judged: a power of two."""
        least = _LEAST_ARRAY_EPOCH
        if self.by_tree:
            least = max(_LEAST_TREE_EPOCH, _EPOCH_PER_ROW * sum(self.config.schedule.block_sizes))
        if self.config.beams.present:
            least = max(least, _LEAST_BEAM_EPOCH)
        return 1 << (max(least, _EPOCH_PER_AMPLIFIER * self.amplifiers) - 1).bit_length()

    @property
    def recover(self) -> bool:
        """Whether a good set can be dropped, and P renewed, on the tracker's word."""
        config = self.config
        return config.has_update_core and bool(config.feedback.tracker_keys(config.training))

    @property
    def tried_twice(self) -> bool:
        """On probation, as directional forgetting would keep what a fault taught the first trial."""
        return self.config.has_update_core and self.config.training.is_directional

    @property
    def skipped_together(self) -> int:
        """PAs whose observations are learnt from only if all of them are usable."""
        config = self.config
        return config.structure.shares[-1] if config.has_update_core and config.schedule.averages else 1
