"""The AXI4-Lite handshakes, in front of registers that answer in a fixed time."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.ports import port_members
from dpdhw.spec.ports import axi_lite_signals
from dpdhw.spec.registers.layout import ADDRESS_BITS, WORD_BITS

SLVERR = 0b10
DECODE_CYCLES = 2


def axi_lite_ports(address_bits: int) -> dict[str, wiring.Member]:
    return port_members(axi_lite_signals(address_bits))


# address, write, byte_enables, data: the request. It stands for the whole access.
# strobe: a pulse DECODE_CYCLES into the access, at which a write takes effect.
# answer, error: the word read, and whether to answer SLVERR. Both are taken as the access ends.
ACCESS = wiring.Signature(
    {
        "address": Out(ADDRESS_BITS),
        "write": Out(1),
        "byte_enables": Out(WORD_BITS // 8),
        "data": Out(WORD_BITS),
        "strobe": Out(1),
        "answer": In(WORD_BITS),
        "error": In(1),
    }
)


class AxiLiteSlave(wiring.Component):
    """One access at a time, answered `wait` cycles after it is taken, so that nothing can hang the bus.

    aw*, w*, b*, ar*, r*: AXI4-Lite, with AxPROT ignored. Reads and writes take turns when both wait.
    enable: nothing is taken while it is low.
    access: to the register file, from the cycle after the handshake until the next one.
    done: only with `wait` = None; a pulse after `access.strobe` that ends the access.
    """

    def __init__(self, wait: int | None, address_bits: int) -> None:
        self.wait = wait
        ending = {"done": In(1)} if wait is None else {}
        super().__init__({**axi_lite_ports(address_bits), "enable": In(1), "access": Out(ACCESS), **ending})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        access = self.access
        busy = Signal()
        phase = Signal((self.wait or DECODE_CYCLES) + 1)
        address = Signal(len(self.awaddr), reset_less=True)
        data, answer = (Signal(WORD_BITS, name=name, reset_less=True) for name in ("data", "answer"))
        error = Signal()

        # A request must stand until it is taken, so it can be chosen a cycle before it is read.
        chosen = Signal()
        writes = self.awvalid & self.wvalid & ~(self.arvalid & access.write)
        m.d.sync += chosen.eq(0)
        with m.If(~busy & self.enable & (writes | self.arvalid)):
            m.d.sync += [busy.eq(1), chosen.eq(1), access.write.eq(writes)]
        m.d.comb += [
            self.awready.eq(chosen & access.write),
            self.wready.eq(chosen & access.write),
            self.arready.eq(chosen & ~access.write),
        ]
        with m.If(chosen):
            m.d.sync += [address.eq(self.araddr), data.eq(self.wdata), access.byte_enables.eq(self.wstrb)]
            with m.If(access.write):
                m.d.sync += address.eq(self.awaddr)
        m.d.sync += phase.eq(Cat(chosen, phase))
        m.d.comb += [access.address.eq(address), access.data.eq(data), access.strobe.eq(phase[DECODE_CYCLES])]

        with m.If(self.bvalid & self.bready | self.rvalid & self.rready):
            m.d.sync += [busy.eq(0), self.bvalid.eq(0), self.rvalid.eq(0)]
        with m.If(self.done if self.wait is None else phase[-1]):
            m.d.sync += [self.bvalid.eq(access.write), self.rvalid.eq(~access.write)]
            m.d.sync += [answer.eq(access.answer), error.eq(access.error)]
        m.d.comb += self.rdata.eq(answer)
        with m.If(error):
            m.d.comb += [self.bresp.eq(SLVERR), self.rresp.eq(SLVERR)]
        return m
