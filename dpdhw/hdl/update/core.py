# amaranth: UnusedElaboratable=no
"""The update core, put together."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.errors import InputError
from dpdhw.fixed import Words
from dpdhw.hdl.hierarchy import own_module
from dpdhw.hdl.ports import UPDATE_SETTINGS, coefficient_write, error_report, observation_layout
from dpdhw.hdl.update.coefficients import CoefficientUnit
from dpdhw.hdl.update.controller import Controller
from dpdhw.hdl.update.geometry import Geometry, Pass
from dpdhw.hdl.update.loader import Loader
from dpdhw.hdl.update.matrix import MatrixUnit
from dpdhw.hdl.update.product import ComplexProduct
from dpdhw.hdl.update.program import RoundProgram, Timing
from dpdhw.hdl.update.scalars import ScalarUnit
from dpdhw.hdl.update.sequencer import START_CYCLES, Sequencer
from dpdhw.hdl.update.store import CoefficientStore
from dpdhw.spec.config import Config
from dpdhw.spec.update_settings import UpdateSettings


class UpdateCore(wiring.Component):
    """Learns the coefficients from windows of feedback. docs/update-core.md describes the ports.

    `coefficients` are the reset values, as register words; the default is pass-through.
    """

    observation: Any
    settings: data.View
    restart: Signal
    load: Any
    idle: Signal
    write: Any
    round_done: Signal
    error: Any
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
        super().__init__(
            {
                "observation": In(stream.Signature(observation_layout(config))),
                "settings": In(UPDATE_SETTINGS, init=vars(UpdateSettings.encode(config.training.recursion))),
                "restart": In(1),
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
        passes, skew = dict(self._matrix.depth), MatrixUnit.FETCH_CYCLES - CoefficientUnit.FETCH_CYCLES
        inverse = passes[Pass.NORM] + self._scalars.step_latency
        passes[Pass.NORM] += self._scalars.root_latency
        return Timing(
            passes=passes,
            inverse=inverse,
            operation=skew + self._coefficients.depth,
            step=skew + self._coefficients.step_depth,
            norm_interval=self._scalars.interval,
            step_interval=CoefficientStore.STEP_INTERVAL,
            operation_skew=skew,
        )

    @own_module
    def elaborate(self, platform: object) -> Module:
        m, geometry = Module(), self._geometry
        m.submodules.loader = loader = Loader(geometry)
        m.submodules.controller = controller = Controller(geometry, self._batch_cycles)
        m.submodules.sweeps = sweeps = Sequencer(geometry.sweep, [p.sweeps for p in self._programs])
        m.submodules.operations = operations = Sequencer(
            geometry.operation, [p.operations for p in self._programs]
        )
        m.submodules.matrix = matrix = self._matrix
        m.submodules.scalars = scalars = self._scalars
        m.submodules.coefficients = coefficients = self._coefficients
        self._add_multipliers(m)

        for one, other in (
            (wiring.flipped(self.observation), loader.observation),
            (wiring.flipped(self.load), coefficients.load),
            (wiring.flipped(self.write), coefficients.write),
            (wiring.flipped(self.error), coefficients.error),
            (coefficients.terms, loader.terms),
            (coefficients.sent, loader.sent),
            (coefficients.skip, loader.operation_skip),
            (coefficients.gain, matrix.gain),
            (coefficients.regressor, matrix.regressor),
            (matrix.skip, loader.sweep_skip),
            (matrix.small, scalars.small),
            (scalars.root_scalars, matrix.scalars),
            (scalars.step_scalars, coefficients.scalars),
        ):
            wiring.connect(m, one, other)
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
            self.idle.eq(~(controller.busy | loader.busy | coefficients.seeding)),
            self.round_done.eq(controller.round_done),
            self.saturated.eq(coefficients.saturated),
        ]
        m.d.sync += self.busy_lanes.eq(matrix.busy_lanes + coefficients.useful)
        return m

    def _add_multipliers(self, m: Module) -> None:
        """The first is the wider one, which the coefficient unit has to itself or shares with lane 0."""
        formats, matrix, coefficients = self._geometry.formats, self._matrix, self._coefficients
        wide = ComplexProduct(formats, *formats.coefficient_operand_bits)
        others = [
            ComplexProduct(formats, formats.bits, formats.bits)
            for _ in range(formats.complex_multipliers - 1)
        ]
        for n, multiplier in enumerate([wide, *others]):
            m.submodules[f"multiplier{n}"] = multiplier
        m.d.comb += coefficients.product.eq(wide.product)
        if not formats.shares_a_lane:
            m.d.comb += [wide.a.eq(coefficients.a), wide.b.eq(coefficients.b)]
        for lane, multiplier in enumerate([wide, *others][-formats.lanes :]):
            m.d.comb += multiplier.conjugate.eq(matrix.conjugate)
            for part in ("re", "im"):
                a, b = matrix.a[lane][part], matrix.b[lane][part]
                if multiplier is wide:
                    a = Mux(coefficients.multiplying, coefficients.a[part], a)
                    b = Mux(coefficients.multiplying, coefficients.b[part], b)
                m.d.comb += [multiplier.a[part].eq(a), multiplier.b[part].eq(b)]
                m.d.comb += matrix.products[lane][part].eq(multiplier.product[part])
