"""The guards in Amaranth's simulator, between stand-ins for the rest of the core."""

import numpy as np
from amaranth.hdl import Cat, Value
from amaranth.sim import Simulator

from dpdhw.hdl.guards.coefficient_guard import CoefficientGuard
from dpdhw.model.feedback.observation import Advice
from dpdhw.model.guards.supervisor import GuardsModel
from dpdhw.spec.guards import Order, Zones
from dpdhw.spec.registers.guards import ROLLBACK_FLAGS

CAUSES = [flag.name for flag in ROLLBACK_FLAGS]
SWAP_CYCLES = 45
RESTART_CYCLES = 24  # longer than the supervisor's own wait


def run(config, scenario):
    """`scenario` is an async function of a Bench. Returns the bench."""
    bench = Bench(config)

    async def testbench(ctx):
        bench.ctx = ctx
        await bench.start()
        await scenario(bench)

    simulator = Simulator(bench.guard)
    simulator.add_clock(1e-8)
    simulator.add_testbench(testbench)
    simulator.run()
    return bench


class Bench:
    """Each action goes to the hardware and to the model, and ends by comparing the two."""

    def __init__(self, config):
        self.config, self.zones = config, Zones(config)
        self.banked = config.banked_coefficients
        self.rng = np.random.default_rng(1)
        words = self._words(config.structure.coefficient_count)
        self.guard, self.model = CoefficientGuard(config, words), GuardsModel(config, words)
        self.registers = self.guard.registers
        self.shadow, self.in_use, self.learning, self.expected = (self.banked.spread(words) for _ in range(4))
        self.flags, self.restarted, self.to_restart = set(), set(), set()
        self.advice = {}  # for the next round, by PA
        self.adapting = self.acquiring = self.in_round = False
        self._swapping = self._restarting = self._flushed = 0
        guard, observing = self.guard, self.guard.observing
        tree = guard.update.restart_tree.valid if self.zones.count > 1 else Value.cast(0)
        self._events = Cat(
            guard.staged.valid, guard.update.load.valid, guard.commit, guard.update.restart, tree
        )
        self._sampled = (self._events, self.registers.flags.as_value(), observing.flush, observing.run)

    def _words(self, count):
        return self.rng.integers(-1000, 1000, (count, 2))

    def _bank_of(self, port):
        return self.ctx.get(port.bank) if self.zones.banks > 1 else 0

    def _name(self, port, pa):
        """Returns the bank that this PA is observed in."""
        self.ctx.set(port.amplifier, pa)
        if self.zones.banks > 1:
            self.ctx.set(port.bank, self._banks[pa])
        return self._banks[pa]

    def _show(self, number):
        bank, index = divmod(number, 1 << self.banked.own_bits)
        self.ctx.set(self.registers.COEFFICIENT_Q.index, index)
        if self.zones.banks > 1:
            self.ctx.set(self.registers.COEFFICIENT_BANK.fields.value, bank)

    def _take(self, port, words):
        value = self.ctx.get(port.value)
        words[self.ctx.get(port.index)] = value.re, value.im

    def _serve_events(self, events):
        ctx, guard, update = self.ctx, self.guard, self.guard.update
        if events & 1:
            self._take(guard.staged, self.shadow)
        if events & 2:
            assert not (self.in_round or self._restarting)
            self._take(update.load, self.learning)
        if events & 4:
            self.in_use = self.shadow.copy()
            self._swapping = SWAP_CYCLES * hasattr(guard, "swapping")
        if events & 8:
            assert self._flushed > 8 and ctx.get(guard.observing.restart)
            self.restarted |= {"all"}
        if events & 16:
            self.restarted |= {
                self._bank_of(update.restart_tree) * self.zones.per_bank + ctx.get(update.restart_tree.tree)
            }
        if events & 24:
            assert not (self.in_round or self._restarting)
            self._restarting = RESTART_CYCLES
            ctx.set(update.idle, 0)

    async def tick(self, cycles=1):
        ctx = self.ctx
        for _ in range(cycles):
            events, flags, flush, self.running = (ctx.get(signal) for signal in self._sampled)
            self._flushed = (self._flushed + 1) * flush
            if events:
                self._serve_events(events)
            if flags:
                self.flags |= {n for n, _ in self.registers.flags.shape() if ctx.get(self.registers.flags[n])}
            await ctx.tick()
            if self._swapping:
                self._swapping -= 1
                ctx.set(self.guard.swapping, self._swapping > 0)
            if self._restarting:
                assert not self.running
                self._restarting -= 1
                ctx.set(self.guard.update.idle, not self._restarting)

    async def pulse(self, *signals, gap=0):
        for level in (1, 0):
            for signal in signals:
                self.ctx.set(signal, level)
            await self.tick(level or gap)

    async def until(self, condition):
        for _ in range(3000):
            if condition():
                return
            await self.tick()
        raise AssertionError("the supervisor hangs")

    async def start(self):
        self.ctx.set(self.guard.observing.resting, 1)
        self.ctx.set(self.guard.update.idle, 1)
        self.configure(self.model.limit, self.model.enabled)
        await self.until(lambda: self.ctx.get(self.guard.ready))
        assert not self.ctx.get(self.registers.status.busy)
        await self.check()

    def configure(self, limit, enabled):
        self.model.limit, self.model.enabled = limit, set(enabled)
        self.ctx.set(self.registers.ERROR_LIMIT.fields.value, limit)
        for name in CAUSES:
            self.ctx.set(self.registers.ROLLBACK_ENABLE.fields[name], name in enabled)

    def _committed(self):
        if self.model.uncommitted:
            self.expected, self.model.uncommitted = self.model.staged, False

    def _serve(self, order):
        outcome = self.model.serve(order)
        self.to_restart |= {"all"} if outcome.restart else set(outcome.restarted_trees)
        self._committed()

    async def _pause(self, was_running, orders=()):
        """Lets the supervisor serve the orders, and come to rest."""
        freezes = [Order.FREEZE] * (not self.adapting)
        for order in [Order.REVIEW] * was_running + list(orders) + freezes:
            self._serve(order)
        await self.tick(4)
        busy, runs = self.registers.status.busy, self.adapting or self.acquiring
        assert not self.running
        await self.until(lambda: self.running if runs else not self.ctx.get(busy))
        assert self._flushed == 0 if runs else self._flushed and not self._swapping
        assert self.ctx.get(busy) == self.ctx.get(self.guard.observing.busy) == runs
        await self.check()

    async def read(self, name, index):
        port = getattr(self.registers, name)
        if hasattr(port, "index"):
            self.ctx.set(port.index, index)
            await self.tick(2)
        return self.ctx.get(port.fields.as_value())

    async def check(self):
        model = self.model
        assert self.in_use.tolist() == self.expected.tolist()
        assert self.learning.tolist() == model.latest.tolist()
        assert self.flags == model.flags
        assert self.restarted == self.to_restart or "all" in self.restarted & self.to_restart
        assert self.ctx.get(self.registers.status.probation) == model.probation
        assert self.ctx.get(self.guard.observing.adapt) == self.adapting
        assert self.ctx.get(self.registers.COEFFICIENT_Q.locked) == (self.adapting or self.acquiring)
        for flags in (self.flags, model.flags, self.restarted, self.to_restart):
            flags.clear()
        if self.zones.recover:
            await self._check_last_resort()
        expected = model.registers()
        assert {key: await self.read(*key) for key in expected} == expected
        self._show(index := int(self.banked.numbers.flat[self.rng.integers(self.banked.numbers.size)]))
        await self.tick(3)
        parts = (self.registers.COEFFICIENT_I, self.registers.COEFFICIENT_Q)
        assert [self.ctx.get(part.fields.value) for part in parts] == model.latest[index].tolist()

    async def _check_last_resort(self):
        assert self.ctx.get(self.guard.ceiling) == self.model.ceiling
        pa = int(self.rng.integers(self.config.structure.total_amplifiers))
        self.ctx.set(self.guard.observed, pa)
        await self.tick(5)
        origins, tree = self.ctx.get(self.guard.origins), pa // self.zones.amplifiers
        assert (origins.given, origins.generation) == (self.model.given[tree], self.model.generations[tree])

    async def set_modes(self, adapt, acquiring=False):
        was_running, froze = self.adapting or self.acquiring, self.model.adapted and not adapt
        self.adapting, self.acquiring = adapt, acquiring
        self.ctx.set(self.registers.control.adapt, adapt)
        if hasattr(self.guard, "acquiring"):
            self.ctx.set(self.guard.acquiring, acquiring)
        if froze or was_running != (adapt or acquiring):
            await self._pause(was_running)

    async def write(self, index):
        """While frozen."""
        parts = (self.registers.COEFFICIENT_I, self.registers.COEFFICIENT_Q)
        self.model.latest[index] = word = self._words(1)[0]
        self._show(index)
        for part, half in zip(parts, word.tolist(), strict=True):
            self.ctx.set(part.data, half)
            await self.pulse(part.written, gap=4)

    async def command(self, *names, gap=0):
        was_running = self.adapting or self.acquiring
        for n, name in enumerate(names, 1):
            await self.pulse(self.registers.command[name], gap=gap * (n < len(names)))
        await self._pause(was_running, [Order[name.upper()] for name in names])

    async def realign(self):
        await self.pulse(self.guard.observing.realign, gap=1)
        assert self._flushed
        if self.adapting or self.acquiring:
            await self._pause(True)

    async def _judge(self, causes):
        verdict = self.guard.verdict
        for pa, cause in enumerate(causes):
            flag = {} if cause in (None, "unsettled") else {cause: 1}
            bank = self._name(verdict, pa)
            self.ctx.set(verdict.cause, flag)
            self.ctx.set(verdict.settled, cause is None)
            if self.zones.recover:
                advice = self.advice.pop(pa, Advice())
                self.ctx.set(verdict.advice, advice._asdict())
                self.model.advise(pa, advice, self.adapting and cause is None)
            await self.pulse(verdict.valid, gap=1)
            if self.adapting:
                self.model.judge(pa, cause if flag else None, cause is None, bank)

    async def _learn(self, errors, used, saturating):
        update, tree_of = self.guard.update, self.config.structure.shares[-1]
        for pa in used:
            bank = self._name(update.error, pa)
            self.ctx.set(update.error.value, {"re": errors[pa][0], "im": errors[pa][1]})
            await self.pulse(update.error.valid, gap=1)
            self.model.measure(pa, errors[pa], bank)
        await self.tick(10)
        for tree in sorted({pa // tree_of for pa in used}):
            bank = self._banks[tree * tree_of]
            numbers = self.banked.numbers[bank, self.config.schedule.tree_coefficients[tree]]
            for n, index in enumerate(numbers.tolist()):
                self.model.latest[index] = self.learning[index] = word = self._words(1)[0]
                self.ctx.set(update.write.index, index)
                self.ctx.set(update.write.value, {"re": int(word[0]), "im": int(word[1])})
                await self.pulse(update.write.valid, *[update.saturated] * (n == 0 and tree in saturating))
            if tree in saturating:
                self.model.saturate(bank * self.config.structure.trees + tree)

    async def round(self, errors, causes, saturating=(), banks=None):
        """An error and a cause to skip, None or "unsettled" for each PA; and the trees that saturate."""
        assert self.running
        self._banks = banks or [0] * len(causes)
        self.in_round, group = True, self.zones.skipped_together
        self.ctx.set(self.guard.observing.resting, 0)
        await self._judge(causes)
        self.ctx.set(self.guard.observing.resting, 1)
        self.ctx.set(self.guard.update.idle, 0)
        used = [
            pa for pa in range(len(causes)) if self.adapting and not any(causes[pa - pa % group :][:group])
        ]
        await self._learn(errors, used, saturating)
        await self.pulse(self.guard.update.round_done, gap=7)
        self.in_round = False
        self.ctx.set(self.guard.update.idle, 1)
        if not self.model.alarmed:
            self._committed()
        assert self.in_use.tolist() == self.expected.tolist()
        assert self.running != self.model.due and not self._flushed
        if self.model.due:
            await self._pause(True)
