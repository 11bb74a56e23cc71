"""S-parameters from a Touchstone file, which scikit-rf parses."""

import io
import os
import warnings
from dataclasses import dataclass

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals
from dpdhw.text import read_text

_OHMS = 50.0


@dataclass(frozen=True, eq=False)
class Network:
    """`s` is [frequency, to port, from port], against 50 ohms. `frequencies` rise, and are in hertz."""

    frequencies: Reals
    s: Complexes


def read_touchstone(path: str | os.PathLike[str]) -> Network:
    """Version 1 (.s2p, .s8p, ...) or 2. Raises InputError."""
    # Not skrf.Network, which would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone
    from skrf.network import renormalize_s

    text = io.StringIO(read_text(path))
    text.name = os.fspath(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(text)
            frequencies, s = file.get_sparameter_arrays()
            if len(s) and np.isfinite(s).all() and (file.z0 != _OHMS).any():
                s = renormalize_s(s, file.z0, _OHMS, "power", file.s_def or "power")
    except Exception as error:  # the parser has no error of its own
        raise InputError(
            f"{path} is no Touchstone file, or is cut short; a name such as .s8p must give its number of "
            f"ports ({' '.join(str(error).split())[:100]})"
        ) from None
    if not len(frequencies):
        raise InputError(f"{path} holds no S-parameters")
    if not (np.isfinite(s).all() and np.isfinite(frequencies).all()):
        raise InputError(f"{path} holds a value that is not finite")
    if (np.diff(frequencies) <= 0).any():
        raise InputError(f"{path}: the frequencies must rise; does its name give the right number of ports?")
    return Network(frequencies, s)
