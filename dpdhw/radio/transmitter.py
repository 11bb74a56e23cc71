"""The whole core's Verilog in a simulated transmitter, which a `Driver` controls as it would a board."""

import ctypes
import weakref
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import CheckError, InputError
from dpdhw.export.verilog import core_verilog
from dpdhw.fixed import Complexes
from dpdhw.native.library import build_library
from dpdhw.radio.conditions import LONGEST_FILTER, Conditions
from dpdhw.reference.amplifiers import Saleh
from dpdhw.reference.metrics import evm_percent
from dpdhw.reference.signals import drive_signal
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.config import Config
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.streams import input_stream

__all__ = ["SIGNAL_PERIOD", "Conditions", "Recording", "SimulatedTransmitter"]
SIGNAL_PERIOD = 1 << 15
_ARRAYS = {
    "signal": np.int32,
    "saleh": np.float32,
    **dict.fromkeys(
        ("weights", "receiver_gains", "before", "after", "modulators", "receivers"), np.complex64
    ),
    "noise": np.float32,
    "delays": np.int32,
    "paths": np.float32,
}
_LENGTHS = ("signal_length", "before_length", "after_length", "path_length")
_COUNTS = ("switching", "gap_period", "gap_length", "gaps_lose")
_LEVELS = ("clip", "stalls")


class _Scene(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_void_p) for name in _ARRAYS),
        *((name, ctypes.c_int64) for name in _LENGTHS + _COUNTS),
        *((name, ctypes.c_double) for name in _LEVELS),
    ]


@dataclass(frozen=True)
class Recording:
    """[channel, time] in units of full scale, all aligned; `amplified` is what leaves each PA."""

    inputs: Complexes
    outputs: Complexes
    amplified: Complexes

    @property
    def per_amplifier(self) -> tuple[Complexes, Complexes]:
        """Each PA's output, and the input that it should follow."""
        return self.amplified, self.inputs.repeat(len(self.amplified) // len(self.inputs), axis=0)

    def evm_percent(self, gains: Complexes) -> NDArray[np.float64]:
        """Each PA's output, times its entry of `gains`, against its input."""
        outputs, inputs = self.per_amplifier
        return evm_percent(outputs * gains[:, None], inputs)


@lru_cache(maxsize=8)
def _library(config: Config, optimisation: int) -> ctypes.CDLL:
    structure, stream = config.structure, input_stream(config)
    sizes = {
        "INPUTS": structure.inputs,
        "OUTPUTS": structure.rf_outputs,
        "AMPLIFIERS": structure.total_amplifiers,
        "LANES": stream.lanes,
        "BITS": stream.sample_bits,
        "PADDED": stream.padded_bits,
        "SWITCHED": int(config.feedback.receivers == "switched"),
        "LONGEST_FILTER": LONGEST_FILTER,
    }
    source = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    source += Path(__file__).with_suffix(".cpp").read_text()
    library = build_library(core_verilog(config), config.name, source, optimisation=optimisation)
    handle, number = ctypes.c_void_p, ctypes.c_int64
    functions: tuple[tuple[Any, Any, list[Any]], ...] = (
        (library.transmitter_open, handle, [handle]),
        (library.transmitter_close, None, [handle]),
        (library.transmitter_run, ctypes.c_double, [handle, number, handle]),
        (library.transmitter_access, number, [handle, number, number, number]),
    )
    for function, result, arguments in functions:
        function.restype, function.argtypes = result, arguments
    return library


class SimulatedTransmitter:
    """The config's Saleh PAs and weights around the core. It is a `Bus`, and streams flow in every access."""

    def __init__(
        self, config: Config, conditions: Conditions | None = None, *, optimisation: int = 2
    ) -> None:
        if not config.has_update_core:
            raise InputError('training.method: "none" has no feedback to close a loop with; try "joint"')
        array = Transmitter(config)
        if not isinstance(array.amplifiers, Saleh):
            raise InputError('simulation.pa_model: the loop around the whole core has only "saleh" PAs')
        full_scale = config.hardware.full_scale
        self.config, self.weights = config, array.weights
        self.saleh = array.amplifiers.parameters * [1, *[full_scale**2] * 3]
        self.signal = drive_signal(config, SIGNAL_PERIOD) / full_scale
        self.peak = 0.0  # the largest RF magnitude so far; set it back as you like
        self._window = register_map(config).size
        self._scene, self._library = _Scene(), _library(config, optimisation)
        self.set_conditions(conditions or Conditions())
        self._handle = self._library.transmitter_open(ctypes.addressof(self._scene))
        weakref.finalize(self, self._library.transmitter_close, self._handle)

    def set_conditions(self, conditions: Conditions) -> None:
        structure, each = self.config.structure, conditions.each
        count, outputs = structure.total_amplifiers, structure.rf_outputs
        signal = self.signal if conditions.signal is None else conditions.signal
        if np.ndim(signal) != 2 or len(signal) != structure.inputs or not np.size(signal):
            raise InputError(
                f"signal: expected the shape ({structure.inputs}, samples), not {np.shape(signal)}"
            )
        before, after = conditions.filter_taps("input_filter"), conditions.filter_taps("output_filter")
        delays, paths = conditions.feedback_paths(count)
        saleh = self.saleh.copy()
        saleh[:, 0] *= each("amplifier_gain", count).real
        saleh[:, 1:3] *= each("nonlinearity", count).real[:, None]
        arrays = {
            "signal": self.config.hardware.sample_format.quantise(signal.T),
            "saleh": saleh,
            "weights": self.weights,
            "receiver_gains": each("receiver_gain", count),
            "before": before,
            "after": after,
            "modulators": np.column_stack([each("leakage", outputs), each("image", outputs)]),
            "receivers": np.column_stack([each("receiver_offset", count), each("receiver_image", count)]),
            "noise": each("noise", count).real,
            "delays": delays,
            "paths": paths,
        }
        self.conditions = conditions
        self._arrays: dict[str, NDArray[Any]] = {
            name: np.array(arrays[name], kind, order="C") for name, kind in _ARRAYS.items()
        }
        values = {name: array.ctypes.data for name, array in self._arrays.items()}
        values |= zip(_LENGTHS, (signal.shape[1], len(before), len(after), paths.shape[1]), strict=True)
        values |= {name: getattr(conditions, name) for name in _COUNTS + _LEVELS}
        for name, value in values.items():
            setattr(self._scene, name, value)

    def _access(self, write: bool, address: int, word: int) -> int:
        if not 0 <= address < self._window:
            raise CheckError(f"{address:#x} lies outside the core's {self._window:#x} bytes of addresses")
        answer = self._library.transmitter_access(self._handle, write, address, word)
        if answer < 0:
            outcome = "refused" if answer == -1 else "never answered"
            raise CheckError(f"the core {outcome} a {'write to' if write else 'read of'} {address:#x}")
        return int(answer)

    def read(self, address: int) -> int:
        return self._access(False, address, 0)

    def write(self, address: int, word: int) -> None:
        self._access(True, address, word)

    def _run(self, samples: int, log: int | None) -> None:
        self.peak = max(self.peak, self._library.transmitter_run(self._handle, samples, log))

    def run(self, samples: int) -> None:
        """Let so many samples leave the core."""
        self._run(samples, None)

    def record(self, samples: int) -> Recording:
        """Run, and keep what passed. `samples` is rounded up to whole beats."""
        structure = self.config.structure
        samples += -samples % self.config.hardware.samples_per_clock
        edges = np.cumsum([structure.inputs, structure.rf_outputs, structure.total_amplifiers])
        log = np.empty((samples, edges[-1]), np.complex64)
        self._run(samples, log.ctypes.data)
        return Recording(*np.split(log.T.astype(np.complex128), edges[:-1]))
