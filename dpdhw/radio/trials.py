"""Runs a case of an imperfect radio on the Verilog, and judges it at the PAs' outputs."""

from dataclasses import dataclass, replace

import numpy as np

from dpdhw.errors import CheckError
from dpdhw.fixed import Complexes
from dpdhw.host.driver import Driver
from dpdhw.radio.cases import Case, Radio
from dpdhw.radio.linearity import BLOCK, MOST_DB, MOST_DEGREES, Linearity, in_band_evm_percent, movement
from dpdhw.radio.transmitter import SIGNAL_PERIOD, SimulatedTransmitter
from dpdhw.spec.config import Config

SETTLING_CYCLES = 1 << 18
START_CYCLES = 60_000
_LOCKING_CYCLES, _POLL_CYCLES = 1 << 21, 1 << 12  # the first is for each PA
_STEP = 4 * BLOCK  # samples for which a drift stands still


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


class Trial:
    """A core from its reset, calibrated and started by the driver, unless it starts by itself."""

    def __init__(self, config: Config, case: Case | None = None, *, optimisation: int = 2) -> None:
        self.config = config
        # The update core serves the PAs in turn, so more of them take longer to learn.
        self._slowness = max(config.structure.total_amplifiers // 2, 1)
        self.transmitter = SimulatedTransmitter(config, optimisation=optimisation)
        self.driver, self.radio = Driver(self.transmitter, config), Radio(config, self.transmitter.signal)
        self.transmitter.set_conditions(self.radio.still)
        if case and case.from_reset:
            self._impair(case, 0)
        if config.feedback.autostart:
            self._await_locks()
        else:
            self.driver.calibrate()
            self.driver.start()

    def _await_locks(self) -> None:
        """It only reads registers, so the core has no help."""
        for _ in range(_LOCKING_CYCLES * self.config.structure.total_amplifiers // _POLL_CYCLES):
            self._run_cycles(_POLL_CYCLES)
            if set(locks := self.driver.status().locks) == {"locked"}:
                return
        raise CheckError(f"feedback.autostart did not lock every PA: they are {', '.join(locks)}")

    def _impair(self, case: Case, t: float) -> None:
        self.transmitter.set_conditions(replace(self.radio.still, **case.changes(self.radio, t)))

    def _run_cycles(self, cycles: int) -> None:
        self.transmitter.run(cycles * self.config.hardware.samples_per_clock)

    def measure(self, samples: int = SIGNAL_PERIOD) -> Linearity:
        return Linearity.of(self.transmitter.record(samples), self.config.simulation.channels)

    def evm_percent(self) -> float:
        recording = self.transmitter.record(SIGNAL_PERIOD)
        return float(in_band_evm_percent(recording, self.config.simulation.bandwidth).max())

    def settle(self) -> None:
        self._run_cycles(SETTLING_CYCLES * self._slowness)

    def still(self) -> Still:
        self._run_cycles(START_CYCLES)
        early = self.measure(_STEP)
        self.settle()
        return Still(
            tuple(self.measure().aclr_db.tolist()), tuple(early.aclr_db.tolist()), self.evm_percent()
        )

    def suffer(self, case: Case, still: Still, unit: int) -> CaseOutcome:
        """`unit` is in cycles, as the core learns no faster at several samples a clock."""
        self.settle()
        before = self.measure()
        self.driver.clear_flags()
        rollbacks = self.driver.status().rollbacks
        cycles = case.length * unit * (1 if case.steady else self._slowness)
        steps = 16 * max(round(cycles * self.config.hardware.samples_per_clock / _STEP / 16), 1)
        seen: list[Linearity] = []
        usual = np.array(still.aclr_db)
        for step in range(steps):
            self._impair(case, step / steps)
            if step / steps == case.compared_at:
                usual = self.measure().aclr_db
            if step < case.judged_from * steps:
                self.transmitter.run(_STEP)
                continue
            if step and not seen:
                self.transmitter.run(BLOCK // 8)  # a change of traffic splatters by itself
            seen.append(self.measure(_STEP))
        self._impair(case, 1)
        after, status = self.measure(), self.driver.status()

        worst = np.concatenate([each.block_aclr_db for each in (*seen, after)], axis=1).max(axis=1)
        gains: Complexes = np.concatenate([each.block_gains for each in (*seen, after)], axis=1)
        return CaseOutcome(
            case,
            float(worst.max()),
            float((worst - usual).max()),
            float(after.aclr_db.max()),
            float((after.aclr_db - usual).max()),
            *movement(gains, before.gains),
            self.evm_percent(),
            status.flags,
            status.rollbacks - rollbacks,
        )


def run_case(config: Config, case: Case, still: Still, unit: int, *, optimisation: int = 2) -> CaseOutcome:
    return Trial(config, case, optimisation=optimisation).suffer(case, still, unit)
