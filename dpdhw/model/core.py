"""The whole core, bit for bit: datapath, limiter, feedback path, update core and guards."""

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.fixed import Words
from dpdhw.model.datapath.limiter import limit_magnitude
from dpdhw.model.datapath.predistorter import DatapathModel
from dpdhw.model.feedback.observation import Observed
from dpdhw.model.feedback.path import FeedbackModel
from dpdhw.model.guards.supervisor import GuardsModel, RegisterValues
from dpdhw.model.update.banks import BankedUpdateModel
from dpdhw.model.update.recursion import Flags
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order
from dpdhw.spec.registers.map import register_map


class CoreModel:
    """Starts as the core does after reset; `built_in` are its coefficients, as register words.

    It has no clock. The caller says in which order things happen: beats, verdicts, rounds, commits and the
    supervisor's passes. It also chooses the snapshots that `feedback` turns into observations.
    """

    def __init__(self, config: Config, built_in: Words | None = None) -> None:
        self.config, self._map = config, register_map(config, built_in is not None)
        words = config.coefficient_words(config.pass_through()) if built_in is None else built_in
        self._banked = config.banked_coefficients
        self._committed = self._refilling = self._banked.spread(words)[self._banked.numbers]
        self.datapath = DatapathModel(config, self._committed, whole_beats=True)
        self.datapath.bypass = bool(self._map["CONTROL"].field("bypass").reset)
        self.guards = GuardsModel(config, words)
        if config.has_update_core:
            self.update, self.feedback = BankedUpdateModel(config, words), FeedbackModel(config)
        self._limit = self._map["OUTPUT_LIMIT"].reset
        self._flags: set[str] = set()
        self._skips = 0

    def transmit(self, samples: Words, banks: ArrayLike = 0) -> Words:
        """Whole beats [input, time, 2], and each sample's bank, to what leaves the core meanwhile."""
        datapath = self.datapath
        outputs = datapath.process(samples, banks)
        self._flags |= {flag for flag in ("basis_saturated", "output_saturated") if getattr(datapath, flag)}
        datapath.basis_saturated = datapath.output_saturated = False
        if datapath.bypass and not self.config.guards.limit_in_bypass:
            return outputs
        limited = limit_magnitude(outputs, self._limit)
        if (limited != outputs).any():
            self._flags.add("output_limited")
        return limited

    def write(self, name: str, word: int) -> None:
        """To OUTPUT_LIMIT, ERROR_LIMIT, ROLLBACK_ENABLE or FLAGS."""
        fields = self._map[name].decode(word)
        ones = {field for field, value in fields.items() if value}
        match name:
            case "OUTPUT_LIMIT":
                self._limit = word
            case "ERROR_LIMIT":
                self.guards.limit = word
            case "ROLLBACK_ENABLE":
                self.guards.enabled = ones
            case "FLAGS":
                self._flags -= ones
                self.guards.flags -= ones
            case _:
                raise ValueError(f"the model of the core takes no write to {name}")

    def write_coefficients(self, words: Words) -> None:
        """[coefficient, 2] for every bank, or [bank, coefficient, 2]."""
        self.guards.latest, numbers = self._banked.spread(words), self._banked.numbers.ravel()
        if self.config.has_update_core:
            self.update.load(numbers, self.guards.latest[numbers])

    def commit(self) -> None:
        """The supervisor's pulse. Products use the set at once, and tables after their next refill."""
        self._committed, self.guards.uncommitted = self.guards.staged[self._banked.numbers], False
        self.datapath.ceiling = self.guards.ceiling
        if self.config.hardware.datapath == "products":
            self.datapath.coefficients = self._committed

    def start_refill(self) -> None:
        self._refilling = self._committed

    def end_refill(self, bank: int = 0) -> None:
        self.datapath.coefficients = self.datapath.coefficients.copy()
        self.datapath.coefficients[bank] = self._refilling[bank]

    def judge(self, amplifier: int, observed: Observed, began: bool, adapting: bool, bank: int = 0) -> None:
        """What `feedback` has made of a snapshot, and CONTROL.adapt when it began and at its verdict."""
        self._skips += began and not observed.settled
        if observed.flag:
            self._flags.add(observed.flag)
        self.guards.advise(amplifier, observed.advice, adapting and observed.settled)
        if adapting:
            self.guards.judge(amplifier, observed.cause, observed.settled, bank)

    @property
    def observed(self) -> list[int]:
        """The PAs of the next round."""
        schedule = self.config.schedule
        return schedule.observed[schedule.position(self.update.rounds)].tolist()

    def learn(
        self, sent: Words, windows: Words, skip: Flags, banks: ArrayLike = 0
    ) -> list[tuple[int, list[int]]]:
        """One round, as `UpdateModel.step`. Returns the PA and the error of each observation that counts."""
        amplifiers, group = self.observed, self.guards.zones.skipped_together
        errors = self.update.step(sent, windows, skip, banks).tolist()
        used = ~skip.reshape(-1, group).any(axis=1).repeat(group)
        measured = [(pa, error) for pa, error, kept in zip(amplifiers, errors, used, strict=True) if kept]
        self.guards.latest = self.update.coefficients
        for (amplifier, error), bank in zip(measured, np.broadcast_to(banks, len(used))[used], strict=True):
            self.guards.measure(amplifier, error, bank)
        for tree in np.flatnonzero(self.update.saturated_trees).tolist():
            self.guards.saturate(tree)
        return measured

    def serve(self, order: Order) -> None:
        """One pass of the supervisor, without the commit that ends it."""
        outcome = self.guards.serve(order)
        if self.config.has_update_core:
            self.update.load(np.array(outcome.restored, dtype=np.int64), self.guards.latest[outcome.restored])
            if outcome.restart:
                self.update.restart()
            for tree in outcome.restarted_trees:
                self.update.restart_tree(tree)

    @property
    def flags(self) -> set[str]:
        return self._flags | self.guards.flags

    def registers(self) -> RegisterValues:
        """The counters, and the registers of the guards and of the feedback's correction."""
        if not self.config.has_update_core:
            return {}
        return self.guards.registers() | self.feedback.registers | {("SKIP_COUNT", 0): self._skips}
