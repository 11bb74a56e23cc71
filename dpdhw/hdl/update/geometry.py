"""How a schedule is laid out on the multiply-accumulate units (MACs) and in RAM.

The core works through a round in batches of trees. Each block update of a batch has a slot, which names
its intermediate results, and has a gate, which says whether its observations are to be skipped.
"""

from collections.abc import Callable
from enum import IntEnum
from itertools import accumulate
from typing import Any

from amaranth.lib import data, wiring

from dpdhw.hdl.lib.ports import bank_field, complex_layout, index_bits
from dpdhw.hdl.lib.ram import read_port
from dpdhw.spec.banks import Banked
from dpdhw.spec.config import Config
from dpdhw.spec.update_formats import LONGEST_SHIFT, NORMALISING_STEPS, UpdateFormats, Weight

SLOTS_WANTED = 8  # enough other work to fill the wait for a block's reciprocals
NORMALISING_BITS = NORMALISING_STEPS.bit_length()
NORM_SHIFT_BITS = LONGEST_SHIFT.bit_length()
STEP_SHIFT_BITS = (LONGEST_SHIFT + NORMALISING_STEPS).bit_length()


class Pass(IntEnum):
    """A sweep of the MACs. R is the root of P, psi the regressor."""

    PROJECT = 0  # h = R^T psi
    NORM = 1  # |h|^2
    GAIN = 2  # g = R h*
    SCALE = 3  # h times Potter's factor
    DOWNDATE = 4  # R less g times that


class Left(IntEnum):
    """The first operand of a coefficient operation."""

    TERM = 0
    SENT = 1
    RESIDUAL = 2
    GAIN = 3


class Right(IntEnum):
    WEIGHT = 0
    COEFFICIENT = 1
    INVERSE = 2
    SCALED = 3


class Result(IntEnum):
    PARTIAL = 0  # the sum goes on
    OBSERVED_RESIDUAL = 1
    RESIDUAL = 2
    REGRESSOR = 3
    SCALED = 4
    STEP = 5


class Geometry:
    def __init__(self, config: Config) -> None:
        self.config, self.formats, self.schedule = config, UpdateFormats(config), config.schedule
        self.macs = self.formats.macs
        structure, first = config.structure, self.schedule.rounds[0]
        divisors = [n for n in range(1, structure.trees + 1) if structure.trees % n == 0]
        self.trees = next((n for n in divisors if n * len(first.updates) >= SLOTS_WANTED), structure.trees)
        self.batches = structure.trees // self.trees
        self.slots = self.trees * len(first.updates)
        self.observations = self.trees * len(first.amplifiers)
        self.observations_per_gate = len(first.amplifiers) if self.schedule.averages else 1

        sizes = self.schedule.block_sizes
        *self.block_starts, self.tree_words = accumulate((n * self.chunks(n) for n in sizes), initial=0)
        self.banks = config.beams.banks
        self.banked_roots = Banked(structure.trees * self.tree_words, self.banks)
        self.banked_blocks = Banked(structure.trees * len(sizes), self.banks)
        self.root_words, self.blocks = self.banked_roots.size, self.banked_blocks.size
        self.tree_coefficients = structure.coefficient_count // structure.trees

        self.restarts_trees = config.guards.scope == "tree" and structure.trees * self.banks > 1
        self.tree_bits = index_bits(structure.trees) if self.restarts_trees else 0
        self.root_shift_bits = self.formats.longest_root_shift.bit_length()
        self.slot_bits = index_bits(self.slots)
        self.row_bits = index_bits(max(sizes))
        self.chunk_bits = index_bits(self.chunks(max(sizes)))
        self.offset_bits = index_bits(max(sizes) * self.chunks(max(sizes)))
        self.gate_bits = index_bits(self.observations // self.observations_per_gate)
        self.observation_bits = index_bits(self.observations)
        self.term_bits = index_bits(self.observations * structure.term_count)
        # A block's rows have at most one distinct error for each group.
        self.scaled_bits = index_bits(self.slots * len(structure.groups))
        self.residual_bits = index_bits(self.observations + self.slots * len(structure.groups))
        self.operand = complex_layout(self.formats.bits)

        finest = self.formats.error_fraction - config.hardware.basis_format.fraction
        counts = {1, *structure.shares}
        self.sent_weight = Weight(-(1 << finest), self.formats.error_fraction - self.formats.unit.fraction)
        self.weights = sorted({self.sent_weight.mantissa} | {self.formats.weight(n).mantissa for n in counts})
        steps = [self.formats.step_shift(term, 1) for term in range(structure.term_count)]
        # The coefficient unit only shifts down, so its sums first move up by this much.
        self.lift = max(0, -min(self.sent_weight.shift, *steps))
        most = structure.shares[-1]
        divisor = max(row.divisor for row in first.updates[0].rows)
        longest_step = max(self.formats.step_shift(term, divisor) for term in range(structure.term_count))
        longest = max(
            self.sent_weight.shift,
            self.formats.regressor_weight(most).shift,
            longest_step + LONGEST_SHIFT + NORMALISING_STEPS,
        )
        self.shift_bits = (longest + self.lift).bit_length()

    def chunks(self, size: int) -> int:
        """The ticks that the MACs take for a row."""
        return -(-size // self.macs)

    @property
    def batch(self) -> data.StructLayout:
        """Where the running batch starts in each numbering; constant while it runs."""
        structure = self.config.structure
        return data.StructLayout(
            {
                "root": self.banked_roots.own_bits,
                "block": self.banked_blocks.own_bits,
                "coefficient": index_bits(structure.coefficient_count),
                "amplifier": index_bits(structure.total_amplifiers),
                "first_tree": self.tree_bits,
                "initialising": 1,
                "one_tree": int(self.restarts_trees),  # only `tree` is initialised
                "tree": self.tree_bits,
            }
            | bank_field(self.config)  # the one being initialised
        )

    def bank_read(self, flow: Callable[[wiring.Signature], wiring.Member], name: str) -> dict[str, Any]:
        """A port that reads each observation's bank by its gate, if there are several."""
        return {name: flow(read_port(self.gate_bits, self.config.beams.bank_bits))} if self.banks > 1 else {}

    @property
    def sweep(self) -> data.StructLayout:
        """An instruction of the MACs: two nested loops, of which the inner one accumulates."""
        return data.StructLayout(
            {
                "kind": index_bits(len(Pass)),
                "slot": self.slot_bits,
                "gate": self.gate_bits,
                "tree": self.tree_bits,
                "block": index_bits(self.banked_blocks.count // self.batches),
                "root": index_bits(self.trees * self.tree_words),
                "inner_last": self.row_bits,
                "outer_last": self.row_bits,
                "last_macs": self.macs.bit_length(),  # the MACs that hold columns in a row's last chunk
            }
        )

    @property
    def operation(self) -> data.StructLayout:
        """An instruction of the coefficient unit: one product, added to a running sum."""
        rows = self.slot_bits + self.row_bits
        amplifiers = index_bits(self.trees * self.config.structure.shares[-1])
        return data.StructLayout(
            {
                "left": index_bits(len(Left)),
                "left_address": max(self.term_bits, self.residual_bits, rows),
                "right": index_bits(len(Right)),
                "right_address": max(index_bits(len(self.weights)), self.scaled_bits),
                "coefficient": index_bits(self.trees * self.tree_coefficients),
                "first": 1,
                "refines": 1,  # the sum so far has the fewer fraction bits of the two coefficient formats
                "useful": 1,  # more than a copy
                "shift": self.shift_bits,
                "result": index_bits(len(Result)),
                "result_address": max(self.residual_bits, rows),
                "tag": max(self.offset_bits, amplifiers),  # a regressor's row offset, or a residual's PA
                "slot": self.slot_bits,
                "gate": self.gate_bits,
            }
        )

    @property
    def guest(self) -> data.StructLayout:
        """The coefficient unit's operands, for the multiplier that it has or shares."""
        a_bits, b_bits = self.formats.coefficient_operand_bits
        return data.StructLayout({"valid": 1, "a": complex_layout(a_bits), "b": complex_layout(b_bits)})

    @property
    def regressor(self) -> data.StructLayout:
        """Only the nonzero entries of a regressor are kept, each with the offset of its row of the root."""
        return data.StructLayout({"value": self.operand, "offset": self.offset_bits})

    @property
    def norm(self) -> data.StructLayout:
        """What the scalar unit needs of a block."""
        return data.StructLayout(
            {
                "value": self.formats.energy.bits - 1,
                "normalising": NORMALISING_BITS,
                "slot": self.slot_bits,
                "enabled": 1,
            }
        )

    @property
    def root_scalars(self) -> data.StructLayout:
        return data.StructLayout({"potter": self.formats.bits - 1, "shift": self.root_shift_bits, "grow": 1})

    @property
    def step_scalars(self) -> data.StructLayout:
        return data.StructLayout({"inverse": self.formats.bits - 1, "shift": STEP_SHIFT_BITS})
