"""Runs a case of an imperfect radio on the Verilog, and judges it at the PAs' outputs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dpdhw.radio.cases import Case, Radio
from dpdhw.radio.linearity import MOST_DB, MOST_DEGREES, block_for, movement
from dpdhw.radio.running import Changes, RunningCore
from dpdhw.radio.transmitter import SimulatedTransmitter
from dpdhw.spec.config import Config

SETTLING_CYCLES = 1 << 18
START_CYCLES = 60_000
_STEP_BLOCKS = 4  # for which a drift stands still
_SPLATTER = 256  # samples in which a change of traffic splatters by itself
_PHASES = 16  # a case's times are multiples of its length over this


@dataclass(frozen=True)
class Still:
    """The still radio. ACLR is each PA's: once settled, and over the samples that follow START_CYCLES."""

    aclr_db: tuple[float, ...]
    early_aclr_db: tuple[float, ...]
    evm_percent: float


@dataclass(frozen=True)
class CaseOutcome:
    """ACLR is the worst PA's, and `*_loss_db` the most that any PA lost against itself in the still radio."""

    case: Case
    worst_aclr_db: float
    worst_loss_db: float
    after_aclr_db: float
    after_loss_db: float
    moved_db: float
    moved_degrees: float
    evm_percent: float
    flags: frozenset[str]
    rollbacks: int

    @property
    def problems(self) -> list[str]:
        case = self.case
        checks = {
            "a block was too far from linear": case.worst_db is not None
            and self.worst_loss_db > case.worst_db,
            "ACLR did not return": self.after_loss_db > case.after_db,
            "the output's gain moved": case.steady and self.moved_db > MOST_DB,
            "the output's phase moved": case.steady and self.moved_degrees > MOST_DEGREES,
            "EVM is too high": case.most_evm_percent is not None and self.evm_percent > case.most_evm_percent,
        }
        return [problem for problem, found in checks.items() if found]


def start_in_radio(config: Config, case: Case | None = None) -> tuple[RunningCore, Radio]:
    """A core from its reset, in the still radio or in a case that holds from then."""
    transmitter = SimulatedTransmitter(config)
    radio = Radio(config, transmitter.signal)
    changes = case.changes(radio, 0) if case and case.from_reset else {}
    transmitter.set_conditions(replace(radio.still, **changes))
    return RunningCore(transmitter, radio.still), radio


def _slowness(config: Config) -> int:
    """The update core serves the PAs in turn, so more of them take longer to learn."""
    return max(config.structure.total_amplifiers // 2, 1)


def learn_the_amplifiers(core: RunningCore) -> None:
    core.run_cycles(SETTLING_CYCLES * _slowness(core.config))


def run_still(config: Config) -> Still:
    core, _ = start_in_radio(config)
    core.run_cycles(START_CYCLES)
    early = core.linearity(_STEP_BLOCKS * block_for(config.channels) if core.transmitter.on is None else None)
    learn_the_amplifiers(core)
    return Still(tuple(core.linearity().aclr_db.tolist()), tuple(early.aclr_db.tolist()), core.reading()[0])


def run_case(config: Config, case: Case, still: Still, unit: int) -> CaseOutcome:
    """The case lasts a multiple of `unit` samples, which grows as the core learns from fewer of them."""
    core, radio = start_in_radio(config, case)
    learn_the_amplifiers(core)
    before, usual = core.linearity(), np.array(still.aclr_db)
    samples = (
        case.length * unit * config.hardware.samples_per_clock * (1 if case.steady else _slowness(config))
    )
    step = _STEP_BLOCKS * block_for(config.channels)
    steps = _PHASES * max(round(samples / step / _PHASES), 1)

    def between(start: float, stop: float) -> Iterator[Changes]:
        return (case.changes(radio, n / steps) for n in range(round(start * steps), round(stop * steps)))

    core.begin()
    core.play(between(0, case.judged_from), step)
    if case.judged_from:
        core.play([case.changes(radio, case.judged_from)], _SPLATTER)
    compared_at = case.compared_at or 1
    seen = core.play(between(case.judged_from, compared_at), step, watched=True)
    if case.compared_at:
        usual = core.linearity().aclr_db
    seen += core.play(between(compared_at, 1), step, watched=True)
    (after,) = core.play([case.changes(radio, 1)], core.period, watched=True)
    flags, rollbacks = core.driver.status().flags, core.rollbacks

    worst = np.concatenate([each.block_aclr_db for each in (*seen, after)], axis=1).max(axis=1)
    gains = np.concatenate([each.block_gains for each in (*seen, after)], axis=1)
    # The blocks of a signal with rare peaks differ by themselves.
    usual_block = before.block_aclr_db.max(axis=1) if config.signal.is_nr or config.signal.file else usual
    return CaseOutcome(
        case,
        float(worst.max()),
        float((worst - usual_block).max()),
        float(after.aclr_db.max()),
        float((after.aclr_db - usual).max()),
        *movement(gains, before.gains),
        core.reading()[0],
        flags,
        rollbacks,
    )
