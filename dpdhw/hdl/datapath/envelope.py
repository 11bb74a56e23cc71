"""The magnitude of a sample, and its square."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder, round_and_saturate, shift_round
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.multiplier import multiplier_latency, multiply
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.spec.hardware import Hardware
from dpdhw.spec.snapshots import CEILING_BITS, CEILING_FRACTION
from dpdhw.spec.tables import LOOKUP_BITS


def square_root(m: Module, radicand: Value) -> Value:
    """The floor of an unsigned root, one bit a cycle, by the non-restoring method: one adder a bit."""
    digits = (len(radicand) + 1) // 2
    padded = Cat(radicand, Const(0, len(radicand) % 2))
    remainder: Value = Const(0, signed(1))
    root: Value = Const(0, 0)
    for done in range(digits):
        pair = delay_to_adder(m, padded.word_select(digits - 1 - done, 2), done, f"radicand{done}")
        # Subtracts 4 root + 1 from a positive remainder, and adds 4 root + 3 to a negative one.
        subtract = ~remainder[-1]
        operand = Cat(Const(3, 2), Mux(subtract, ~root, root), subtract).as_signed()
        following = Signal(signed(done + 3), reset_less=True, name=f"remainder{done}")
        m.d.sync += following.eq(Cat(pair, remainder).as_signed() + operand)
        remainder = following
        root = Cat(~following[-1], delay(m, root, name="root")) if done else ~following[-1]
    return root


def ceiling_cycle(hardware: Hardware) -> int:
    """That in which a sample meets the ceiling."""
    return multiplier_latency(hardware.sample_bits, hardware.sample_bits, hardware.target) + 1


def _square_latency(hardware: Hardware, bounded: bool) -> int:
    return ceiling_cycle(hardware) + 2 * bounded


def _exact_square(m: Module, hardware: Hardware, sample: data.View, ceiling: Signal | None) -> Value:
    re, im = (multiply(m, hardware, f"square_{half}", sample[half], sample[half]) for half in ("re", "im"))
    exact = delay(m, (re + im)[: 2 * hardware.sample_bits], name="exact")
    if ceiling is None:
        return exact
    shift = 2 * hardware.sample_format.fraction - CEILING_FRACTION
    beyond = delay(m, ~(exact[shift:] - ceiling)[-1] & ~ceiling.all(), name="beyond")
    held = delay(m, ceiling, name="ceiling").shift_left(shift)
    return delay(m, Mux(beyond, held, delay(m, exact, name="unbounded")), name="bounded")


def _ceiling_port(bounded: bool) -> dict[str, wiring.Member]:
    return {"ceiling": In(CEILING_BITS)} if bounded else {}


def _cycles_after_sum(hardware: Hardware, with_magnitude: bool) -> int:
    return hardware.envelope_format.bits + 1 if with_magnitude else 2


def envelope_latency(hardware: Hardware, *, with_magnitude: bool, bounded: bool = False) -> int:
    return _square_latency(hardware, bounded) + _cycles_after_sum(hardware, with_magnitude)


class Envelope(wiring.Component):
    """The envelope that the basis terms are made of, in `hardware.envelope_format`.

    sample: read in every cycle.
    ceiling: if `bounded`, the most that |s|^2 counts as, unless it is all ones; read in `ceiling_cycle`.
    square, magnitude: its |s|^2 and, if asked for, its |s|, after `envelope_latency` cycles.
    """

    sample: data.View
    square: Signal
    magnitude: Signal

    def __init__(self, hardware: Hardware, *, with_magnitude: bool, bounded: bool = False) -> None:
        self.hardware, self.with_magnitude = hardware, with_magnitude
        self.module_name = "envelope" if with_magnitude else "envelope_square"
        self.module_name += "_bounded" * bounded
        bits = hardware.envelope_format.bits
        members = {"sample": In(complex_layout(hardware.sample_bits)), "square": Out(signed(bits))}
        members |= _ceiling_port(bounded)
        super().__init__(members | ({"magnitude": Out(signed(bits))} if with_magnitude else {}))

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        hardware, target = self.hardware, self.hardware.envelope_format
        exact = _exact_square(m, hardware, self.sample, getattr(self, "ceiling", None))
        fraction = 2 * hardware.sample_format.fraction

        square, _ = round_and_saturate(m, exact, fraction - target.fraction, target.bits, hardware.rounding)
        wait = _cycles_after_sum(hardware, self.with_magnitude) - 2
        m.d.comb += self.square.eq(delay(m, square, wait, name="square"))
        if self.with_magnitude:
            finer = square_root(m, exact.shift_left(2 * (target.fraction + 1) - fraction))
            nearest = shift_round(finer, 1, "half_up")[: target.bits - 1]
            m.d.comb += self.magnitude.eq(delay(m, nearest, name="nearest"))
        return m


class TruncatedMagnitude(wiring.Component):
    """The magnitude that addresses the gain tables.

    sample: read in every cycle.
    ceiling: as `Envelope` has it.
    magnitude: its |s| as a fraction of full scale, after `latency_for` cycles; all ones from full scale on.
    full: with `magnitude`, |s| is at or above full scale.
    """

    module_name = "truncated_magnitude"
    sample: data.View
    magnitude: Signal
    full: Signal

    def __init__(self, hardware: Hardware, *, bounded: bool = False) -> None:
        self.hardware = hardware
        sample = complex_layout(hardware.sample_bits)
        super().__init__(
            {"sample": In(sample), "magnitude": Out(LOOKUP_BITS), "full": Out(1)} | _ceiling_port(bounded)
        )

    @staticmethod
    def latency_for(hardware: Hardware, *, bounded: bool = False) -> int:
        return _square_latency(hardware, bounded) + LOOKUP_BITS + 1

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        exact = _exact_square(m, self.hardware, self.sample, getattr(self, "ceiling", None))
        point = 2 * self.hardware.sample_format.fraction
        root = square_root(m, shift_round(exact[:point], point - 2 * LOOKUP_BITS, "floor"))
        full = delay(m, exact[point:].any(), LOOKUP_BITS, name="full")
        m.d.comb += [
            self.magnitude.eq(delay(m, Mux(full, (1 << LOOKUP_BITS) - 1, root), name="held")),
            self.full.eq(delay(m, full, name="full")),
        ]
        return m
