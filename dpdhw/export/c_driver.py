"""The C driver, the Linux program on it, and the device-tree overlays.

The templates take every threshold from the Python driver, so that the two stay alike.
"""

import json
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dpdhw import coefficients
from dpdhw.export.c_settings import c_settings
from dpdhw.export.rendering import render
from dpdhw.host import acquiring, calibration, capture, equaliser, frontend
from dpdhw.host.control import STOPPED
from dpdhw.spec.basis import CONJUGATE, DC, Term
from dpdhw.spec.beams import BEAM_GAIN_FORMAT, LEAST_WEIGHT, MOST_WEIGHT
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import GAIN_FORMAT
from dpdhw.spec.frontend import pulse
from dpdhw.spec.frontend.plan import cfr_divisor, pass_bands, pulse_taps
from dpdhw.spec.registers.acquisition import UNLOCKED_TEXTS
from dpdhw.spec.registers.beams import gain_entries
from dpdhw.spec.registers.equaliser import EQUALISER_FORMAT, equaliser_entries
from dpdhw.spec.registers.feedback import CAPTURE_FORMAT, TAP_FORMAT
from dpdhw.spec.registers.layout import RegisterMap
from dpdhw.spec.registers.map import guard_words
from dpdhw.spec.structure import MAX_TERMS
from dpdhw.spec.tables import commit_cycles
from dpdhw.spec.tracking import DELAY_FRACTION, IMAGE_FORMAT, TrackingPlan
from dpdhw.spec.update_settings import EXPONENT_BIAS, MANTISSA_BITS

_LEAST_POLLS = 200_000
_POLLS_PER_DELAY = 256  # for each PA and each delay that acquisition may try
_MOST_POLLS = (1 << 32) - 1
_LOCK_ERRORS = -16  # less LOCK.reason
_POLYNOMIAL_FRACTION = 28


class Error(NamedTuple):
    name: str
    code: int
    text: str


# Firmware may store the codes, so they never change.
ERRORS = (
    Error("ARGUMENT", -1, "an argument is null or out of range; nothing was written"),
    Error("ID", -2, "ID does not read DPDH: check the base address"),
    Error("VERSION", -3, "the register map has another major version"),
    Error("CONFIG", -4, "the core was generated from another config than this driver"),
    Error("WRITE", -5, "a written word does not read back: check the bus and its write strobes"),
    Error("TIMEOUT", -6, "the core stayed busy: check its clock and its streams"),
    Error("NO_ADAPTATION", -7, 'the core has no feedback path: training.method is "none"'),
    Error("NO_ACQUISITION", -8, "the core has no acquisition: calibrate it with calibrate_with"),
    Error("UNSUPPORTED", -9, "the core was generated without this feature"),
    Error("STOPPED", -10, STOPPED),
    Error("BUSY", -11, "the core would have refused the write, as it is busy; freeze it first"),
    Error("SILENT", -12, "the PA is sent silence, or bursts shorter than a capture"),
    Error("SKEW", -13, "the PAs' delays differ by more than a sample, which takes feedback.tracker = true"),
    Error("FILE", -14, "no whole coefficient file of format 1 in UTF-8, or a value is no finite number"),
    Error("OTHER_CORE", -15, "the coefficients are for other PAs, terms, sharing or banks, or too large"),
    Error("CARRIERS", -16, "a carrier is no NR channel, overlaps another, is filtered out or too narrow"),
    Error(
        "RESPONSE", -32, "the response must cover the carriers, at rising hertz from the centre, and not be 0"
    ),
    *(
        Error(reason.name, _LOCK_ERRORS - reason, f"a PA is not locked: {text}")
        for reason, text in UNLOCKED_TEXTS.items()
    ),
)


def _polls(config: Config, registers: RegisterMap, round_cycles: int) -> int:
    """Enough for the longest wait, such as a freeze's round of updates, as a read takes several cycles."""
    polls = _LEAST_POLLS + round_cycles + commit_cycles(config)
    if "LOCK" in registers:
        polls += _POLLS_PER_DELAY * config.feedback.max_delay * config.structure.total_amplifiers
    return min(polls, _MOST_POLLS)


def _lacks(prefix: str, error: str, *arguments: str) -> str:
    """The body of a function for something that this core does not have."""
    return (
        f"    {', '.join(f'(void){argument}' for argument in arguments)};\n    return {prefix}_ERR_{error};"
    )


def _tap_polynomials(taps: int) -> list[list[int]]:
    """Each of Lagrange's taps as a polynomial of the fraction of a delay, the highest power first."""
    places = np.arange(taps) - (taps - 1) // 2
    rows = []
    for place in places:
        others = places[places != place]
        row = np.atleast_1d(np.poly(others)) / np.prod(place - others, dtype=np.float64)
        rows.append(np.rint(row * 2**_POLYNOMIAL_FRACTION).astype(int).tolist())
    return rows


def _feedback_facts(config: Config, registers: RegisterMap) -> dict[str, Any]:
    samples = config.feedback.capture_samples
    return {
        "feedback": config.feedback,
        "tracking": TrackingPlan(config),
        "fractions": {"DELAY": DELAY_FRACTION, "GAIN": GAIN_FORMAT.fraction, "IMAGE": IMAGE_FORMAT.fraction},
        "tap_polynomials": _tap_polynomials(config.feedback.interpolator_taps * ("TAP0" in registers)),
        "polynomial_fraction": _POLYNOMIAL_FRACTION,
        "tap_fraction": TAP_FORMAT.fraction,
        "delay_reads": config.structure.total_amplifiers // capture.LEAST_ACCESS_CYCLES,
        "probes": capture.probes(samples),
        "silence": CAPTURE_FORMAT.word(capture.SILENCE),
        "capture_reads": samples // capture.LEAST_ACCESS_CYCLES,
        "capture_attempts": calibration.CAPTURE_ATTEMPTS,
        "curve_terms": calibration.CURVE_TERMS,
        "least_coherence": calibration.LEAST_COHERENCE,
        "usual_search": acquiring.USUAL_SEARCH,
        "patient_version": acquiring.PATIENT_VERSION,
        "patience": acquiring.PATIENCE,
    }


def _coefficient_facts(config: Config) -> dict[str, Any]:
    terms, full_scale = config.basis.terms, config.hardware.full_scale
    named: dict[Term, tuple[int, ...]] = {CONJUGATE: (-1, 0, 0), DC: (-2, 0, 0)}
    return {
        "beam_weights": (LEAST_WEIGHT, MOST_WEIGHT),
        "beam_gain_one": 2.0**BEAM_GAIN_FORMAT.fraction,
        "beam_shift": gain_entries(config).own_bits,
        "file_format": coefficients.FORMAT,
        "max_terms": MAX_TERMS,
        "term_list": json.dumps([term.as_list() for term in terms]),
        "term_triples": ["{{ {}, {}, {} }}".format(*named.get(term, term)) for term in terms],
        "coefficient_scales": [
            full_scale ** (term.degree - 1.0) * 2.0**format_.fraction
            for term, format_ in zip(terms, config.coefficient_formats, strict=True)
        ],
    }


def _pulse_facts(config: Config) -> dict[str, Any]:
    return {
        "design": pulse,
        "taps": pulse_taps(config),
        "centre": pulse.pulse_centre(pulse_taps(config)),
        "divisor": cfr_divisor(config),
        "most_carriers": frontend.MOST_CARRIERS,
        "least_centre": frontend.LEAST_CENTRE,
        "slack": frontend.EDGE_SLACK,
        "least_width": frontend.least_width(config),
        "occupied_bands": frontend.occupied_bands(config),
        "pass_bands": pass_bands(config),
    }


def _equaliser_facts(config: Config) -> dict[str, Any] | None:
    if not (config.feedback.equaliser_taps and config.signal.sample_rate):
        return None
    return {
        "design": equaliser,
        "lead": TrackingPlan(config).snapshots.equaliser_lead,
        "edges": equaliser.band_edges(config.channels),
        "shift": equaliser_entries(config).own_bits,
        "one": 2.0**EQUALISER_FORMAT.fraction,
    }


def driver_files(config: Config, facts: dict[str, Any]) -> dict[str, str]:
    """`facts` are those that every template may use."""
    name, registers = config.name, facts["registers"]
    guards = (*guard_words(config), "GAIN_LIMIT", "ROLLBACK_ENABLE")
    facts = facts | _feedback_facts(config, registers) | _coefficient_facts(config)
    facts |= {
        "P": name.upper(),
        "Bus": f"const {name}_bus *bus",
        "adapts": config.has_update_core,
        "can_stop": config.bus.clock == "own",
        "lacks": partial(_lacks, name.upper()),
        "errors": ERRORS,
        "guards": [registers[guard] for guard in guards if guard in registers],
        "settings": c_settings(config, registers),
        "exponent_bias": EXPONENT_BIAS,
        "mantissa_bits": MANTISSA_BITS,
        "pulse": _pulse_facts(config) if "PULSE_I" in registers else None,
        "equaliser": _equaliser_facts(config),
        "polls": _polls(config, registers, facts["round_cycles"] or 0),
    }
    return {
        **{
            f"{name}_{part}": render(part, **facts)
            for part in ("driver.h", "driver.c", "driver_math.c", "linux.c")
        },
        f"{name}.dtso": render("overlay.dtso", **facts, cells=1),
        f"{name}_64bit.dtso": render("overlay.dtso", **facts, cells=2),
    }
