"""The coefficient unit: errors, averages and coefficient steps, one product a cycle."""

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.fixed import Words
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, delay_to_adder, overflows, saturate_in_stages
from dpdhw.hdl.lib.ports import coefficient_write, complex_layout, error_report, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, Rom, read_port, write_port
from dpdhw.hdl.update.geometry import Geometry, Left, Result, Right
from dpdhw.hdl.update.parts import both, register, shifter
from dpdhw.hdl.update.stages import OperationStages
from dpdhw.hdl.update.store import CoefficientStore, step_bits


class CoefficientUnit(wiring.Component):
    """Runs operations. A residual is the model's estimate less the sent sample: the error, negated.

    valid, operation: one product a cycle. Times are those of `OperationStages`, counted from here.
    batch: stands while it runs.
    terms, sent, skip, bank: read the loader.
    gain: reads a row of g, by slot and row.
    scalars: 1 / Z and its shift, by slot.
    regressor: at `write`, an entry of psi for the MACs.
    residual: at `write`, each observation's, by its number in the batch.
    operands: at `operands`, for the multiplier.
    useful: at `multiply`, a product that is more than a copy.
    product: at `product`, from the multiplier.
    load, write, saturated, seeding: those of `CoefficientStore`.
    error: a cycle after `write`, for each observation that is not skipped.
    """

    valid: Signal
    operation: data.View
    batch: data.View
    terms: wiring.PureInterface
    sent: wiring.PureInterface
    skip: wiring.PureInterface
    gain: wiring.PureInterface
    scalars: wiring.PureInterface
    regressor: wiring.PureInterface
    residual: wiring.PureInterface
    operands: data.View
    useful: Signal
    product: data.View
    load: wiring.PureInterface
    write: wiring.PureInterface
    error: wiring.PureInterface
    saturated: Signal
    seeding: Signal

    def __init__(self, geometry: Geometry, words: Words) -> None:
        self._geometry, self._formats, config = geometry, geometry.formats, geometry.config
        self._words, self._at = words, OperationStages(geometry)
        a_bits, b_bits = self._formats.coefficient_operand_bits
        rows, hardware = geometry.row_bits + geometry.slot_bits, config.hardware
        super().__init__(
            {
                "valid": In(1),
                "operation": In(geometry.operation),
                "batch": In(geometry.batch),
                "terms": Out(read_port(geometry.term_bits, complex_layout(hardware.basis_format.bits))),
                "sent": Out(read_port(geometry.observation_bits, complex_layout(hardware.sample_bits))),
                "skip": Out(read_port(geometry.gate_bits, 1)),
                "gain": Out(read_port(rows, geometry.operand)),
                "scalars": In(write_port(geometry.slot_bits, geometry.step_scalars)),
                "regressor": Out(write_port(rows, geometry.regressor)),
                "residual": Out(write_port(geometry.slot_bits, geometry.operand)),
                "operands": Out(geometry.guest),
                "useful": Out(1),
                "product": In(complex_layout(a_bits + b_bits + 1)),
                "load": In(coefficient_write(config)),
                "write": Out(coefficient_write(config)),
                "error": Out(error_report(config)),
                "saturated": Out(1),
                "seeding": Out(1),
            }
            | geometry.bank_read(Out, "bank")
        )

    def elaborate(self, platform: object) -> Module:
        m, geometry, at = Module(), self._geometry, self._at
        m.submodules.store = self._store = store = CoefficientStore(geometry.config, self._words)
        wiring.connect(m, wiring.flipped(self.load), store.load)
        wiring.connect(m, store.write, wiring.flipped(self.write))
        m.d.comb += [self.saturated.eq(store.saturated), self.seeding.eq(store.seeding)]

        # Each field is delayed only as far as it is needed: `op["slot"][n]` arrived n cycles ago.
        op = {name: DelayLine(m, self.operation[name], name=name) for name, _ in geometry.operation}
        op["valid"] = DelayLine(m, self.valid, reset=True, name="valid")
        residuals = Ram(m, "residuals", geometry.operand, 1 << geometry.residual_bits)
        scaled = Ram(m, "scaled", geometry.operand, 1 << geometry.scaled_bits)
        scalars = Ram(m, "scalars", geometry.step_scalars, 1 << geometry.slot_bits)
        scalars.serve(self.scalars)
        found = scalars.read(op["slot"][at.read])

        index = self._definition_one_index(m, op)
        if geometry.banks > 1:
            m.d.comb += self.bank.address.eq(op["gate"][at.read - READ_CYCLES])
            index = Cat(index, self.bank.data)
            m.d.comb += self.error.bank.eq(delay(m, self.bank.data, at.write + 1 - at.read, name="bank"))
        m.d.comb += store.read.address.eq(index)
        m.d.comb += store.step_index.eq(delay(m, index, at.step - READ_CYCLES - at.read, name="index"))
        self._fetch(m, op, residuals, scaled, found.inverse)
        self._deliver(m, op, self._accumulate(m, op, found.shift), residuals, scaled)
        return m

    def _definition_one_index(self, m: Module, op: dict[str, DelayLine]) -> Value:
        """Programs number coefficients tree by tree, so that one program serves every batch."""
        indices = self._geometry.schedule.tree_coefficients.ravel().tolist()
        bits = index_bits(len(indices))
        by_tree = register(m, bits, self.batch.coefficient + op["coefficient"][0], "by_tree")
        return Rom(m, "indices", bits, indices).read(by_tree)

    def _fetch(
        self, m: Module, op: dict[str, DelayLine], residuals: Ram, scaled: Ram, inverse: Value
    ) -> None:
        hardware, at = self._geometry.config.hardware, self._at
        address = op["left_address"][at.read]
        m.d.comb += [port.address.eq(address) for port in (self.terms, self.sent, self.gain)]
        residual, scaled_error = residuals.read(address), scaled.read(op["right_address"][at.read])
        weights = Array(Const(weight, self.operands.b.re.shape()) for weight in self._geometry.weights)
        weight = register(
            m, self.operands.b.re.shape(), weights[op["right_address"][at.select - 1]], "weight"
        )
        for part in ("re", "im"):
            left = {
                Left.TERM: self.terms.data[part],
                Left.SENT: self.sent.data[part].shift_left(hardware.basis_format.bits - hardware.sample_bits),
                Left.RESIDUAL: residual[part],
                Left.GAIN: self.gain.data[part],
            }
            right = {
                Right.WEIGHT: weight if part == "re" else 0,
                Right.COEFFICIENT: self._store.read.data[part],
                Right.INVERSE: inverse if part == "re" else 0,
                Right.SCALED: scaled_error[part],
            }
            for port, choices, name in ((self.operands.a, left, "left"), (self.operands.b, right, "right")):
                chosen = Array(value for _, value in sorted(choices.items()))[op[name][at.select]]
                m.d.comb += port[part].eq(register(m, port[part].shape(), chosen, f"{name}_{part}"))
        m.d.comb += [
            self.operands.valid.eq(op["valid"][at.operands]),
            self.useful.eq(op["valid"][at.multiply] & op["useful"][at.multiply]),
        ]

    def _accumulate(self, m: Module, op: dict[str, DelayLine], step_shift: Value) -> dict[str, Value]:
        """Sum the products, shift, and round half up."""
        geometry, config, at = self._geometry, self._geometry.config, self._at
        fractions = [format_.fraction for format_ in config.coefficient_formats]
        refining = max(fractions) - min(fractions)
        growth = max(config.structure.term_count + 1, geometry.observations_per_gate).bit_length()
        variable = delay(m, Mux(op["result"][at.select] == Result.STEP, step_shift, 0), name="variable_shift")
        fixed = delay_to_adder(m, op["shift"][0], at.operands, "fixed_shift")
        shift = register(m, geometry.shift_bits, fixed + variable, "shift")
        shift = delay(m, shift, at.product - at.operands, name="shift")
        refines = delay_to_adder(m, op["refines"][0], at.product, "refines")
        results = {}
        for part in ("re", "im"):
            product = self.product[part]
            running = Signal(signed(len(product) + refining + growth), reset_less=True, name=f"sum_{part}")
            added = product + Mux(refines, running.shift_left(refining), running)[: len(running)]
            # The next sum starts by the flip-flops' own resets, which keeps an input from the adder's LUTs.
            m.d.sync += running.eq(Mux(op["first"][at.product - 1], 0, added))
            total = register(m, running.shape(), added, f"total_{part}")
            doubled = shifter(m, total.shift_left(geometry.lift + 1), shift, "doubled")
            bounded = self._bounded(m, doubled, step_bits(config))
            results[part] = delay(m, (bounded + 1).shift_right(1), name=f"result_{part}")
        return results

    @staticmethod
    def _bounded(m: Module, value: Value, bits: int) -> Value:
        """Beyond `bits`, only the top two are set: whatever the rest is, the result will saturate."""
        if len(value) > bits:
            top = Mux(overflows(value, bits), Cat(~value[-1], value[-1]), value[bits - 2 : bits])
            value = Cat(value[: bits - 2], top).as_signed()
        return delay(m, value, name="bounded")

    def _deliver(
        self, m: Module, op: dict[str, DelayLine], results: dict[str, Value], residuals: Ram, scaled: Ram
    ) -> None:
        def goes_to(stage: int, *kinds: Result, where: Value | int = 1) -> Value:
            chosen = op["valid"][stage - 1] & op["result"][stage - 1].matches(*kinds) & where
            return delay(m, chosen, reset=True, name=f"to_{kinds[0].name.lower()}")

        at = self._at
        m.d.comb += self.skip.address.eq(op["gate"][at.step - 1 - READ_CYCLES])
        m.d.comb += self._store.step_valid.eq(goes_to(at.step, Result.STEP, where=~self.skip.data))
        m.d.comb += [self._store.step[part].eq(result) for part, result in results.items()]

        word = both(
            m,
            self._geometry.operand,
            lambda part: saturate_in_stages(m, results[part], self._formats.bits, "narrow")[0],
            "word",
        )
        address = op["result_address"][at.write]
        residuals.write(goes_to(at.write, Result.RESIDUAL, Result.OBSERVED_RESIDUAL), address, word)
        scaled.write(goes_to(at.write, Result.SCALED), address, word)
        m.d.comb += [
            self.regressor.valid.eq(goes_to(at.write, Result.REGRESSOR)),
            self.regressor.address.eq(address),
            self.regressor.data.value.eq(word),
            self.regressor.data.offset.eq(op["tag"][at.write]),
            self.residual.valid.eq(goes_to(at.write, Result.OBSERVED_RESIDUAL)),
            self.residual.address.eq(address),
            self.residual.data.eq(word),
        ]
        skipped = delay(m, self.skip.data, at.write - at.step, name="skipped")
        reported = goes_to(at.write, Result.OBSERVED_RESIDUAL, where=~skipped)
        m.d.sync += self.error.valid.eq(reported)
        with m.If(reported):
            m.d.sync += self.error.amplifier.eq(self.batch.amplifier + op["tag"][at.write])
            m.d.sync += [self.error.value[part].eq(-word[part]) for part in results]
