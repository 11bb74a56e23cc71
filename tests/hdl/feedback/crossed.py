"""The crossing and the pacer, between a DAC and an ADC that sample at one rate on unrelated clocks."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field

from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator

from dpdhw.hdl.feedback.crossing import FeedbackCrossing
from dpdhw.hdl.feedback.pacer import Pacer

_BEAT = 1e-6  # seconds


def always(_):
    return True


def never(_):
    return False


@dataclass
class Link:
    """Times are in beats. The functions tell, of the beat at that time, what goes on.

    The ADC's beat `n` carries `n`. If it `waits`, it offers them all in turn, at random moments.
    """

    aclk: float  # the clocks' periods
    adc_clock: float
    phase: float = 0.37
    slack: int = 4095
    sends: Callable = always
    transmits: Callable = always
    receives: Callable = always
    resets: Callable = never
    relocks: Callable = never
    waits: bool = False
    # Since the last reset, the time of each output beat, and by number what the pacer took as its feedback.
    times: list = field(default_factory=list)
    answers: dict = field(default_factory=dict)
    longest_lag: int = 0
    flagged: bool = False

    def offsets(self):
        """{an output beat's time: how much later its feedback was sampled, or None if that was lost}."""
        words = (self.answers.get(number) for number in range(max(self.answers) + 1))
        return {time: word and word - time for time, word in zip(self.times, words, strict=False)}

    def _beats(self, period, start):
        """For each cycle, the time, and whether a beat is due."""
        last = -1
        for cycle in range(1 << 30):
            time = math.floor(start + cycle * period + 1e-9)
            yield time, time > last
            last = time

    def run(self, beats):
        m, rng = Module(), random.Random(1)
        m.domains.sync = sync = ClockDomain()
        m.domains.adc = ClockDomain()
        m.submodules.crossing = crossing = FeedbackCrossing(20, "adc")
        m.submodules.pacer = pacer = Pacer(tdd=True, crossed=True)
        outer, pacing = crossing.outer, pacer.pacing
        m.d.comb += [
            pacer.valid.eq(crossing.inner.valid),
            crossing.inner.ready.eq(pacer.ready),
            crossing.pacing.lag.eq(pacing.lag),
            crossing.pacing.broken.eq(pacing.broken),
            pacing.resume.eq(crossing.pacing.resume),
            crossing.slack.eq(self.slack),
            pacer.slack.eq(self.slack),
        ]

        async def stream_side(ctx):
            word, watched = 0, (crossing.inner.payload, pacer.feedback.valid, pacer.feedback.number)
            for time, due in self._beats(self.aclk, 0):
                if time >= beats:
                    return
                resets, sends = self.resets(time), due and time > 16 and self.sends(time)
                ctx.set(sync.rst, resets)
                ctx.set(pacer.sent, sends)
                ctx.set(pacer.quiet, not self.transmits(time))
                ctx.set(pacer.relock, due and self.relocks(time))
                self.times += [time] * sends
                *_, following, valid, number, lost, excused, lag = await ctx.tick().sample(
                    *watched, pacer.lost, pacer.excused, pacing.lag
                )
                self.flagged |= lost and not excused
                if valid:
                    self.answers[number] = None if lost else word
                if resets:
                    self.times, self.answers = [], {}
                word, self.longest_lag = following, max(self.longest_lag, lag)

        async def free_running(ctx):
            for time, due in self._beats(self.adc_clock, 0):
                ctx.set(outer.valid, due and self.receives(time))
                ctx.set(outer.payload, time)
                await ctx.tick("adc")

        async def waiting(ctx):
            word, offered = 0, False
            for time, _ in self._beats(self.adc_clock, 0):
                if self.resets(time):
                    word, offered = 0, False
                offered = offered or (self.receives(time) and not self.resets(time) and rng.random() < 0.9)
                ctx.set(outer.valid, offered)
                ctx.set(outer.payload, word)
                if (await ctx.tick("adc").sample(outer.ready))[-1] and offered:
                    word, offered = word + 1, False

        simulator = Simulator(m)
        simulator.add_clock(self.aclk * _BEAT, phase=self.aclk * _BEAT)
        simulator.add_clock(self.adc_clock * _BEAT, phase=(self.adc_clock + self.phase) * _BEAT, domain="adc")
        simulator.add_testbench(stream_side)
        simulator.add_testbench(waiting if self.waits else free_running, background=True)
        simulator.run()
        return self
