"""Records where a stream's envelope rises: one bit a sample, which no gain or phase changes."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.skips import size
from dpdhw.hdl.lib.adaptation_ports import numbered_beats
from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.ports import beat_layout, complex_layout, index_bits
from dpdhw.hdl.lib.ram import Ram, read_port
from dpdhw.hdl.lib.selector import select, select_latency
from dpdhw.spec.acquisition import MAGNITUDE_BITS, RISE_SAMPLES, RISE_SHIFT, SMOOTH_RISE_SAMPLES, SMOOTHING
from dpdhw.spec.feedback import SLACK_BITS
from dpdhw.spec.streams import StreamFormat

WORD_SAMPLES = 16
START_BITS = SLACK_BITS + 1  # tells a beat from all that the feedback can be behind
_MAGNITUDE_CYCLES = 4
_CLIP_BITS = 6  # a size whose top bits are all set is clipped


def _magnitude(m: Module, sizes: list[Value]) -> Value:
    """Within 3 %, from |I| and |Q|, _MAGNITUDE_CYCLES later."""
    swapped = delay(m, sizes[0] < sizes[1], name="swapped")
    re, im = (delay(m, each, name="size") for each in sizes)
    greater, lesser = (
        delay(m, Mux(swapped, im, re), name="greater"),
        delay(m, Mux(swapped, re, im), name="lesser"),
    )
    excess = delay(m, lesser[1:] - greater[3:], name="excess")
    return delay(m, delay(m, greater, name="greater") + Mux(excess[-1], 0, excess[:-1]), name="magnitude")


def _earlier(m: Module, lanes: list[Value], valid: Value, samples: int, *, reset: bool = True) -> list[Value]:
    """Each lane's value so many samples before. A reset keeps them out of shift-register LUTs."""
    held = [Signal(len(lanes[0]), reset_less=not reset, name=f"earlier{n}") for n in range(samples)]
    series = [*held, *lanes]
    with m.If(valid):
        m.d.sync += [old.eq(new) for old, new in zip(held, series[-samples:], strict=True)]
    return series[: len(lanes)]


class RiseRecorder(wiring.Component):
    """Fills `words` of WORD_SAMPLES rises each, the oldest in the lowest bit.

    samples: a beat of every channel, a cycle before `beats` numbers it; `lost` comes with that number.
    channel, smooth: what to record, and whether through SMOOTHING. They stand from some beats before.
    run, first: while `run` is high, record from the beat whose number ends in `first`.
    full: all words are recorded; it falls a cycle after `run`.
    rises: how many of the samples that were recorded in this cycle rose.
    clipped: one that was recorded lay at the end of its range; it falls with `full`.
    read: the words, once `full`.
    """

    def __init__(self, stream: StreamFormat, words: int) -> None:
        self._stream, self._words = stream, words
        super().__init__(
            {
                "samples": In(beat_layout(stream)),
                "beats": In(numbered_beats()),
                "lost": In(1),
                "channel": In(index_bits(stream.channels)),
                "smooth": In(1),
                "run": In(1),
                "first": In(START_BITS),
                "full": Out(1),
                "rises": Out(range(stream.lanes + 1)),
                "clipped": Out(1),
                "read": In(read_port(index_bits(words), WORD_SAMPLES)),
            }
        )

    def _sizes(self, m: Module) -> tuple[Any, int]:
        """|I| and |Q| of the chosen channel as [lane][half], and the cycles by which they follow `beats`."""
        stream, bits = self._stream, min(self._stream.sample_bits, MAGNITUDE_BITS)
        tops = [Cat(s[half][-bits:] for s in channel for half in ("re", "im")) for channel in self.samples]
        waited = max(select_latency(stream.channels) - 1, 0)
        chosen = (
            select(m, tops, self.channel, "chosen") if len(tops) > 1 else delay(m, tops[0], name="chosen")
        )
        beat = data.ArrayLayout(complex_layout(bits), stream.lanes)(chosen)
        lost = delay(m, self.lost, waited, name="lost")
        sizes = [[delay(m, Mux(lost, 0, size(s[half])), name="size") for half in ("re", "im")] for s in beat]
        return sizes, waited + 1

    def _smoothed(self, m: Module, magnitudes: list[Value], valid: DelayLine, cycle: int) -> list[Value]:
        """A cycle for each stage."""
        for stage, age in enumerate(SMOOTHING):
            pairs = zip(magnitudes, _earlier(m, magnitudes, valid[cycle + stage], age), strict=True)
            magnitudes = [
                delay(m, (new + Mux(self.smooth, old, new))[1:], name="smoothed") for new, old in pairs
            ]
        return magnitudes

    def _rises(self, m: Module, magnitudes: list[Value], valid: Value) -> Value:
        """A cycle after the magnitudes."""
        recent = _earlier(m, magnitudes, valid, SMOOTH_RISE_SAMPLES - RISE_SAMPLES)
        bases = [Mux(self.smooth, old, new) for old, new in zip(recent, magnitudes, strict=True)]
        bars = _earlier(m, [base + base[RISE_SHIFT:] for base in bases], valid, RISE_SAMPLES, reset=False)
        return delay(m, Cat(new > bar for new, bar in zip(magnitudes, bars, strict=True)), name="rose")

    def elaborate(self, platform: object) -> Module:
        m, lanes = Module(), self._stream.lanes
        sizes, sized = self._sizes(m)
        measured = sized + _MAGNITUDE_CYCLES + len(SMOOTHING)
        compared = measured + 1
        valid = DelayLine(m, self.beats.valid, reset=True, name="valid")
        magnitudes = [_magnitude(m, pair)[: len(pair[0]) + 1] for pair in sizes]
        rose = self._rises(
            m, self._smoothed(m, magnitudes, valid, sized + _MAGNITUDE_CYCLES), valid[measured]
        )
        due = delay(m, self.run & (self.beats.number[:START_BITS] == self.first), compared, name="due")

        beats_per_word = WORD_SAMPLES // lanes
        word = Signal(WORD_SAMPLES, reset_less=True)
        beat = Signal(range(beats_per_word))
        address = Signal.like(self.read.address)
        recording = Signal()
        stores = Signal()
        ended = Signal()
        m.d.sync += [stores.eq(0), self.rises.eq(0), self.full.eq(ended)]
        with m.If(valid[compared] & (due | recording) & ~ended):
            m.d.sync += [recording.eq(1), word.eq(Cat(word[lanes:], rose)), beat.eq(beat + 1)]
            m.d.sync += [stores.eq(beat.all()), self.rises.eq(sum(rose))]
            m.d.sync += ended.eq(beat.all() & (address == self._words - 1))
        with m.If(stores):
            m.d.sync += address.eq(address + 1)
        clips = delay(m, Cat(each[-_CLIP_BITS:].all() for pair in sizes for each in pair).any(), name="clips")
        with m.If(valid[sized + 1] & clips & recording & ~ended):
            m.d.sync += self.clipped.eq(1)
        with m.If(~self.run):
            m.d.sync += [state.eq(0) for state in (recording, beat, address, ended, self.full, self.clipped)]

        ram = Ram(m, "words", WORD_SAMPLES, self._words)
        ram.write(stores, address, word)
        ram.serve(self.read)
        return m
