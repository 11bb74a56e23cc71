"""Lemma 1's network: the basis terms, and a complex multiplier for every coefficient."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Module, Value

from dpdhw.errors import InputError
from dpdhw.hdl.datapath.banked_coefficients import MIN_BANKED_LATENCY, banked_coefficients
from dpdhw.hdl.datapath.basis import BasisGenerator, basis_latency
from dpdhw.hdl.datapath.coefficient_bank import MIN_LATENCY, coefficient_bank
from dpdhw.hdl.datapath.complex_arithmetic import (
    ComplexMultiplier,
    TimesOne,
    complex_multiplier_latency,
    operand,
    term_operand_layout,
)
from dpdhw.hdl.datapath.envelope import ceiling_cycle
from dpdhw.hdl.datapath.forest import Addend, Spreader, forest_latency, forest_sums
from dpdhw.hdl.datapath.network import MAX_PORT_BITS, Feed, Sums
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.hierarchy import Placer
from dpdhw.spec.basis import DC
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.structure import Node


class _Stages(NamedTuple):
    """Cycles after a beat is taken."""

    terms: int
    operands: int  # the multipliers read the terms and the coefficients
    sums: int


def _check_port_width(config: Config) -> None:
    lanes, terms = config.hardware.samples_per_clock, config.structure.term_count
    if lanes * terms * 2 * config.hardware.basis_format.bits > MAX_PORT_BITS:
        raise InputError(
            f"hardware.samples_per_clock: so many lanes of {terms} terms do not fit one Verilog port of "
            f"{MAX_PORT_BITS} bits; try {lanes // 2}"
        )


class ProductNetwork:
    """A `Network` that swaps its coefficients at the commit. Nothing is rounded after the terms."""

    def __init__(self, config: Config, reset_words: Sequence[Sequence[int]]) -> None:
        _check_port_width(config)
        self.config, self._reset_words = config, reset_words
        self._bounded = SnapshotPlan(config).has_tracker
        self.status_ports: Mapping[str, int] = {}
        hardware = config.hardware
        formats = [hardware.term_format(term.power) for term in config.basis.terms]
        fractions = [
            t.fraction + c.fraction for t, c in zip(formats, config.coefficient_formats, strict=True)
        ]
        self.fraction = max(fractions)
        self._term_bits = [format_.bits for format_ in formats]
        self._alignments = [self.fraction - fraction for fraction in fractions]
        self._product_cycles = [
            TimesOne.latency
            if term == DC
            else complex_multiplier_latency(bits, hardware.coefficient_bits, hardware.target)
            for term, bits in zip(config.basis.terms, self._term_bits, strict=True)
        ]
        terms = max(
            basis_latency(config, bounded=self._bounded),
            (MIN_LATENCY if config.beams.banks == 1 else MIN_BANKED_LATENCY) - 1,
        )
        adding = forest_latency(list(zip(config.structure.term_groups, self._product_cycles, strict=True)))
        self.stages = _Stages(terms, operands=terms + 1, sums=terms + 1 + adding)
        self.latency = self.stages.sums

    def _generators(self, m: Module, feed: Feed) -> list[BasisGenerator]:
        """One for each input."""
        generators = []
        for source in range(self.config.structure.inputs):
            generator = BasisGenerator(
                self.config, self.config.hardware.samples_per_clock, bounded=self._bounded
            )
            m.submodules[f"basis{source}"] = generator
            wait = self.stages.terms - generator.latency
            m.d.comb += [
                generator.i_valid.eq(delay(m, feed.taken, wait, reset=True, name="taken")),
                generator.i.eq(delay(m, feed.samples[source], wait, name="sample")),
            ]
            if self._bounded:
                cycle = wait + ceiling_cycle(self.config.hardware)
                m.d.comb += generator.ceiling.eq(feed.ceiling_after(m, cycle))
            generators.append(generator)
        return generators

    def _operand(self, m: Module, term: Any, position: int, name: str) -> Value:
        bits = self._term_bits[position]
        re, im = (term[half].shift_right(len(term[half]) - bits) for half in ("re", "im"))
        return operand(m, term_operand_layout(bits), re, im, name)

    def _totals(
        self, placer: Placer, lane: int, terms: Sequence[Any], coefficients: Sequence[Value]
    ) -> list[Value]:
        """From `terms[input][term]` to the sum of each RF output."""
        structure, hardware, spreader = self.config.structure, self.config.hardware, Spreader(placer)
        operands = {
            (source, position): self._operand(
                placer.m, terms[source][position], position, f"in{source}_lane{lane}_term{position}"
            )
            for source in range(structure.inputs)
            for position, term in enumerate(self.config.basis.terms)
            if term != DC
        }

        def product(node: Node, position: int, index: int) -> Addend:
            bits = self._term_bits[position], hardware.coefficient_bits, self._alignments[position]
            key, coefficient = (structure.input_of(node.amplifiers[0]), position), coefficients[index]
            if key in operands:
                term = spreader.near(key, operands[key], f"operand{index}_lane{lane}")
                name = f"coef_mul_{index}_lane{lane}"
                value = placer.place(
                    name, ComplexMultiplier, *bits, hardware.target, term=term, coefficient=coefficient
                )
            else:
                value = placer.place(f"dc{index}_lane{lane}", TimesOne, *bits, coefficient=coefficient)
            return Addend(self._product_cycles[position], 1 << (sum(bits) - 1), value)

        def products_of(node: Node) -> list[Addend]:
            return [product(node, *pair) for pair in zip(node.terms, node.coefficients, strict=True)]

        return forest_sums(placer, structure, lane, products_of)

    def _sample(self, m: Module, generator: BasisGenerator, lane: int) -> Value:
        linear, at = generator.o[lane][self.config.basis.linear_index], self.stages
        sample = Cat(linear[half][-self.config.hardware.sample_bits :] for half in ("re", "im"))
        return delay(m, sample, at.sums + 1 - at.terms, name=f"bypassed_lane{lane}")

    def build(self, placer: Placer, feed: Feed) -> Sums:
        m, hardware, at = placer.m, self.config.hardware, self.stages
        generators, lanes = self._generators(m, feed), range(hardware.samples_per_clock)
        words, banks = self._reset_words, self.config.beams.banks
        if banks == 1:
            coefficients = coefficient_bank(
                placer, feed.write, feed.commit, words, at.operands, hardware.target
            )
        else:
            coefficients = banked_coefficients(placer, feed, words, banks, at.operands, hardware.target)
        return Sums(
            valid=delay(m, generators[0].o_valid, at.sums - at.terms, reset=True, name="valid"),
            totals=[self._totals(placer, n, [each.o[n] for each in generators], coefficients) for n in lanes],
            samples=[[self._sample(m, generator, lane) for generator in generators] for lane in lanes],
            saturated=[generator.saturated for generator in generators],
        )
