"""Hands on each of the tracker's observations, with its verdict."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.ports import observations
from dpdhw.hdl.lib.adaptation_ports import SKIP_CAUSES, advice_layout
from dpdhw.hdl.lib.ports import bank_field, complex_layout, index_bits
from dpdhw.spec.config import Config
from dpdhw.spec.registers.feedback import SKIP_FLAGS
from dpdhw.spec.registers.tracking import GAIN_LIMITED, UNSETTLED, tracking_group
from dpdhw.spec.snapshots import SnapshotPlan


def skip_flags(config: Config) -> data.StructLayout:
    return data.StructLayout({flag.name: 1 for flag in (*SKIP_FLAGS, *tracking_group(config).flags)})


class Reporter(wiring.Component):
    """Each of the window's beats leaves as the next one comes, and the last with the verdict.

    sample: the `window`'s next one, or the `target`.
    concludes: a pulse that ends the observation. Unless it is `judged`, that is void.
    amplifier, adapt, cause, settled, limited, quiet, waits, advice, bank: with `concludes`.
    observations, skipped, flags: a cycle later.
    """

    def __init__(self, plan: SnapshotPlan) -> None:
        config = plan.config
        super().__init__(
            {
                "sample": In(complex_layout(config.hardware.sample_bits)),
                "amplifier": In(index_bits(config.structure.total_amplifiers)),
                "cause": In(SKIP_CAUSES),
                "advice": In(advice_layout()),
                "observations": Out(observations(plan)),
                "skipped": Out(1),
                "flags": Out(skip_flags(config)),
            }
            | dict.fromkeys(("window", "target", "concludes", "judged"), In(1))
            | dict.fromkeys(("adapt", "settled", "limited", "quiet", "waits"), In(1))
            | {name: In(bits) for name, bits in bank_field(config).items()}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat, verdict, judged = self.observations.beat, self.observations.verdict, self.judged
        holding = Signal()
        with m.If(self.window):
            m.d.sync += beat.feedback.eq(self.sample)
        with m.If(self.target):
            m.d.sync += beat.sent.eq(self.sample)
        with m.If(self.window | beat.last):
            m.d.sync += holding.eq(self.window)
        m.d.comb += self.observations.valid.eq(holding & (self.window | beat.last))

        skipped = judged & self.adapt & ~self.settled
        reasons = {flag.name: self.cause[flag.name] for flag in SKIP_FLAGS} | {
            GAIN_LIMITED.name: self.limited
        }
        reasons[UNSETTLED.name] = ~Cat(reasons.values()).any()
        m.d.sync += [
            beat.last.eq(self.concludes),
            beat.skip.eq(~(judged & self.adapt & self.settled & ~self.waits)),
            verdict.advice.eq(self.advice),
            verdict.valid.eq(judged),
            verdict.cause.eq(Mux(judged, self.cause, 0)),
            verdict.settled.eq(judged & self.settled),
            verdict.amplifier.eq(self.amplifier),
            self.skipped.eq(skipped),
            *(self.flags[name].eq(skipped & ~self.quiet & reasons[name]) for name, _ in self.flags.shape()),
        ]
        if hasattr(verdict, "bank"):
            m.d.sync += [verdict.bank.eq(self.bank), beat.bank.eq(self.bank)]
        return m
