# amaranth: UnusedElaboratable=no
"""The stages between `s_axis_in` and `m_axis_out`."""

from itertools import pairwise
from typing import Any

from amaranth.hdl import Cat, Const, Module, Value
from amaranth.lib import wiring

from dpdhw.fixed import Words
from dpdhw.hdl.beams.lookup import BankLookup
from dpdhw.hdl.datapath.limited_output import LimitedOutput
from dpdhw.hdl.datapath.predistorter import Datapath
from dpdhw.hdl.frontend.front_end import FrontEnd
from dpdhw.hdl.guards.coefficient_guard import CoefficientGuard
from dpdhw.hdl.lib.ram import Fifo
from dpdhw.hdl.lib.reset import ResetTree
from dpdhw.hdl.lib.stage import join
from dpdhw.spec.config import Config
from dpdhw.spec.streams import TRANSMITTING


class SignalPath:
    """Builds into the core's top module, where each of `stages` is an instance under its name.

    i, o: the first stage's input and the last one's output.
    sideband: TUSER of the beat on `o`. Without a side band, the transmitter is always on.
    label: with beams, that beat's index, and what BEAM_BANK said of it.
    """

    def __init__(self, config: Config, coefficients: Words | None) -> None:
        self.config = config
        self.datapath = Datapath(config, coefficients)
        self._output = LimitedOutput(self.datapath)
        self.stages: dict[str, Any] = {"frontend": FrontEnd(config)} if config.frontend.present else {}
        if config.beams.present:
            self.stages["beams"] = BankLookup(config)
        self.stages |= {"datapath": self.datapath, "output": self._output}
        first, *_, last = self.stages.values()
        self.i, self.o = first.i, last.o
        self.sideband: Value = Const(TRANSMITTING)
        self.latency = sum(stage.latency for stage in self.stages.values())

    def filled(self, ready: Value) -> Value:
        """`ready`, but low while a stage still gives its RAMs their reset values."""
        for stage in self.stages.values():
            if "ready" in stage.signature.members:
                ready &= stage.ready
        return ready

    def place(self, m: Module, resets: ResetTree, guard: CoefficientGuard) -> None:
        """Joins the stages, and gives the datapath its coefficients."""
        for name, stage in self.stages.items():
            resets.add(name, stage)
        for earlier, later in pairwise(self.stages.values()):
            join(m, earlier, later)
        wiring.connect(m, guard.staged, self.datapath.write)
        if self.config.hardware.datapath == "tables":
            m.d.comb += guard.swapping.eq(self.datapath.busy)

    def carry_sideband(self, m: Module, sideband: Value) -> Value:
        """From TUSER of the beat on `i` to that of the beat on `o`."""
        stages, width = list(self.stages.values()), len(sideband)
        if before := stages[: stages.index(self.datapath)]:
            m.d.comb += before[0].i_sideband.eq(sideband)
            sideband = before[-1].o_sideband
        if lookup := self.stages.get("beams"):
            sideband = Cat(sideband, lookup.use)
        # The predistorter answers each beat with one, so the side band only has to wait its turn.
        entering, depth = self.datapath.i, self._output.most_in_flight + self._output.most_held
        m.submodules.sideband = queue = Fifo(width=len(sideband), depth=depth)
        m.d.comb += [
            queue.w_en.eq(entering.valid & entering.ready),
            queue.w_data.eq(sideband),
            queue.r_en.eq(self.o.valid & self.o.ready),
        ]
        self.sideband, self.label = queue.r_data[:width], queue.r_data[1:]
        return self.sideband

    def control(self, m: Module, register_file: Any, guard: CoefficientGuard) -> None:
        datapath, output, registers = self.datapath, self._output, register_file.output
        for name, stage in self.stages.items():
            if "registers" in stage.signature.members:
                wiring.connect(m, getattr(register_file, name), stage.registers)
        if self.config.beams.banks > 1:
            m.d.comb += datapath.bank.eq(self.stages["beams"].use.bank)
        bypass, flags = registers.control.bypass, registers.flags
        m.d.comb += [
            output.entered.eq(datapath.i.valid & datapath.i.ready),
            output.limit.eq(registers.OUTPUT_LIMIT.fields.value),
            output.bypass.eq(0 if self.config.guards.limit_in_bypass else bypass),
            datapath.bypass.eq(bypass),
            datapath.commit.eq(guard.commit),
            datapath.clear_flags.eq(1),  # which makes them pulses: FLAGS holds them instead
            flags.basis_saturated.eq(datapath.basis_saturated),
            flags.output_saturated.eq(datapath.output_saturated),
            flags.output_limited.eq(output.limited),
        ]
