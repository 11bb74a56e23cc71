"""Copies of the coefficients in RAM: the latest set, and the two sets to fall back on."""

from enum import IntEnum
from typing import Any

import numpy as np
from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.fixed import Format, Words
from dpdhw.hdl.guards.divergence import saturation_report
from dpdhw.hdl.lib.arithmetic import DelayLine, delay
from dpdhw.hdl.lib.ports import coefficient_write, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Zones


class Copy(IntEnum):
    NONE = 0
    SEED = 1  # the built-in coefficients to the latest set and a page
    SAVE = 2  # the latest set to a page and the datapath
    RESTORE = 3  # a page to the latest set, the update core and the datapath


def donor_layout(zones: Zones) -> data.StructLayout:
    """Where a tree's good set lies."""
    return data.StructLayout({"bank": range(zones.banks), "page": 1})


def copy_port(zones: Zones) -> wiring.Signature:
    """As the supervisor sees it. A pass takes the zones in order, and all but `start` stand while `busy`."""
    return wiring.Signature(
        {
            "start": Out(1),  # a pulse
            "kind": Out(Copy),
            "zone": Out(index_bits(zones.count)),
            "first": Out(index_bits(zones.coefficients.size)),  # the zone, times its coefficients
            "page": Out(1),
            "hold": Out(1),  # from now on, keep what this zone learns or is written from the datapath
            "busy": In(1),  # from the cycle after `start` until the last word has left
        }
        # A RESTORE that `adopts` takes the donor's set, and also puts it on the zone's own page.
        | ({"adopts": Out(1), "donor": Out(donor_layout(zones))} if zones.banks > 1 else {})
        | ({"drops": Out(1)} if zones.recover else {})  # likewise, pass-through
    )


class GoodCoefficients(wiring.Component):
    """Every write to the datapath's shadow set passes through here. `words` are the built-in coefficients.

    copy: from the supervisor, while nothing is learnt or written.
    learnt, at_end: the update core's writes, and whether this one has reached the end of its range.
    written, read_back: the bus's writes, and the latest coefficient at `written.index`, after READ_CYCLES.
    load: to the update core, what it did not write itself.
    staged: to the shadow set, `latency` cycles after `learnt`.
    changed: with a `staged` write that the supervisor must commit, which the bus's are not.
    saturated: with the `staged` write, even if that is held.
    """

    def __init__(self, config: Config, words: Words) -> None:
        self._pass_through = config.coefficient_words(config.pass_through())
        self._banked = config.banked_coefficients
        self.words, self.format = words, Format(config.hardware.coefficient_bits, 0)
        self.zones = zones = Zones(config)
        self._lookup_cycles = READ_CYCLES if zones.count > 1 else 0  # of tables that only trees need
        self.latency = 1 + self._lookup_cycles
        write = coefficient_write(config)
        super().__init__(
            {
                "copy": In(copy_port(zones)),
                "learnt": In(write),
                "at_end": In(1),
                "written": In(write),
                "read_back": Out(2 * self.format.bits),
                "load": Out(write),
                "staged": Out(write),
                "changed": Out(1),
                "saturated": Out(saturation_report(zones)),
            }
        )

    def _walk(self, m: Module) -> tuple[Value, Value]:
        """Whether a copy runs, and `_lookup_cycles` later the index that it has come to."""
        indices, size = self.zones.coefficients.ravel().tolist(), self.zones.coefficients.shape[1]
        walking, step = Signal(), Signal(index_bits(size))
        m.d.sync += [
            step.eq(Mux(walking, step + 1, 0)),
            walking.eq(self.copy.start | walking & (step != size - 1)),
        ]
        if self.zones.count == 1:
            return walking, step
        position = Signal.like(self.copy.first)
        m.d.sync += position.eq(Mux(walking, position + 1, self.copy.first))
        return walking, Rom(m, "indices", self._banked.bits, indices).read(position)

    def _mark(self, m: Module, copied: Value, index: Value) -> Any:
        """The coefficient's zone and whether that is held, as its last copy left them."""
        mark = Signal(data.StructLayout({"zone": len(self.copy.zone), "hold": 1}))
        new = Cat(self.copy.zone, self.copy.hold)
        if self.zones.count == 1:
            with m.If(copied):
                m.d.sync += mark.eq(new)
            return mark
        marks = Ram(m, "marks", mark.shape(), self._banked.size, collide=True)
        marks.write(copied, index, new)
        return marks.read(index)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        copy, load, learnt, written = self.copy, self.load, self.learnt, self.written
        width = len(self.read_back)
        built_in = Rom(m, "built_in", width, [self.format.pack(word) for word in np.asarray(self.words)])
        latest = Ram(m, "latest", width, self._banked.size, collide=True)
        pages = Ram(m, "pages", width, 2 << len(load.index))
        m.d.comb += self.read_back.eq(latest.read(written.index))

        # The stages of a copy. The bus's writes join at `fetched`, and the update core's at `loaded`.
        fetched = self._lookup_cycles + READ_CYCLES
        loaded = fetched + 1
        merged = loaded + 1
        marked = merged + self._lookup_cycles
        walking, index = self._walk(m)
        copying = DelayLine(m, walking, reset=True, name="copying")
        m.d.comb += copy.busy.eq(Cat(copying[n] for n in range(marked + 1)).any())

        own = index if self._banked.banks == 1 else index[: self._banked.own_bits]
        restored, saves = Cat(index, copy.page), copy.kind != Copy.RESTORE
        if self.zones.banks > 1:
            restored, saves = Mux(copy.adopts, Cat(own, copy.donor), restored), saves | copy.adopts
        sources = {
            Copy.NONE: written.value.as_value(),
            Copy.SEED: built_in.read(own),
            Copy.SAVE: latest.read(index),
            Copy.RESTORE: pages.read(restored),
        }
        if self.zones.recover:
            plain, saves = sources[Copy.SEED], saves | copy.drops
            if not np.array_equal(self._pass_through, self.words):
                plain = Rom(m, "pass_through", width, [*map(self.format.pack, self._pass_through)]).read(own)
            sources[Copy.RESTORE] = Mux(copy.drops, plain, sources[Copy.RESTORE])
        source = Mux(copying[fetched], copy.kind, Copy.NONE)
        chosen = Mux(copying[fetched], delay(m, index, READ_CYCLES, name="fetched"), written.index)
        m.d.sync += load.valid.eq(written.valid | copying[fetched] & (copy.kind == Copy.RESTORE))
        m.d.comb += [
            load.index.eq(delay(m, chosen, name="load_index")),
            load.value.eq(
                delay(m, Value.cast(Array(sources[kind] for kind in Copy)[source]), name="load_value")
            ),
        ]
        pages.write(copying[loaded] & saves, Cat(load.index, copy.page), load.value)

        valid = delay(m, copying[loaded] | load.valid | learnt.valid, reset=True, name="merged")
        merged_index, value = (
            delay(m, Mux(learnt.valid, getattr(learnt, part), getattr(load, part)), name=part)
            for part in ("index", "value")
        )
        latest.write(valid, merged_index, value)

        mark = self._mark(m, copying[merged], merged_index)
        copied = copying[marked] & (copy.kind != Copy.SEED)
        passes = ~mark.hold & ~copying[marked]
        m.d.comb += [
            self.staged.valid.eq(
                copied | passes & delay(m, valid, self._lookup_cycles, reset=True, name="valid")
            ),
            self.staged.index.eq(delay(m, merged_index, self._lookup_cycles, name="staged_index")),
            self.staged.value.eq(delay(m, value, self._lookup_cycles, name="staged_value")),
            self.changed.eq(
                copied | passes & delay(m, learnt.valid, self.latency, reset=True, name="learnt")
            ),
            self.saturated.valid.eq(delay(m, self.at_end, self.latency, reset=True, name="at_end")),
            self.saturated.zone.eq(mark.zone),
        ]
        return m
