"""Chooses the sample to observe, so that rare peaks are not missed."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.skips import size
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.spec.tracking import (
    DITHER_BITS,
    LEVEL_BITS,
    PEAK_BITS,
    RECORD_DECAY,
    RECORD_GUARD_BITS,
    TrackingPlan,
)

_RANKED = 3  # cycles from a sample to its magnitude
CHOOSING_CYCLES = _RANKED + 1


class PeakFinder(wiring.Component):
    """Keeps each PA's largest drive as a record that fades.

    amplifier: stands for the whole turn.
    start: a pulse before the span, READ_CYCLES or more into the turn.
    valid, sent: the span's samples, in order; only those that are `observable` compete.
    position: the first of the largest if that beats the record, or else one at random; from CHOOSING_CYCLES
        after the last.
    spot: a level at random, from `start`.
    keep: a pulse that stores the record.
    ready: the records have their reset values.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, config = plan, plan.config
        super().__init__(
            dict.fromkeys(("start", "valid", "observable", "keep"), In(1))
            | {
                "amplifier": In(index_bits(config.structure.total_amplifiers)),
                "sent": In(complex_layout(config.hardware.sample_bits)),
                "position": Out(index_bits(plan.snapshots.span)),
                "spot": Out(LEVEL_BITS),
                "ready": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        record = Signal(PEAK_BITS + 1 + RECORD_GUARD_BITS, reset_less=True)
        dither = Signal(DITHER_BITS, reset_less=True)
        count = self._plan.config.structure.total_amplifiers
        m.submodules.records = records = AmplifierRam(len(record) + DITHER_BITS, count, 0)
        m.d.comb += [records.index.eq(self.amplifier), records.write_index.eq(self.amplifier)]
        m.d.comb += [records.write.eq(self.keep), self.ready.eq(records.ready), self.spot.eq(dither)]
        m.d.comb += records.write_word.eq(Cat(record, dither[-1] == dither[-2], dither[:-1]))

        halves = (self.sent.re, self.sent.im)
        i, q = (delay(m, Cat(Const(0, PEAK_BITS), size(half))[-PEAK_BITS:], name="size") for half in halves)
        along_i, along_q = delay(m, i + q[1:], name="along_i"), delay(m, q + i[1:], name="along_q")
        magnitude = delay(m, Mux(along_i > along_q, along_i, along_q), name="magnitude")
        place = Signal.like(self.position)
        with m.If(delay(m, self.valid, _RANKED, reset=True, name="valid")):
            m.d.sync += place.eq(place + 1)
        competes = delay(m, self.observable, _RANKED, reset=True, name="competes")
        with m.If(competes & (magnitude > record[RECORD_GUARD_BITS:])):
            m.d.sync += [record.eq(magnitude.shift_left(RECORD_GUARD_BITS)), self.position.eq(place)]
        with m.If(self.start):
            old, dithered = records.word[: len(record)], self._plan.dithered
            m.d.sync += [record.eq(old - old[RECORD_DECAY:]), dither.eq(records.word[len(record) :])]
            m.d.sync += self.position.eq(dithered.start + (records.word[len(record) :] & len(dithered) - 1))
        return m
