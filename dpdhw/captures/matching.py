"""Making a config suit a set of captures."""

import contextlib
import math
from typing import Any

from dpdhw.captures.loading import Captures
from dpdhw.errors import InputError
from dpdhw.spec.config import Config
from dpdhw.spec.hardware import Hardware
from dpdhw.spec.loader import load_config
from dpdhw.spec.simulation import Simulation

_DEFAULT_SCALE = Hardware.model_fields["full_scale"].default
_ROUNDING_SLACK = 1.001
_WELL_FILLED = 0.8


def choose_full_scale(config: Config, captures: Captures) -> tuple[float, list[str]]:
    """The captures' peak, unless the config names a scale of its own; and notes for the user.

    Headroom is costly: at half of full scale, a term of power p needs a coefficient 2^p times as large.
    """
    scale, peak = config.hardware.full_scale, captures.peak
    step = 10.0 ** (math.floor(math.log10(peak)) - 2)
    fitting = float(f"{math.ceil(peak / step) * step:.3g}")
    if _WELL_FILLED * scale <= peak <= _ROUNDING_SLACK * scale:
        return scale, []
    if not 1e-9 <= fitting <= 1e9:
        raise InputError(f"--pa-input: the signal peaks at {peak:.3g}; rescale it to between 1e-9 and 1e9")
    if scale == _DEFAULT_SCALE:
        return fitting, [f"hardware.full_scale is set to {fitting:g}, the captures' peak"]
    if peak > scale:
        raise InputError(
            f"hardware.full_scale: the captures peak at {peak:.4g}, and the core saturates at {scale:g}; "
            f"try {fitting:g}, or leave the key out to have it chosen"
        )
    note = (
        f"the captures reach only {peak / scale:.2g} of hardware.full_scale, which costs precision; "
        f"{fitting:g} would fit them"
    )
    return scale, [note] if peak < scale / 2 else []


def match_config(config: Config, captures: Captures) -> tuple[Config, list[str]]:
    """`config` with the captures' number of PAs and their scale, and notes on what changed."""
    scale, notes = choose_full_scale(config, captures)
    count, structure = len(captures.train), config.structure
    changes: dict[str, Any] = {"hardware.full_scale": scale}
    if count == structure.total_amplifiers:
        return load_config(config, changes), notes
    changes |= {
        f"simulation.{key}": None for key in Simulation.model_fields if key not in ("seed", "samples")
    }
    changes |= {"structure.amplifiers": count, "structure.subarrays": 1, "structure.inputs": 1}
    unshared = {"structure.nu": 0, "structure.groups": [structure.term_count]}
    matched = None
    if count > 1 and structure.total_amplifiers > 1:
        with contextlib.suppress(InputError):
            matched = load_config(
                config, changes | {f"structure.{k}": getattr(structure, k) for k in ("nu", "groups")}
            )
    how = "the same grouping" if matched else "the same terms" + (", unshared" if count > 1 else "")
    notes.append(
        f"the config has {structure.total_amplifiers} PA{'s' * (structure.total_amplifiers > 1)} and the "
        f"captures have {count}, so it is made for {count}, with {how}"
    )
    return matched or load_config(config, changes | unshared), notes
