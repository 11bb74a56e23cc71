"""The simulated signals, amplifiers and feedback path."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from dpdhw.spec.basis import Term, parse_terms
from dpdhw.spec.channels import Channels
from dpdhw.spec.section import FromList, Pair, Section
from dpdhw.spec.structure import Structure

PaModel = Literal["saleh", "rapp", "polynomial"]
_Positive = Annotated[float, Field(ge=1e-9, le=1e9)]
_NotNegative = Annotated[float, Field(ge=0)]
_Pairs = Annotated[tuple[Pair, ...], FromList]
_SalehRows = Annotated[tuple[tuple[_Positive, _NotNegative, float, _NotNegative], ...], FromList]
_Smoothness = Annotated[float, Field(ge=0.1, le=100)]
_RappRows = Annotated[tuple[tuple[_Positive, _Positive, _Smoothness], ...], FromList]
_Tap = tuple[Annotated[int, Field(ge=-64, le=1023)], float, float]
_Filters = Annotated[tuple[tuple[_Tap, ...], ...], FromList]
_FILTERS = ("input_filter", "output_filter")
_MODELS: tuple[PaModel, ...] = ("saleh", "rapp", "polynomial")
_PER_AMPLIFIER_KEYS = (*_MODELS, *_FILTERS, "polynomial_peak", "model_nmse_db", "weights", "feedback_gain")
POLYNOMIAL_TERMS = parse_terms([[0, 0], [0, 1], [0, 2], [2, 0], [2, 1], [4, 0]])


class Simulation(Section):
    """What `train`, `cosim` and `soak` put around the core, in your signal's units. A per-PA list has a row
    for each PA, for each PA of a subarray, or one row for all."""

    seed: int = Field(default=1, ge=0, description="seeds the signals, the PAs and the noise")
    samples: int = Field(default=12000, ge=1, le=10_000_000, description="training samples, per PA")
    rms: float = Field(default=0.25, ge=1e-12, le=1e9, description="drive level")
    papr_db: float = Field(default=7.0, ge=3, le=20, description="peak-to-average power ratio")
    bandwidth: float = Field(
        default=0.2,
        ge=0.03,
        le=1,
        description="the signal's width over the sample rate: at most 0.31 for one carrier, and more for "
        "several, since the adjacent channels must fit. For hertz, see [signal]",
    )
    channel_bandwidth: float | None = Field(
        default=None,
        ge=0.002,
        le=0.5,
        examples=[0.2035],
        description="one carrier's channel, and so ACLR's offset; by default 1.11 times its occupied band",
    )
    carriers: int = Field(
        default=1, ge=1, le=64, description="channels side by side; ACLR is against the outermost"
    )
    burst: int = Field(
        default=64,
        ge=1,
        le=65536,
        description="samples between hand-overs of the coefficients; 1 is the paper's",
    )
    stop_tolerance: float | None = Field(
        default=None,
        gt=0,
        le=1,
        examples=[0.001],
        description="stop once 500 samples per PA change the predistorter's output by less than this",
    )

    pa_model: PaModel | None = Field(
        default=None,
        examples=["saleh"],
        description='"saleh", "rapp" or "polynomial"; by default the one given below, or else "saleh"',
    )
    saleh: _SalehRows | None = Field(
        default=None,
        examples=[[[0.98, 0.55, 4.4, 9.6]]],
        description="[alpha_a, beta_a, alpha_phi, beta_phi] per PA; by default the paper's random spread",
    )
    rapp: _RappRows | None = Field(
        default=None,
        examples=[[[1.0, 0.75, 2.5]]],
        description="[gain, saturated output, smoothness] per PA; by default a random spread",
    )
    polynomial: Annotated[tuple[_Pairs, ...], FromList] | None = Field(
        default=None,
        examples=[[[[1.0, 0.0], [0.05, 0.0], [0.0, 0.0], [-0.5, 0.3], [0.0, 0.0], [0.15, -0.1]]]],
        description="per PA, one [re, im] for each of polynomial_terms; by default a random spread",
    )
    polynomial_terms: Annotated[
        tuple[Term, ...],
        PlainValidator(parse_terms),
        PlainSerializer(lambda terms: [term.as_list() for term in terms]),
    ] = Field(default=POLYNOMIAL_TERMS, description="the terms of polynomial, written as basis.terms is")
    polynomial_peak: Annotated[tuple[_Positive, ...], FromList] | None = Field(
        default=None,
        examples=[[1.0]],
        description="per PA: a polynomial's drive is clipped at this magnitude",
    )
    input_filter: _Filters | None = Field(
        default=None,
        examples=[[[[0, 1.0, 0.0], [30, 0.01, 0.0]]]],
        description="per PA, an FIR filter before it: [delay, re, im] for each tap; a delay may be negative",
    )
    output_filter: _Filters | None = Field(
        default=None, examples=[[[[0, 1.0, 0.0], [30, 0.01, 0.0]]]], description="and one behind it"
    )
    model_nmse_db: Annotated[tuple[float, ...], FromList] | None = Field(
        default=None,
        examples=[[-35.0]],
        description="per PA: the held-out NMSE of a model fitted to a measured PA",
    )

    drift_db: float = Field(
        default=0.0, ge=-20, le=20, description="every PA's gain moves this far over the run"
    )
    drift_deg: float = Field(default=0.0, ge=-3600, le=3600, description="and its phase this far")
    gain_step: float = Field(
        default=0.0, gt=-1, le=10, description="a sudden rise in one PA's gain; 0.05 is 5 %"
    )
    gain_step_at: int = Field(default=6000, ge=0, description="when, in training samples per PA")
    gain_step_amplifier: int = Field(default=0, ge=0, description="which PA, counted from 0")

    gain: _Positive = Field(default=1.0, description="G, the gain that the linearised PAs should have")
    steer_deg: float = Field(default=0.0, ge=-90, le=90, description="the beam's angle from broadside")
    weights: _Pairs | None = Field(
        default=None,
        examples=[[[1.0, 0.0]]],
        description="beamforming weights, [re, im] per PA; replaces steer_deg",
    )
    beam_samples: int = Field(
        default=4000, ge=256, le=1 << 30, description="with beams.count: samples until the next, random, beam"
    )
    coupling_db: float | None = Field(
        default=None,
        ge=-60,
        le=-10,
        examples=[-15.0],
        description="between neighbouring antennas; by default they do not couple",
    )
    antenna_file: str | None = Field(
        default=None,
        min_length=1,
        examples=["array.s8p"],
        description="the antennas' S-parameters, as a Touchstone file; replaces coupling_db",
    )
    antenna_frequency: float | None = Field(
        default=None, ge=1e6, le=1e12, examples=[3.5e9], description="hertz: where antenna_file is read"
    )
    load_sensitivity: float = Field(
        default=0.5, gt=0, le=2, description="how much a PA feels the wave that its antenna sends back"
    )
    combined_amplifiers: int = Field(
        default=1,
        ge=1,
        le=256,
        description="PAs that stand for each of the core's, with one feedback that combines them in phase",
    )
    feedback_gain: _Pairs | None = Field(
        default=None,
        examples=[[[1.0, 0.0]]],
        description="[re, im] per PA: multiplies its feedback, on top of 1 / (gain x weight)",
    )
    equalise_gains: bool = Field(
        default=False, description="hide from training the gain differences of PAs that share an RF output"
    )
    feedback_snr_db: float | None = Field(
        default=None,
        ge=-20,
        le=200,
        examples=[50.0],
        description="white feedback noise, this far below the signal",
    )
    feedback_bits: int | None = Field(
        default=None, ge=2, le=32, examples=[12], description="the feedback converters' word length"
    )
    feedback_tilt_db: float = Field(
        default=0.0, ge=-6, le=6, description="the receivers' rise in gain across the signal's band"
    )
    feedback_ripple_db: float = Field(
        default=0.0, ge=0, le=6, description="and their ripple within it, from peak to peak, as of an echo"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in _MODELS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"simulation.{given[1]}: simulation.{given[0]} describes the PAs too; keep one")
        if given and self.pa_model not in (None, given[0]):
            raise ValueError(
                f'simulation.pa_model: "{self.pa_model}" would ignore simulation.{given[0]}; try "{given[0]}"'
            )
        if self.polynomial is None and self.polynomial_terms != POLYNOMIAL_TERMS:
            raise ValueError("simulation.polynomial_terms: give their coefficients in simulation.polynomial")
        if self.polynomial_peak is not None and self.model != "polynomial":
            raise ValueError(
                'simulation.polynomial_peak: only for simulation.pa_model = "polynomial"; remove it'
            )
        for number, row in enumerate(self.polynomial or ()):
            if len(row) != len(self.polynomial_terms):
                raise ValueError(
                    f"simulation.polynomial: row {number} has {len(row)} coefficients; give one [re, im] "
                    f"for each of the {len(self.polynomial_terms)} simulation.polynomial_terms"
                )
        for key in _FILTERS:
            for number, taps in enumerate(getattr(self, key) or ()):
                if len({tap[0] for tap in taps}) < len(taps) or not any(any(tap[1:]) for tap in taps):
                    raise ValueError(
                        f"simulation.{key}: row {number} needs a tap that is not 0, and no delay twice; "
                        "try [[0, 1.0, 0.0]]"
                    )
        self._check_antennas()
        self._check_channels()
        if self.weights is not None and self.steer_deg:
            raise ValueError("simulation.weights: simulation.steer_deg sets the weights too; keep one")
        for key in ("weights", "feedback_gain"):
            for number, pair in enumerate(getattr(self, key) or ()):
                if not 1e-6 <= abs(complex(*pair)) <= 1e6:
                    raise ValueError(
                        f"simulation.{key}: row {number} is {list(pair)}, and training needs a magnitude "
                        "from 1e-6 to 1e6; try [1.0, 0.0]"
                    )
        return self

    def _check_antennas(self) -> None:
        if self.antenna_file and self.coupling_db is not None:
            raise ValueError(
                "simulation.antenna_file: simulation.coupling_db sets the coupling too; keep one"
            )
        if self.antenna_frequency and not self.antenna_file:
            raise ValueError("simulation.antenna_frequency: it is for simulation.antenna_file; give that too")
        if self.is_given("load_sensitivity") and not self.antenna_file and self.coupling_db is None:
            raise ValueError(
                "simulation.load_sensitivity: nothing comes back to the PAs; try simulation.coupling_db = -15"
            )

    def check_beams(self, has_beams: bool) -> None:
        if has_beams and (key := next(filter(self.is_given, ("steer_deg", "weights")), None)):
            raise ValueError(f"simulation.{key}: with beams.count, beams.scan_deg or beams.weights sets them")
        if not has_beams and self.is_given("beam_samples"):
            raise ValueError("simulation.beam_samples: there is only one beam; set beams.count too")

    def is_given(self, key: str) -> bool:
        """Whether it differs from its default."""
        return bool(getattr(self, key) != Simulation.model_fields[key].default)

    def _check_channels(self) -> None:
        channels = self.channels
        if not channels.width / 10 <= channels.occupied <= channels.width * (1 + 1e-9):
            usual = Channels.around(self.bandwidth, None, self.carriers).width
            raise ValueError(
                f"simulation.channel_bandwidth: {self.carriers} of {channels.width:g} do not suit a signal "
                f"that is {self.bandwidth:g} wide, as each carrier must lie within its channel and fill a "
                f"tenth of it; try {usual:.4g}"
            )
        if not channels.fits():
            widest = math.floor(100 * self.bandwidth / (2 * channels.offset() + channels.occupied)) / 100
            raise ValueError(
                f"simulation.bandwidth: at {self.bandwidth:g} the adjacent channels lie beyond the sample "
                f"rate; try {widest:g}" + " and narrower channels" * (not channels.assumed)
            )

    @property
    def channels(self) -> Channels:
        return Channels.around(self.bandwidth, self.channel_bandwidth, self.carriers)

    def check_against(self, structure: Structure) -> None:
        """Raise a ValueError unless the per-PA keys suit this array."""
        count = structure.total_amplifiers * self.combined_amplifiers
        for key in _PER_AMPLIFIER_KEYS:
            rows = getattr(self, key)
            each = structure.total_amplifiers if key == "feedback_gain" else count
            if rows is not None and len(rows) not in (1, each // structure.subarrays, each):
                raise ValueError(
                    f"simulation.{key}: {len(rows)} rows for {each} PAs; give {each}, or 1 for all"
                )
        if self.coupling_db is not None and count == 1:
            raise ValueError(
                "simulation.coupling_db: one antenna has no neighbour; try simulation.combined_amplifiers = 8"
            )
        if self.gain_step_amplifier >= count:
            raise ValueError(
                f"simulation.gain_step_amplifier: the PAs are numbered 0 to {count - 1}; try {count - 1}"
            )

    @property
    def drifts(self) -> list[str]:
        """The keys by which the PAs change during a run."""
        return [key for key in ("drift_db", "drift_deg", "gain_step") if getattr(self, key)]

    @property
    def model(self) -> PaModel:
        return next((key for key in _MODELS if getattr(self, key) is not None), self.pa_model or "saleh")
