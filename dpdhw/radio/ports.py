"""The whole core's Verilog behind its ports, which reads and writes tapes of samples. ports.cpp runs it."""

import ctypes
import math
import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.errors import CheckError, InputError
from dpdhw.export.verilog import core_verilog
from dpdhw.native.library import build_library
from dpdhw.radio.traffic import Traffic
from dpdhw.reference.radio.conditions import MAX_DELAY, Conditions
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import frontend_delay
from dpdhw.spec.ports import core_ports
from dpdhw.spec.streams import input_stream, output_stream

# A tape holds what the radio must remember, then what runs until it is wound back, then feedback to come.
PAST, FUTURE = 9216, 4096
LAST = PAST + 16384
_TAPE = LAST + FUTURE + 72  # no multiple of a page, or all rows would compete for the same cache lines
REFUSED, AWAITED, NOT_ASKED = -1, -2, -3

_TAPES = ("inputs", "sent", "feedback", "sideband")
_SETTINGS = ("switching", "gap_period", "gap_length", "gaps_lose", "input_pauses", "feedback_pauses")
_RATES = ("stalls", "bus_clock", "feedback_clock")
_CLOCK_RANGE = (0.01, 100)


class _Shared(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_void_p) for name in ("signal", "on", "beams", *_TAPES)),
        *((name, ctypes.c_int64) for name in ("time", "heard", "known", "position", "answer")),
        *((name, ctypes.c_int64) for name in ("signal_length", "beams_length", "beam_samples")),
        *((name, ctypes.c_int64) for name in (*_SETTINGS, "pause_delay")),
        *((name, ctypes.c_double) for name in (*_RATES, "full_scale", "peak_power")),
    ]


def _probe(config: Config) -> str:
    """A module around the core that also shows each beat which its front end gives the predistorter."""
    ports, stream = core_ports(config), output_stream(config)
    bits = 2 * stream.sample_bits * stream.lanes * config.structure.inputs
    declared = ", ".join(f"{port.direction} {port.range} {port.name}" for port in ports)
    return f"""
module {config.name}_probed({declared}, output entering, output [{bits - 1}:0] entered);
  {config.name} core({", ".join(f".{port.name}({port.name})" for port in ports)});
  assign entering = core.datapath.i_valid && core.datapath.i_ready;
  assign entered = core.datapath.i_payload;
endmodule
"""


@lru_cache(maxsize=8)
def _library(config: Config, optimisation: int) -> ctypes.CDLL:
    source, sink = input_stream(config), output_stream(config)
    sizes = {
        "INPUTS": source.channels,
        "INPUT_LANES": source.lanes,
        "OUTPUTS": sink.channels,
        "AMPLIFIERS": config.structure.total_amplifiers,
        "LANES": sink.lanes,
        "BITS": sink.sample_bits,
        "PADDED": sink.padded_bits,
        "RATE_DIVISOR": source.rate_divisor,
        "HELD_BEATS": config.basis.lead_beats(sink.lanes),
        "FRONT_END": config.frontend.present,
        "FRONT_END_BEATS": frontend_delay(config) // sink.lanes if config.frontend.present else 0,
        "TAPE": _TAPE,
        "SWITCHED": config.feedback.receivers == "switched",
        "SIDEBAND": sink.sideband_bits > 0,
        "OWN_BUS_CLOCK": config.bus.clock == "own",
        "OWN_FEEDBACK_CLOCK": config.feedback.clock == "own",
    }
    text = "".join(f"#define {name} {size:d}\n" for name, size in sizes.items())
    text += Path(__file__).with_suffix(".cpp").read_text()
    verilog, top = core_verilog(config), config.name
    if config.frontend.present:
        verilog, top = verilog + _probe(config), f"{top}_probed"
    library = build_library(verilog, top, text, optimisation=optimisation)
    handle, number = ctypes.c_void_p, ctypes.c_int64
    functions: tuple[tuple[Any, Any, list[Any]], ...] = (
        (library.ports_open, handle, [handle]),
        (library.ports_close, None, [handle]),
        (library.ports_ask, None, [handle, number, number, number]),
        (library.ports_run, number, [handle, number]),
    )
    for function, result, arguments in functions:
        function.restype, function.argtypes = result, arguments
    return library


class Ports:
    """The tapes are [row, place], in the user's units. `shared` has the places that the core has reached."""

    def __init__(self, config: Config, antennas: int, optimisation: int) -> None:
        structure = config.structure
        rows = (structure.inputs, structure.rf_outputs, antennas, structure.total_amplifiers)
        self.inputs, self.sent, self.radiated, self.feedback = (np.zeros((n, _TAPE), complex) for n in rows)
        self.sideband = np.ones(_TAPE, np.int64)
        self.shared = _Shared(time=PAST, heard=PAST, known=PAST, answer=NOT_ASKED)
        self.shared.full_scale = config.hardware.full_scale
        for name in _TAPES:
            setattr(self.shared, name, getattr(self, name).ctypes.data)
        self._largest_word = 1 << config.hardware.sample_bits - 1
        # The key leaves out what cannot change the Verilog.
        self._library = _library(config.model_copy(update={"simulation": Config().simulation}), optimisation)
        self._handle = self._library.ports_open(ctypes.addressof(self.shared))
        weakref.finalize(self, self._library.ports_close, self._handle)

    @staticmethod
    def check(conditions: Conditions) -> None:
        if not 0 <= conditions.stalls < 1:
            raise InputError(f"stalls: {conditions.stalls} is no share from 0 to below 1")
        if not 0 <= (conditions.pause_delay or 0) <= MAX_DELAY:
            raise InputError(f"pause_delay: expected 0 to {MAX_DELAY} samples, not {conditions.pause_delay}")
        for name in ("bus_clock", "feedback_clock"):
            if not _CLOCK_RANGE[0] <= getattr(conditions, name) <= _CLOCK_RANGE[1]:
                raise InputError("{}: expected {} to {} times aclk's frequency".format(name, *_CLOCK_RANGE))

    def set_up(self, traffic: Traffic, conditions: Conditions) -> None:
        """The traffic is read where it lies."""
        shared, self._traffic = self.shared, traffic
        shared.signal, shared.signal_length = traffic.signal.ctypes.data, traffic.signal.shape[1]
        shared.on = None if traffic.on is None else traffic.on.ctypes.data
        shared.beams, shared.beams_length = traffic.beams.ctypes.data, len(traffic.beams)
        shared.beam_samples = traffic.beam_samples
        for name in _SETTINGS + _RATES:
            setattr(shared, name, (float if name in _RATES else int)(getattr(conditions, name)))
        loop_delay = round(float(np.min(np.real(np.asarray(conditions.delay)))))
        shared.pause_delay = loop_delay if conditions.pause_delay is None else conditions.pause_delay

    def ask(self, write: bool, address: int, word: int) -> None:
        self._library.ports_ask(self._handle, write, address, word)

    def run(self, until: int) -> None:
        """Until that place, an answer on the bus, or the end of the known feedback."""
        if not self._library.ports_run(self._handle, until):
            raise CheckError("the core's output stream stands still")

    def take_peak(self) -> float:
        """The largest RF magnitude since the call before, in units of full scale."""
        power, self.shared.peak_power = self.shared.peak_power, 0
        return math.sqrt(power) / self._largest_word

    def wind_back(self) -> int:
        """Makes room on the tapes, and returns by how much every place has fallen."""
        shared = self.shared
        distance, end = shared.time - PAST, max(shared.time, shared.known)
        for tape in (self.inputs, self.sent, self.radiated, self.feedback, self.sideband):
            tape[..., : end - distance] = tape[..., distance:end]
        shared.time, shared.heard, shared.known = PAST, shared.heard - distance, shared.known - distance
        return distance
