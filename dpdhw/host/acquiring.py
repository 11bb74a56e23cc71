"""Calibration as a procedure: by the core's own acquisition, or from captures."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import CheckError, InputError
from dpdhw.fixed import Complexes
from dpdhw.host import alignment
from dpdhw.host.alignment import LONGEST_DELAY
from dpdhw.host.calibration import Calibration, Probe, feedback_gains
from dpdhw.host.capture import capture
from dpdhw.host.control import Core, command, fields, freeze, paused, set_fields, wait
from dpdhw.host.status import read_locks
from dpdhw.spec.tracking import DELAY_FRACTION

USUAL_SEARCH = 2048
# From this minor version of the register map on, acquisition waits through TDD pauses and ends by itself.
PATIENT_VERSION, PATIENCE = 2, 256


def _acquire(core: Core) -> dict[int, str]:
    """Returns why each PA without a lock has none."""
    config = core.config
    waits = config.structure.total_amplifiers * (2 + config.feedback.max_delay // USUAL_SEARCH)
    if fields(core, "VERSION")["minor"] >= PATIENT_VERSION:
        waits *= PATIENCE
    set_fields(core, "COMMAND", acquire=1)
    wait(core, "acquiring", 0, "acquisition needs the output and feedback streams to flow", waits)
    freeze(core)
    locks = read_locks(core)
    unlocked = {pa: lock.text for pa, lock in enumerate(locks) if not lock.is_locked}
    if len(unlocked) == len(locks):
        raise CheckError(f"PA 0 is not locked: {unlocked[0]}" + "; nor is any other" * (len(locks) > 1))
    return unlocked


def _measure(core: Core, max_delay: int) -> tuple[NDArray[np.float64], Complexes]:
    """Each PA's delay and gain from captures, for which the delay is moved and then put back."""

    def capture_from(delay: int, amplifier: int) -> tuple[Complexes, Complexes] | None:
        core.write("DELAY", min(delay, LONGEST_DELAY))
        return capture(core, amplifier, wait_for_signal=True)

    kept = [("DELAY", core.read("DELAY"), 0)]
    if "PA_DELAY" in core.registers:
        words = np.rint(alignment.read_delays(core) * 2**DELAY_FRACTION)
        kept += [("PA_DELAY", int(word), pa) for pa, word in enumerate(words)]
    try:
        probe = Probe(core.config, capture_from, lambda: command(core, "relock"))
        delays, gains = probe.measure(min(max_delay, LONGEST_DELAY))
        return np.array(delays), gains
    finally:
        for write in kept:
            core.write(*write)


def calibrate(
    core: Core, weights: ArrayLike | None, gain: complex | None, equalise: bool, max_delay: int
) -> Calibration:
    structure, feedback = core.config.structure, core.config.feedback
    # A trial with ideal PAs checks the arguments before the slow part.
    feedback_gains(structure, np.ones(structure.total_amplifiers, complex), weights, gain, False)
    from_captures = not feedback.acquires or max_delay > max(feedback.max_delay, USUAL_SEARCH)
    if from_captures and core.config.beams.present:
        raise InputError(
            "a capture does not say which beam it saw, so a core with beams must search by itself: "
            "generate it with feedback.acquisition = true, and a feedback.max_delay that reaches your delay"
        )
    with paused(core):
        if from_captures:
            delays, measured = _measure(core, max_delay)
            alignment.set_gains(core, gains := feedback_gains(structure, measured, weights, gain, equalise))
            return Calibration(
                float(alignment.write_delays(core, np.maximum(delays, 0)).mean()), gains, delays
            )
        unlocked = _acquire(core)
        delays, measured = alignment.read_delays(core), 1 / alignment.read_gains(core)
        gains = feedback_gains(structure, measured, weights, gain, equalise, list(unlocked))
        if weights is not None or gain is not None:
            alignment.set_gains(core, gains, skipped=unlocked)
    for pa, reason in unlocked.items():
        beam = ", and calibrate again to give it its weight" * (weights is not None or gain is not None)
        warnings.warn(
            f"PA {pa} is not locked: {reason}; after start() it joins the others once it can{beam}",
            stacklevel=3,
        )
    return Calibration(float(np.delete(delays, list(unlocked)).mean()), gains, delays, tuple(unlocked))
