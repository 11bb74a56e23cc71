# amaranth: UnusedElaboratable=no
"""The window limiter."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.frontend.arithmetic import PRODUCT_CYCLES, Factors, positive, shared_products, sharing_cycles
from dpdhw.hdl.frontend.beats import Pipeline, Window, ring
from dpdhw.hdl.frontend.detector import Detector, detector_level
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, shift_round
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.spec.frontend.stages import CEILING_SHIFTS, CUT_BITS, GAIN_FRACTION, LimiterPlan
from dpdhw.spec.hardware import Family

_SHORTEST_RING = 16  # beats


def _doublings(length: int) -> list[int]:
    return [1 << n for n in range(length.bit_length() - 1)]


class WindowLimiter(Pipeline):
    """Lowers the gain smoothly around whatever exceeds the peak level by 0.1 dB.

    level: the peak level, in sample steps.
    bypass: nothing new is limited.
    windowed: in each cycle, how many samples had their gain lowered.
    """

    level: Signal
    bypass: Signal
    windowed: Signal

    def __init__(self, plan: LimiterPlan, family: Family = "xc7", name: str = "window_limiter") -> None:
        self._plan, self._family = plan, family
        self._detector = Detector(plan.rate, family)
        self._held_age = self._detector.cycles + len(_doublings(plan.hold))
        self._gain_age = self._held_age + len(_doublings(plan.average)) + 1
        cycles = self._gain_age + PRODUCT_CYCLES + sharing_cycles(2, plan.rate.period) + 1
        ports = {"level": In(plan.sample_bits), "bypass": In(1), "windowed": Out(range(plan.rate.lanes + 1))}
        super().__init__(plan, cycles, name, ports)

    def _held(self, m: Module, cuts: Sequence[Value], valid: DelayLine) -> Sequence[Value]:
        """The largest of the last `hold` cuts. Each step doubles the samples that it covers."""
        lanes = len(cuts)
        for age, step in enumerate(_doublings(self._plan.hold), self._detector.cycles):
            if step >= _SHORTEST_RING * lanes:
                word = ring(m, Cat(cuts), valid, (age, age), step // lanes, f"held{step}")
                earlier = [word.word_select(lane, CUT_BITS) for lane in range(lanes)]
            else:
                window = Window(m, cuts, valid, age, f"held{step}_")
                earlier = [window.at(lane, step) for lane in range(lanes)]
            cuts = [delay(m, Mux(a > b, a, b), name="held") for a, b in zip(cuts, earlier, strict=True)]
        return cuts

    def _smoothed(self, m: Module, cuts: Sequence[Value], valid: DelayLine) -> Sequence[Value]:
        """Two moving sums of `average` samples are a row of filters [1, 2, 1], spread ever wider."""
        for age, step in enumerate(_doublings(self._plan.average), self._held_age):
            window, bits = Window(m, cuts, valid, age, f"smoothed{step}_"), len(cuts[0]) + 2
            totals = (
                window.at(lane) + window.at(lane, step).shift_left(1) + window.at(lane, 2 * step)
                for lane in range(len(cuts))
            )
            cuts = [delay(m, total[:bits], name="smoothed") for total in totals]
        return [shift_round(cut, len(cut) - GAIN_FRACTION, "floor") for cut in cuts]

    @own_module
    def elaborate(self, platform: object) -> Module:
        m, plan = Module(), self._plan
        m.submodules.detector = detector = self._detector
        detector.take(m, self.i)
        level = detector_level(self.level, plan)
        ceiling = delay(m, sum(level.shift_right(shift) for shift in CEILING_SHIFTS), name="ceiling")
        m.d.comb += [detector.level.eq(ceiling), detector.bypass.eq(self.bypass)]

        valid = DelayLine(m, self.i.valid, reset=True, name="valid")
        cuts = self._smoothed(m, self._held(m, list(detector.cuts), valid), valid)
        due = valid[self._gain_age]
        signal = ring(m, self.i.payload, valid, (0, self._gain_age), plan.delay // plan.rate.lanes, "signal")
        for lane, cut in enumerate(cuts):
            gain = delay(m, ((1 << GAIN_FRACTION) - cut)[: GAIN_FRACTION + 1], name="gain")
            factors = [Factors(signal[lane][part], positive(gain)) for part in ("re", "im")]
            scaled = shared_products(m, f"scale{lane}_", factors, due, plan.rate.period, self._family)
            words = (shift_round(word, GAIN_FRACTION, "half_up")[: plan.bits] for word in scaled)
            m.d.comb += self.o.payload[lane].eq(delay(m, Cat(words), name="limited"))
        lowered = delay(m, Cat(cut.any() for cut in cuts), name="lowered")
        m.d.sync += self.windowed.eq(Mux(due, sum(lowered), 0))
        m.d.comb += self.o.valid.eq(valid[self.cycles])
        return m
