"""Directional forgetting: judges each block's traffic, and says what an observation may change."""

from amaranth.hdl import Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import UPDATE_SETTINGS, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, write_port
from dpdhw.hdl.update.geometry import Geometry
from dpdhw.hdl.update.parts import register
from dpdhw.spec import update_traffic as rules
from dpdhw.spec.update_settings import EXPONENT_BITS, RATE_BITS


def _counted(m: Module, count: Value, matches: Value, per_match: int, name: str) -> Value:
    """Up by `per_match` or down by one, saturated, two cycles later."""
    moved = register(m, len(count) + 1, count + Mux(matches, per_match, -1), f"{name}_moved")
    return register(m, len(count), Mux(moved[-1], matches.replicate(len(count)), moved), name)


class TrafficJudge(wiring.Component):
    """Holds a block's values while it works on them. delta is a power of two here.

    settings, initialising: while `initialising`, `store` writes the start values.
    small: for each block, after its downdate, whether its root may be doubled.
    residual: each observation's, by its slot, before its block comes.
    block: must stand until `store`. The four outputs follow it by LATENCY.
    slot, leverage, beyond: must stand for JUDGING_CYCLES before `store`, and `slot` for one more.
        `leverage` is |h|^2 where delta is 1/2, and `beyond` says that delta was too small to scale so.
    store: a pulse that keeps the block's next state.
    exponent: of the delta for this update.
    grow: the root is to be doubled in this update.
    learns, shrinks: whether the observation may change the coefficients, and P.
    """

    settings: data.View
    initialising: Signal
    small: wiring.PureInterface
    residual: wiring.PureInterface
    block: Signal
    slot: Signal
    leverage: Signal
    beyond: Signal
    store: Signal
    exponent: Signal
    grow: Signal
    learns: Signal
    shrinks: Signal

    LATENCY = READ_CYCLES + 2
    JUDGING_CYCLES = 4

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, formats = geometry, geometry.formats
        self._state = data.StructLayout(
            {
                "exponent": EXPONENT_BITS,
                "leak": RATE_BITS,
                "fullness": rules.FULLNESS_BITS,
                "novelty": rules.NOVELTY_BITS,
                "updates": rules.EPOCH_BITS,
                "total": formats.bits + rules.EPOCH_BITS,
                "usual": formats.bits + rules.EPOCH_BITS - rules.USUAL_SHIFT,
                "timer": rules.TIMER_BITS,
            }
        )
        super().__init__(
            {
                "settings": In(UPDATE_SETTINGS),
                "initialising": In(1),
                "small": In(write_port(index_bits(geometry.blocks), 1)),
                "residual": In(write_port(geometry.slot_bits, geometry.operand)),
                "block": In(index_bits(geometry.blocks)),
                "slot": In(geometry.slot_bits),
                "leverage": In(formats.energy.bits - 1),
                "beyond": In(1),
                "store": In(1),
                "exponent": Out(signed(EXPONENT_BITS + 1)),
                "grow": Out(1),
                "learns": Out(1),
                "shrinks": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, blocks = Module(), self._geometry.blocks
        states, smalls = Ram(m, "states", self._state, blocks), Ram(m, "smalls", 1, blocks)
        smalls.serve(self.small)
        old, new = states.read(self.block), Signal(self._state, reset_less=True)
        full = old.fullness[-1]
        alarm = delay(m, ~full & (old.timer > rules.SETTLING_TIMER), name="alarm")
        m.d.comb += [
            self.exponent.eq(delay(m, old.exponent - Mux(alarm, rules.BOOST_BITS, 0), name="exponent")),
            self.grow.eq(smalls.read(self.block) & ~old.exponent[1:].all()),
            self.learns.eq(full | old.timer.any()),
            self.shrinks.eq(full & old.novelty[-1]),
        ]

        matches = self._match(m, old.leak, alarm)
        m.d.sync += [
            new.exponent.eq(old.exponent + (self.grow << 1)),
            new.leak.eq(old.leak),
            new.fullness.eq(_counted(m, old.fullness, matches, rules.FULLNESS_PER_MATCH, "fullness")),
            new.novelty.eq(_counted(m, old.novelty, matches, rules.NOVELTY_PER_MATCH, "novelty")),
        ]
        self._watch_error(m, old, new)
        with m.If(full):
            m.d.sync += new.timer.eq(rules.SETTLING_TIMER)
        with m.If(delay(m, self.initialising, name="initialising")):
            m.d.sync += [
                new.eq(0),
                new.exponent.eq(self.settings.start_exponent),
                new.leak.eq(self.settings.least_leak),
                new.fullness.eq(-1),
                new.novelty.eq(-1),
                new.usual.eq(-1),
                new.timer.eq(rules.SETTLING_TIMER),
            ]
        states.write(self.store, self.block, new)
        return m

    def _match(self, m: Module, leak: Value, alarm: Value) -> Value:
        """A cycle after `leverage`."""
        formats = self._geometry.formats
        shift = formats.energy.fraction - 1 + rules.size_bits(formats.largest_block) - RATE_BITS
        least = Mux(alarm, leak.shift_left(shift + rules.BOOST_BITS), leak.shift_left(shift))
        return delay(m, self.beyond | (self.leverage > delay(m, least, name="least")), name="matches")

    def _watch_error(self, m: Module, old: data.View, new: data.View) -> None:
        """Sum |I| + |Q| of the residuals over an epoch, and raise the alarm if the sum has risen."""
        port, bits = self.residual, self._geometry.formats.bits
        sizes = Ram(m, "sizes", bits, 1 << len(self.slot))
        re, im = (half[:-1] ^ half[-1].replicate(bits - 1) for half in (port.data.re, port.data.im))
        valid = delay(m, port.valid, reset=True, name="sized")
        sizes.write(valid, delay(m, port.address, name="sized_slot"), delay(m, re + im, name="size"))
        total = register(m, len(old.total), old.total + sizes.read(self.slot), "total")

        level, running = total[rules.USUAL_SHIFT :], delay(m, old.timer != 0, name="running")
        settling = delay(m, running & (old.timer <= rules.SETTLING_TIMER), name="settling")
        margin = Mux(settling, old.usual[rules.SETTLING_RISE_SHIFT :], old.usual[rules.RISE_SHIFT :])
        bound = delay(m, old.usual + margin, name="bound")
        risen = delay(m, level > bound, name="risen")
        m.d.sync += [new.updates.eq(old.updates + 1), new.total.eq(total)]
        m.d.sync += [new.usual.eq(old.usual), new.timer.eq(old.timer)]
        with m.If(delay(m, old.updates.all(), name="epoch_ends")):
            m.d.sync += [new.total.eq(0), new.timer.eq(Mux(risen, rules.ALARM_TIMER, old.timer - running))]
            with m.If(risen | running):
                m.d.sync += new.usual.eq(level)
