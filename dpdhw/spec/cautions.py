"""Where a valid config gives another core than its keys seem to say."""

from collections.abc import Iterator

from dpdhw.spec.config import Config
from dpdhw.spec.feedback import TRACKER_TAPS
from dpdhw.spec.keys import config_keys, toml_value
from dpdhw.spec.registers.feedback import MISMATCH_FRACTION
from dpdhw.spec.registers.map import guard_words
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.update_formats import UpdateFormats
from dpdhw.spec.update_settings import EXPONENT_BIAS, RATE_BITS, UpdateSettings

_LEVEL_TOLERANCE, _RECURSION_TOLERANCE = 0.01, 0.05  # relative; a register's rounding within it goes unsaid
_LIMITER_KEYS = ("guards.output_limit", "guards.limit_in_bypass")

Caution = tuple[str, str]  # the key, and what becomes of it


def _given(config: Config, name: str) -> bool:
    section, _, key = name.partition(".")
    return key in getattr(config, section).model_fields_set and _value(config, name) is not None


def _value(config: Config, name: str) -> object:
    section, _, key = name.partition(".")
    return getattr(getattr(config, section), key)


def _is_changed(config: Config, name: str) -> bool:
    return toml_value(_value(config, name)) != toml_value(config_keys()[name].default)


def _unasked_tracker(config: Config) -> Iterator[Caution]:
    feedback = config.feedback
    keys = feedback.tracker_keys(config.training)
    if keys and feedback.tracker is None and not feedback.track:
        yield (
            keys[0],
            "swaps in the tracker, another feedback path with its own registers, timing and an interpolator "
            f"of {feedback.interpolator_taps or TRACKER_TAPS} taps; set feedback.tracker = true if you want "
            f"that, which keeps the config's hash, or leave out {', '.join(keys)}",
        )


def _unused(config: Config) -> dict[str, str]:
    """The keys that this core ignores, each with the reason."""
    feedback, unused = config.feedback, {}
    if not config.has_update_core:
        # Not [training]: `fit` still learns this core's coefficients, in software.
        names = (name for name in config_keys() if name.startswith(("feedback.", "guards.")))
        return {name: 'training.method is "none"' for name in names if name not in _LIMITER_KEYS}
    if config.training.method != "III":
        unused["training.dwell"] = "only Method III dwells"
    if feedback.receivers != "switched":
        unused["feedback.settle"] = 'only a "switched" receiver settles'
    if not feedback.acquires:
        unused["feedback.max_delay"] = "this core has no acquisition (see feedback.acquisition)"
    if "gain" in feedback.track and feedback.drift == "per_amplifier":
        unused["feedback.gain_limit_db"] = "each PA's gain is tracked, so it needs no bound"
    return unused


def _resized(config: Config) -> Iterator[tuple[str, float, str]]:
    """The key, the value that the core has for it, and why."""
    structure = config.structure
    if structure.branching ** (structure.nu - 1) >= structure.amplifiers:
        least = next(nu for nu in range(structure.nu) if structure.branching**nu >= structure.amplifiers)
        yield "structure.nu", least, f"a subarray has only {structure.amplifiers} PAs"
    if not config.has_update_core:
        return
    if (span := SnapshotPlan(config).span) != config.guards.span:
        yield "guards.span", span, "a snapshot must hold the terms' memory and what the feedback path needs"
    lanes = UpdateFormats(config).macs if _is_changed(config, "hardware.update_lanes") else None
    if lanes and lanes != config.hardware.update_lanes:
        yield "hardware.update_lanes", lanes, "P has no more columns"


def _rounded(config: Config) -> Iterator[tuple[str, float, str]]:
    """The same for what a register cannot hold closely."""
    steps = 2.0**config.hardware.sample_format.fraction
    scales = {"output_limit": steps, "idle_level": steps, "clip_level": steps}
    scales["mismatch_limit"] = 2.0**MISMATCH_FRACTION
    changed = [key for key in scales if _is_changed(config, f"guards.{key}")]
    words = guard_words(config) if changed else {}
    for key in (key for key in changed if key.upper() in words):
        held, asked = words[key.upper()] / scales[key], getattr(config.guards, key)
        if abs(held - asked) > _LEVEL_TOLERANCE * asked:
            yield f"guards.{key}", held, f"its register has steps of 1/{scales[key]:.0f}"
    if not config.has_update_core:
        return
    recursion = config.recursion
    settings = UpdateSettings.encode(recursion)
    leaks = {"lambda0": settings.start_leak, "rho": settings.leak_decay, "lambda_limit": settings.least_leak}
    for key, word in leaks.items():
        leak, asked = word / 2**RATE_BITS, 1 - getattr(recursion, key)
        if abs(leak - asked) > _RECURSION_TOLERANCE * asked:
            yield f"training.{key}", 1 - leak, f"its register has steps of 1/{2**RATE_BITS}"
    mu = 2.0 ** (EXPONENT_BIAS - 1 - settings.start_exponent)
    if config.training.is_directional and abs(mu - recursion.mu) > _RECURSION_TOLERANCE * recursion.mu:
        yield "training.mu", mu, "directional forgetting takes a power of two"


def cautions(config: Config) -> list[Caution]:
    """Of the keys that the user gave."""
    found = list(_unasked_tracker(config))
    for name, reason in _unused(config).items():
        if _is_changed(config, name):
            found.append((name, f"has no effect, as {reason}"))
    for name, value, reason in (*_resized(config), *_rounded(config)):
        if _given(config, name):
            found.append((name, f"{toml_value(_value(config, name))} becomes {value:.7g}, as {reason}"))
    return found
