"""The registers of on-chip acquisition."""

from collections.abc import Mapping
from enum import IntEnum

from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import BitField, Register, RegisterGroup, array


class Unlocked(IntEnum):
    """Why a PA is not locked, as LOCK.reason has it. LOCK.detail is the fourth bit."""

    NOT_ACQUIRED = 1
    SEARCHING = 2
    NO_SIGNAL = 3
    NO_ECHO = 4
    FEEDBACK_CLIPPED = 5
    FEEDBACK_WEAK = 6
    UNSETTLED = 7
    AMBIGUOUS = 8 | NO_ECHO
    FEEDBACK_GAP = 8 | UNSETTLED


UNLOCKED_TEXTS = {
    Unlocked.NOT_ACQUIRED: "no acquisition has run since the reset",
    Unlocked.SEARCHING: "a search is under way, or waits for CONTROL.adapt",
    Unlocked.NO_SIGNAL: "it is sent silence, a steady tone or too narrow a signal, or a stream stands still",
    Unlocked.NO_ECHO: "its feedback does not follow its drive at any delay up to feedback.max_delay",
    Unlocked.FEEDBACK_CLIPPED: "its feedback is clipped",
    Unlocked.FEEDBACK_WEAK: "its feedback is too weak",
    Unlocked.UNSETTLED: "its gain and delay do not settle: its feedback is too noisy or too distorted",
    Unlocked.AMBIGUOUS: "its signal fits several delays alike, as tones or narrow carriers far apart do",
    Unlocked.FEEDBACK_GAP: "its feedback stream keeps losing samples",
}


def unlocked_reason(lock: Mapping[str, int]) -> Unlocked | None:
    """From the fields of a LOCK word."""
    return Unlocked(lock["reason"] | lock["detail"] << 3) if lock["reason"] else None


def acquisition_group(config: Config) -> RegisterGroup:
    plain, detailed = (
        "; ".join(f"{code % 8}: {text}" for code, text in UNLOCKED_TEXTS.items() if code // 8 == detail)
        for detail in range(2)
    )
    lock = (
        BitField("locked", 0, 1, "The PA's delay and gain are known."),
        BitField("reason", 4, 3, f"0 while locked; {plain}.", Unlocked.NOT_ACQUIRED),
        BitField("detail", 7, 1, f"If 1, the reason means: {detailed}."),
    )
    amplifiers = config.structure.total_amplifiers
    return RegisterGroup(
        [array(Register("LOCK", 0x70000, "ro", "Whether each PA is locked, or why not.", lock), amplifiers)],
        command=[
            BitField(
                "acquire", 8, 1, "Restart, and find every PA's delay and gain as soon as a signal is sent."
            )
        ],
        status=[
            BitField(
                "acquiring", 8, 1, "COMMAND.acquire, or the start from reset, has not tried every PA yet."
            ),
            BitField("locked", 9, 1, "Every PA is locked."),
        ],
        flags=[
            BitField("lock_lost", 26, 1, "A PA lost its lock. While adapting, the core searches by itself."),
            BitField("acquisition_failed", 27, 1, "A search ended without a lock; LOCK says why."),
        ],
    )
