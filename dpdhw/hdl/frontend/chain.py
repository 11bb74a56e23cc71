# amaranth: UnusedElaboratable=no
"""Any stages in a row, for each input, with backpressure and the side band."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import Out

from dpdhw.errors import InputError
from dpdhw.hdl.frontend.beats import Pipeline, ring
from dpdhw.hdl.frontend.canceller import PeakCanceller
from dpdhw.hdl.frontend.filter import Filter
from dpdhw.hdl.frontend.limiter import WindowLimiter
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, overflows, saturate, shift_round
from dpdhw.hdl.lib.credit_queue import CreditQueue
from dpdhw.hdl.lib.stage import stage_ports
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, LimiterPlan, StagePlan, total_delay
from dpdhw.spec.hardware import Family
from dpdhw.spec.streams import StreamFormat

_SETTINGS = ("level", "hold", "bypass")
_EVENTS = ("cancelled", "skipped", "windowed")


def _pipeline(plan: StagePlan, family: Family, number: int) -> Pipeline:
    if isinstance(plan, CancellerPlan):
        return PeakCanceller(plan, family, f"stage{number}_peak_canceller")
    if isinstance(plan, LimiterPlan):
        return WindowLimiter(plan, family, f"stage{number}_window_limiter")
    assert isinstance(plan, FilterPlan)
    return Filter(plan, family, f"stage{number}_{'half_band' if plan.factor > 1 else 'channel_filter'}")


def _total(m: Module, counts: Sequence[Value], name: str) -> Value:
    """As `sum_tree`, but a reset empties it, or events from before the reset would be counted."""
    while len(counts) > 1:
        counts = [delay(m, sum(counts[n : n + 2]), reset=True, name=name) for n in range(0, len(counts), 2)]
    return counts[0]


class Chain(wiring.Component):
    """A `Stage`, made of one plan or more. With a period, `i` takes a beat in so many cycles at most.

    saturated: a pulse for each beat in which a word was clamped.
    level, hold, bypass, pulse: those of its stages, for all inputs.
    cancelled, skipped, windowed: those of its stages, summed over the inputs.
    """

    i: stream.Interface
    o: stream.Interface
    i_sideband: Signal
    o_sideband: Signal
    saturated: Signal
    level: Signal
    hold: Signal
    bypass: Signal
    pulse: Any

    def __init__(
        self, plans: Sequence[StagePlan], family: Family = "xc7", inputs: int = 1, sideband_bits: int = 0
    ) -> None:
        if not plans or any(
            (a.output_rate, a.sample_bits) != (b.rate, b.sample_bits) for a, b in pairwise(plans)
        ):
            raise InputError(
                "a chain needs one stage or more, each with the rate and bits that the last one gives"
            )
        self._first, self._last, self._sideband_bits = plans[0], plans[-1], sideband_bits
        self._rows = [[_pipeline(plan, family, n) for n, plan in enumerate(plans)] for _ in range(inputs)]
        rate = self._last.output_rate
        self._delay_beats = total_delay(tuple(plans)) // rate.lanes
        # The input's register, the stages, and rounding and saturation to the samples' bits.
        self._cycles = 1 + sum(stage.cycles for stage in self._rows[0]) + bool(self._last.extra_fraction) + 1
        self.latency = self._delay_beats * rate.period + self._cycles + CreditQueue.latency

        taken, given = (
            StreamFormat("", inputs, lanes, self._first.sample_bits, sideband_bits)
            for lanes in (self._first.rate.lanes, rate.lanes)
        )
        ports = {**stage_ports(taken, given), "saturated": Out(1)}
        for stage in self._rows[0]:
            members = stage.signature.members
            ports |= {name: members[name] for name in (*_SETTINGS, "pulse") if name in members}
            ports |= {name: Out(range(inputs * len(plans) * 8 + 1)) for name in _EVENTS if name in members}
        super().__init__(ports)

    def _having(self, port: str) -> list[Any]:
        return [
            getattr(stage, port) for row in self._rows for stage in row if port in stage.signature.members
        ]

    def _control(self, m: Module) -> Value:
        """Returns whether the stages are ready for beats."""
        for name in _SETTINGS:
            m.d.comb += [port.eq(getattr(self, name)) for port in self._having(name)]
        for name in _EVENTS:
            if counts := self._having(name):
                m.d.comb += getattr(self, name).eq(_total(m, counts, name))
        if not (ports := self._having("pulse")):
            return Value.cast(1)
        outer = self.pulse
        for port in ports:
            m.d.comb += [port.address.eq(outer.address), port.data.eq(outer.data)]
            m.d.comb += [
                port.write.eq(outer.write & ~outer.loading),
                port.load.eq(outer.load & ~outer.loading),
            ]
        m.d.comb += [
            outer.stored.eq(ports[0].stored),
            outer.loading.eq(Cat(port.loading for port in ports).any()),
            outer.ready.eq(ports[0].ready),
        ]
        return outer.ready

    def _admit(self, m: Module, queue: CreditQueue, running: Value) -> Value:
        """Paces the input. The cycles before a beat is taken each reserve room for one of its answers."""
        phase, due = Signal(range(self._first.rate.period)), Signal(init=self._first.rate.period == 1)
        m.d.comb += self.i.ready.eq(queue.room & due & running)
        taken = self.i.valid & self.i.ready
        steps = queue.room & ~due | taken
        with m.If(steps):
            m.d.sync += [phase.eq(phase + 1), due.eq((phase + 1)[: len(phase)].all())]
        answered = phase[: self._last.output_rate.period.bit_length() - 1].all()
        m.d.comb += queue.entered.eq(steps & answered)
        return delay(m, taken, reset=True, name="taken")

    def _sideband(self, m: Module, taken: Value) -> Value:
        held = Signal(self._sideband_bits, reset_less=True)
        with m.If(self.i.ready):
            m.d.sync += held.eq(self.i_sideband)
        since = DelayLine(m, taken, reset=True, name="since_taken")
        offsets = range(0, self._first.rate.period, self._last.output_rate.period)
        answers = delay(m, Cat(since[offset] for offset in offsets).any(), reset=True, name="answers")
        valid, ages = DelayLine(m, answers, reset=True, name="answer"), (0, self._cycles - 2)
        return ring(m, delay(m, held, name="marks"), valid, ages, self._delay_beats, "sideband")

    def elaborate(self, platform: object) -> Module:
        m, extra, bits = Module(), self._last.extra_fraction, self._last.sample_bits
        payload_bits = self.o.payload.shape().size
        in_flight = self._cycles + 2 * self._first.rate.period
        m.submodules.queue = queue = CreditQueue(payload_bits + self._sideband_bits, in_flight)
        taken, beat = self._admit(m, queue, self._control(m)), delay(m, self.i.payload, name="beat")

        words = []
        for n, row in enumerate(self._rows):
            for stage in row:
                m.submodules[f"input{n}_{stage.module_name}"] = stage
            for earlier, later in pairwise(row):
                wiring.connect(m, earlier.o, later.i)
            m.d.comb += row[0].i.valid.eq(taken)
            for wide, sample in zip(row[0].i.payload, beat[n], strict=True):
                m.d.comb += [wide.re.eq(sample.re << extra), wide.im.eq(sample.im << extra)]
            words += [word for sample in row[-1].o.payload for word in (sample.re, sample.im)]
        if extra:
            words = [delay(m, shift_round(word, extra, "half_up"), name="rounded") for word in words]
        valid = delay(m, self._rows[0][-1].o.valid, bool(extra) + 1, reset=True, name="valid")
        clamped = delay(m, Cat(overflows(word, bits) for word in words), name="clamped").any() & valid
        m.d.sync += self.saturated.eq(Cat(clamped, *self._having("saturated")).any())

        samples = delay(m, Cat(saturate(word, bits) for word in words), name="samples")
        m.d.comb += [
            queue.valid.eq(valid),
            queue.payload.eq(Cat(samples, self._sideband(m, taken)) if self._sideband_bits else samples),
            queue.o.ready.eq(self.o.ready),
            self.o.valid.eq(queue.o.valid),
            self.o.payload.eq(queue.o.payload[:payload_bits]),
        ]
        if self._sideband_bits:
            m.d.comb += self.o_sideband.eq(queue.o.payload[payload_bits:])
        return m
