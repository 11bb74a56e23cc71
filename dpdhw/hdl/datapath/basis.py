"""The basis generator: every term of a config, for one or several samples a clock."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.datapath.complex_arithmetic import conjugate
from dpdhw.hdl.datapath.envelope import Envelope, envelope_latency
from dpdhw.hdl.datapath.history import SampleHistory
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, round_and_saturate
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.multiplier import Multiplier, multiplier_latency
from dpdhw.hdl.lib.ports import complex_layout
from dpdhw.hdl.lib.ram import long_delay
from dpdhw.spec.basis import CONJUGATE, DC
from dpdhw.spec.basis_plan import Link, Step, plan_steps, tap_of
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import CEILING_BITS


def _label(link: Link) -> str:
    return f"power{link.power}" + (f"_{'lag' if link.lag > 0 else 'lead'}{abs(link.lag)}" if link.lag else "")


def _needs_magnitude(config: Config) -> bool:
    return any(step.exponent == 1 for step in plan_steps(config.basis.terms))


def _ready_cycles(config: Config, bounded: bool) -> dict[Link, int]:
    """The cycle in which each link is ready. The chains start from one row of taps behind the envelope."""
    hardware, steps = config.hardware, plan_steps(config.basis.terms)
    start = int(CONJUGATE in config.basis.terms)
    if steps:
        start = envelope_latency(hardware, with_magnitude=_needs_magnitude(config), bounded=bounded) + 1
    ready = {Link(0, 0): start}
    for step in steps:
        operands = hardware.term_format(step.source.power).bits, hardware.envelope_format.bits
        begins = ready.setdefault(step.source, start)
        ready[step.result] = begins + multiplier_latency(*operands, hardware.target) + 2
    return ready


def basis_latency(config: Config, *, bounded: bool = False) -> int:
    return max(_ready_cycles(config, bounded).values()) + 1


class BasisGenerator(wiring.Component):
    """It never stalls. Lane 0 is the oldest sample, and samples before a reset count as zero.

    i_valid, i: a beat, [lane].
    ceiling: if `bounded`, as `Envelope` has it.
    o_valid, o: `latency` cycles later, the terms [lane][term] of the beat `basis.lead_beats` before that one.
    saturated: with `o_valid`, a product was clamped on the beat's arrival; that takes |s| above full scale.
    """

    i_valid: Signal
    i: data.View
    o_valid: Signal
    o: data.View
    saturated: Signal

    def __init__(self, config: Config, lanes: int = 1, *, bounded: bool = False) -> None:
        self.config, self.lanes, self._bounded = config, lanes, bounded
        hardware = config.hardware
        self._steps = plan_steps(config.basis.terms)
        self._ready = _ready_cycles(config, bounded)
        self._start = self._ready[Link(0, 0)]
        self.latency = basis_latency(config, bounded=bounded)
        self.module_name = f"basis_x{lanes}" + "_bounded" * bounded

        terms = data.ArrayLayout(complex_layout(hardware.basis_format.bits), len(config.basis.terms))
        super().__init__(
            {
                "i_valid": In(1),
                "i": In(data.ArrayLayout(complex_layout(hardware.sample_bits), lanes)),
                "o_valid": Out(1),
                "o": Out(data.ArrayLayout(terms, lanes)),
                "saturated": Out(1),
            }
            | ({"ceiling": In(CEILING_BITS)} if bounded else {})
        )

    def _multiply(self, m: Module, step: Step, source: Any, factor: Value, name: str) -> tuple[Any, Value]:
        hardware = self.config.hardware
        operand, envelope, target = (
            hardware.term_format(step.source.power),
            hardware.envelope_format,
            hardware.basis_format,
        )
        shift = operand.fraction + envelope.fraction - target.fraction
        result, clamps = Signal(complex_layout(target.bits), name=name), []
        for half in ("re", "im"):
            m.submodules[f"make_{name}_{half}"] = multiplier = Multiplier(
                operand.bits, envelope.bits, hardware.target
            )
            narrow, clamped = round_and_saturate(
                m, multiplier.product, shift, target.bits, hardware.rounding, f"{name}_{half}"
            )
            m.d.comb += [multiplier.a.eq(source[half]), multiplier.b.eq(factor), result[half].eq(narrow)]
            clamps.append(clamped)
        return result, Cat(clamps).any()

    def _chains(self, m: Module, valid: DelayLine, aligned: list[Any]) -> dict[Link, list[Any]]:
        """Every link above power 0, for each lane, in its cycle of `_ready`."""
        with_magnitude = _needs_magnitude(self.config)
        meters = [
            Envelope(self.config.hardware, with_magnitude=with_magnitude, bounded=self._bounded)
            for _ in range(self.lanes)
        ]
        for lane, envelope in enumerate(meters):
            m.submodules[f"envelope{lane}"] = envelope
            m.d.comb += envelope.sample.eq(self.i[lane])
            if self._bounded:
                m.d.comb += envelope.ceiling.eq(self.ceiling)
        history = SampleHistory(m, valid, self._start - 1, "operands")

        links: dict[Link, list[Any]] = {step.result: [] for step in self._steps}
        factors: dict[tuple[str, int], DelayLine] = {}
        clamps: dict[int, list[Value]] = {}
        for step in self._steps:
            kind = "magnitude" if step.exponent == 1 else "square"
            envelopes = [getattr(envelope, kind) for envelope in meters]
            for lane in range(self.lanes):
                age = step.source.envelope_delay
                if (kind, lane - age) not in factors:
                    factors[kind, lane - age] = DelayLine(
                        m, history.tap(kind, envelopes, lane, age), name=kind
                    )
                factor = factors[kind, lane - age][self._ready[step.source] - self._start]
                if step.source.power:
                    source = links[step.source][lane]
                else:
                    source = history.tap("sample", aligned, lane, step.source.sample_delay)
                result, clamped = self._multiply(m, step, source, factor, f"{_label(step.result)}_lane{lane}")
                links[step.result].append(result)
                clamps.setdefault(self._ready[step.result], []).append(clamped)

        any_clamped = Value.cast(0)
        for cycle in range(min(clamps), self.latency):
            any_clamped = delay(m, Cat(any_clamped, *clamps.get(cycle, [])).any(), name="any_clamped")
        m.d.comb += self.saturated.eq(any_clamped & self.o_valid)
        return links

    @own_module
    def elaborate(self, platform: object) -> Module:
        m = Module()
        hardware, end = self.config.hardware, self.latency - 1
        valid = DelayLine(m, self.i_valid, reset=True, name="valid")

        def later(lanes: Sequence[Any], cycles: int, name: str) -> list[Any]:
            return [long_delay(m, v, cycles, hardware.target, f"{name}_lane{n}") for n, v in enumerate(lanes)]

        envelope_cycles = max(self._start - 1, 0)
        aligned = later([self.i[lane] for lane in range(self.lanes)], envelope_cycles, "sample")
        links = self._chains(m, valid, aligned) if self._steps else {}

        streams: dict[str, list[Any]] = {}
        history = SampleHistory(m, valid, end, "terms")
        held_back = self.config.basis.held_back(self.lanes)
        for position, term in enumerate(self.config.basis.terms):
            link, age = tap_of(term)
            padding = hardware.basis_format.bits - hardware.term_format(term.power).bits
            if term == DC:
                largest = hardware.sample_format.highest << padding
                m.d.comb += [terms[position].re.eq(largest) for terms in self.o]
                continue
            name = "conjugate" if term == CONJUGATE else _label(link)
            if term == CONJUGATE:
                streams[name] = [conjugate(m, s) for s in later(aligned, end - envelope_cycles - 1, name)]
            elif name not in streams and link.power:
                streams[name] = later(links[link], end - self._ready[link], f"{name}_waiting")
            elif name not in streams:
                streams[name] = later(aligned, end - envelope_cycles, "linear")
            for lane in range(self.lanes):
                tap = history.tap(name, streams[name], lane, age + held_back)
                m.d.comb += [self.o[lane][position][h].eq(tap[h].shift_left(padding)) for h in ("re", "im")]
        m.d.comb += self.o_valid.eq(valid[self.latency])
        return m
