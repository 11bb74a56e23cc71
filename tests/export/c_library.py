"""The delivered C driver as a library that tests can call, and buses to try it on."""

import atexit
import ctypes
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from dpdhw.export.c_driver import ERRORS
from dpdhw.export.package import software_files
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.map import register_map

# Between them they take every branch of the templates.
CORES = {
    "plain": load_config("example", {"name": "plain", "training.method": "none"}),
    "example": load_config("example", {"feedback.interpolator_taps": 6, "hardware.full_scale": 0.7}),
    "full": load_config(
        "radio",
        {
            "name": "full",
            "structure.amplifiers": 3,
            "basis.terms": [[0, 0], [2, 0], [2, 1, 0], [0, -1], "conjugate", "dc"],
            "hardware.sample_bits": 18,
            "feedback.receivers": "switched",
            "feedback.drift": "common",
            "feedback.equaliser_taps": 15,
            "bus.clock": "own",
            "beams.count": 5,
            "beams.banks": 3,
            "signal.sample_rate": 491.52e6,
            "signal.bandwidth": 100e6,
            "frontend.interpolation": 4,
            "frontend.peak_level": 0.58,
            "frontend.pulse_taps": 128,
        },
    ),
}
NAMES = {0: "OK"} | {error.code: error.name for error in ERRORS}
WORD = ctypes.c_uint32
READ = ctypes.CFUNCTYPE(WORD, ctypes.c_void_p, WORD)
WRITE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, WORD, WORD)
STATUS = np.dtype(
    [(name, "u4") for name in ("flags", "updates", "skips", "rollbacks")]
    + [(name, "u1") for name in ("bypass", "adapting", "probation", "locked")]
)
OPTIONS = np.dtype([("weights", "u8"), ("gain", "c16"), ("equalise", "i4"), ("max_delay", "u4")])
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror")


class CBus(ctypes.Structure):
    _fields_ = [("read", READ), ("write", WRITE), ("context", ctypes.c_void_p)]


@contextmanager
def c_bus(bus):
    failures = []

    def guarded(method):
        def access(_, *arguments):
            try:
                return method(*arguments)
            except Exception as failure:  # ctypes would only print it
                failures.append(failure)
                return 0

        return access

    yield CBus(READ(guarded(bus.read)), WRITE(guarded(bus.write)))
    assert not failures


@cache
def sources(config):
    """A folder with the core's software. It lasts as long as the tests."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    for name, text in software_files(config).items():
        (folder / name).write_text(text)
    return folder


def compiled(config, *options):
    """Both halves of the driver, and what the options add."""
    output = sources(config) / f"built_{abs(hash(options))}"
    halves = [f"{config.name}_driver.c", f"{config.name}_driver_math.c"]
    command = ["gcc", *STRICT, "-O1", *options, *halves, "-lm", "-o", output]
    subprocess.run(command, cwd=sources(config), check=True)
    return output


@cache
def library(config, *options):
    return ctypes.CDLL(compiled(config, "-shared", "-fPIC", *options))


def _passed(argument):
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_double(argument) if isinstance(argument, float) else argument


class CDriver:
    """`driver.start()` calls `<name>_start(&bus)`, and gives the name of its result."""

    def __init__(self, config, bus=None, *options):
        self.name, self.library, self.bus = config.name, library(config, *options), bus

    def call(self, function, *arguments):
        """For a function that takes no bus."""
        return NAMES[getattr(self.library, f"{self.name}_{function}")(*map(_passed, arguments))]

    def __getattr__(self, function):
        def call(*arguments):
            with c_bus(self.bus) as bus:
                return self.call(function, ctypes.byref(bus), *arguments)

        return call

    def status(self):
        status = np.zeros(1, STATUS)
        assert self.read_status(status) == "OK"
        return dict(zip(STATUS.names, status[0].tolist(), strict=True))

    def amplifier(self, number):
        status = np.zeros(3, np.int32)
        assert self.read_amplifier(number, status) == "OK"
        return int(status.view(np.uint32)[0]), NAMES[status[1]], *status[2:].view(np.uint8)[:2].tolist()

    def calibrated(self, config, weights=None, gain=0, equalise=False, max_delay=0):
        """The name of calibrate_with's result, and each PA's lock, delay and gain."""
        count, weights = (
            config.structure.total_amplifiers,
            None if weights is None else np.array(weights, complex),
        )
        options = np.array(
            [(0 if weights is None else weights.ctypes.data, gain, equalise, max_delay)], OPTIONS
        )
        layout = [
            ("unlocked", "u4"),
            ("locks", "i4", (count,)),
            ("delays", "f8", (count,)),
            ("gains", "c16", (count,)),
        ]
        found = np.zeros(1, np.dtype([*layout, ("scratch", "u1", (1 << 18,))], align=True))
        outcome = self.calibrate_with(options, found)
        return outcome, [NAMES[lock] for lock in found["locks"][0]], found["delays"][0], found["gains"][0]


class Faulty:
    """A bus that loses the writes to some addresses, and reads others wrongly."""

    def __init__(self, bus, lost=(), stuck=None):
        self.bus, self.lost, self.stuck = bus, lost, stuck or {}

    def read(self, address):
        return self.stuck[address] if address in self.stuck else self.bus.read(address)

    def write(self, address, word):
        if address not in self.lost:
            self.bus.write(address, word)


class RegisterFile:
    """A core that only stores what is written. `writes` lists those that are more than a formality."""

    def __init__(self, config, seed=0):
        self.registers, self.writes, random = register_map(config), [], np.random.default_rng(seed)
        self.words, self.names = {}, {}
        for register in self.registers:
            for index in range(register.count):
                values = {
                    field.name: random.choice(field.values[:: 1 + len(field.values) // 999])
                    for field in register.fields
                }
                is_state = register.access == "ro" and register.offset > 0x50
                is_state |= register.name.startswith(("GAIN_", "COEFFICIENT_", "PA_DELAY", "FLAGS"))
                self.words[register.address(index)] = (
                    register.encode(**values) if is_state else register.reset
                )
                self.names[register.address(index)] = register.name
        if config.has_update_core:
            self.words[self.registers["STATUS"].offset] = self.registers["STATUS"].encode(
                captured=1, probation=1
            )
            self.words[self.registers["CONTROL"].offset] = self.registers["CONTROL"].encode(adapt=1, bypass=1)

    def _key(self, address):
        is_banked = (
            self.names[address] in ("COEFFICIENT_I", "COEFFICIENT_Q") and "COEFFICIENT_BANK" in self.registers
        )
        return (address, self.words[self.registers["COEFFICIENT_BANK"].offset]) if is_banked else address

    def read(self, address):
        return self.words.get(self._key(address), self.words[address])

    def write(self, address, word):
        name = self.names[address]
        if name != "SCRATCH" and (name != "CONTROL" or word != self.words[address]):
            self.writes.append((name, address, word))
        self.words[self._key(address)] = word


def touchstone_text(hertz, s21):
    rows = zip(hertz / 1e6, 20 * np.log10(abs(s21)), np.angle(s21, deg=True), strict=True)
    return "! a receiver\n# MHz S DB R 50\n" + "".join(
        f"{f:.7f} -20 5 {db:.7f} {deg:.6f} -60 0 -25 9\n" for f, db, deg in rows
    )
