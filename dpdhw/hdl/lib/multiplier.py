"""A real multiplier shaped for DSP blocks.

A Xilinx block runs at its full rate only with three registers on: at its inputs, after its multiplier (M)
and after its adder (P). An ECP5 block has one before it and one after it, both in the fabric.
"""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay, sum_tree, tree_levels
from dpdhw.hdl.lib.hierarchy import own_module, replica
from dpdhw.spec.hardware import Family, Hardware
from dpdhw.spec.tiling import tile


def _parts(a_bits: int, b_bits: int, family: Family) -> int:
    tiling = tile(a_bits, b_bits, family)
    return tiling.dsps + bool(tiling.a_fabric_bits) + bool(tiling.b_fabric_bits)


def multiplier_latency(a_bits: int, b_bits: int, family: Family, *, into_adder: bool = False) -> int:
    parts = _parts(a_bits, b_bits, family)
    has_p_register = family != "ecp5" and not (into_adder and parts == 1)
    return 2 + has_p_register + tree_levels(parts)


def _rows(m: Module, selector: Value, operand: Value, cycles: int, name: str) -> Value:
    """An unsigned selector of a few bits times the operand, with no `*` for synthesis to give a DSP block."""
    rows = [Mux(selector[n], operand, 0).shift_left(n) for n in range(len(selector))]
    if tree_levels(len(rows)) == cycles > 1:
        return sum_tree(m, rows, name)
    return delay(m, sum(rows[1:], rows[0]), cycles, name=name)


class Multiplier(wiring.Component):
    """It never stalls and has no reset.

    a, b: signed operands, read in every cycle.
    product: exact, `latency` cycles later.

    `into_adder` promises that the product goes only to an addition and then a register, which a Xilinx block
    takes in as its own adder and P register. The other addend must come from a register.
    """

    a: Signal
    b: Signal
    product: Signal

    def __init__(self, a_bits: int, b_bits: int, family: Family, *, into_adder: bool = False) -> None:
        self.family = family
        self.latency = multiplier_latency(a_bits, b_bits, family, into_adder=into_adder)
        shortened = self.latency < multiplier_latency(a_bits, b_bits, family)
        self.module_name = f"multiplier_{a_bits}x{b_bits}" + "_into_adder" * shortened
        super().__init__(
            {"a": In(signed(a_bits)), "b": In(signed(b_bits)), "product": Out(signed(a_bits + b_bits))}
        )

    def _operand(self, m: Module, port: Signal, bits: range, name: str) -> Value:
        value = port[bits.start : bits.stop]
        # Xilinx blocks absorb this register. On ECP5 it stays in the fabric, and must lie beside its block.
        held = replica(m, value, name) if self.family == "ecp5" else delay(m, value, name=name)
        return (held if bits.stop == len(port) else Cat(held, 0)).as_signed()

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        tiling = tile(len(self.a), len(self.b), self.family)
        registers = self.latency - 1 - tree_levels(_parts(len(self.a), len(self.b), self.family))
        parts: list[Value] = []
        for a_bits in tiling.a_slices:
            for b_bits in tiling.b_slices:
                a = self._operand(m, self.a, a_bits, f"a{len(parts)}")
                b = self._operand(m, self.b, b_bits, f"b{len(parts)}")
                parts.append(delay(m, a * b, registers, name="dsp").shift_left(a_bits.start + b_bits.start))

        a_low, b_low = tiling.a_fabric_bits, tiling.b_fabric_bits
        if a_low or b_low:
            # Registers of their own, or the rows would pull the DSP block's away from it.
            a, b = delay(m, self.a, name="a_held"), delay(m, self.b, name="b_held")
            if a_low:
                parts.append(_rows(m, a[:a_low], b, registers, "a_rows"))
            if b_low:
                parts.append(_rows(m, b[:b_low], a.shift_right(a_low), registers, "b_rows").shift_left(a_low))
        m.d.comb += self.product.eq(sum_tree(m, parts))
        return m


def multiply(m: Module, hardware: Hardware, name: str, a: Value, b: Value) -> Value:
    m.submodules[name] = multiplier = Multiplier(len(a), len(b), hardware.target)
    m.d.comb += [multiplier.a.eq(a), multiplier.b.eq(b)]
    return multiplier.product
