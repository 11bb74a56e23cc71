"""The update core against its model: every error, and the coefficients, P and delta after every round."""

from dataclasses import asdict, replace
from itertools import accumulate

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge

from dpdhw.cosim import bench
from dpdhw.fixed import Format
from dpdhw.model.update.banks import BankedUpdateModel
from dpdhw.spec.banks import Banked
from dpdhw.spec.loader import load_config
from dpdhw.spec.update_formats import UpdateFormats
from dpdhw.spec.update_settings import SETTING_BITS, UpdateSettings

PATIENCE = 200_000


class Harness:
    def __init__(self, dut):
        self.dut, self.arguments = dut, bench.arguments()
        self.config = config = load_config(self.arguments["config"])
        self.banked = config.banked_coefficients
        self.formats = UpdateFormats(config)
        self.generator = np.random.default_rng(self.arguments["seed"])
        self.word = Format(config.hardware.coefficient_bits, 0)
        self.source = bench.Source(
            dut, dut.observation_valid, dut.observation_ready, dut.observation_payload, 0.3
        )
        dut.restart.value = dut.load_valid.value = dut.load_index.value = dut.load_value.value = 0
        if hasattr(dut, "restart_tree_valid"):
            dut.restart_tree_valid.value = dut.restart_tree_tree.value = 0
        if self.banked.banks > 1:
            dut.restart_tree_bank.value = 0
        self.forget_all(UpdateSettings.encode(config.recursion))

    def forget_all(self, settings):
        words = self.config.coefficient_words(self.config.pass_through())
        self.shadow, self.model = self.banked.spread(words), BankedUpdateModel(self.config, words)
        self.program(settings)
        self.model.restart()

    def program(self, settings):
        self.settings, value = settings, 0
        for bank in self.model.banks:
            bank.settings = settings
        for name, bits in reversed(SETTING_BITS.items()):
            value = value << bits | asdict(settings)[name]
        self.dut.settings.value = value

    def amplifier_like(self, count):
        shape = (count, self.config.basis.window)
        sent = 0.2 * (self.generator.normal(size=shape) + 1j * self.generator.normal(size=shape))
        samples = self.config.hardware.sample_format
        return samples.quantise(sent[:, self.config.basis.memory]), samples.quantise(
            sent * (1 - (0.4 - 0.5j) * abs(sent) ** 2)
        )

    def extremes(self, count):
        samples = self.config.hardware.sample_format
        words = self.generator.choice(
            [samples.lowest, samples.highest, 0, -1, 1], (count, 1 + self.config.basis.window, 2)
        )
        return words[:, 0], words[:, 1:]

    def faint(self, count):
        """Feedback far below the drive, which pushes the coefficients to the end of their range."""
        sent, windows = self.amplifier_like(count)
        return sent, windows >> self.generator.integers(5, self.config.hardware.sample_bits)

    def offer(self, stimulus, skipping):
        count = self.config.schedule.observed.shape[1]
        sent, windows = stimulus(count)
        skip = self.generator.random(count) < skipping / count
        banks = self.generator.integers(self.banked.banks, size=count)
        samples = self.config.hardware.sample_format
        for n in range(count):
            beats = [samples.pack(feedback) for feedback in windows[n]]
            beats[-1] |= (
                samples.pack(sent[n]) | (1 | int(skip[n]) << 1 | int(banks[n]) << 2) << 2 * samples.bits
            ) << 2 * samples.bits
            self.source.send(beats)
        return sent, windows, skip, banks

    async def run(self, rounds, stimulus, skipping=0.0):
        for sent, windows, skip, banks in [self.offer(stimulus, skipping) for _ in range(rounds)]:
            observed = self.config.schedule.observed_in(self.model.rounds, 1)[0]
            errors = self.model.step(sent, windows, skip, banks)
            if self.config.schedule.averages:
                skip = (
                    skip.reshape(self.config.structure.trees, -1)
                    .any(axis=1)
                    .repeat(self.config.structure.shares[-1])
                )
            reported, clamped = await self.watch_round()
            assert clamped == self.model.saturated_trees.any()
            origins = zip(observed[~skip].tolist(), banks[~skip].tolist(), strict=True)
            assert reported == dict(zip(origins, errors[~skip].tolist(), strict=True))
            np.testing.assert_array_equal(self.shadow, self.model.coefficients)
            self.check_p()

    async def watch_round(self):
        dut, reported, clamped, edge = self.dut, {}, False, RisingEdge(self.dut.clk)
        error_word = Format(self.formats.bits + 1, 0)
        for _ in range(PATIENCE):
            await edge
            if dut.write_valid.value:
                self.shadow[int(dut.write_index.value)] = self.word.unpack(int(dut.write_value.value))
                clamped |= bool(dut.saturated.value)
            if dut.error_valid.value:
                origin = int(dut.error_amplifier.value), self.banked.banks > 1 and int(dut.error_bank.value)
                reported[origin] = error_word.unpack(int(dut.error_value.value)).tolist()
            if dut.round_done.value:
                return reported, clamped
        raise AssertionError("the round never ended")

    def check_p(self):
        sizes, trees, banks = self.config.schedule.block_sizes, self.config.structure.trees, self.banked.banks
        words = trees * sum(size * -(-size // self.formats.macs) for size in sizes)
        starts = (Banked(count, banks).numbers[:, 0].tolist() for count in (words, trees * len(sizes)))
        for bank in zip(self.model.banks, *starts, strict=True):
            self.check_bank(*bank)

    def check_bank(self, model, address, first_block):
        """MAC j holds columns j, j + macs, ... of each root, row after row and block after block."""
        macs, roots = self.formats.macs, model.roots
        rams = [getattr(self.dut.matrix, f"mac{n}").roots for n in range(macs)]
        states, root = self.dut.scalars.forgetting.states, self.formats.root
        sizes = self.config.schedule.block_sizes
        for tree, block in np.ndindex(roots.shape[:2]):
            size = sizes[block]
            chunks = -(-size // macs)
            for row, column in np.ndindex(size, size):
                held = rams[column % macs][address + row * chunks + column // macs].value
                assert root.unpack(int(held)).tolist() == roots[tree, block, row, column].tolist()
            address += size * chunks
            state, word = (
                model.forgetting[tree][block],
                int(states[first_block + tree * len(sizes) + block].value),
            )
            directional = (6, 17, 8, 6, 10, self.formats.bits + 10, self.formats.bits + 4, 3)
            widths = directional if self.config.training.is_directional else (34, 6, 34)
            starts = accumulate(widths, initial=0)
            assert (
                tuple(word >> n & (1 << bits) - 1 for bits, n in zip(widths, starts, strict=False)) == state
            )

    async def until_idle(self):
        await ClockCycles(self.dut.clk, 2)
        await bench.until(self.dut, lambda: self.dut.idle.value, PATIENCE, "idle")

    async def load(self, words):
        await self.until_idle()
        numbers = self.banked.numbers.ravel()
        for index, word in zip(numbers.tolist(), words[numbers], strict=True):
            self.dut.load_valid.value, self.dut.load_index.value = 1, index
            self.dut.load_value.value = self.word.pack(word)
            await RisingEdge(self.dut.clk)
        self.dut.load_valid.value = 0
        self.model.load(numbers, words[numbers])
        self.shadow[numbers] = words[numbers]

    async def interrupt_a_round(self):
        self.offer(self.amplifier_like, 0)
        self.offer(self.amplifier_like, 0)
        await ClockCycles(self.dut.clk, int(self.generator.integers(1, 2 * self.arguments["round_cycles"])))
        self.source.clear()

    async def restart(self, **changes):
        self.program(UpdateSettings.encode(replace(self.config.recursion, **changes)))
        self.dut.restart.value = 1
        await RisingEdge(self.dut.clk)
        self.dut.restart.value = 0
        self.model.restart()
        await self.until_idle()

    async def restart_tree(self, tree):
        await self.until_idle()
        bank, self.dut.restart_tree_tree.value = divmod(tree, self.config.structure.trees)
        self.dut.restart_tree_valid.value = 1
        if self.banked.banks > 1:
            self.dut.restart_tree_bank.value = bank
        await RisingEdge(self.dut.clk)
        self.dut.restart_tree_valid.value = 0
        self.model.restart_tree(tree)
        await self.until_idle()
        self.check_p()


@cocotb.test()
async def follows_the_model(dut):
    harness = Harness(dut)
    rounds = harness.arguments["rounds"]
    await bench.start(dut)
    await harness.run(2 * rounds, harness.amplifier_like, skipping=0.3)
    if harness.config.guards.scope == "tree":
        for tree in (harness.config.structure.trees * harness.banked.banks - 1, 0):
            await harness.restart_tree(tree)
            await harness.run(3, harness.amplifier_like)

    # Fast forgetting takes delta to its floor, and makes the root shrink and be doubled.
    await harness.interrupt_a_round()
    await harness.restart(mu=1e6, lambda0=0.5, rho=0.999, lambda_limit=0.7, p_limit=1e7)
    await harness.load(
        harness.generator.integers(harness.word.lowest, harness.word.highest, harness.shadow.shape)
    )
    await harness.run(rounds, harness.faint)
    await harness.run(rounds, harness.extremes)
    await harness.restart(mu=1e-3, lambda0=0.5, rho=0.0, lambda_limit=0.6)
    await harness.run(rounds, harness.extremes, skipping=0.2)

    await harness.interrupt_a_round()
    await bench.reset(dut)
    harness.forget_all(harness.settings)
    await harness.run(rounds, harness.amplifier_like)
