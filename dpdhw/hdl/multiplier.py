"""A real multiplier shaped for one DSP block."""

from amaranth.hdl import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.spec.hardware import Family


class Multiplier(wiring.Component):
    """The exact signed product, `latency` cycles later. It never stalls and has no reset."""

    a: Signal
    b: Signal
    product: Signal

    def __init__(self, a_bits: int, b_bits: int, family: Family) -> None:
        self.family = family
        self.latency = 2
        super().__init__(
            {"a": In(signed(a_bits)), "b": In(signed(b_bits)), "product": Out(signed(a_bits + b_bits))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        a, b, product = (Signal.like(port, reset_less=True) for port in (self.a, self.b, self.product))
        m.d.sync += [a.eq(self.a), b.eq(self.b), product.eq(a * b)]
        m.d.comb += self.product.eq(product)
        return m
