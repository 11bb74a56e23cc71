"""The channel filter and the half-bands."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from dpdhw.hdl.frontend.beats import Pipeline, Window
from dpdhw.hdl.frontend.weighted_sum import WeightedSum
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, overflows, saturate
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ram import long_delay
from dpdhw.spec.frontend.stages import FilterPlan
from dpdhw.spec.frontend.sums import REAL, Tap, sum_plan
from dpdhw.spec.hardware import Family


class Filter(Pipeline):
    """A half-band computes every second sample only, as the others are its input's.

    With two or more cycles for a sample, I and Q take turns in one delay line and one sum.
    """

    def __init__(self, plan: FilterPlan, family: Family = "xc7", name: str = "filter") -> None:
        self._plan, self._family = plan, family
        self._sum = WeightedSum(sum_plan(plan))
        self._interleaved, self._turns = plan.rate.period > 1, self._sum.turns
        # The input's register, the sum, Q's wait for its turn, and saturation.
        self._computed = 1 + self._sum.cycles + self._turns * self._interleaved + 1
        self._serialised = self._interleaved and plan.factor > 1
        super().__init__(plan, self._computed + self._serialised, name, {})

    def _weighted(self, m: Module, name: str, lines: Sequence[Window], lane: int, turn: Value) -> Value:
        def samples(tap: Tap) -> list[Value]:
            return [lines[tap.line].at(lane, (1 + self._interleaved) * age) for age in tap.ages]

        return self._sum.build(m, name, samples, turn, self._family)

    def _side_by_side(self, m: Module, valid: DelayLine) -> tuple[list[Value], Value]:
        """The computed words of the beat, and whether any was clamped; the plain ones lie between them."""
        plan, beat = self._plan, delay(m, self.i.payload, name="beat")
        i, q = (Window(m, [sample[part] for sample in beat], valid, 1, part) for part in ("re", "im"))
        minus_q = Window(
            m, [delay(m, -sample.im, name="minus_im") for sample in self.i.payload], valid, 1, "minus_im"
        )
        words, clamped = [], []
        for lane in range(plan.rate.lanes):
            if plan.factor > 1:
                plain = Cat(line.at(lane, plan.delay // 2) for line in (i, q))
                words.append(long_delay(m, plain, self._computed - 1, self._family, f"plain{lane}"))
            for part, lines in (("re", (i, minus_q)), ("im", (q, i))):
                total = self._weighted(m, f"{part}_lane{lane}", lines, lane, Const(0, 0))
                words.append(delay(m, saturate(total, plan.bits), name="filtered"))
                clamped.append(delay(m, overflows(total, plan.bits), name="clamped"))
        return words, Cat(clamped).any()

    def _in_turns(self, m: Module, valid: DelayLine) -> tuple[list[Value], Value]:
        plan, turns, sample = self._plan, self._turns, self.i.payload[0]
        later = delay(m, sample, turns, name="sample")
        # Each word stands for `turns` cycles, and moves into the line in the last of them.
        loads = DelayLine(m, valid[0] | valid[turns], reset=True, name="load")
        lines = []
        for name, first, second in (("word", sample.re, later.im), ("turned", -sample.im, later.re)):
            word = Signal(first.shape(), reset_less=True, name=name)
            with m.If(loads[0]):
                m.d.sync += word.eq(Mux(valid[turns], second, first))
            lines.append(Window(m, [word], loads, turns, name))
        turn = Signal(range(turns))
        m.d.sync += turn.eq(turn + (loads[1] | turn.any()))

        total = self._weighted(m, "both", lines, 0, turn)
        filtered = DelayLine(m, delay(m, saturate(total, plan.bits), name="filtered"), name="filtered")
        clamped = DelayLine(m, delay(m, overflows(total, plan.bits), name="clamped"), name="clamped")
        words = [Cat(filtered[turns], filtered[0])]
        if plan.factor > 1:
            waited = long_delay(m, lines[REAL].at(0, plan.delay), self._sum.cycles + 1, self._family, "plain")
            words.insert(0, Cat(delay(m, waited, turns, name="plain_re"), waited))
        return words, clamped[turns] | clamped[0]

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        valid = DelayLine(m, self.i.valid, reset=True, name="valid")
        words, clamped = (self._in_turns if self._interleaved else self._side_by_side)(m, valid)
        done = valid[self._computed]
        m.d.sync += self.saturated.eq(clamped & done)
        if self._serialised:
            second = valid[self._computed + self._turns]
            payload = Mux(second, delay(m, words[1], self._turns, name="second"), words[0])
            m.d.sync += self.o.valid.eq(done | second)
            m.d.comb += self.o.payload.eq(delay(m, payload, name="doubled"))
        else:
            m.d.comb += [self.o.valid.eq(done), self.o.payload.eq(Cat(words))]
        return m
