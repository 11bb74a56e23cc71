"""Verilog as a C library, for runs too long to wake Python in every cycle."""

import ctypes
from pathlib import Path

from dpdhw.cosim.verilator import build_model


def build_library(verilog: str, top: str, cpp_source: str, *, optimisation: int = 1) -> ctypes.CDLL:
    """The `extern "C"` functions of `cpp_source`, which is compiled after harness.h and the class `Vtop`."""
    harness = Path(__file__).with_name("harness.h").read_text()
    library = build_model(
        verilog,
        top,
        f'{harness}#line 1 "cpp_source"\n{cpp_source}',
        optimisation=optimisation,
        link=["-shared"],
        options=["-O3", "--x-assign", "fast", "--x-initial", "fast"],
    )
    return ctypes.CDLL(str(library))
