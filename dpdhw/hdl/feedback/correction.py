"""Corrects feedback for a fractional delay and for each PA's complex gain, at one sample in a cycle."""

from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay, round_and_saturate
from dpdhw.hdl.lib.complex_product import ComplexProduct, complex_product_latency
from dpdhw.hdl.lib.multiplier import multiplier_latency, multiply
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.spec.feedback import GAIN_FORMAT
from dpdhw.spec.hardware import Hardware
from dpdhw.spec.registers.feedback import TAP_FORMAT

_ROUNDING_CYCLES = 2


class Interpolator(wiring.Component):
    """A real FIR filter, one tap in a cycle.

    weights: the TAP registers.
    i, tap: a sample, and the weight that it takes; with `direct` it passes as it is.
    o: the sum since tap 0, `latency` cycles later.
    """

    def __init__(self, hardware: Hardware, taps: int) -> None:
        self.hardware = hardware
        self._products = 2 + multiplier_latency(hardware.sample_bits, TAP_FORMAT.bits, hardware.target)
        self.latency = self._products + 1 + _ROUNDING_CYCLES
        sample = complex_layout(hardware.sample_bits)
        super().__init__(
            {
                "weights": In(signed(TAP_FORMAT.bits)).array(taps),
                "tap": In(index_bits(taps)),
                "direct": In(1),
                "i": In(sample),
                "o": Out(sample),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chosen = delay(m, Value.cast(Array(self.weights)[self.tap]), name="chosen")
        weight = delay(m, Mux(delay(m, self.direct), 1 << TAP_FORMAT.fraction, chosen), name="weight")
        first = delay(m, delay(m, self.tap == 0), self._products - 1, name="first")
        for half in ("re", "im"):
            product = multiply(m, self.hardware, half, delay(m, self.i[half], 2, name=half), weight)
            total = Signal(signed(len(product) + len(self.tap)), reset_less=True)
            m.d.sync += total.eq(Mux(first, 0, total) + product)
            result, _ = round_and_saturate(m, total, TAP_FORMAT.fraction, len(self.o[half]), "half_even")
            m.d.comb += self.o[half].eq(result)
        return m


class Gain(wiring.Component):
    """A complex multiplier.

    i, gain: a sample and its gain, in any cycle.
    o, clamped: their product and whether it saturated, `latency` cycles later.
    """

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        product = complex_product_latency(hardware.sample_bits, GAIN_FORMAT.bits, hardware.target)
        self.latency = product + _ROUNDING_CYCLES
        sample = complex_layout(hardware.sample_bits)
        super().__init__(
            {
                "i": In(sample),
                "gain": In(complex_layout(GAIN_FORMAT.bits)),
                "o": Out(sample),
                "clamped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = self.hardware.sample_bits
        m.submodules.multiplier = multiplier = ComplexProduct(bits, GAIN_FORMAT.bits, self.hardware.target)
        m.d.comb += [multiplier.a.eq(self.i), multiplier.b.eq(self.gain)]
        results = [
            round_and_saturate(m, multiplier.product[half], GAIN_FORMAT.fraction, bits, "half_even")
            for half in ("re", "im")
        ]
        halves, clamps = zip(*results, strict=True)
        m.d.comb += [self.o.eq(Cat(halves)), self.clamped.eq(Cat(clamps).any())]
        return m
