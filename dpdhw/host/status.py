"""What a core says of itself."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dpdhw.host.alignment import read_delays, read_gains
from dpdhw.host.control import Core, fields
from dpdhw.spec.guards import Zones
from dpdhw.spec.registers.acquisition import UNLOCKED_TEXTS, unlocked_reason
from dpdhw.spec.registers.guards import POWER_FRACTION


@dataclass(frozen=True)
class Status:
    """`flags` names those that are set. The tuples are empty where the core has no such registers.

    For each PA: `error_db`, its error power in dB full scale; `locks`, "locked" or the reason why not; and
    the `delays`, `gains_db` and `phases_deg` that correct its feedback now. `on_probation` and
    `unusable_feedback` list PAs by number, and `probation_banks` for each PA the banks in which it is on
    probation. From `cfr_bypass` on, all is of the crest factor reduction, and `peak_level` is None without
    one. Counters wrap at 2^32.
    """

    bypass: bool
    flags: frozenset[str]
    adapting: bool = False
    probation: bool = False
    updates: int = 0
    skips: int = 0
    rollbacks: int = 0
    error_db: tuple[float, ...] = ()
    locks: tuple[str, ...] = ()
    delays: tuple[float, ...] = ()
    gains_db: tuple[float, ...] = ()
    phases_deg: tuple[float, ...] = ()
    on_probation: tuple[int, ...] = ()
    unusable_feedback: tuple[int, ...] = ()
    probation_banks: tuple[tuple[int, ...], ...] = ()
    cfr_bypass: bool = False
    peak_level: float | None = None
    cancelled_peaks: int = 0
    skipped_peaks: int = 0
    windowed_samples: int = 0


class Lock(NamedTuple):
    """A PA's LOCK: "locked" or the reason why not, as a word and as a sentence."""

    name: str
    text: str

    @property
    def is_locked(self) -> bool:
        return self.name == "locked"


def read_locks(core: Core) -> list[Lock]:
    reasons = (unlocked_reason(fields(core, "LOCK", pa)) for pa in range(core.registers["LOCK"].count))
    return [Lock(each.name.lower(), UNLOCKED_TEXTS[each]) if each else Lock("locked", "") for each in reasons]


def _with_adaptation(core: Core, status: Status) -> Status:
    structure, registers = core.config.structure, core.registers
    amplifiers = range(structure.total_amplifiers)
    powers = np.maximum([core.read("ERROR_POWER", pa) for pa in amplifiers], 1) * 2.0**-POWER_FRACTION
    tracked = "PA_DELAY" in registers
    gains = read_gains(core) if tracked else np.zeros(0, complex)
    judged = amplifiers if "TREE_STATUS" in registers else ()
    zones = Zones(core.config)
    probation_banks = [
        tuple(
            bank
            for bank in range(zones.banks)
            if fields(core, "TREE_STATUS", zones.of(pa, bank))["probation"]
        )
        for pa in judged
    ]
    return replace(
        status,
        probation=bool(fields(core, "STATUS")["probation"]),
        updates=core.read("UPDATE_COUNT"),
        skips=core.read("SKIP_COUNT"),
        rollbacks=core.read("ROLLBACK_COUNT"),
        error_db=tuple((10 * np.log10(powers)).tolist()),
        locks=tuple(lock.name for lock in read_locks(core)) if "LOCK" in registers else (),
        delays=tuple(read_delays(core).tolist()) if tracked else (),
        gains_db=tuple((20 * np.log10(np.maximum(np.abs(gains), 1e-6))).tolist()),
        phases_deg=tuple(np.angle(gains, deg=True).tolist()),
        on_probation=tuple(pa for pa in judged if probation_banks[pa]),
        probation_banks=tuple(probation_banks),
        unusable_feedback=tuple(pa for pa in judged if core.read("FEEDBACK_UNUSABLE", pa)),
    )


def read_status(core: Core) -> Status:
    control = fields(core, "CONTROL")
    flags = frozenset(name for name, raised in fields(core, "FLAGS").items() if raised)
    status = Status(bool(control["bypass"]), flags, bool(control.get("adapt")))
    if "PEAK_LEVEL" in core.registers:
        status = replace(
            status,
            cfr_bypass=bool(control["cfr_bypass"]),
            peak_level=core.read("PEAK_LEVEL") * 2.0**-core.config.hardware.sample_format.fraction,
            cancelled_peaks=core.read("CANCELLED_PEAKS"),
            skipped_peaks=core.read("SKIPPED_PEAKS"),
            windowed_samples=core.read("WINDOWED_SAMPLES"),
        )
    return _with_adaptation(core, status) if core.config.has_update_core else status
