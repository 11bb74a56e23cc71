"""S-parameters from a Touchstone file."""

import io
import os
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.text import read_text


def read_touchstone(path: str | os.PathLike[str]) -> tuple[NDArray[np.float64], Complexes]:
    """The frequencies in hertz, and S [frequency, to port, from port]."""
    # Not skrf.Network, which would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    file = io.StringIO(read_text(Path(path)))
    file.name = os.fspath(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies, parameters = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # its parser lets whatever arises through
        raise InputError(f"{path}: no whole Touchstone file, named such as receiver.s2p ({error})") from None
    if not len(frequencies) or not (np.isfinite(frequencies).all() and np.isfinite(parameters).all()):
        raise InputError(f"{path}: it holds no S-parameters, or some that are not finite numbers")
    return frequencies, parameters
