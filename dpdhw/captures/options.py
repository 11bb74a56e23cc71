"""Which recordings to read, and how."""

import cmath
import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from dpdhw.errors import InputError

Source = str | os.PathLike[str] | np.ndarray
Sources = Source | Sequence[Source]

FILE_FORMATS = ("text", "npy", "npz", "mat", "sigmf", "cf32", "ci16", "cs8", "cu8", "iqw", "rf32", "ri16")
REAL_SIDES = ("input", "output", "both")
MAX_CARRIERS = 64
DECIMAL_MARKS = ("point", "comma")
GAIN_CONVENTIONS = ("peak", "least-squares")


def _flag(metavar: str, text: str, choices: tuple[str, ...] | None = None) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, "choices": choices}


@dataclass(frozen=True)
class CaptureOptions:
    """Recordings of one PA or many. A source is a path or an array; each field is also a command's flag."""

    pa_input: Sources = field(
        default=(),
        metadata=_flag(
            "F",
            "what drove the PAs: one file for all or one each; alone, an OpenDPD folder or a file with both",
        ),
    )
    pa_output: Sources = field(default=(), metadata=_flag("F", "what came out of the PAs"))
    _: KW_ONLY
    test_input: Sources = field(
        default=(), metadata=_flag("F", "a second recording to score on, given like --pa-input")
    )
    test_output: Sources = field(default=(), metadata=_flag("F", "its outputs"))
    holdout: float = field(
        default=0.2,
        metadata=_flag("SHARE", "without test files, the share at the end that is kept for scoring"),
    )
    input_select: str | None = field(
        default=None,
        metadata=_flag(
            "NAMES", "the columns or variables that hold the input: names, or numbers from 1, such as 2,3"
        ),
    )
    output_select: str | None = field(default=None, metadata=_flag("NAMES", "those that hold the outputs"))
    test_input_select: str | None = field(
        default=None,
        metadata=_flag(
            "NAMES", "those that hold the input to score on: in --test-input, or else in --pa-input"
        ),
    )
    test_output_select: str | None = field(
        default=None, metadata=_flag("NAMES", "those that hold its outputs")
    )
    file_format: str | None = field(
        default=None, metadata=_flag("FORMAT", "where the files' names do not tell", FILE_FORMATS)
    )
    decimal: str | None = field(
        default=None, metadata=_flag("MARK", "the decimal mark, where text does not tell", DECIMAL_MARKS)
    )
    interleaved: bool = field(
        default=False, metadata=_flag("", "each real column or array runs I, Q, I, Q, ...")
    )
    real: str | None = field(
        default=None,
        metadata=_flag(
            "SIDE", "the side whose real columns or arrays are each a signal with no Q", REAL_SIDES
        ),
    )
    gain: str | complex | Sequence[complex] = field(
        default="peak",
        metadata=_flag(
            "GAIN",
            "peak, least-squares, or a number such as 3.1 or 2-1j (one, or one for each PA: 3.1,2.9)",
        ),
    )
    delay: float | None = field(
        default=None, metadata=_flag("SAMPLES", "the outputs' delay, in place of the estimate")
    )
    sample_rate: float | None = field(
        default=None, metadata=_flag("HZ", "the sample rate, where the files do not hold it")
    )
    bandwidth: float | None = field(
        default=None,
        metadata=_flag(
            "HZ",
            "one carrier's channel, such as 100e6: ACLR's offset; by default 1.11 times the signal's width",
        ),
    )
    occupied_bandwidth: float | None = field(
        default=None,
        metadata=_flag(
            "HZ",
            "the band that a carrier occupies, such as 98.28e6: ACLR's filter; by default it is measured",
        ),
    )
    carriers: int | None = field(
        default=None,
        metadata=_flag(
            "N", "how many channels of --bandwidth lie side by side; ACLR is against the outermost"
        ),
    )
    centre: float | None = field(
        default=None,
        metadata=_flag(
            "HZ",
            "the middle of those channels, from the input's 0 Hz, such as 20e6; by default it is measured",
        ),
    )

    def __post_init__(self) -> None:
        if not as_list(self.pa_input):
            raise InputError(
                "--pa-input is missing: give the PA's input and --pa-output, or one file or folder with both"
            )
        if as_list(self.test_output) and not as_list(self.test_input):
            raise InputError("--test-output needs --test-input")
        _check_choice("--file-format", self.file_format, FILE_FORMATS)
        _check_choice("--real", self.real, REAL_SIDES)
        _check_choice("--decimal", self.decimal, DECIMAL_MARKS)
        if not (_is_finite(self.holdout) and 0 < self.holdout < 1):
            raise InputError(f"--holdout: {self.holdout!r} is not between 0 and 1; try 0.2")
        if self.delay is not None and not _is_finite(self.delay):
            raise InputError(f"--delay: {self.delay!r} is no number of samples; try 0, or leave it out")
        for flag, hertz in (
            ("--sample-rate", self.sample_rate),
            ("--bandwidth", self.bandwidth),
            ("--occupied-bandwidth", self.occupied_bandwidth),
        ):
            if hertz is not None and not (_is_finite(hertz) and hertz > 0):
                raise InputError(f"{flag}: {hertz!r} is no frequency above 0; try a number such as 200e6")
        if self.centre is not None and not _is_finite(self.centre):
            raise InputError(f"--centre: {self.centre!r} is no frequency; try 0, or leave it out")
        check_count("--carriers", self.carriers, 1, MAX_CARRIERS)
        self._given_gains()

    def for_tests(self) -> "CaptureOptions | None":
        """Those that read the recordings to score on, if any are named."""
        own_files = bool(as_list(self.test_input))
        if not (own_files or self.test_input_select or self.test_output_select):
            return None
        return replace(
            self,
            pa_input=self.test_input if own_files else self.pa_input,
            pa_output=self.test_output if own_files else self.pa_output,
            input_select=self.test_input_select or self.input_select,
            output_select=self.test_output_select or self.output_select,
        )

    def selection(self, side: str) -> str | None:
        return self.input_select if side == "input" else self.output_select

    def is_real(self, side: str) -> bool:
        return self.real in (side, "both")

    def gains(self, amplifiers: int) -> list[str | complex]:
        """For each PA, the name of a convention or the gain itself."""
        given = self._given_gains()
        if len(given) not in (1, amplifiers):
            raise InputError(f"--gain: {len(given)} gains for {amplifiers} PAs; give one, or one for each")
        return given * (amplifiers // len(given))

    def _given_gains(self) -> list[str | complex]:
        entries: list[Any] = np.ravel(self.gain).tolist()
        if isinstance(self.gain, str):
            text = self.gain.strip().lower().replace("_", "-")
            if text in GAIN_CONVENTIONS:
                return [text]
            entries = text.replace("i", "j").replace(" ", "").split(",")
        try:
            gains = [complex(entry) for entry in entries]
        except (TypeError, ValueError):
            gains = []
        if not gains or not all(gain and cmath.isfinite(gain) for gain in gains):
            raise InputError(
                f"--gain: {self.gain!r} is none of peak, least-squares and a non-zero number such as 2-1j"
            )
        return list(gains)


def as_list(sources: Sources | None) -> list[Source]:
    if sources is None:
        return []
    return [sources] if isinstance(sources, str | os.PathLike | np.ndarray) else list(sources)


def check_count(flag: str, value: int | None, lowest: int, highest: float = math.inf) -> None:
    """Refuse an option that is given and is no whole number in range."""
    if value is None or (isinstance(value, Integral) and lowest <= value <= highest):
        return
    span = f"from {lowest}" + (f" to {highest}" if highest < math.inf else "")
    nearest = min(max(round(value), lowest), highest) if _is_finite(value) else lowest
    raise InputError(f"{flag}: {value!r} is no whole number {span}; try {nearest}")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag}: {value!r} is none of {', '.join(choices)}")
