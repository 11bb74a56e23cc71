"""Decides which coefficients reach the datapath: the learnt, the written or the last good ones."""

import numpy as np
from amaranth.hdl import Cat, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.fixed import Words
from dpdhw.hdl.guards.command_queue import CommandQueue
from dpdhw.hdl.guards.divergence import DivergenceMonitor
from dpdhw.hdl.guards.error_power import ErrorPower
from dpdhw.hdl.guards.good_coefficients import GoodCoefficients
from dpdhw.hdl.guards.last_resort import last_resort_ports
from dpdhw.hdl.guards.supervisor import Supervisor
from dpdhw.hdl.guards.zone_keeper import ZoneKeeper
from dpdhw.hdl.lib.adaptation_ports import OBSERVING, verdict_report
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import coefficient_write, error_report, tree_request, with_bank
from dpdhw.hdl.lib.register_ports import complex_array, count_events, register_ports
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order, Zones
from dpdhw.spec.registers.guards import ROLLBACK_FLAGS, guards_group

_ALARM_CYCLES = 2  # from a saturated write at the shadow set until it holds back its round's commit


def update_link(config: Config) -> wiring.Signature:
    """The update core's ports of the same names, as the guard sees them."""
    members = {
        "load": Out(coefficient_write(config)),
        "restart": Out(1),
        "write": In(coefficient_write(config)),
        "error": In(error_report(config)),
        "round_done": In(1),
        "saturated": In(1),
        "idle": In(1),
    }
    if Zones(config).count > 1:
        members["restart_tree"] = Out(tree_request(config))
    return wiring.Signature(members)


class CoefficientGuard(wiring.Component):
    """`words` are the coefficients after a reset.

    registers: the group "guards".
    staged, commit: to the datapath's shadow set, and the pulse that puts it to use.
    swapping: the datapath has not put the last commit to use yet; only with tables.
    ready: the RAMs have their reset values.
    update, observing, verdict: to the update core and the feedback path, where the core has them.
    acquiring: run rounds even while frozen; only where the core acquires.
    calibrates: a pulse that acts as COMMAND.restart; likewise.
    observed, origins, ceiling: with the tracker, as `last_resort_ports` has them.
    banks_on_probation: STATUS.probation for each bank, where there are several.
    serving, order: high during each pass of the supervisor, and what the pass does; for benches to watch.
    """

    module_name = "guard"

    def __init__(self, config: Config, words: Words) -> None:
        self.config, self.zones = config, Zones(config)
        built_in = not np.array_equal(words, config.coefficient_words(config.pass_through()))
        self._supervisor, self._keeper = Supervisor(self.zones), ZoneKeeper(self.zones, built_in)
        self._commands, self._good = CommandQueue(), GoodCoefficients(config, words)
        members = {
            "registers": In(register_ports(guards_group(config))),
            "staged": Out(coefficient_write(config)),
            "commit": Out(1),
            "ready": Out(1),
            "serving": Out(1),
            "order": Out(Order),
        }
        if config.hardware.datapath == "tables":
            members["swapping"] = In(1)
        if config.has_update_core:
            members |= {
                "update": Out(update_link(config)),
                "observing": Out(OBSERVING),
                "verdict": In(verdict_report(config)),
            }
            if config.feedback.acquires:
                members |= {"acquiring": In(1), "calibrates": In(1)}
        if self.zones.recover:
            members |= {
                name: last_resort_ports(self.zones)[name] for name in ("observed", "origins", "ceiling")
            }
        if self.zones.banks > 1:
            members["banks_on_probation"] = Out(self.zones.banks)
        super().__init__(members)

    def _serve_the_bus(self, m: Module) -> None:
        registers, good, busy = self.registers, self._good, self._supervisor.busy
        index, write, word = complex_array(
            m, registers.COEFFICIENT_I, registers.COEFFICIENT_Q, good.read_back
        )
        if (banks := self.config.beams.banks) > 1:
            bank = registers.COEFFICIENT_BANK.fields.value
            index, busy = Cat(index, bank), busy | delay(m, bank >= banks, name="no_such_bank")
        m.d.comb += [
            good.written.index.eq(index),
            good.written.valid.eq(write),
            good.written.value.eq(word),
            registers.COEFFICIENT_I.locked.eq(busy),
            registers.COEFFICIENT_Q.locked.eq(busy),
            registers.status.busy.eq(self._supervisor.busy),
            *(
                self._commands.given[name].eq(registers.command[name])
                for name, _ in registers.command.shape()
            ),
        ]

    def _run_rounds(self, m: Module) -> None:
        update, observing, supervisor, good = self.update, self.observing, self._supervisor, self._good
        wiring.connect(m, wiring.flipped(update.write), good.learnt)
        wiring.connect(m, good.load, wiring.flipped(update.load))
        m.d.sync += supervisor.quiet.eq(observing.resting & update.idle)
        done = delay(m, update.round_done, good.latency + _ALARM_CYCLES, reset=True, name="round_done")
        m.d.comb += [
            good.at_end.eq(update.saturated),
            supervisor.adapt.eq(self.registers.control.adapt),
            supervisor.acquiring.eq(getattr(self, "acquiring", 0)),
            supervisor.realign.eq(observing.realign),
            supervisor.round_done.eq(done),
            update.restart.eq(supervisor.restart),
            observing.adapt.eq(supervisor.adapt),
            *(getattr(observing, n).eq(getattr(supervisor, n)) for n in ("busy", "run", "flush", "restart")),
        ]
        if self.zones.count > 1:
            m.d.comb += [
                update.restart_tree.valid.eq(supervisor.restart_zone),
                update.restart_tree.tree.eq(getattr(self._keeper, "tree", supervisor.visit.zone)),
            ]
        if self.zones.banks > 1:
            m.d.comb += update.restart_tree.bank.eq(self._keeper.bank)
            m.d.comb += self.banks_on_probation.eq(self._keeper.banks_on_probation)

    def _watch(self, m: Module) -> None:
        registers, verdict, supervisor, keeper = self.registers, self.verdict, self._supervisor, self._keeper
        m.submodules.power = power = ErrorPower(self.config)
        m.submodules.monitor = monitor = DivergenceMonitor(self.config)
        wiring.connect(m, wiring.flipped(self.update.error), power.error)
        wiring.connect(m, power.measured, monitor.measured)
        wiring.connect(m, self._good.saturated, monitor.saturated)
        wiring.connect(m, keeper.review, monitor.review)
        judged = verdict.valid & registers.control.adapt
        m.d.sync += [
            monitor.amplifier.eq(with_bank(verdict.amplifier, verdict)),
            monitor.unusable.eq(judged & verdict.cause.as_value().any() & ~verdict.cause.drive_idle),
            monitor.usable.eq(judged & verdict.settled),
        ]
        for name in (flag.name for flag in ROLLBACK_FLAGS):
            m.d.comb += [
                monitor.enabled[name].eq(registers.ROLLBACK_ENABLE.fields[name]),
                registers.flags[name].eq(keeper.rolled_back[name]),
            ]
        m.d.comb += [
            monitor.limit.eq(registers.ERROR_LIMIT.fields.value),
            supervisor.due.eq(monitor.due | keeper.due if self.zones.recover else monitor.due),
            supervisor.alarm.eq(monitor.alarm),
            supervisor.measured.eq(power.measured.valid),
            power.bus_index.eq(registers.ERROR_POWER.index),
            registers.ERROR_POWER.fields.value.eq(power.average),
            registers.status.probation.eq(keeper.probation),
            registers.flags.update_saturated.eq(self._good.saturated.valid),
            self.ready.eq(supervisor.ready & power.ready),
        ]
        count_events(m, registers.ROLLBACK_COUNT, keeper.rolled_back.as_value().any(), "rolled_back")
        count_events(m, registers.UPDATE_COUNT, power.measured.valid, "updated")

    def _take_advice(self, m: Module) -> None:
        verdict, keeper, registers = self.verdict, self._keeper, self.registers
        learnt = verdict.valid & verdict.settled & registers.control.adapt
        may_drop = registers.ROLLBACK_ENABLE.fields.diverged_error
        m.d.sync += [
            keeper.advice.drop.eq(verdict.valid & verdict.advice.drop & may_drop),
            keeper.advice.renew.eq(verdict.valid & verdict.advice.renew),
            keeper.advice.peak.eq(Mux(learnt, verdict.advice.peak, 0)),
            keeper.advised.eq(verdict.amplifier),
        ]
        m.d.comb += [
            keeper.observed.eq(self.observed),
            self.origins.eq(keeper.origins),
            self.ceiling.eq(keeper.ceiling),
            registers.flags.good_set_dropped.eq(keeper.dropped),
        ]
        if self.config.feedback.acquires:
            m.d.comb += self._commands.given.restart.eq(registers.command.restart | self.calibrates)

    def _name_the_amplifier(self, m: Module) -> None:
        trees, amplifiers, keeper = self.registers.TREE_STATUS, self.registers.FEEDBACK_UNUSABLE, self._keeper
        verdict = self.verdict
        # It is filled by the time that ErrorPower's RAM of as many words is.
        m.submodules.unusable = unusable = AmplifierRam(1, self.config.structure.total_amplifiers, 0)
        m.d.comb += [
            keeper.bus_zone.eq(trees.index),
            trees.fields.probation.eq(keeper.bus_standing.probation),
            *(trees.fields[f.name].eq(keeper.bus_standing.cause[f.name]) for f in ROLLBACK_FLAGS),
            unusable.write.eq(verdict.valid & ~verdict.cause.drive_idle & self.registers.control.adapt),
            unusable.write_index.eq(verdict.amplifier),
            unusable.write_word.eq(~verdict.settled),
            unusable.bus_index.eq(amplifiers.index),
            amplifiers.fields.value.eq(unusable.bus_word),
        ]

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.supervisor = supervisor = self._supervisor
        m.submodules.keeper, m.submodules.commands, m.submodules.good = (
            self._keeper,
            self._commands,
            self._good,
        )
        wiring.connect(m, self._commands.next, supervisor.command)
        wiring.connect(m, supervisor.visit, self._keeper.visit)
        wiring.connect(m, self._keeper.copy, self._good.copy)
        wiring.connect(m, self._good.staged, wiring.flipped(self.staged))
        m.d.comb += [
            supervisor.changed.eq(self._good.changed),
            supervisor.swapping.eq(getattr(self, "swapping", 0)),
            self.commit.eq(supervisor.commit),
            self.serving.eq(supervisor.visit.active),
            self.order.eq(supervisor.visit.order),
        ]
        self._serve_the_bus(m)
        if not self.config.has_update_core:
            m.d.comb += [supervisor.quiet.eq(1), self.ready.eq(supervisor.ready)]
            return m
        self._run_rounds(m)
        self._watch(m)
        if self.zones.recover:
            self._take_advice(m)
        if self.zones.by_tree:
            self._name_the_amplifier(m)
        return m
