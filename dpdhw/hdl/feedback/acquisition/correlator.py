"""Slides the sent rises along the feedback's, and keeps the lag at which they share most."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.acquisition.rises import WORD_SAMPLES
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, sum_tree, tree_levels
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, read_port
from dpdhw.spec.acquisition import (
    CLEAR_ECHO_SIXTEENTHS,
    ECHO_SIXTEENTHS,
    LAGS_PAST_PEAK,
    RIVAL_SIXTEENTHS,
    WINDOW,
)

SENT_WORDS = WINDOW // WORD_SAMPLES
_SHIFT_BITS = index_bits(WORD_SAMPLES)
_COUNTED_AT_ONCE = 4

# Cycles from a step of the scan.
_ADDRESSED = 1
_READ = _ADDRESSED + READ_CYCLES
_COARSELY_SHIFTED = _READ + 1
_ALIGNED = _COARSELY_SHIFTED + 1
_COUNTED = _ALIGNED + 1 + tree_levels(WORD_SAMPLES // _COUNTED_AT_ONCE)
_SUMMED = _COUNTED + 1
_COMPARED = _SUMMED + 1
_KEPT = _COMPARED + 1
_JUDGED = _KEPT + 2


def feedback_words(max_delay: int) -> int:
    return SENT_WORDS + max_delay // WORD_SAMPLES + 1


class Correlator(wiring.Component):
    """A lag takes SENT_WORDS + 1 cycles: the first word only primes the shifter.

    run: scan from lag 0. It must have been low for SENT_WORDS cycles.
    rises: how many the sent words hold; it stands while `run` is high.
    sent, feedback: the two recordings.
    done: the scan has ended; it stands, with `found`, `ambiguous` and `delay`, until `run` falls.
    """

    def __init__(self, max_delay: int) -> None:
        self._max_delay = max_delay
        super().__init__(
            {
                "run": In(1),
                "rises": In(range(WINDOW + 1)),
                "sent": Out(read_port(index_bits(SENT_WORDS), WORD_SAMPLES)),
                "feedback": Out(read_port(index_bits(feedback_words(max_delay)), WORD_SAMPLES)),
                "done": Out(1),
                "found": Out(1),
                "ambiguous": Out(1),
                "delay": Out(range(max_delay + 1)),
            }
        )

    def _shared(self, m: Module, step: Signal, lag: Signal) -> Value:
        """The rises that one sent word shares with the feedback, at _COUNTED."""
        m.d.sync += self.feedback.address.eq(lag[_SHIFT_BITS:] + step)
        m.d.comb += self.sent.address.eq(delay(m, step - 1, _ALIGNED - READ_CYCLES, name="sent_address"))
        shift = DelayLine(m, lag[:_SHIFT_BITS], name="shift")
        pair = Cat(delay(m, self.feedback.data, name="older"), self.feedback.data)
        coarse = delay(m, pair.bit_select(shift[_READ][3:] << 3, WORD_SAMPLES + 7), name="coarse")
        aligned = delay(m, coarse.bit_select(shift[_COARSELY_SHIFTED][:3], WORD_SAMPLES), name="aligned")
        both = aligned & self.sent.data
        groups = (both[n : n + _COUNTED_AT_ONCE] for n in range(0, WORD_SAMPLES, _COUNTED_AT_ONCE))
        return sum_tree(
            m, [delay(m, Value.cast(sum(group))[:3], name="counted") for group in groups], "counted"
        )

    def _reaches(self, m: Module, best: Value, sixteenths: int, name: str) -> Value:
        parts = [self.rises << bit for bit in range(4) if sixteenths >> bit & 1]
        return delay(m, best << 4 >= sum_tree(m, parts, f"{name}_bar"), name=name)

    def _rivals(self, m: Module, kept: Value, total: Value, best: Signal, near: Value) -> None:
        """Keeps the best score of a nearby lag that a dip parts from the best one."""
        rival, dipped = Signal.like(best, name="rival"), Signal()
        better, score = delay(m, total > best, name="better"), delay(m, total, name="score")
        dips, beats = delay(m, total < self.rises[1:], name="dips"), delay(m, total > rival, name="beats")
        with m.If(kept & better):
            m.d.sync += dipped.eq(0)
            with m.If(dipped | ~near):
                m.d.sync += rival.eq(Mux(near, best, 0))
        with m.Elif(kept):
            m.d.sync += dipped.eq(dipped | dips)
            with m.If(dipped & near & beats):
                m.d.sync += rival.eq(score)
        with m.If(~self.run):
            m.d.sync += [rival.eq(0), dipped.eq(0)]
        m.d.comb += self.ambiguous.eq(
            ~self._reaches(m, delay(m, best - rival, name="lead")[:-1], RIVAL_SIXTEENTHS, "apart")
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Signal(range(SENT_WORDS + 1))
        lag = Signal.like(self.delay)
        m.d.sync += step.eq(step + 1)
        with m.If(step == SENT_WORDS):
            m.d.sync += [step.eq(0), lag.eq(lag + 1)]
        ends = DelayLine(m, step == SENT_WORDS, reset=True, name="ends")

        total = Signal.like(self.rises, reset_less=True)
        primes = delay(m, step == 0, _COUNTED, name="primes")
        m.d.sync += total.eq(Mux(primes, 0, total + self._shared(m, step, lag)))

        best = Signal.like(total)
        scored = Signal.like(lag)
        past_peak = Signal(range(LAGS_PAST_PEAK + 1))
        better, score = delay(m, total > best, name="better"), delay(m, total, name="score")
        with m.If(ends[_COMPARED] & ~self.done):
            with m.If(better):
                m.d.sync += [best.eq(score), self.delay.eq(scored), past_peak.eq(0)]
            with m.Elif(scored.any() & (past_peak != LAGS_PAST_PEAK)):
                m.d.sync += past_peak.eq(past_peak + 1)

        self._rivals(m, ends[_COMPARED] & ~self.done, total, best, past_peak != LAGS_PAST_PEAK)
        m.d.comb += self.found.eq(self._reaches(m, best, ECHO_SIXTEENTHS, "echo"))
        clear = self._reaches(m, best, CLEAR_ECHO_SIXTEENTHS, "clear") & (past_peak == LAGS_PAST_PEAK)
        with m.If(ends[_JUDGED] & ~self.done):
            m.d.sync += [scored.eq(scored + 1), self.done.eq(clear | (scored == self._max_delay))]
        with m.If(~self.run):
            m.d.sync += [state.eq(0) for state in (step, lag, best, scored, past_peak, self.done)]
        return m
