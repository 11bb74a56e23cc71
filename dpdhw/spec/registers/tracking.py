"""The registers of the tracker: each PA's delay, what has drifted, and the receiver's own faults."""

from dataclasses import replace

from dpdhw.spec.config import Config
from dpdhw.spec.feedback import GAIN_FORMAT
from dpdhw.spec.registers.equaliser import equaliser_registers
from dpdhw.spec.registers.layout import BitField, Register, RegisterGroup, array, complex_array, number
from dpdhw.spec.tracking import DELAY_FRACTION, DELAY_WORD_BITS, IMAGE_FORMAT, LIMIT_FORMAT, TrackingPlan

UNSETTLED = BitField(
    "feedback_unsettled", 13, 1, "Skipped an update: the feedback's gain or delay had jumped, or was noisy."
)
GAIN_LIMITED = BitField(
    "gain_limited", 14, 1, "Skipped an update: feedback asked for a gain beyond GAIN_LIMIT."
)


def _drift(plan: TrackingPlan) -> list[Register]:
    registers = []
    if plan.drift_gains:
        text = "What tracking multiplies GAIN by, times 2^13. A write of GAIN sets it to 1."
        parts = complex_array("DRIFT_GAIN", 0x40000, "", plan.drift_gains, GAIN_FORMAT.bits, 1 << 13)
        registers += [replace(part, access="ro", text=text) for part in parts]
    if plan.drift_delay:
        text = "What tracking adds to every PA_DELAY, modulo 2^28. A write of any delay sets it to 0."
        registers.append(number("DRIFT_DELAY", 0x110, "ro", text, DELAY_WORD_BITS))
    return registers


def _receivers(plan: TrackingPlan) -> list[Register]:
    offset = "Subtracted from each receiver's samples, in sample steps."
    image = "Then this, over 2^15, times a sample's conjugate is added to it."
    return [
        *complex_array("RECEIVER_OFFSET", 0x100000, offset, plan.receivers, plan.config.hardware.sample_bits),
        *complex_array("RECEIVER_IMAGE", 0x110000, image, plan.receivers, IMAGE_FORMAT.bits),
    ]


def tracking_group(config: Config) -> RegisterGroup:
    plan, feedback = TrackingPlan(config), config.feedback
    if not plan.snapshots.has_tracker:
        return RegisterGroup()
    text = "Each PA's loop delay in samples, times 2^12."
    delay = number("PA_DELAY", 0x30000, "rw", text, DELAY_WORD_BITS, feedback.delay << DELAY_FRACTION)
    registers, flags = [array(delay, config.structure.total_amplifiers), *_drift(plan)], [UNSETTLED]
    if feedback.iq_correction:
        registers += _receivers(plan)
    registers += equaliser_registers(config)
    if not plan.tracks_own("gain"):
        text = "The largest mean gain that the predistorter may learn, times 2^8."
        limit = LIMIT_FORMAT.word(10 ** (feedback.gain_limit_db / 20))
        registers.append(number("GAIN_LIMIT", 0x158, "rw", text, LIMIT_FORMAT.bits - 1, limit))
        flags.append(GAIN_LIMITED)
    return RegisterGroup(registers, flags=flags)
