"""Two ways from a window of samples to its terms, which give the same words."""

from functools import reduce
from operator import or_

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.datapath.basis import BasisGenerator
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, round_and_saturate, saturate, shift_round
from dpdhw.hdl.lib.hierarchy import replica
from dpdhw.hdl.lib.multiplier import multiplier_latency, multiply
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, write_port
from dpdhw.hdl.update.iterative import square_root
from dpdhw.hdl.update.parts import register
from dpdhw.hdl.update.player import START_CYCLES, InstructionPlayer, Timed
from dpdhw.spec.config import Config
from dpdhw.spec.update_terms import Action, serial_steps


def _gated(condition: Value, value: Value) -> Value:
    """The value or 0. Of a `Mux`, Yosys would make resets of a register, which no DSP block then takes in."""
    return value & condition.as_signed()


class TermBuilder(wiring.Component):
    """No sample may come in the `rest_cycles` after a window's last.

    valid, sample: the window, oldest first.
    last: with the window's last sample.
    term: each of its terms once, in any order; the address is the position in `basis.terms`.
    done: a pulse with the last of them.
    """

    valid: Signal
    sample: data.View
    last: Signal
    term: wiring.PureInterface
    done: Signal

    def __init__(self, config: Config, rest_cycles: int) -> None:
        self.config, self.rest_cycles, hardware = config, rest_cycles, config.hardware
        term = write_port(index_bits(len(config.basis.terms)), complex_layout(hardware.basis_format.bits))
        super().__init__(
            {
                "valid": In(1),
                "sample": In(complex_layout(hardware.sample_bits)),
                "last": In(1),
                "term": Out(term),
                "done": Out(1),
            }
        )


class ParallelTerms(TermBuilder):
    """The datapath's basis generator, and a queue behind it: a term a cycle."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, max(1, len(config.basis.terms) - 1))

    def elaborate(self, platform: object) -> Module:
        m, count, term = Module(), len(self.config.basis.terms), self.term
        m.submodules.basis = basis = BasisGenerator(self.config)
        m.d.comb += [basis.i_valid.eq(self.valid), basis.i[0].eq(self.sample)]
        ended = DelayLine(m, self.last, reset=True, name="ended")
        head: Value = Value.cast(0)
        for position in reversed(range(count)):
            # The queue is hundreds of bits wide, so each word has its own copy of the strobe.
            loads = replica(m, ended[basis.latency - 1], f"loads{position}")
            head = delay(m, Mux(loads, basis.o[0][position], head), name=f"queue{position}")
        m.d.comb += [term.data.eq(head), self.done.eq(term.valid & (term.address == count - 1))]
        with m.If(ended[basis.latency]):
            m.d.sync += [term.valid.eq(1), term.address.eq(0)]
        with m.Else():
            m.d.sync += [term.valid.eq(term.valid & ~self.done), term.address.eq(term.address + 1)]
        return m


class SerialTerms(TermBuilder):
    """Plays `serial_steps` on two real multipliers. A step's instruction stands until its result is kept."""

    def __init__(self, config: Config) -> None:
        hardware, steps = config.hardware, serial_steps(config.basis)
        self._actions = {step.action for step in steps}
        self._root_bits = hardware.envelope_format.fraction + 2
        # The stages, from an instruction's arrival.
        product = multiplier_latency(
            hardware.basis_format.bits, hardware.envelope_format.bits, hardware.target
        )
        self._fetched, self._multiplied, self._summed = 1 + READ_CYCLES, product + 2, product + 1
        self._squared, self._rooted = self._summed + 2, self._summed + self._root_bits + 1
        ends = {
            Action.MEASURE: self._rooted if Action.TIMES_MAGNITUDE in self._actions else self._squared,
            Action.TIMES_MAGNITUDE: self._multiplied,
            Action.TIMES_SQUARE: self._multiplied,
        }
        self._program: Timed = []
        cycle = 0
        for step in steps:
            fields = {"action": step.action, "age": step.age, "position": step.position or 0}
            self._program.append((cycle, fields | {"is_term": step.position is not None}))
            cycle += 1 + ends.get(step.action, self._fetched)
        self._program.append((cycle, {"ends": 1}))
        super().__init__(config, START_CYCLES + cycle)

    def elaborate(self, platform: object) -> Module:
        m, hardware = Module(), self.config.hardware
        ages, positions = index_bits(self.config.basis.window), len(self.term.address)
        fields = {
            "action": index_bits(len(Action)),
            "age": ages,
            "position": positions,
            "is_term": 1,
            "ends": 1,
        }
        m.submodules.steps = player = InstructionPlayer(data.StructLayout(fields), [self._program])
        step = player.instruction
        begins = player.valid & ~step.ends
        m.d.comb += [player.start.eq(self.last), self.done.eq(player.valid & step.ends)]

        def due(stage: int, *actions: Action) -> Value:
            starts = begins & step.action.matches(*actions)
            return delay(m, starts, stage, reset=True, name=f"{actions[0].name.lower()}_due")

        window, free = Ram(m, "window", self.sample.shape(), 1 << ages), Signal(ages)
        window.write(self.valid, free, self.sample)
        m.d.sync += free.eq(free + self.valid)
        sample = window.read(register(m, ages, free + ~step.age, "place"))

        value = Signal(self.term.data.shape(), reset_less=True)
        padding = hardware.basis_format.bits - hardware.sample_bits
        factor, products = Signal(signed(hardware.envelope_format.bits)), {}
        fetched = due(self._fetched, Action.FETCH, Action.FETCH_CONJUGATE, Action.FETCH_ONE)
        multiplied = due(self._multiplied, Action.TIMES_MAGNITUDE, Action.TIMES_SQUARE)
        for part in ("re", "im"):
            b = factor | _gated(step.action == Action.MEASURE, value[part].shift_right(padding))
            products[part] = multiply(m, hardware, f"times_{part}", value[part], b)
            shift, bits = hardware.envelope_format.fraction, hardware.basis_format.bits
            result = round_and_saturate(m, products[part], shift, bits, hardware.rounding, f"next_{part}")[0]
            with m.If(fetched):
                m.d.sync += value[part].eq(self._variant(step.action, part, sample[part]).shift_left(padding))
            with m.Elif(multiplied):
                m.d.sync += value[part].eq(result)
        exact = delay(
            m, (products["re"] + products["im"])[padding:][: 2 * hardware.sample_bits], name="exact"
        )
        envelopes = self._envelopes(m, exact, due(self._summed, Action.MEASURE))
        chosen = (_gated(step.action == action, envelope) for action, envelope in envelopes.items())
        m.d.comb += factor.eq(reduce(or_, chosen, Const(0)))

        m.d.sync += [
            self.term.valid.eq((fetched | multiplied) & step.is_term),
            self.term.address.eq(step.position),
        ]
        m.d.comb += self.term.data.eq(value)
        return m

    def _variant(self, action: Value, part: str, sample: Value) -> Value:
        """The sample, or what a named term has in its place."""
        word = self.config.hardware.sample_format
        if Action.FETCH_CONJUGATE in self._actions and part == "im":
            sample = Mux(action == Action.FETCH_CONJUGATE, saturate(-sample, word.bits), sample)
        if Action.FETCH_ONE in self._actions:
            one = Const(word.highest if part == "re" else 0, signed(word.bits))
            sample = Mux(action == Action.FETCH_ONE, one, sample)
        return sample

    def _envelopes(self, m: Module, exact: Value, summed: Value) -> dict[Action, Value]:
        """|s|^2 and |s| as `Envelope` rounds them, for the actions that multiply by them."""
        hardware, target = self.config.hardware, self.config.hardware.envelope_format
        fraction, envelopes = 2 * hardware.sample_format.fraction, {}
        since = DelayLine(m, summed, reset=True, name="measuring")
        if Action.TIMES_SQUARE in self._actions:
            square = round_and_saturate(m, exact, fraction - target.fraction, target.bits, hardware.rounding)[
                0
            ]
            kept = since[self._squared - self._summed]
            envelopes[Action.TIMES_SQUARE] = register(m, signed(target.bits), square, "square", kept)
        if Action.TIMES_MAGNITUDE in self._actions:
            radicand = Cat(Const(0, 2 * (target.fraction + 1) - fraction), exact)
            nearest = shift_round(square_root(m, summed, radicand, self._root_bits, "finer"), 1, "half_up")
            kept = since[self._rooted - self._summed]
            envelopes[Action.TIMES_MAGNITUDE] = register(m, target.bits - 1, nearest, "magnitude", kept)
        return envelopes
