"""The timetable as the lines of a ROM. Each field stands in the line of the stage that needs it."""

from collections import defaultdict
from functools import cached_property

from amaranth.hdl import Shape
from amaranth.lib import data

from dpdhw.hdl.feedback.tracker.decisions import DECIDING_CYCLES
from dpdhw.hdl.feedback.tracker.sums import (
    EqualiserTap,
    Factor,
    Product,
    Sample,
    Sink,
    Source,
    State,
    Sum,
    Tap,
)
from dpdhw.hdl.feedback.tracker.timetable import Timetable
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.spec.tracking import LEVEL_BITS, TrackingPlan

_MOVING_CYCLES = 4  # from a result to the stored gain or delay
_REFERENCES = 1 << LEVEL_BITS  # where they start in a PA's page

Fields = dict[str, object]


def _source(product: Product) -> Source:
    if isinstance(product.first, Sample):
        return product.first.source
    if isinstance(product.first, EqualiserTap):
        return Source.EQUALISER
    return product.first if isinstance(product.first, Source) else Source.ONE


class Script:
    """To fit one block RAM, some fields are indices into the lists that this holds."""

    def __init__(self, plan: TrackingPlan, lateness: int) -> None:
        self.plan, self._timetable = plan, Timetable(plan, lateness)
        self.stages, self.aligned, sums = (
            self._timetable.stages,
            self._timetable.aligned,
            self._timetable.starts,
        )
        products = [product for each in sums for product in each.products]
        self.conditions = sorted({product.decisions for product in products})
        self.sink_conditions = sorted({each.when for each in sums})
        self.constants = sorted({each.second for each in products if isinstance(each.second, float)})
        self.shifts = sorted({each.shift for each in sums})
        self.flags = [each.negative for each in sums if each.negative]
        self.sources = {_source(product) for product in products}
        self.index_bits = max(index_bits(max(self._timetable.places.values()) + 1), LEVEL_BITS + 1)

    @cached_property
    def layout(self) -> data.StructLayout:
        # In the scratch RAM's page that all share, or in the PA's `own`, and there perhaps `by_level`.
        address = data.StructLayout({"index": self.index_bits, "own": 1, "by_level": 1})
        shift = index_bits(len(self.shifts))
        by_stage = (
            {"position": index_bits(self.plan.snapshots.span), "chosen": 1},
            {"first_address": address, "second_address": address},  # each also numbers a tap
            {"spans": 1, "observable": 1},
            {
                "source": Shape.cast(Source),
                "factor": Shape.cast(Factor),
                "constant": index_bits(len(self.constants)),
            },
            {"condition": index_bits(len(self.conditions) + 1)},  # 0 for no product
            {"first_stored": 1, "second_stored": 1, "conjugate": 1},
            {"opens": 1, "rounding": shift},
            {"negate": 1},
            {"shift": shift},
            {"parts": 2, "stores": 1, "address": address, "flag": index_bits(len(self.flags) + 1)},
            {"sink": Shape.cast(Sink), "sink_condition": index_bits(len(self.sink_conditions))},
            {"concludes": 1},
        )
        return data.StructLayout({name: shape for fields in by_stage for name, shape in fields.items()})

    def _address(self, word: Sum | State) -> dict[str, int]:
        if isinstance(word, Sum):
            return {"index": self._timetable.places[word]}
        if word.index is None:
            return {"index": _REFERENCES, "own": 1, "by_level": 1}
        return {"index": word.index, "own": 1}

    def _product_fields(self, product: Product) -> dict[int, Fields]:
        stages, first, second = self.stages, product.first, product.second
        fields: dict[int, Fields] = defaultdict(dict)
        for name, operand in (("first", first), ("second", second)):
            if isinstance(operand, Sum | State):
                fields[stages.addressed][f"{name}_address"] = self._address(operand)
                fields[0][f"{name}_stored"] = 1
        if isinstance(first, Sample):
            fields[stages.positioned] |= {
                "position": first.at % self.plan.snapshots.span,
                "chosen": first.chosen,
            }
        if isinstance(first, EqualiserTap):
            fields[stages.addressed]["first_address"] = {"index": first.index}
        if isinstance(second, Tap):
            fields[stages.addressed]["second_address"] = {"index": second.index}
            fields[stages.fetched]["factor"] = Factor.TAP
        elif isinstance(second, Factor):
            fields[stages.fetched]["factor"] = second
        elif isinstance(second, float):
            fields[stages.fetched]["constant"] = self.constants.index(second)
        condition = self.conditions.index(product.decisions) + 1
        fields[stages.fetched] |= {"source": _source(product), "condition": condition}
        fields[0]["conjugate"] = product.conjugate
        fields[stages.paired]["negate"] = product.negate
        return fields

    def _result_fields(self, total: Sum) -> Fields:
        fields: Fields = {
            "parts": total.parts[0] + 2 * total.parts[1],
            "sink_condition": self.sink_conditions.index(total.when),
            "flag": self.flags.index(total.negative) + 1 if total.negative else 0,
        }
        if isinstance(total.sink, State):
            return fields | {"stores": 1, "address": self._address(total.sink)}
        if total in self._timetable.places:
            fields |= {"stores": 1, "address": self._address(total)}
        return fields | {"sink": total.sink}

    @cached_property
    def lines(self) -> list[int]:
        """The first is empty, as the ROM shows it between turns. The last concludes the observation."""
        stages, starts, lines = self.stages, self._timetable.starts, defaultdict[int, Fields](dict)
        for total, start in starts.items():
            for n, product in enumerate(total.products):
                for stage, fields in self._product_fields(product).items():
                    lines[start + n + stage] |= fields
            end, shift = start + len(total.products) - 1, self.shifts.index(total.shift)
            lines[start + stages.multiplied] |= {"opens": 1, "rounding": shift}
            lines[end + stages.summed]["shift"] = shift
            lines[end + stages.shifted] |= self._result_fields(total)
        for n, start in enumerate(start for total, start in starts.items() if total.sink is Sink.GATES):
            lines[start + stages.answered] |= {"spans": 1, "observable": n in self.plan.observable}
        last_result = max(lines) + stages.result - stages.shifted
        lines[last_result + max(DECIDING_CYCLES, _MOVING_CYCLES)]["concludes"] = 1
        return [self.layout.const(lines[n]).as_bits() for n in range(max(lines) + 1)]
