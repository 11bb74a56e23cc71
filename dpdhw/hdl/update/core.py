# amaranth: UnusedElaboratable=no
"""The update core, put together."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.errors import InputError
from dpdhw.fixed import Words
from dpdhw.hdl.lib.complex_product import ComplexProduct
from dpdhw.hdl.lib.hierarchy import own_module
from dpdhw.hdl.lib.ports import (
    UPDATE_SETTINGS,
    coefficient_write,
    error_report,
    observation_layout,
    tree_request,
)
from dpdhw.hdl.lib.reset import LateReset
from dpdhw.hdl.update.coefficients import CoefficientUnit
from dpdhw.hdl.update.controller import Controller
from dpdhw.hdl.update.geometry import Geometry, Pass
from dpdhw.hdl.update.loader import Loader
from dpdhw.hdl.update.matrix import MatrixUnit
from dpdhw.hdl.update.player import START_CYCLES, InstructionPlayer
from dpdhw.hdl.update.program import RoundProgram, Timing
from dpdhw.hdl.update.scalars import ScalarUnit
from dpdhw.hdl.update.stages import OperationStages, SweepStages, product_latency
from dpdhw.hdl.update.store import CoefficientStore
from dpdhw.spec.config import Config
from dpdhw.spec.update_settings import UpdateSettings


class UpdateCore(wiring.Component):
    """Learns the coefficients from observations. README.md in this folder has the details.

    `coefficients` are the reset values, as register words; the default is pass-through.

    With `beams.banks`, each observation names the bank whose P and coefficients it moves.

    observation: each PA's window in the order of the schedule, oldest sample first.
    settings: the recursion's parameters. Start values act at a restart, the others at once.
    restart: a pulse. P, forgetting and the order of rounds start anew, and waiting observations are dropped.
    restart_tree: with `guards.scope = "tree"` and several trees. A pulse, while `idle` between two rounds,
        that starts only that tree's P and forgetting anew.
    load: sets a coefficient, only while `idle`. It is not repeated on `write`.
    idle: no update is running or waiting, and P is not being initialised.
    write: each coefficient of a block that was not skipped, after its step.
    round_done: a pulse after a round's last write.
    error: each observation's that is not skipped, before its update.
    saturated: with a write that was clamped.
    busy_lanes: the complex multipliers at work in this cycle, for measurements.
    """

    observation: stream.Interface
    settings: data.View
    restart: Signal
    restart_tree: wiring.PureInterface
    load: wiring.PureInterface
    idle: Signal
    write: wiring.PureInterface
    round_done: Signal
    error: wiring.PureInterface
    saturated: Signal
    busy_lanes: Signal

    module_name = "update"

    def __init__(self, config: Config, coefficients: Words | None = None) -> None:
        if not config.has_update_core:
            raise InputError('training.method: "none" has no update core; try "joint"')
        self.config = config
        self._geometry = geometry = Geometry(config)
        words = config.coefficient_words(config.pass_through()) if coefficients is None else coefficients
        self._scalars = ScalarUnit(geometry)
        self._matrix = MatrixUnit(geometry, self._scalars.norm_cycles)
        self._coefficients = CoefficientUnit(geometry, words)
        self._programs = [
            RoundProgram(geometry, self._timing(), round_) for round_ in geometry.schedule.rounds
        ]
        self._batch_cycles = START_CYCLES + max(program.cycles for program in self._programs)
        restart_tree = {"restart_tree": In(tree_request(config))}
        super().__init__(
            {
                "observation": In(stream.Signature(observation_layout(config))),
                "settings": In(UPDATE_SETTINGS, init=vars(UpdateSettings.encode(config.recursion))),
                "restart": In(1),
                **(restart_tree if geometry.restarts_trees else {}),
                "load": In(coefficient_write(config)),
                "idle": Out(1),
                "write": Out(coefficient_write(config)),
                "round_done": Out(1),
                "error": Out(error_report(config)),
                "saturated": Out(1),
                "busy_lanes": Out(geometry.formats.complex_multipliers.bit_length()),
            }
        )

    @classmethod
    def round_cycles(cls, config: Config) -> int:
        """What a round takes when observations never keep the core waiting."""
        core = cls(config)
        return core._geometry.batches * (core._batch_cycles + 2)

    def _timing(self) -> Timing:
        passes, operation = dict(self._matrix.depth), OperationStages(self._geometry)
        skew = 1 + SweepStages(self._geometry).operands - operation.multiply
        inverse = passes[Pass.NORM] + self._scalars.step_latency
        passes[Pass.NORM] += self._scalars.root_latency
        return Timing(
            passes=passes,
            inverse=inverse,
            operation=skew + operation.write,
            step=skew + operation.step + CoefficientStore.WRITE_CYCLES,
            norm_interval=self._scalars.interval,
            step_interval=CoefficientStore.STEP_INTERVAL,
            operation_skew=skew,
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m, geometry = Module(), self._geometry
        loader, controller = Loader(geometry), Controller(geometry, self._batch_cycles)
        sweeps = InstructionPlayer(geometry.sweep, [program.sweeps for program in self._programs])
        operations = InstructionPlayer(geometry.operation, [program.operations for program in self._programs])
        matrix, scalars, coefficients = self._matrix, self._scalars, self._coefficients
        reset = LateReset(m, "update_units")  # it has hundreds of loads
        for name, unit in (
            ("loader", loader),
            ("controller", controller),
            ("sweeps", sweeps),
            ("operations", operations),
            ("matrix", matrix),
            ("scalars", scalars),
            ("coefficients", coefficients),
        ):
            m.submodules[name] = reset.apply(unit)
        self._add_multipliers(m)

        for one, other in (
            (wiring.flipped(self.load), coefficients.load),
            (coefficients.terms, loader.terms),
            (coefficients.sent, loader.sent),
            (coefficients.skip, loader.operation_skip),
            (coefficients.gain, matrix.gain),
            (coefficients.regressor, matrix.regressor),
            (coefficients.residual, scalars.residual),
            (matrix.skip, loader.sweep_skip),
            (matrix.small, scalars.small),
            (scalars.root_scalars, matrix.scalars),
            (scalars.step_scalars, coefficients.scalars),
        ):
            wiring.connect(m, one, other)
        if geometry.restarts_trees:
            wiring.connect(m, wiring.flipped(self.restart_tree), controller.restart_tree)
        if geometry.banks > 1:
            wiring.connect(m, matrix.bank, loader.sweep_bank)
            wiring.connect(m, coefficients.bank, loader.operation_bank)
            m.d.comb += self.error.bank.eq(coefficients.error.bank)
        m.d.comb += [
            controller.restart.eq(self.restart),
            controller.available.eq(loader.available & ~coefficients.seeding),
            loader.flush.eq(controller.flush),
            loader.release.eq(controller.release),
            sweeps.start.eq(controller.start),
            sweeps.position.eq(controller.position),
            operations.start.eq(controller.start & ~controller.batch.initialising),
            operations.position.eq(controller.position),
            matrix.valid.eq(sweeps.valid),
            matrix.sweep.eq(sweeps.instruction),
            matrix.batch.eq(controller.batch),
            coefficients.valid.eq(operations.valid),
            coefficients.operation.eq(operations.instruction),
            coefficients.batch.eq(controller.batch),
            scalars.settings.eq(self.settings),
            scalars.initialising.eq(controller.batch.initialising),
            scalars.block_valid.eq(matrix.block_valid),
            scalars.block.eq(matrix.block),
            scalars.norm.eq(matrix.norm),
            loader.observation.valid.eq(self.observation.valid),
            loader.observation.payload.eq(self.observation.payload),
            self.write.index.eq(coefficients.write.index),
            self.write.value.eq(coefficients.write.value),
            self.error.amplifier.eq(coefficients.error.amplifier),
            self.error.value.eq(coefficients.error.value),
        ]
        m.d.sync += self.busy_lanes.eq(matrix.busy_macs + coefficients.useful)

        for port, strobe in (
            (self.observation.ready, loader.observation.ready),
            (self.write.valid, coefficients.write.valid),
            (self.error.valid, coefficients.error.valid),
            (self.saturated, coefficients.saturated),
            (self.round_done, controller.round_done),
            (self.idle, ~(controller.busy | loader.busy | coefficients.seeding)),
        ):
            m.d.comb += port.eq(reset.silenced(strobe))
        return m

    def _add_multipliers(self, m: Module) -> None:
        """The first is the wider one, which the coefficient unit has to itself or shares with MAC 0."""
        formats, matrix, coefficients = self._geometry.formats, self._matrix, self._coefficients
        family, latency = self.config.hardware.target, product_latency(formats)
        wide = ComplexProduct(*formats.coefficient_operand_bits, family, latency=latency)
        others = [
            ComplexProduct(formats.bits, formats.bits, family, latency=latency)
            for _ in range(formats.complex_multipliers - 1)
        ]
        for n, multiplier in enumerate([wide, *others]):
            m.submodules[f"multiplier{n}"] = multiplier
        m.d.comb += coefficients.product.eq(wide.product)
        if formats.shares_a_mac:
            m.d.comb += matrix.guest.eq(coefficients.operands)
        else:
            m.d.comb += [wide.a.eq(coefficients.operands.a), wide.b.eq(coefficients.operands.b)]
        for mac, multiplier in enumerate([wide, *others][-formats.macs :]):
            m.d.comb += multiplier.conjugate.eq(matrix.conjugate)
            for part in ("re", "im"):
                m.d.comb += [
                    multiplier.a[part].eq(matrix.a[mac][part]),
                    multiplier.b[part].eq(matrix.b[mac][part]),
                    matrix.products[mac][part].eq(multiplier.product[part]),
                ]
