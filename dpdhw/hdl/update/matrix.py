"""The MACs, and what drives and collects them: all work on the roots of P."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import (
    DelayLine,
    delay,
    delay_to_adder,
    saturate_in_stages,
    shift_round,
    sum_tree,
)
from dpdhw.hdl.lib.ports import complex_layout, index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram, read_port, write_port
from dpdhw.hdl.update.geometry import NORMALISING_BITS, Geometry, Pass
from dpdhw.hdl.update.mac import Mac, control_layout
from dpdhw.hdl.update.parts import any_of, both, register
from dpdhw.hdl.update.stages import SweepStages
from dpdhw.hdl.update.ticks import Ticks
from dpdhw.spec.update_formats import NORMALISING_STEPS


class MatrixUnit(wiring.Component):
    """Runs sweeps. `depth` is the stage of a pass's last write, or of `norm`; see `SweepStages`.

    valid, sweep: a pulse with each sweep, no sooner than the last one's final tick.
    batch: stands while it runs.
    skip, bank: read the loader.
    regressor: the nonzero entries of psi, by slot and entry, before PROJECT.
    scalars: Potter's factor, by slot, before SCALE.
    gain: reads a row of g, by slot and row, after GAIN.
    block_valid, block: a pulse for each NORM, with its block.
    norm: that block's, exactly `norm_cycles` later.
    small: after each DOWNDATE, whether the block's root may be doubled.
    guest: at `select`, operands for the first MAC's multiplier, if the coefficient unit shares it.
    a, b, conjugate: at `operands`, to each MAC's multiplier.
    busy_macs: with them, how many hold a column.
    products: at `product`, from the multipliers.
    """

    valid: Signal
    sweep: data.View
    batch: data.View
    skip: wiring.PureInterface
    regressor: wiring.PureInterface
    scalars: wiring.PureInterface
    gain: wiring.PureInterface
    block_valid: Signal
    block: Signal
    norm: data.View
    small: wiring.PureInterface
    guest: data.View
    a: data.View
    b: data.View
    conjugate: Signal
    products: data.View
    busy_macs: Signal

    def __init__(self, geometry: Geometry, norm_cycles: int) -> None:
        self._geometry, self._formats = geometry, geometry.formats
        self._norm_cycles = norm_cycles
        self._at = at = SweepStages(geometry)
        block_known = 1 if geometry.banks == 1 else at.offset
        self.depth = {
            Pass.PROJECT: at.normalising_write,
            Pass.NORM: max(at.total + 1, norm_cycles + block_known),
            Pass.GAIN: at.gain_write,
            Pass.SCALE: at.vector_write,
            Pass.DOWNDATE: at.small_write,
        }
        rows = geometry.row_bits + geometry.slot_bits
        super().__init__(
            {
                "valid": In(1),
                "sweep": In(geometry.sweep),
                "batch": In(geometry.batch),
                "skip": Out(read_port(geometry.gate_bits, 1)),
                "regressor": In(write_port(rows, geometry.regressor)),
                "scalars": In(write_port(geometry.slot_bits, geometry.root_scalars)),
                "gain": In(read_port(rows, geometry.operand)),
                "block_valid": Out(1),
                "block": Out(index_bits(geometry.blocks)),
                "norm": Out(geometry.norm),
                "small": Out(write_port(index_bits(geometry.blocks), 1)),
                "guest": In(geometry.guest),
                "a": Out(data.ArrayLayout(geometry.guest["a"].shape, geometry.macs)),
                "b": Out(data.ArrayLayout(geometry.guest["b"].shape, geometry.macs)),
                "conjugate": Out(1),
                "products": In(data.ArrayLayout(complex_layout(2 * self._formats.bits + 1), geometry.macs)),
                "busy_macs": Out(geometry.macs.bit_length()),
            }
            | geometry.bank_read(Out, "bank")
        )

    def elaborate(self, platform: object) -> Module:
        m, geometry = Module(), self._geometry
        ticks, control = Ticks(m, geometry, self.valid, self.sweep), Signal(control_layout(geometry))
        macs = [Mac(geometry, host=n == 0 and self._formats.shares_a_mac) for n in range(geometry.macs)]
        m.d.comb += macs[0].guest.eq(self.guest)
        for n, mac in enumerate(macs):
            m.submodules[f"mac{n}"] = mac
            m.d.comb += [mac.control.eq(control), mac.product.eq(self.products[n])]
            m.d.comb += [self.a[n].eq(mac.a), self.b[n].eq(mac.b)]

        gains = Ram(m, "gains", geometry.operand, 1 << len(self.gain.address))
        scalars = Ram(m, "scalars", geometry.root_scalars, 1 << geometry.slot_bits)
        normalisings = Ram(m, "normalisings", NORMALISING_BITS, 1 << geometry.slot_bits)
        gains.serve(self.gain)
        scalars.serve(self.scalars)
        enabled, self._banks = self._enabled(m, ticks), self._bank_of(m, ticks)

        root_address = self._fetch(m, ticks, control, gains, scalars, normalisings)
        self._store_vectors(m, ticks, control, macs, normalisings)
        self._collect(m, ticks, macs, gains, normalisings, enabled)
        self._store_roots(m, ticks, control, macs, root_address, scalars, enabled)
        return m

    def _enabled(self, m: Module, ticks: Ticks) -> DelayLine:
        """Whether a tick's block is to change."""
        at, batch = self._at, self.batch
        m.d.comb += self.skip.address.eq(ticks.gate[at.lookup])
        chosen: Value | int = 1
        if self._geometry.restarts_trees:
            tree = delay(m, batch.first_tree + ticks.tree[at.lookup], name="tree")
            chosen = delay(m, ~batch.one_tree | (tree == batch.tree), name="chosen")
        return DelayLine(m, Mux(batch.initialising, chosen, ~self.skip.data), name="enabled", age=at.offset)

    def _bank_of(self, m: Module, ticks: Ticks) -> DelayLine | None:
        if self._geometry.banks == 1:
            return None
        m.d.comb += self.bank.address.eq(ticks.gate[self._at.lookup])
        bank = Mux(self.batch.initialising, self.batch.bank, self.bank.data)
        return DelayLine(m, bank, name="bank", age=self._at.offset)

    def _banked(self, number: Value, bits: int, stage: int) -> Value:
        return Cat(number[:bits], self._banks[stage]) if self._banks else number

    def _fetch(
        self, m: Module, ticks: Ticks, control: data.View, gains: Ram, scalars: Ram, normalisings: Ram
    ) -> Value:
        """Read each tick's operands. Returns its address in the roots, at `root_read`."""
        at = self._at
        port = self.regressor
        offsets = Ram(m, "offsets", len(port.data.offset), 1 << len(port.address))
        regressors = Ram(m, "regressors", self._geometry.operand, 1 << len(port.address))
        offsets.write(port.valid, port.address, port.data.offset)
        regressors.write(port.valid, port.address, port.data.value)
        chunk = delay_to_adder(m, ticks.chunk[at.offset - 1], 1, "chunk")
        by_entry = offsets.read(Cat(ticks.row[at.lookup], ticks.slot[at.lookup])) + chunk
        offset = Mux(ticks.of(at.offset, Pass.PROJECT), by_entry, ticks.count[at.offset])
        start = delay(m, self.batch.root + ticks.root[at.offset], name="start")
        own_bits = self._geometry.banked_roots.own_bits
        address = register(m, own_bits, start + delay(m, offset, name="offset"), "address")
        address = self._banked(address, own_bits, at.root_read)

        moved = normalisings.read(ticks.slot[at.distance - READ_CYCLES])
        normalising = Mux(ticks.of(at.distance, Pass.DOWNDATE), 0, moved)
        reading = at.broadcast - READ_CYCLES
        row = Cat(ticks.row[reading], ticks.slot[reading])
        gain, term = gains.read(row), regressors.read(row)
        potter = scalars.read(ticks.slot[reading]).potter
        factor = Mux(ticks.of(at.broadcast, Pass.SCALE), potter, gain)
        broadcast = Mux(ticks.of(at.broadcast, Pass.PROJECT), term, factor)
        restarts = ticks.of(at.restart, Pass.SCALE) | ticks.first[at.restart]  # SCALE sums nothing
        m.d.comb += [
            control.root_read.eq(address),
            control.vector_read.eq(Cat(ticks.chunk[at.vector_read], ticks.slot[at.vector_read])),
            control.normalising.eq(delay(m, normalising, name="normalising")),
            control.broadcast.eq(delay(m, broadcast, name="broadcast")),
            control.uses_root.eq(ticks.of(at.select, Pass.PROJECT, Pass.GAIN)),
            control.uses_broadcast.eq(ticks.of(at.select, Pass.PROJECT, Pass.SCALE, Pass.DOWNDATE)),
            control.first.eq(delay(m, restarts, name="restarts_sum")),
            self.conjugate.eq(ticks.of(at.operands, Pass.NORM, Pass.GAIN)),
            self.busy_macs.eq(Mux(ticks.valid[at.operands], ticks.macs[at.operands], 0)),
        ]
        return address

    def _store_vectors(
        self, m: Module, ticks: Ticks, control: data.View, macs: list[Mac], normalisings: Ram
    ) -> None:
        """Write projections, and find how far each can move up."""
        at = self._at
        projected = ticks.of(at.vector_write, Pass.PROJECT, where=ticks.last)
        m.d.comb += [
            control.scaling.eq(ticks.of(at.sum, Pass.SCALE)),
            control.writes_vector.eq(projected | ticks.of(at.vector_write, Pass.SCALE)),
            control.vector_write.eq(Cat(ticks.chunk[at.vector_write], ticks.slot[at.vector_write])),
        ]
        magnitude = any_of(m, [mac.magnitude for mac in macs], "magnitude")
        measured = delay(m, projected, at.magnitude - at.vector_write, reset=True, name="projected")
        done = ticks.of(at.leading_bit, Pass.PROJECT, where=ticks.final)
        seen = self._seen_in_sweep(m, magnitude, measured, done)
        normalising = Signal(NORMALISING_BITS, reset_less=True)
        m.d.sync += normalising.eq(NORMALISING_STEPS)
        for bit in range(NORMALISING_STEPS):
            with m.If(seen[bit]):
                m.d.sync += normalising.eq(NORMALISING_STEPS - 1 - bit)
        normalised = delay(m, done, reset=True, name="normalised")
        normalisings.write(normalised, ticks.slot[at.normalising_write], normalising)

    @staticmethod
    def _seen_in_sweep(m: Module, bits: Value, valid: Value, done: Value) -> Value:
        """The OR of a sweep's bits, complete while `done` is high, a cycle after its final tick."""
        seen = Signal(len(bits), name="seen")
        m.d.sync += seen.eq(Mux(done, 0, seen) | Mux(valid, bits, 0))
        return seen

    def _collect(
        self, m: Module, ticks: Ticks, macs: list[Mac], gains: Ram, normalisings: Ram, enabled: DelayLine
    ) -> None:
        """Add across the MACs, for a gain or a norm."""
        formats, at = self._formats, self._at
        totals = {part: sum_tree(m, [mac.sum[part] for mac in macs], "across") for part in ("re", "im")}

        def gain(part: str) -> Value:
            rounded = shift_round(totals[part], 2 * formats.unit.fraction - formats.gain.fraction, "half_up")
            return saturate_in_stages(m, delay(m, rounded, name="rounded"), formats.bits, "gain")[0]

        gains.write(
            ticks.of(at.gain_write, Pass.GAIN, where=ticks.last),
            Cat(ticks.row[at.gain_write], ticks.slot[at.gain_write]),
            both(m, self._geometry.operand, gain, "new_gain"),
        )

        given = self.depth[Pass.NORM]
        named = given - self._norm_cycles
        norm = totals["re"][2 * formats.unit.fraction - formats.energy.fraction :]
        m.d.comb += [
            self.block_valid.eq(ticks.of(named, Pass.NORM, where=ticks.final)),
            self.block.eq(self._block(m, ticks, named, "norm_block")),
            self.norm.value.eq(delay(m, norm, given - at.total, name="norm")),
            self.norm.normalising.eq(normalisings.read(ticks.slot[given - READ_CYCLES])),
            self.norm.slot.eq(ticks.slot[given]),
            self.norm.enabled.eq(enabled[given]),
        ]

    def _block(self, m: Module, ticks: Ticks, stage: int, name: str) -> Value:
        """The number in the whole array of the block at `stage`, from a register."""
        block = delay(m, self.batch.block + ticks.block[stage - 1], name=name)
        return self._banked(block, self._geometry.banked_blocks.own_bits, stage)

    def _store_roots(
        self,
        m: Module,
        ticks: Ticks,
        control: data.View,
        macs: list[Mac],
        address: Value,
        scalars: Ram,
        enabled: DelayLine,
    ) -> None:
        at = self._at
        found = scalars.read(ticks.slot[at.product - READ_CYCLES])
        writes = ticks.of(at.root_write, Pass.DOWNDATE, where=enabled)
        m.d.comb += [
            control.root_shift.eq(found.shift),
            control.grow.eq(delay(m, found.grow, at.grow - at.product, name="grow")),
            control.initialising.eq(delay(m, self.batch.initialising, name="initialising")),
            control.root_write.eq(delay(m, address, at.root_write - at.root_read, name="address")),
            control.writes_root.eq(writes),
        ]
        on_diagonal = Signal(signed(self._geometry.row_bits + 2), reset_less=True)  # which MAC is
        m.d.sync += on_diagonal.eq(
            Mux(ticks.first[at.diagonal], ticks.row[at.diagonal], on_diagonal - len(macs))
        )
        for n, mac in enumerate(macs):
            m.d.comb += mac.diagonal.eq(delay(m, on_diagonal == n, name="diagonal"))

        large = any_of(m, [mac.large for mac in macs], "large")
        written = delay(m, writes, at.large - at.root_write, reset=True, name="written")
        done = delay(m, written & ticks.final[at.large], reset=True, name="downdated")
        m.d.comb += [
            self.small.valid.eq(done),
            self.small.address.eq(self._block(m, ticks, at.small_write, "small_block")),
            self.small.data.eq(~self._seen_in_sweep(m, large, written, done)),
        ]
