"""The training method and the parameters of its recursion."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from dpdhw.spec.section import Section
from dpdhw.spec.structure import Structure

Method = Literal["ff", "I", "II", "III", "joint", "none"]
MU_RANGE = (1e-3, 1e6)
PAPER_MU = 0.2
AVERAGING_METHODS = ("I", "II", "III")
# Direct learning starts slowly, so each PA's first observations after a restart are learnt indirectly.
INDIRECT_UPDATES = 256

# (mu, lambda_limit). Methods I to III average steps that no one cost function gives, and go astray once
# mu x samples is large or with forgetting: II and III about a hundred times sooner than I.
_DEFAULTS: dict[Method, tuple[float, float]] = {
    "ff": (1e5, 0.999),
    "I": (30.0, 1.0),
    "II": (PAPER_MU, 1.0),
    "III": (PAPER_MU, 1.0),
    "joint": (1e5, 0.9998),
    "none": (1e5, 1.0),
}
# Directional forgetting never wears the ridge away, so it starts with the weakest.
_DIRECTIONAL_DEFAULTS: dict[Method, tuple[float, float]] = {"ff": (1e6, 0.998), "joint": (1e6, 0.9995)}
LEAST_DIRECTIONAL = {"mu": 1000.0, "lambda_limit": 0.99}
_EXPONENTIAL_KEYS = ("lambda0", "rho", "p_limit")


@dataclass(frozen=True)
class Recursion:
    """P starts at mu I; the forgetting factor runs xi = min(rho xi + 1 - rho, lambda_limit) from lambda0.

    Forgetting pauses in a block whose P has grown to p_limit. Directional forgetting takes only mu and
    lambda_limit.
    """

    mu: float
    lambda0: float
    rho: float
    lambda_limit: float
    p_limit: float


class Training(Section):
    """How the coefficients are learnt."""

    method: Method = Field(
        default="joint", description='"ff", "I", "II", "III" or "joint"; "none" has no update core'
    )
    learning: Literal["indirect", "direct"] = Field(
        default="indirect", description='"indirect", or "direct" for the methods "ff" and "joint"'
    )
    forgetting: Literal["exponential", "directional"] = Field(
        default="exponential", description='"directional" keeps what quiet or narrow traffic does not show'
    )
    mu: float | None = Field(
        default=None,
        ge=MU_RANGE[0],
        le=MU_RANGE[1],
        examples=[10000.0],
        description="P starts at mu I; the default suits the structure and the method",
    )
    lambda0: float = Field(default=0.99, ge=0.5, le=1, description="the first forgetting factor")
    rho: float = Field(default=0.95, ge=0, le=1, description="how slowly the forgetting factor rises")
    lambda_limit: float | None = Field(
        default=None,
        ge=0.5,
        le=1,
        examples=[0.9995],
        description="where it stops: 1 is the paper's rule; the default suits the structure and the method",
    )
    p_limit: float = Field(
        default=1e6, ge=1, le=1e7, description="forgetting pauses while P is about this large"
    )
    dwell: int = Field(
        default=1, ge=1, le=65535, description="Method III's N: updates on a path before the next"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, plain in (("learning", "indirect"), ("forgetting", "exponential")):
            if self.method in AVERAGING_METHODS and getattr(self, key) != plain:
                raise ValueError(
                    f'training.{key}: "{getattr(self, key)}" needs training.method = "ff" or "joint", not '
                    f'"{self.method}"; try training.method = "joint" or training.{key} = "{plain}"'
                )
        if self.is_directional:
            self._check_directional()
        return self

    def _check_directional(self) -> None:
        other = 'or set training.forgetting = "exponential"'
        for key in _EXPONENTIAL_KEYS:
            if getattr(self, key) != Training.model_fields[key].default:
                raise ValueError(
                    f"training.{key}: directional forgetting has no use for it; leave it out, {other}"
                )
        for key, least in LEAST_DIRECTIONAL.items():
            if (getattr(self, key) or least) < least:
                raise ValueError(
                    f"training.{key}: directional forgetting would take all traffic for quiet, and not "
                    f"learn; try {least:g} or more, {other}"
                )

    @property
    def is_direct(self) -> bool:
        return self.learning == "direct"

    @property
    def is_directional(self) -> bool:
        return self.forgetting == "directional"

    @property
    def recursion(self) -> Recursion:
        """With the defaults of the method's name alone. A core runs `Config.recursion`."""
        return self._recursion(self.method)

    def recursion_for(self, structure: Structure) -> Recursion:
        """Where no coefficient is shared, every method is Algorithm 1 and takes its defaults."""
        return self._recursion("ff" if structure.is_fully_featured else self.method)

    def _recursion(self, method: Method) -> Recursion:
        defaults = _DEFAULTS | _DIRECTIONAL_DEFAULTS if self.is_directional else _DEFAULTS
        mu, lambda_limit = defaults[method]
        return Recursion(
            self.mu or min(mu, self.p_limit),
            self.lambda0,
            self.rho,
            self.lambda_limit or lambda_limit,
            self.p_limit,
        )
