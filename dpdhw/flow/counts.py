"""The network's multipliers and adders, and what lies around them, counted in a netlist."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

from dpdhw.errors import CheckError
from dpdhw.flow.netlist import Cell, Netlist
from dpdhw.flow.ram_estimate import memory_bits
from dpdhw.spec.config import Config
from dpdhw.spec.structure import Counts
from dpdhw.spec.tables import ENTRIES


@dataclass(frozen=True)
class Arithmetic:
    """Real operators as the Verilog writes them, counters included."""

    multipliers: int
    adders: int
    memory_bits: int

    def __sub__(self, other: "Arithmetic") -> "Arithmetic":
        return Arithmetic(
            self.multipliers - other.multipliers,
            self.adders - other.adders,
            self.memory_bits - other.memory_bits,
        )


def _count(cells: Iterable[Cell], *kinds: str) -> int:
    return sum(cell.copies for cell in cells if cell.kind in kinds)


def _instances(netlist: Netlist, top: str, prefix: str, operator: str) -> list[Cell]:
    """Those named `prefix`..., provided that they hold the operator: a name alone proves nothing."""
    named = [cell for cell in netlist.cells(top) if cell.name.startswith(prefix)]
    working = {kind for kind in {cell.kind for cell in named} if _count(netlist.cells(kind), operator)}
    return [cell for cell in named if cell.kind in working]


def _lemma_instances(netlist: Netlist, top: str) -> tuple[list[Cell], list[Cell]]:
    return _instances(netlist, top, "coef_mul", "$mul"), _instances(netlist, top, "coef_add", "$add")


def count_lemma(netlist: Netlist, config: Config, top: str) -> Counts:
    """Over all lanes. The RF outputs are the samples that the datapath's output port holds."""
    multipliers, adders = (sum(cell.copies for cell in cells) for cells in _lemma_instances(netlist, top))
    widths = {port.name: port.bits for port in netlist.ports(f"{config.name}_datapath")}
    if "o_payload" not in widths:
        raise CheckError(f"{config.name}_datapath has no port o_payload")
    return Counts(multipliers, adders, widths["o_payload"] // (2 * config.hardware.sample_bits))


def _arithmetic(netlist: Netlist, instances: Iterable[Cell]) -> Arithmetic:
    copies: dict[str, int] = {}
    for instance in instances:
        copies[instance.kind] = copies.get(instance.kind, 0) + instance.copies
    return _arithmetic_of([cell for kind, count in copies.items() for cell in netlist.cells(kind, count)])


def _arithmetic_of(cells: list[Cell]) -> Arithmetic:
    return Arithmetic(_count(cells, "$mul"), _count(cells, "$add", "$sub"), sum(map(memory_bits, cells)))


def count_blocks(netlist: Netlist, config: Config) -> dict[str, Arithmetic]:
    """The whole core, divided so that nothing is counted twice."""
    datapath = f"{config.name}_datapath"
    in_core, in_datapath = netlist.cells(config.name), netlist.cells(datapath)
    multipliers, adders = _lemma_instances(netlist, datapath)
    network = _arithmetic(netlist, multipliers + adders)

    def of_kinds(*prefixes: str) -> Arithmetic:
        starts = tuple(f"{config.name}_{prefix}" for prefix in prefixes)
        outermost = (cell for cell in in_datapath if cell.module == datapath and cell.kind.startswith(starts))
        return _arithmetic(netlist, outermost)

    parts = {"coefficient_network": network, "basis_generation": of_kinds("basis_x", "truncated_magnitude")}
    if config.hardware.datapath == "tables":
        parts["table_lookup"] = of_kinds("gain_lookup")
        parts["table_filling"] = of_kinds("datapath_filler", "datapath_committed", "datapath_refill")
    if config.beams.banks > 1:
        parts["coefficient_banks"] = of_kinds("banked_")
    parts["rounding_and_queue"] = reduce(operator.sub, parts.values(), _arithmetic_of(in_datapath))
    modules = {"update_core": "update"} | ({"front_end": "frontend"} if config.frontend.present else {})
    for part, module in modules.items():
        parts[part] = _arithmetic(
            netlist, (cell for cell in in_core if cell.kind == f"{config.name}_{module}")
        )
    return parts | {"feedback_and_control": reduce(operator.sub, parts.values(), _arithmetic_of(in_core))}


def count_table_rams(netlist: Netlist, config: Config) -> int:
    """Over all lanes: the memories of gains, if they have room for two pages of each bank."""
    size = 2 * config.beams.banks * ENTRIES
    return sum(
        cell.copies
        for cell in netlist.cells(f"{config.name}_datapath")
        if cell.name.startswith("gains") and memory_bits(cell) and cell.number("SIZE") == size
    )


def p_storage_bits(netlist: Netlist, config: Config) -> int:
    """The RAM that holds the square roots of P's blocks."""
    return sum(memory_bits(cell) for cell in netlist.cells(f"{config.name}_update") if cell.name == "roots")
