"""From a user's captures to what an exploration starts with."""

from dpdhw.captures.forward_model import forward_models, with_forward_models
from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.identification.form import REACH
from dpdhw.captures.loading import Captures, load_captures
from dpdhw.captures.matching import match_config
from dpdhw.captures.options import CaptureOptions
from dpdhw.errors import InputError
from dpdhw.exploration.choice import Request
from dpdhw.exploration.zero_if import modulator_terms
from dpdhw.reference import metrics
from dpdhw.spec.basis import CONJUGATE, DC
from dpdhw.spec.config import Config
from dpdhw.spec.hardware import Hardware
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.output import LIMIT_FRACTION, LIMIT_SIDE

_SAMPLES_IN_ALL, _FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 20, 1 << 14, 1 << 18  # as every worker gets a copy
_HEADROOM = REACH / (LIMIT_SIDE / 2**LIMIT_FRACTION)  # the limiter's octagon lies inside full scale
_ROUNDING_SLACK = 1.001
_SPECTRUM_SAMPLES = 1 << 16


def prepare(
    config: Config, options: CaptureOptions
) -> tuple[Config, Captures, list[ForwardModel], list[str]]:
    """The config for these captures, with their models, and what the user must know."""
    terms = config.basis.terms
    captures = load_captures(options, terms, config.signal)
    needed = set().union(*map(modulator_terms, captures.train, captures.alignments))
    if offered := [term for term in (CONJUGATE, DC) if term in needed and term not in terms]:
        terms = (*terms, *offered)
        captures = load_captures(options, terms, config.signal)  # now with the offset and the image kept
    each = min(max(_SAMPLES_IN_ALL // len(captures.train), _FEWEST_SAMPLES), _MOST_SAMPLES)
    captures = captures.shortened(each)
    config, scale_notes = _with_headroom(config, captures.peak)
    config, notes = match_config(config, captures)
    models = forward_models(captures, terms)
    warnings = [*captures.warnings, *scale_notes, *notes]
    return with_forward_models(config, captures, models), captures, models, warnings


def _with_headroom(config: Config, peak: float) -> tuple[Config, list[str]]:
    """A full scale that was left open goes where the limiter lets the predistorter expand the peaks.

    Captures that lie within the default's are taken to mean it, and so it is never raised for them.
    """
    default, scale = Hardware.model_fields["full_scale"].default, float(f"{_HEADROOM * peak:.3g}")
    if (
        config.hardware.full_scale != default
        or peak / _ROUNDING_SLACK <= default <= scale
        or not 1e-9 <= scale <= 1e9
    ):
        return config, []
    note = (
        f"hardware.full_scale is set to {scale:g}, which leaves room above the captures' peak of {peak:.3g}"
    )
    return load_config(config, {"hardware.full_scale": scale}), [note]


def unsupported(captures: Captures) -> dict[str, str]:
    """The figures that these captures cannot show, by their names in JSON, and why."""
    reasons = captures.unsupported(min(len(each.unbroken(len(each))) for each in captures.train))
    return {figure: reasons[figure] for figure in ("aclr_db", "evm_percent") if figure in reasons}


def check_goal(captures: Captures, request: Request) -> list[str]:
    """Raises InputError if the captures cannot show a figure of the goal, and returns warnings."""
    reasons, channels, warnings = unsupported(captures), captures.channels, []
    goals = {"aclr_db": ("--max-aclr", request.max_aclr), "evm_percent": ("--max-evm", request.max_evm)}
    for figure, (flag, goal) in goals.items():
        if goal is not None and figure in reasons:
            raise InputError(f"{flag} cannot be judged on these captures: {reasons[figure]}")
    if request.max_aclr is None:
        return []
    if channels.assumed:
        warnings.append(
            "--max-aclr is judged with LTE's channel spacing, which flatters a signal that fills more of "
            "its channel, such as NR; give --bandwidth"
        )
    own = max(metrics.aclr_db(each.unbroken(_SPECTRUM_SAMPLES).sent, channels) for each in captures.train)
    if own > request.max_aclr:
        warnings.append(f"the input's own ACLR is {own:.1f} dB, and no predistorter improves on its input")
    return warnings
