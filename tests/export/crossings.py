"""Finds every signal of a Verilog design that passes from one clock to another."""

import json
from collections import defaultdict
from dataclasses import dataclass

from dpdhw.export.synchronisers import FIRST_STAGE
from dpdhw.flow.netlist import read_netlist

SYNCHRONISER, RAM, UNSAFE = "synchroniser", "RAM", "unsafe"


@dataclass(frozen=True)
class Cell:
    path: str
    kind: str
    inputs: dict[str, list]
    outputs: list


class Design:
    """All cells of the hierarchy. A net is (instance path, number), as its outermost module has it."""

    def __init__(self, verilog, top):
        self._modules = json.loads(read_netlist(verilog).text())["modules"]
        self._same, self._names, marked, cells = {}, {}, set(), []
        self._visit(top, "", cells, marked)
        self.ports = {
            name: self._nets("", port["bits"]) for name, port in self._modules[top]["ports"].items()
        }
        self.marked = {self._net(net) for net in marked}
        self.cells = [
            Cell(path, kind, {pin: self._nets(path, bits) for pin, bits in inputs}, self._nets(path, outputs))
            for path, kind, inputs, outputs in cells
        ]

    def _net(self, net):
        while net in self._same:
            net = self._same[net]
        return net

    def _nets(self, path, bits):
        return [self._net((path, bit)) if isinstance(bit, int) else None for bit in bits]

    def _visit(self, name, path, cells, marked):
        module = self._modules[name]
        for wire, net in module["netnames"].items():
            if "ASYNC_REG" in net["attributes"]:
                marked.update((path, bit) for bit in net["bits"])
            if "init" in net["attributes"]:  # the register's own name
                self._names |= {(path, bit): path + wire for bit in net["bits"]}
        for instance, cell in module["cells"].items():
            pins = cell["connections"]
            if cell["type"] in self._modules:
                for pin, port in self._modules[cell["type"]]["ports"].items():
                    inner, outer = self._nets(f"{path}{instance}/", port["bits"]), self._nets(path, pins[pin])
                    for nets in zip(inner, outer, strict=False):
                        if None not in nets and self._net(nets[0]) != self._net(nets[1]):
                            self._same[self._net(nets[0])] = self._net(nets[1])
                self._visit(cell["type"], f"{path}{instance}/", cells, marked)
            else:
                ways = cell["port_directions"]
                inputs = [(pin, bits) for pin, bits in pins.items() if ways[pin] == "input"]
                outputs = [bit for pin, bits in pins.items() if ways[pin] == "output" for bit in bits]
                cells.append((path, cell["type"], inputs, outputs))

    def register_names(self):
        return {self._net(net): name for net, name in self._names.items()}


def _reached(starts, loads):
    """Through logic, and through a RAM from its read address."""
    reached, waiting = set(starts), list(starts)
    while waiting:
        for cell, pin in loads[waiting.pop()]:
            if "CLK" not in cell.inputs and not pin.startswith("WR_") and cell.outputs[0] not in reached:
                reached.update(cell.outputs)
                waiting += cell.outputs
    return reached


def crossings(verilog, top, port_clocks):
    """{(kind, where it ends)}. `port_clocks` names each port's clock port; those may be left out."""
    design, loads, found = Design(verilog, top), defaultdict(list), set()
    names, clocks = design.register_names(), {design.ports[name][0] for name in port_clocks.values()}
    registers = [cell for cell in design.cells if "CLK" in cell.inputs]
    rams = [cell for cell in design.cells if cell.inputs.get("WR_CLK")]
    for cell in design.cells:
        for pin, nets in cell.inputs.items():
            for net in nets:
                loads[net].append((cell, pin))

    clock_of = {net: cell.inputs["CLK"][0] for cell in registers for net in cell.outputs}
    ram_clock_of = {net: cell.inputs["WR_CLK"][0] for cell in rams for net in cell.outputs}
    driven = {net for cell in design.cells for net in cell.outputs}
    ports = [(name, design.ports[name], design.ports[clock][0]) for name, clock in port_clocks.items()]
    input_clock_of = {net: clock for _, nets, clock in ports for net in nets if net and net not in driven}

    def foreign(sources):
        """For each clock, the nets that the others' sources reach."""
        return {
            own: _reached([net for net, clock in sources.items() if clock != own], loads) for own in clocks
        }

    from_logic, from_ram = foreign(clock_of | input_clock_of), foreign(ram_clock_of)

    def is_synchroniser(source, first):
        following = [
            cell.outputs[cell.inputs["D"].index(first)] if pin == "D" else None for cell, pin in loads[first]
        ]
        return (
            source in clock_of
            and names[first].endswith(f"/{FIRST_STAGE}")
            and len(following) == 1
            and {first, following[0]} <= design.marked
            and clock_of[following[0]] == clock_of[first]
        )

    for cell in registers:
        clock = cell.inputs["CLK"][0]
        controls = [net for pin, nets in cell.inputs.items() if pin not in ("CLK", "D") for net in nets]
        for source, net in zip(cell.inputs["D"], cell.outputs, strict=True):
            name = names.get(net, cell.path)
            if clock not in clocks or (from_logic[clock] | from_ram[clock] if controls else set()) & {
                *controls
            }:
                found.add((UNSAFE, name))
            elif source in from_logic[clock]:
                found.add((SYNCHRONISER if is_synchroniser(source, net) else UNSAFE, name))
            elif source in from_ram[clock]:
                found.add((RAM, name))

    writes = [
        (
            f"{cell.path}(a RAM)",
            [net for pin in ("WR_ADDR", "WR_DATA", "WR_EN") for net in cell.inputs[pin]],
            clock,
        )
        for cell in rams
        for clock in cell.inputs["WR_CLK"]
    ]
    for name, nets, clock in ports + writes:
        if clock not in clocks or any(net in from_logic[clock] or net in from_ram[clock] for net in nets):
            found.add((UNSAFE, name))
    return found


def of_kind(found, wanted):
    return {name for kind, name in found if kind == wanted}
