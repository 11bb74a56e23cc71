"""The registers of the feedback path: alignment, correction, skipped observations and captures."""

from dpdhw.fixed import Format
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import DELAY_BITS, GAIN_FORMAT, SETTLE_BITS, SLACK_BITS
from dpdhw.spec.registers.beams import beam_gain_registers
from dpdhw.spec.registers.layout import BitField, Register, RegisterGroup, complex_array, number
from dpdhw.spec.registers.tracking import tracking_group
from dpdhw.spec.snapshots import SnapshotPlan

TAP_FORMAT = Format(18, 16)
CAPTURE_FORMAT = Format(16, 15)
MISMATCH_BITS, MISMATCH_FRACTION = 4, 3
WEAK_SHIFT = 2  # feedback is weak below a quarter of the drive

SKIP_FLAGS = (
    BitField("feedback_gap", 8, 1, "Feedback fell more than SLACK beats behind, and counted as lost."),
    BitField("drive_idle", 9, 1, "Skipped an update: the drive was below IDLE_LEVEL."),
    BitField(
        "feedback_clipped", 10, 1, "Skipped an update: feedback reached CLIP_LEVEL, or its gain overflowed."
    ),
    BitField("feedback_weak", 11, 1, "Skipped an update: feedback was under a quarter of the drive."),
    BitField("feedback_mismatch", 12, 1, "Skipped an update: feedback was beyond MISMATCH_LIMIT."),
)


def _delay(config: Config) -> Register:
    text = "Feedback sample n + DELAY answers output sample n."
    if SnapshotPlan(config).has_tracker:
        text = "A write sets every PA_DELAY to this many whole samples. It reads as written."
    return number("DELAY", 0x100, "rw", text, DELAY_BITS, config.feedback.delay)


def _pacing(config: Config) -> list[Register]:
    feedback = config.feedback
    slack = "Beats that feedback may fall behind the output, at least 1. Further ones count as lost."
    registers = [number("SLACK", 0x104, "rw", slack, SLACK_BITS, feedback.slack)]
    if feedback.receivers == "switched":
        settle = "Feedback beats to ignore after fb_select changes."
        registers.append(number("SETTLE", 0x108, "rw", settle, SETTLE_BITS, feedback.settle))
    return registers


def _correction(config: Config) -> list[Register]:
    gain, amplifiers = (
        "Multiplies each PA's feedback: 1 / (G w), times 2^13.",
        config.structure.total_amplifiers,
    )
    registers = complex_array("GAIN", 0x10000, gain, amplifiers, GAIN_FORMAT.bits, 1 << GAIN_FORMAT.fraction)
    plan = SnapshotPlan(config)
    centre = plan.centre_tap
    for tap in range(0 if plan.has_tracker else config.feedback.interpolator_taps):
        text = f"Weight of feedback sample n + DELAY {tap - centre:+d}, times 2^16."
        reset = (tap == centre) << TAP_FORMAT.fraction
        registers.append(number(f"TAP{tap}", 0x200 + 4 * tap, "rw", text, TAP_FORMAT.bits, reset, True))
    return registers


def _skips(config: Config) -> list[Register]:
    guards, format_ = config.guards, config.hardware.sample_format
    idle = "The least mean |I| + |Q| sent for an update, in sample steps."
    clip = "Raw feedback |I| or |Q| from which it is clipped, in sample steps."
    mismatch = "How far feedback may be from the drive, in eighths of it."
    eighths = Format(MISMATCH_BITS + 1, MISMATCH_FRACTION).word(guards.mismatch_limit)
    return [
        number("IDLE_LEVEL", 0x144, "rw", idle, format_.bits, format_.word(guards.idle_level)),
        number("CLIP_LEVEL", 0x148, "rw", clip, format_.bits, format_.word(guards.clip_level, "floor")),
        number("MISMATCH_LIMIT", 0x14C, "rw", mismatch, MISMATCH_BITS, eighths),
    ]


def _capture(config: Config) -> list[Register]:
    amplifiers, samples = config.structure.total_amplifiers, config.feedback.capture_samples
    sample = tuple(BitField(part, 16 * n, 16, "The top 16 bits.", signed=True) for n, part in enumerate("iq"))
    answer = "Its raw feedback, DELAY samples later; DELAY is rounded down to whole beats."
    if SnapshotPlan(config).has_tracker:
        answer = "Its raw feedback, its present delay later: the nearest sample, rounded down to whole beats."
    return [
        number("CAPTURE_AMPLIFIER", 0x10C, "rw", "The PA to capture.", max(1, (amplifiers - 1).bit_length())),
        Register("CAPTURE_SENT", 0x80000, "ro", "What the captured PA was sent.", sample, samples, 4),
        Register("CAPTURE_FEEDBACK", 0xC0000, "ro", answer, sample, samples, 4),
    ]


def correction_group(config: Config) -> RegisterGroup:
    """What turns a snapshot into an observation."""
    return RegisterGroup(
        [_delay(config), *_correction(config), *_skips(config), *tracking_group(config).registers]
    )


def feedback_group(config: Config) -> RegisterGroup:
    relock = "Count all feedback that is late now as lost. Measure DELAY afterwards."
    beams = beam_gain_registers(config) if config.beams.present else []
    skipped = number("SKIP_COUNT", 0xC8, "ro", "Observations that a guard skipped. It wraps.")
    return RegisterGroup(
        [*correction_group(config).registers, *_pacing(config), *_capture(config), skipped, *beams],
        command=[
            BitField("capture", 3, 1, "Fill the capture buffer, as soon as adaptation is frozen."),
            BitField("relock", 4, 1, relock),
        ],
        status=[
            BitField("captured", 2, 1, "The buffer holds the last capture asked for, whole and up to date.")
        ],
        flags=[
            *SKIP_FLAGS,
            *tracking_group(config).flags,
            BitField("capture_done", 25, 1, "The capture buffer has filled."),
        ],
    )
