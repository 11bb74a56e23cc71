"""Word lengths and the shape of the hardware."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dpdhw.fixed import Format, Rounding
from dpdhw.spec.section import Section

Family = Literal["xc7", "xcup", "ecp5"]


class Hardware(Section):
    """Word lengths count the sign, and hold for I and Q each. Formats are in units of full scale."""

    samples_per_clock: Literal[1, 2, 4, 8] = Field(default=1, description="1, 2, 4 or 8")
    datapath: Literal["products", "tables"] = Field(
        default="products",
        description='"products" is Lemma 1\'s network; "tables" needs far fewer DSP blocks',
    )
    update_lanes: int = Field(
        default=2, ge=1, le=64, description="complex multipliers that sweep P in the update core"
    )
    sample_bits: int = Field(default=16, ge=8, le=24, description="input, RF output and feedback samples")
    basis_bits: int | None = Field(
        default=None, ge=8, le=26, examples=[20], description="basis terms; by default sample_bits + 4"
    )
    coefficient_bits: int = Field(default=17, ge=8, le=26, description="coefficients")
    coefficient_integer_bits: int = Field(
        default=6, ge=2, le=12, description="those above the point, with the sign"
    )
    linear_integer_bits: int = Field(
        default=4,
        ge=2,
        le=12,
        description="the same for terms of power 0, which need resolution more than range",
    )
    update_bits: int = Field(
        default=18, ge=14, le=22, description="operands of the update core's multipliers"
    )
    rounding: Rounding = Field(
        default="half_even", description='"half_even" (unbiased), "half_up" or "floor"'
    )
    full_scale: float = Field(
        default=1.0, ge=1e-9, le=1e9, description="a full-scale sample, in your signal's units"
    )
    target: Family = Field(default="xc7", description='the FPGA family: "xc7", "xcup" or "ecp5"')

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.basis_format.bits < self.sample_bits:
            raise ValueError(
                f"hardware.basis_bits: exact pass-through needs at least hardware.sample_bits; "
                f"try {self.sample_bits}"
            )
        for key in ("coefficient_integer_bits", "linear_integer_bits"):
            if getattr(self, key) >= self.coefficient_bits:
                raise ValueError(
                    f"hardware.{key}: must be below hardware.coefficient_bits; "
                    f"try hardware.coefficient_bits = {getattr(self, key) + 1} or more, or fewer integer bits"
                )
        return self

    @property
    def sample_format(self) -> Format:
        return Format(self.sample_bits, self.sample_bits - 1)

    @property
    def level_format(self) -> Format:
        """A magnitude in sample steps, which may reach beyond full scale."""
        return Format(self.sample_bits + 1, self.sample_bits - 1)

    @property
    def basis_format(self) -> Format:
        bits = self.basis_bits or min(self.sample_bits + 4, 26)
        return Format(bits, bits - 1)

    @property
    def envelope_format(self) -> Format:
        """|s| and |s|^2, which stay below 2. At the default widths it fills a DSP block's 18-bit port."""
        fraction = max(self.sample_bits, self.basis_format.bits - 4)
        return Format(fraction + 2, fraction)

    def term_format(self, power: int) -> Format:
        """The significant bits of a term: at power 0 it is the sample itself."""
        return self.basis_format if power else self.sample_format

    def coefficient_format(self, power: int) -> Format:
        integer_bits = self.coefficient_integer_bits if power else self.linear_integer_bits
        return Format(self.coefficient_bits, self.coefficient_bits - integer_bits)
