"""Which memories become block RAM, judged by the relative costs in Yosys's memory libraries."""

from collections.abc import Iterable
from dataclasses import dataclass

from dpdhw.flow.netlist import Cell
from dpdhw.spec.hardware import Family

# Depth and width of an 18 kbit block. In the last shape it has only one port that reads.
_BLOCK_SHAPES = ((16384, 1), (8192, 2), (4096, 4), (2048, 9), (1024, 18), (512, 36))
_BLOCK_COST = 128
# Depth, width and cost of LUT RAM with one port that writes and one that reads.
_LUT_RAMS: dict[Family, tuple[tuple[int, int, int], ...]] = {
    "xc7": ((32, 6, 8), (64, 3, 8)),
    "xcup": ((32, 14, 16), (64, 7, 16)),
    "ecp5": ((16, 4, 4),),
}
_MULTIPLEXER_COST = 0.5
_ROM_BITS_PER_COST: dict[Family, int] = {"xc7": 64, "xcup": 64, "ecp5": 16}


@dataclass(frozen=True)
class RamEstimate:
    """Blocks of 18 kbit, and the bits of the memories that are better made of LUTs."""

    bram: int
    lut_ram_bits: int


def memory_bits(cell: Cell) -> int:
    """Of all its copies; 0 for what is no memory."""
    return cell.copies * cell.number("SIZE") * cell.number("WIDTH") if cell.kind == "$mem_v2" else 0


def _cost(depth: int, width: int, shape_depth: int, shape_width: int, each: int) -> tuple[float, int]:
    """And the number of primitives. Each further bank in depth needs a multiplexer."""
    banks = -(-depth // shape_depth)
    count = -(-banks * width // shape_width)
    return count * each + (banks - 1) * width * _MULTIPLEXER_COST, count


def _blocks(memory: Cell, family: Family) -> int:
    depth, width, readers = (memory.number(name) for name in ("SIZE", "WIDTH", "RD_PORTS"))
    cost, count = min(_cost(depth, width, *shape, _BLOCK_COST) for shape in _BLOCK_SHAPES)
    if memory.number("WR_PORTS"):
        in_luts = min(_cost(depth, width, *shape) for shape in _LUT_RAMS[family])[0]
    else:
        in_luts = depth * width / _ROM_BITS_PER_COST[family]
    return readers * count * memory.copies if cost < in_luts else 0


def estimate_ram(cells: Iterable[Cell], family: Family) -> RamEstimate:
    memories = [(cell, _blocks(cell, family)) for cell in cells if memory_bits(cell)]
    return RamEstimate(
        sum(blocks for _, blocks in memories),
        sum(memory_bits(cell) for cell, blocks in memories if not blocks),
    )
