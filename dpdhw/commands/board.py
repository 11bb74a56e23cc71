"""`dpdhw board`: the core on a running board."""

import contextlib
import io
import itertools
import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dpdhw.coefficients import coefficients_text, read_banks
from dpdhw.errors import InputError
from dpdhw.host import equaliser
from dpdhw.host.calibration import LEAST_COHERENCE, Calibration
from dpdhw.host.capture import capture as capture_of
from dpdhw.host.driver import Bus, Driver, Status
from dpdhw.host.linux import DevMemBus, UioBus
from dpdhw.output import output_folder, publish
from dpdhw.progress import note
from dpdhw.reference.delay import estimate_delay
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.registers.acquisition import UNLOCKED_TEXTS, Unlocked
from dpdhw.tuning.user_function import load_function


@dataclass(frozen=True)
class BoardResult:
    """`status` was read last. The others are None unless they were asked for."""

    config: Config
    status: Status
    calibration: Calibration | None
    capture: Path | None
    coefficients: Path | None
    ok: bool = True

    def to_json(self) -> dict[str, Any]:
        found = self.calibration
        return {
            "status": asdict(self.status) | {"flags": sorted(self.status.flags)},
            "delays": found and found.delays.tolist(),
            "gains": found and [[gain.real, gain.imag] for gain in found.gains.tolist()],
            "capture": self.capture and str(self.capture),
            "coefficients": self.coefficients and str(self.coefficients),
        }

    def _loop(self, amplifier: int) -> str:
        """As the core tracks it now, or else as it was just calibrated."""
        status, found = self.status, self.calibration
        if status.locks and status.locks[amplifier] != "locked":
            return f"not locked: {UNLOCKED_TEXTS[Unlocked[status.locks[amplifier].upper()]]}"
        if status.delays:
            delay, decibels, degrees = (
                each[amplifier] for each in (status.delays, status.gains_db, status.phases_deg)
            )
        elif found:
            delay, gain = found.delays[amplifier], found.gains[amplifier]
            decibels, degrees = 20 * np.log10(abs(gain)), float(np.angle(gain, deg=True))
        else:
            return ""
        return (
            f"delay {delay:.2f} samples, feedback corrected by {decibels:+.1f} dB and {degrees:+.0f} degrees"
        )

    def _amplifier(self, amplifier: int) -> str:
        status, in_banks = self.status, ""
        if self.config.beams.banks > 1 and status.probation_banks:
            in_banks = " in bank " + ", ".join(map(str, status.probation_banks[amplifier]))
        facts = [
            f"error power {status.error_db[amplifier]:.1f} dBFS" * bool(status.updates),
            self._loop(amplifier),
            ("on probation" + in_banks) * (amplifier in status.on_probation),
            "feedback unusable" * (amplifier in status.unusable_feedback),
        ]
        return f"PA {amplifier}: {'; '.join(filter(None, facts))}" * any(facts)

    def summary(self) -> str:
        status, state = self.status, "in bypass" if self.status.bypass else "predistorting"
        lines = [f"flags: {', '.join(sorted(status.flags)) or 'none'}"]
        if self.config.has_update_core:
            state += (", adapting" if status.adapting else ", frozen") + ", on probation" * status.probation
            lines.append(
                f"{status.updates:,} updates, {status.skips:,} skips, {status.rollbacks:,} rollbacks"
            )
            lines += filter(None, map(self._amplifier, range(self.config.structure.total_amplifiers)))
        if status.peak_level is not None:
            lines.append(
                f"CFR{', in bypass' * status.cfr_bypass}: level {status.peak_level:.3f}, "
                f"{status.cancelled_peaks:,} peaks cancelled, {status.skipped_peaks:,} skipped, "
                f"{status.windowed_samples:,} samples windowed"
            )
        if self.capture:
            lines.append(f"capture: {self.capture} (for dpdhw fit --pa-input)")
        if self.coefficients:
            lines.append(f"coefficients: {self.coefficients}")
        return "\n  ".join([f"{self.config.name}: {state}", *lines])


def _connect(
    config: Config, uio: str | os.PathLike[str] | None, address: int | str | None, bus: Bus | str | None
) -> contextlib.AbstractContextManager[Bus]:
    if sum(way is not None for way in (uio, address, bus)) != 1:
        raise InputError("name one way to the core: --uio DEVICE, --address BASE or --bus module:function")
    if uio is not None:
        return UioBus(uio, config)
    if bus is not None:
        own: Any = load_function(bus, "--bus")() if isinstance(bus, str) else bus
        if not (hasattr(own, "read") and hasattr(own, "write")):
            raise InputError(f"--bus: a {type(own).__name__} is no bus, as it has no read and write")
        return contextlib.nullcontext(own)
    if isinstance(address, str):
        # A base address without its 0x would be another address, and reading that can stop the kernel.
        try:
            address = int(address if address.lower().startswith("0x") else "", 16)
        except ValueError:
            raise InputError(f"--address: {address} is no hexadecimal address like 0x43c00000") from None
    return DevMemBus(address or 0, config)


def _capture_file(driver: Driver) -> bytes:
    """Both sides of every PA, in the user's units and under names that `fit` knows."""
    config = driver.config
    arrays: dict[str, Any] = {}
    for amplifier in range(config.structure.total_amplifiers):
        sent, feedback = capture_of(driver, amplifier, wait_for_signal=True) or driver.capture(amplifier)
        if not (sent.any() and feedback.any()) or estimate_delay(sent, feedback).coherence < LEAST_COHERENCE:
            warnings.warn(
                f"PA {amplifier}'s feedback does not follow its drive here; send a signal and --calibrate",
                stacklevel=3,
            )
        for side, samples in (("sent", sent), ("feedback", feedback)):
            arrays[f"{side}{amplifier}"] = samples * config.hardware.full_scale
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def _keep(folder: Path, pattern: str, content: str | bytes) -> Path:
    """Under the next free number, since what a board gave cannot be made again."""
    name = next(
        name for name in map(pattern.format, itertools.count(1)) if not os.path.lexists(folder / name)
    )
    return publish(folder, {name: content})[name]


def board(
    config: ConfigSource = "radio",
    output_dir: str | Path | None = None,
    *,
    uio: str | os.PathLike[str] | None = None,
    address: int | str | None = None,
    bus: Bus | str | None = None,
    freeze: bool = False,
    load: str | os.PathLike[str] | None = None,
    response: Sequence[str | os.PathLike[str]] = (),
    centre: float | None = None,
    calibrate: bool = False,
    capture: bool = False,
    save: bool = False,
    start: bool = False,
    clear_flags: bool = False,
) -> BoardResult:
    """Identify the core, do what is asked in the order of the arguments, and read the status."""
    config = load_config(config)
    if freeze and start:
        raise InputError("--freeze and --start contradict each other")
    if (calibrate or capture or start) and not config.has_update_core:
        raise InputError('--calibrate, --capture and --start need feedback, and training.method is "none"')
    if bool(response) != (centre is not None):
        raise InputError("--response and --centre, the receiver's centre frequency in hertz, go together")
    files = [response] if isinstance(response, str | os.PathLike) else response
    responses = [equaliser.from_touchstone(file, centre or 0) for file in files]
    folder = output_folder(config, output_dir) if capture or save else Path()
    words = None if load is None else config.coefficient_words(read_banks(config, load))
    calibration = captured = saved = None
    with _connect(config, uio, address, bus) as connection:
        driver = Driver(connection, config)
        driver.identify()
        if freeze:
            driver.freeze()
        if words is not None:
            driver.write_coefficients(words)
        if responses:
            equaliser.write_responses(driver, responses)
        if calibrate:
            note("calibrating")
            calibration = driver.calibrate()
        if capture:
            captured = _keep(folder, "capture_{}.npz", _capture_file(driver))
        if save:
            values = config.coefficient_values(driver.read_coefficients(bank=None))
            saved = _keep(folder, "coefficients_{}.json", coefficients_text(config, values, command="board"))
        if start:
            driver.start()
        if clear_flags:
            driver.clear_flags()
        return BoardResult(config, driver.status(), calibration, captured, saved)
