"""The core's registers: the one description behind the hardware, the driver, the header and the datasheet.

An address or a bit never changes its meaning. What a config leaves out is unmapped.
"""

from dataclasses import asdict, replace

from dpdhw.fixed import Format
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import DELAY_BITS, SETTLE_BITS, SLACK_BITS
from dpdhw.spec.register_layout import WORD_BITS, Access, BitField, Register, RegisterMap
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.update_settings import SETTING_BITS, UpdateSettings

CORE_ID = int.from_bytes(b"DPDH", "big")
MAP_VERSION = (1, 0)  # the minor number rises when registers are added
GAIN_FORMAT = Format(18, 13)
TAP_FORMAT = Format(18, 16)
CAPTURE_FORMAT = Format(16, 15)
POWER_FRACTION = 32
POWER_AVERAGING_BITS = 6
MISMATCH_BITS, MISMATCH_FRACTION = 4, 3
WEAK_SHIFT = 2  # feedback is weak below a quarter of the drive
# The limiter's octagon, in 64ths of the limit: bounds on |I| and |Q|, and on their sum.
LIMIT_SIDE, LIMIT_DIAGONAL, LIMIT_FRACTION = 59, 83, 6

_DATAPATH_FLAGS = (
    BitField("basis_saturated", 0, 1, "A basis term of the datapath saturated."),
    BitField("output_saturated", 1, 1, "A sum of the datapath saturated."),
    BitField("output_limited", 2, 1, "The limiter changed a sample."),
)
SKIP_FLAGS = (
    BitField("feedback_gap", 8, 1, "Feedback fell more than SLACK beats behind, and counted as lost."),
    BitField("drive_idle", 9, 1, "Skipped an update: the drive was below IDLE_LEVEL."),
    BitField(
        "feedback_clipped", 10, 1, "Skipped an update: feedback reached CLIP_LEVEL, or its gain overflowed."
    ),
    BitField("feedback_weak", 11, 1, "Skipped an update: feedback was under a quarter of the drive."),
    BitField("feedback_mismatch", 12, 1, "Skipped an update: feedback was beyond MISMATCH_LIMIT."),
)
ROLLBACK_FLAGS = (
    BitField("diverged_error", 16, 1, "Rolled back: the error power rose."),
    BitField("diverged_saturation", 17, 1, "Rolled back: a coefficient reached the end of its range."),
    BitField("diverged_feedback", 18, 1, "Rolled back: a whole epoch passed without usable feedback."),
)
_ADAPTATION_FLAGS = (
    *SKIP_FLAGS,
    *ROLLBACK_FLAGS,
    BitField("update_saturated", 24, 1, "A coefficient reached the end of its range."),
    BitField("capture_done", 25, 1, "The capture buffer has filled."),
)


def config_hash(config: Config) -> int:
    return int(config.digest[:8], 16)


def guard_words(config: Config) -> dict[str, int]:
    """The value of each guard's register."""
    guards, scale = config.guards, 1 << config.hardware.sample_format.fraction
    return {
        "OUTPUT_LIMIT": int(guards.output_limit * scale),
        "IDLE_LEVEL": round(guards.idle_level * scale),
        "CLIP_LEVEL": min(int(guards.clip_level * scale), scale - 1),
        "MISMATCH_LIMIT": round(guards.mismatch_limit * 2**MISMATCH_FRACTION),
        "ERROR_LIMIT": min(round(10 ** (guards.error_limit_db / 10) * 2**POWER_FRACTION), 2**WORD_BITS - 1),
    }


def _number(
    name: str,
    offset: int,
    access: Access,
    text: str,
    bits: int = WORD_BITS,
    reset: int = 0,
    signed: bool = False,
) -> Register:
    return Register(name, offset, access, text, (BitField("value", 0, bits, "", reset, signed),))


def _complex_array(
    name: str, offset: int, text: str, count: int, bits: int, reset: int = 0
) -> list[Register]:
    parts = (
        _number(f"{name}_I", offset, "rw", f"{text} A write waits for that of {name}_Q.", bits, reset, True),
        _number(
            f"{name}_Q", offset + 4, "rw", "The Q part. A write stores it with the last I.", bits, 0, True
        ),
    )
    return [replace(part, count=count, stride=8) for part in parts]


def _identity(config: Config) -> list[Register]:
    structure, (major, minor) = config.structure, MAP_VERSION
    version = (BitField("minor", 0, 16, "Rises with additions.", minor), BitField("major", 16, 16, "", major))
    return [
        _number("ID", 0x00, "ro", '"DPDH" in ASCII.', reset=CORE_ID),
        Register("VERSION", 0x04, "ro", "The version of this register map.", version),
        _number(
            "CONFIG_HASH", 0x08, "ro", "The first 32 bits of the config's digest.", reset=config_hash(config)
        ),
        _number("AMPLIFIERS", 0x0C, "ro", "How many PAs the core serves.", reset=structure.total_amplifiers),
        _number(
            "COEFFICIENTS", 0x10, "ro", "How many coefficients it has.", reset=structure.coefficient_count
        ),
        _number("SCRATCH", 0x14, "rw", "Free for testing the bus."),
    ]


def _control(config: Config, built_in: bool) -> list[Register]:
    bypass = (
        "Send the input unchanged, past predistorter and limiter. Resets to 0 with built-in coefficients."
    )
    control = [BitField("bypass", 0, 1, bypass, int(not built_in))]
    commands = [
        BitField("commit", 0, 1, "Put the written coefficients to use, all at once, and keep them as good."),
        BitField("rollback", 1, 1, "Return to the last good coefficients, and restart."),
    ]
    status = [BitField("busy", 0, 1, "Adapting, or carrying out a command: coefficient writes are refused.")]
    flags: tuple[BitField, ...] = _DATAPATH_FLAGS
    if config.has_update_core:
        control.append(BitField("adapt", 1, 1, "1 starts or resumes adaptation, 0 freezes it."))
        commands += [
            BitField("restart", 2, 1, "Reset P and the forgetting factor; keep the coefficients."),
            BitField("capture", 3, 1, "Fill the capture buffer. Ignored while STATUS.busy."),
            BitField(
                "relock", 4, 1, "Count all feedback that is late now as lost. Measure DELAY afterwards."
            ),
        ]
        status += [
            BitField(
                "probation", 1, 1, "Rolled back: the good coefficients stay until new ones prove sound."
            ),
            BitField("captured", 2, 1, "The capture buffer holds a whole capture."),
        ]
        flags += _ADAPTATION_FLAGS
    enables = tuple(replace(flag, text="") for flag in flags)
    return [
        Register("CONTROL", 0x40, "rw", "Modes.", tuple(control)),
        Register("COMMAND", 0x44, "pulse", "Write 1 to act.", tuple(commands)),
        Register("STATUS", 0x48, "ro", "The present state.", tuple(status)),
        Register("FLAGS", 0x4C, "w1c", "Sticky events. Write 1 to clear.", flags),
        Register("IRQ_ENABLE", 0x50, "rw", "irq is high while a flag that is enabled here is set.", enables),
    ]


def _recursion(config: Config) -> list[Register]:
    settings = asdict(UpdateSettings.encode(config.training.recursion))

    def field(name: str, lsb: int = 0, text: str = "") -> BitField:
        return BitField(name, lsb, SETTING_BITS[name], text, settings[name])

    mu = "1 / (4 mu) = start_mantissa * 2^(start_exponent - 49). Takes effect at a restart."
    mu_fields = (field("start_mantissa", 0, "Its top bit is set."), field("start_exponent", 24))
    bound = "Forgetting pauses while P is above about 2^(30 - floor_exponent)."
    return [
        Register("MU", 0x80, "rw", mu, mu_fields),
        Register(
            "LAMBDA0", 0x84, "rw", "(1 - lambda0) * 2^17. Takes effect at a restart.", (field("start_leak"),)
        ),
        Register("RHO", 0x88, "rw", "(1 - rho) * 2^17.", (field("leak_decay"),)),
        Register(
            "LAMBDA_LIMIT", 0x8C, "rw", "(1 - lambda_limit) * 2^17; 0 ends tracking.", (field("least_leak"),)
        ),
        Register("P_LIMIT", 0x90, "rw", bound, (field("floor_exponent"),)),
        _number("UPDATE_COUNT", 0xC0, "ro", "Observations learnt from. It wraps."),
        _number("SKIP_COUNT", 0xC8, "ro", "Observations that a guard skipped. It wraps."),
        _number("ROLLBACK_COUNT", 0xD0, "ro", "Rollbacks on divergence. It wraps."),
    ]


def _alignment(config: Config) -> list[Register]:
    feedback, amplifiers = config.feedback, config.structure.total_amplifiers
    delay = "Feedback sample n + DELAY answers output sample n."
    slack = "Beats that feedback may fall behind the output, at least 1. Further ones count as lost."
    registers = [
        _number("DELAY", 0x100, "rw", delay, DELAY_BITS, feedback.delay),
        _number("SLACK", 0x104, "rw", slack, SLACK_BITS, feedback.slack),
        _number(
            "CAPTURE_AMPLIFIER", 0x10C, "rw", "The PA to capture.", max(1, (amplifiers - 1).bit_length())
        ),
    ]
    if feedback.receivers == "switched":
        settle = "Feedback beats to ignore after fb_select changes."
        registers.append(_number("SETTLE", 0x108, "rw", settle, SETTLE_BITS, feedback.settle))
    centre = SnapshotPlan(config).centre_tap
    for tap in range(feedback.interpolator_taps):
        text = f"Weight of feedback sample n + DELAY {tap - centre:+d}, times 2^16."
        reset = (tap == centre) << TAP_FORMAT.fraction
        registers.append(_number(f"TAP{tap}", 0x200 + 4 * tap, "rw", text, TAP_FORMAT.bits, reset, True))
    return registers


def _guards(config: Config) -> list[Register]:
    words, level = guard_words(config), config.hardware.sample_bits

    def guard(name: str, offset: int, text: str, bits: int) -> Register:
        return _number(name, offset, "rw", text, bits, words[name])

    registers = [
        guard("OUTPUT_LIMIT", 0x140, "The largest magnitude of an RF output, in sample steps.", level)
    ]
    if config.has_update_core:
        causes = tuple(replace(flag, text="", reset=1) for flag in ROLLBACK_FLAGS)
        registers += [
            guard(
                "IDLE_LEVEL", 0x144, "The least mean |I| + |Q| sent for an update, in sample steps.", level
            ),
            guard(
                "CLIP_LEVEL",
                0x148,
                "Raw feedback |I| or |Q| from which it is clipped, in sample steps.",
                level,
            ),
            guard(
                "MISMATCH_LIMIT",
                0x14C,
                "How far feedback may be from the drive, in eighths of it.",
                MISMATCH_BITS,
            ),
            guard("ERROR_LIMIT", 0x150, "An error power, times 2^32, below which nothing is divergence.", 32),
            Register("ROLLBACK_ENABLE", 0x154, "rw", "Which causes roll back.", causes),
        ]
    return registers


def _feedback_arrays(config: Config) -> list[Register]:
    amplifiers, samples = config.structure.total_amplifiers, config.feedback.capture_samples
    gain = "Multiplies each PA's feedback: 1 / (G w), times 2^13."
    power = "Each PA's post-inverse error power over about 64 updates, times 2^32; full scale is 1."
    sample = tuple(BitField(part, 16 * n, 16, "The top 16 bits.", signed=True) for n, part in enumerate("iq"))
    answer = "Its raw feedback, DELAY samples later; DELAY is rounded down to whole beats."
    return [
        *_complex_array("GAIN", 0x10000, gain, amplifiers, GAIN_FORMAT.bits, 1 << GAIN_FORMAT.fraction),
        replace(_number("ERROR_POWER", 0x20000, "ro", power), count=amplifiers, stride=4),
        Register("CAPTURE_SENT", 0x80000, "ro", "What the captured PA was sent.", sample, samples, 4),
        Register("CAPTURE_FEEDBACK", 0xC0000, "ro", answer, sample, samples, 4),
    ]


def register_map(config: Config, built_in: bool = False) -> RegisterMap:
    """`built_in` says that the core was generated with coefficients, and so does not reset to bypass."""
    text = "Coefficient words, in the order of Definition 1; they reset to pass-through or the built-in ones."
    count, bits = config.structure.coefficient_count, config.hardware.coefficient_bits
    registers = _identity(config) + _control(config, built_in) + _guards(config)
    registers += _complex_array("COEFFICIENT", 0x200000, text, count, bits)
    if config.has_update_core:
        registers += _recursion(config) + _alignment(config) + _feedback_arrays(config)
    return RegisterMap(tuple(sorted(registers, key=lambda register: register.offset)))
