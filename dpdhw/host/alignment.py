"""Reads and writes what aligns the feedback, in samples and complex gains, on any core."""

from collections.abc import Container, Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, Words, to_pairs
from dpdhw.host.calibration import per_amplifier_values
from dpdhw.host.control import Core, command, register_of
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import DELAY_BITS, GAIN_FORMAT
from dpdhw.spec.registers.feedback import TAP_FORMAT
from dpdhw.spec.tracking import DELAY_FRACTION, DELAY_WORD_BITS, IMAGE_FORMAT, TrackingPlan, lagrange_taps

LONGEST_DELAY = (1 << DELAY_BITS) - 1


def read_pairs(core: Core, name: str) -> Words:
    """The words [entry, (I, Q)] of a complex array of registers."""
    entries = range(register_of(core, f"{name}_I").count)
    return np.array([[core.read(f"{name}_{part}", n) for part in "IQ"] for n in entries])


def write_entries(core: Core, name: str, entries: Iterable[int], words: Words) -> None:
    for entry, (i, q) in zip(entries, words.tolist(), strict=True):
        core.write(f"{name}_I", i, entry)
        core.write(f"{name}_Q", q, entry)


def write_pairs(core: Core, name: str, words: Words) -> None:
    write_entries(core, name, range(len(words)), words)


def read_delays(core: Core) -> NDArray[np.float64]:
    """Each PA's present delay, in samples."""
    plan, count = TrackingPlan(core.config), core.config.structure.total_amplifiers
    if plan.snapshots.has_tracker:
        drift = core.read("DRIFT_DELAY") if plan.drift_delay else 0
        words = [(core.read("PA_DELAY", pa) + drift) % (1 << DELAY_WORD_BITS) for pa in range(count)]
        return np.array(words) * 2.0**-DELAY_FRACTION
    taps = range(core.config.feedback.interpolator_taps)
    moment = sum(core.read(f"TAP{tap}") * (tap - plan.snapshots.centre_tap) for tap in taps)
    return np.full(count, core.read("DELAY") + moment * 2.0**-TAP_FORMAT.fraction)


def checked_delays(config: Config, samples: ArrayLike) -> NDArray[np.float64]:
    count = config.structure.total_amplifiers
    try:
        delays = np.broadcast_to(np.asarray(samples, dtype=np.float64), (count,))
    except (TypeError, ValueError):
        raise InputError(f"delay: expected one number, or one for each of the {count} PAs") from None
    if not ((delays >= -0.5) & (delays <= LONGEST_DELAY)).all():
        raise InputError(f"delay: {np.asarray(samples)} is not within 0 to {LONGEST_DELAY} samples")
    return delays


def write_delays(core: Core, samples: ArrayLike) -> NDArray[np.float64]:
    """Takes one delay, or one for each PA, and returns what each PA got. Freeze adaptation first.

    Without the tracker all get the mean, and without an interpolator too the nearest whole sample.
    """
    plan, count = TrackingPlan(core.config).snapshots, core.config.structure.total_amplifiers
    delays = checked_delays(core.config, samples)
    if plan.has_tracker:
        words = np.rint(np.maximum(delays, 0) * 2**DELAY_FRACTION)
        for pa, word in enumerate(words):
            core.write("PA_DELAY", int(word), pa)
        return words * 2.0**-DELAY_FRACTION
    mean, taps = float(delays.mean()), core.config.feedback.interpolator_taps
    core.write("DELAY", whole := round(mean))
    for tap, weight in enumerate(lagrange_taps(taps, plan.centre_tap + mean - whole)):
        core.write(f"TAP{tap}", TAP_FORMAT.word(weight))
    return np.full(count, mean if taps > 1 else float(whole))


def read_gains(core: Core) -> Complexes:
    """What multiplies each PA's feedback now."""
    gains = GAIN_FORMAT.to_complex(read_pairs(core, "GAIN"))
    drifts = "DRIFT_GAIN_I" in core.registers
    return gains * GAIN_FORMAT.to_complex(read_pairs(core, "DRIFT_GAIN")) if drifts else gains


def write_gains(core: Core, gains: ArrayLike, skipped: Container[int] = ()) -> None:
    values = per_amplifier_values("gains", gains, core.config.structure.total_amplifiers)
    peaks = np.abs(to_pairs(values)).max(axis=1)
    if peaks.max() > (limit := GAIN_FORMAT.highest * 2.0**-GAIN_FORMAT.fraction):
        raise InputError(
            f"gains: PA {peaks.argmax()} needs {peaks.max():.3g}, and the register ends at {limit:.0f}; "
            "raise the level at its receiver"
        )
    written = [pa for pa in range(len(values)) if pa not in skipped]
    write_entries(core, "GAIN", written, GAIN_FORMAT.words(to_pairs(values[written])))


def set_gains(core: Core, gains: ArrayLike, skipped: Container[int] = ()) -> None:
    write_gains(core, gains, skipped)
    # Tracking holds new gains only briefly, in which the predistorter must follow them.
    if {"gain", "phase"} & set(core.config.feedback.track):
        command(core, "restart")


def write_receiver_faults(core: Core, offset: ArrayLike = 0, image: ArrayLike = 0) -> None:
    """Undo receivers that give y + image conj(y) + offset for y. `offset` is in units of full scale."""
    if not core.config.feedback.iq_correction:
        raise InputError(f"the core {core.config.name} was generated without feedback.iq_correction")
    count, faults = TrackingPlan(core.config).receivers, []
    for name, values in (("offset", offset), ("image", image)):
        try:
            faults.append(np.broadcast_to(np.asarray(values, dtype=np.complex128), (count,)))
        except (TypeError, ValueError):
            raise InputError(f"{name}: expected one complex number, or one for each of {count}") from None
        if not (np.abs(faults[-1]) < 1).all():
            raise InputError(f"{name}: every magnitude must be below 1")
    write_pairs(core, "RECEIVER_OFFSET", core.config.hardware.sample_format.words(to_pairs(faults[0])))
    write_pairs(core, "RECEIVER_IMAGE", IMAGE_FORMAT.words(to_pairs(-faults[1])))
