# amaranth: UnusedElaboratable=no
"""Peak cancellation."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.frontend.arithmetic import (
    PREADDED_CYCLES,
    PRODUCT_CYCLES,
    Factors,
    Term,
    positive,
    shared_products,
    sharing_cycles,
    sum_age,
    timed_sum,
)
from dpdhw.hdl.frontend.beats import Pipeline, Window, ring
from dpdhw.hdl.frontend.detector import CANDIDATE, Detector, detector_level
from dpdhw.hdl.frontend.generator import TAP_CYCLES, Generator
from dpdhw.hdl.frontend.pulse_loader import PulseLoader, pulse_port
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, overflows, saturate
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.spec.frontend.pulse import MOST_HOLD, PULSE_FORMAT
from dpdhw.spec.frontend.stages import AMPLITUDE_SHIFT, CUT_BITS, DETECTOR_BITS, GENERATORS, CancellerPlan
from dpdhw.spec.hardware import Family

_AMPLITUDE = complex_layout(DETECTOR_BITS)
_PARTS = ("re", "im")


class PeakCanceller(Pipeline):
    """Subtracts a pulse from each peak above `level`, which is in sample steps.

    hold: a peak is the largest within so many samples on either side.
    bypass: no new peak is cancelled.
    pulse: see `pulse_port`.
    cancelled, skipped: in each cycle, how many peaks got a generator, and how many did not.
    """

    level: Signal
    hold: Signal
    bypass: Signal
    pulse: Any
    cancelled: Signal
    skipped: Signal

    def __init__(self, plan: CancellerPlan, family: Family = "xc7", name: str = "peak_canceller") -> None:
        self._plan, self._family = plan, family
        lanes, period = plan.rate.lanes, plan.rate.period
        self._detector = Detector(plan.rate, family)
        self._peak_age = self._detector.cycles + 2
        self._first_age = self._peak_age + (lanes > 1)
        self._tap_age = self._first_age + PRODUCT_CYCLES + sharing_cycles(2, period) + 1
        self._product_age = self._tap_age + PREADDED_CYCLES + sharing_cycles(GENERATORS, period)
        cycles = sum_age([self._product_age] * (2 * GENERATORS + 1)) + 1
        ports = {
            "level": In(plan.sample_bits),
            "hold": In(range(MOST_HOLD + 1), init=plan.hold),
            "bypass": In(1),
            "pulse": In(pulse_port(len(plan.pulse))),
            "cancelled": Out(1),
            "skipped": Out(range(lanes + 1)),
        }
        super().__init__(plan, cycles, name, ports)

    def _peaks(self, m: Module, valid: DelayLine) -> list[Any]:
        """For each lane, MOST_HOLD samples late: whether it is a peak, and its cut and candidate."""
        detector, lanes = self._detector, self._plan.rate.lanes
        cuts = Window(m, list(detector.cuts), valid, detector.cycles, "cut")
        ages = detector.candidate_cycles, self._peak_age
        candidates = ring(m, detector.candidates, valid, ages, MOST_HOLD // lanes, "candidates")
        beyond = {n: delay(m, self.hold < n, name="beyond_hold") for n in range(1, MOST_HOLD + 1)}
        layout = data.StructLayout({"found": 1, "lane": index_bits(lanes), "cut": CUT_BITS, "at": CANDIDATE})
        peaks = [Signal(layout, name=f"peak{lane}") for lane in range(lanes)]
        for lane, peak in enumerate(peaks):
            cut, tests = cuts.at(lane, MOST_HOLD), []
            for n, ignored in beyond.items():
                earlier, later = cuts.at(lane, MOST_HOLD + n), cuts.at(lane, MOST_HOLD - n)
                tests += [(cut > earlier) | ignored, (cut >= later) | ignored]
            passed = delay(m, Cat(cut.any(), *tests), name="passed")
            m.d.comb += [peak.found.eq(delay(m, passed.all(), name="found")), peak.lane.eq(lane)]
            m.d.comb += [peak.cut.eq(delay(m, cut, 2, name="cut")), peak.at.eq(candidates[lane])]
        return peaks

    def _first(self, m: Module, peaks: Sequence[Any]) -> Any:
        """A beat starts one pulse at most."""
        if len(peaks) == 1:
            return peaks[0]
        first = Signal.like(peaks[0], reset_less=True, name="first_peak")
        m.d.sync += first.eq(peaks[-1])
        for peak in reversed(peaks[:-1]):
            with m.If(peak.found):
                m.d.sync += first.eq(peak)
        return first

    def _generators(self, m: Module, peak: Any, valid: Value) -> list[Generator]:
        """They take peaks round-robin. All pulses are equally long, so the next is the first to be free."""
        plan = self._plan
        m.submodules.loader = loader = PulseLoader(plan.pulse)
        wiring.connect(m, wiring.flipped(self.pulse), loader.pulse)
        generators = [Generator(plan.taps, plan.rate.lanes, plan.busy_beats) for _ in range(GENERATORS)]
        turn = Signal(GENERATORS, init=1)
        for n, generator in enumerate(generators):
            m.submodules[f"generator{n}"] = generator
            m.d.comb += [
                generator.valid.eq(valid),
                generator.start.eq(valid & peak.found & turn[n] & generator.free),
                generator.lane.eq(peak.lane),
                generator.on_midpoint.eq(peak.at.on_midpoint),
                generator.bank.eq(loader.bank),
            ]
        wiring.connect(m, loader.table, *(generator.table for generator in generators))
        starts = Cat(generator.start for generator in generators)
        m.d.sync += [turn.eq(turn & ~starts | starts.rotate_left(1)), self.cancelled.eq(starts.any())]
        m.d.sync += loader.in_use.eq(Cat(generator.stale for generator in generators).any())
        return generators

    def _amplitudes(self, m: Module, peak: Any, valid: Value, generators: Sequence[Generator]) -> list[Any]:
        """Each generator's value times cut, in step with its taps."""
        factors = [Factors(peak.at.value[part], positive(peak.cut)) for part in _PARTS]
        products = shared_products(m, "amplitude", factors, valid, self._plan.rate.period, self._family)
        amplitudes = [Signal(_AMPLITUDE, reset_less=True, name="amplitude") for _ in generators]
        for amplitude, generator in zip(amplitudes, generators, strict=True):
            with m.If(delay(m, generator.start, TAP_CYCLES - 1, name="started")):
                m.d.sync += amplitude.eq(Cat(word[AMPLITUDE_SHIFT:][:DETECTOR_BITS] for word in products))
        return amplitudes

    def _pulses(
        self, m: Module, lane: int, pairs: Sequence[tuple[Any, Any]], valid: Value
    ) -> list[list[Term]]:
        """The terms of I and of Q that subtract each amplitude times its tap, by three products for each."""

        def products(name: str, factors: list[Factors], sign: int = 1) -> list[Value]:
            return shared_products(
                m, f"{name}{lane}_", factors, valid, self._plan.rate.period, self._family, sign
            )

        both = products("both", [Factors(a.re, tap.re, a.im) for a, tap in pairs])
        for_re = products("for_re", [Factors(tap.re, a.im, tap.im) for a, tap in pairs])
        for_im = products("for_im", [Factors(tap.re, a.re, tap.im) for a, tap in pairs], -1)
        common = [Term(word, self._product_age, negated=True) for word in both]
        return [common + [Term(word, self._product_age) for word in words] for words in (for_re, for_im)]

    @own_module
    def elaborate(self, platform: object) -> Module:
        m, plan = Module(), self._plan
        m.submodules.detector = detector = self._detector
        detector.take(m, self.i)
        level = delay(m, detector_level(self.level, plan), name="level_held")
        m.d.comb += [detector.level.eq(level), detector.bypass.eq(self.bypass)]

        valid = DelayLine(m, self.i.valid, reset=True, name="valid")
        peaks, start_age = self._peaks(m, valid), self._tap_age - TAP_CYCLES
        first = self._first(m, peaks)
        generators = self._generators(m, delay(m, first, start_age - self._first_age), valid[start_age])
        amplitudes = self._amplitudes(m, first, valid[self._first_age], generators)
        found = delay(m, sum(peak.found for peak in peaks), start_age + 1 - self._peak_age, name="peaks")
        m.d.sync += self.skipped.eq(Mux(valid[start_age + 1], found - self.cancelled, 0))

        fraction = PULSE_FORMAT.fraction + CUT_BITS - AMPLITUDE_SHIFT + DETECTOR_BITS - plan.bits
        signal = ring(
            m, self.i.payload, valid, (0, self._product_age), plan.delay // plan.rate.lanes, "signal"
        )
        clamped = []
        for lane in range(plan.rate.lanes):
            pairs = [(a, generator.taps[lane]) for a, generator in zip(amplitudes, generators, strict=True)]
            for part, terms in zip(_PARTS, self._pulses(m, lane, pairs, valid[self._tap_age]), strict=True):
                with_half = Cat(Const(1 << fraction - 1, fraction), signal[lane][part]).as_signed()
                total = timed_sum(m, [*terms, Term(with_half, self._product_age)], "sum").shift_right(
                    fraction
                )
                m.d.comb += self.o.payload[lane][part].eq(delay(m, saturate(total, plan.bits), name="result"))
                clamped.append(delay(m, overflows(total, plan.bits), name="clamped"))
        m.d.comb += self.o.valid.eq(valid[self.cycles])
        m.d.sync += self.saturated.eq(Cat(clamped).any() & self.o.valid)
        return m
