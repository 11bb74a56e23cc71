"""The registers of the supervisor, the coefficients and the watch for divergence."""

from dataclasses import replace

from dpdhw.fixed import Format
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Zones
from dpdhw.spec.registers.layout import (
    WORD_BITS,
    BitField,
    Register,
    RegisterGroup,
    array,
    complex_array,
    number,
)

POWER_FRACTION = 32
POWER_AVERAGING_BITS = 6
_POWER_FORMAT = Format(WORD_BITS + 1, POWER_FRACTION)

ROLLBACK_FLAGS = (
    BitField("diverged_error", 16, 1, "Rolled back: the error power rose."),
    BitField("diverged_saturation", 17, 1, "Rolled back: a coefficient reached the end of its range."),
    BitField("diverged_feedback", 18, 1, "Rolled back: a whole epoch passed without usable feedback."),
)
GOOD_SET_DROPPED = BitField(
    "good_set_dropped",
    19,
    1,
    "Started again from pass-through: the good set kept failing, or came from poorer traffic.",
)


def _divergence(config: Config) -> list[Register]:
    limit = "An error power, times 2^32, below which nothing is divergence."
    power = "Each PA's post-inverse error power over about 64 updates, times 2^32; full scale is 1."
    causes = tuple(replace(flag, text="", reset=1) for flag in ROLLBACK_FLAGS)
    return [
        number("UPDATE_COUNT", 0xC0, "ro", "Observations learnt from. It wraps."),
        number("ROLLBACK_COUNT", 0xD0, "ro", "Rollbacks on divergence. It wraps."),
        number(
            "ERROR_LIMIT",
            0x150,
            "rw",
            limit,
            reset=_POWER_FORMAT.word(10 ** (config.guards.error_limit_db / 10)),
        ),
        Register("ROLLBACK_ENABLE", 0x154, "rw", "Which causes roll back.", causes),
        array(number("ERROR_POWER", 0x20000, "ro", power), config.structure.total_amplifiers),
    ]


def _trees(config: Config) -> list[Register]:
    if not Zones(config).by_tree:
        return []
    structure = config.structure
    fields = (
        BitField("probation", 0, 1, "The tree's good coefficients stay until new ones prove sound."),
        *(replace(flag, text="A cause of its last rollback.") for flag in ROLLBACK_FLAGS),
    )
    trees = f"Each tree's standing. PA l lies in tree l / {structure.shares[-1]}."
    if config.beams.banks > 1:
        trees += f" Entry {structure.trees} x bank + tree."
    unusable = "1 if the PA's last observation was skipped for its feedback. An idle drive changes nothing."
    return [
        array(Register("TREE_STATUS", 0x60000, "ro", trees, fields), Zones(config).count),
        array(number("FEEDBACK_UNUSABLE", 0x64000, "ro", unusable, 1), structure.total_amplifiers),
    ]


def guards_group(config: Config) -> RegisterGroup:
    text = "Coefficient words, in the order of Definition 1; they reset to pass-through or the built-in ones."
    count, bits = config.structure.coefficient_count, config.hardware.coefficient_bits
    registers = complex_array("COEFFICIENT", 0x200000, text, count, bits)
    if config.beams.banks > 1:
        text = "The bank that COEFFICIENT_I and COEFFICIENT_Q show."
        registers.append(number("COEFFICIENT_BANK", 0x174, "rw", text, config.beams.bank_bits))
    command = [
        BitField("commit", 0, 1, "Put the written coefficients to use, all at once, and keep them as good."),
        BitField("rollback", 1, 1, "Return to the last good coefficients, and restart."),
    ]
    status = [BitField("busy", 0, 1, "Adapting, or carrying out a command: coefficient writes are refused.")]
    if not config.has_update_core:
        return RegisterGroup(registers, command=command, status=status)
    adapt = "1 starts or resumes adaptation, 0 freezes it."
    probation = "Rolled back: the good coefficients stay until new ones prove sound."
    return RegisterGroup(
        registers + _divergence(config) + _trees(config),
        control=[BitField("adapt", 1, 1, adapt, int(config.feedback.autostart))],
        command=[
            *command,
            BitField("restart", 2, 1, "Reset P and the forgetting factor; keep the coefficients."),
        ],
        status=[*status, BitField("probation", 1, 1, probation)],
        flags=[
            *ROLLBACK_FLAGS,
            *[GOOD_SET_DROPPED] * Zones(config).recover,
            BitField("update_saturated", 24, 1, "A coefficient reached the end of its range."),
        ],
    )
