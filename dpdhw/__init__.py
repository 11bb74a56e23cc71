"""Digital predistortion hardware for massive-MIMO transmitters.

The names in `__all__` are the public API. Each is imported on first use, so that the program starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# `cosim` goes by another name here, because a subpackage has that one.
_HOMES = {
    "CaptureOptions": "captures.options.CaptureOptions",
    "read_coefficients": "coefficients.read_coefficients",
    "benchmark": "commands.benchmark.benchmark",
    "cosimulate": "commands.cosim.cosim",
    "explore": "commands.explore.explore",
    "fit": "commands.fit.fit",
    "floorplan": "commands.floorplan.floorplan",
    "generate": "commands.generate.generate",
    "init": "commands.init.init",
    "power": "commands.power.power",
    "reproduce": "commands.reproduce.reproduce",
    "resources": "commands.resources.resources",
    "run": "commands.run.run",
    "soak": "commands.soak.soak",
    "synth": "commands.synth.synth",
    "train": "commands.train.train",
    "Conditions": "reference.radio.conditions.Conditions",
    "SimulatedTransmitter": "radio.transmitter.SimulatedTransmitter",
    "Driver": "host.driver.Driver",
    "CheckError": "errors.CheckError",
    "DpdhwError": "errors.DpdhwError",
    "InputError": "errors.InputError",
    "MissingToolError": "errors.MissingToolError",
    "to_verilog": "export.verilog.to_verilog",
    "Core": "hdl.top.Core",
    "Datapath": "hdl.datapath.predistorter.Datapath",
    "UpdateCore": "hdl.update.core.UpdateCore",
    "DatapathModel": "model.datapath.predistorter.DatapathModel",
    "UpdateModel": "model.update.recursion.UpdateModel",
    "board": "commands.board.board",
    "UioBus": "host.linux.UioBus",
    "DevMemBus": "host.linux.DevMemBus",
    "tune": "commands.tune.tune",
    "make_signal": "signals.making.make_signal",
    "measure": "signals.measurement.measure",
    "Config": "spec.config.Config",
    "load_config": "spec.loader.load_config",
}
__all__ = [
    "CaptureOptions",
    "CheckError",
    "Conditions",
    "Config",
    "Core",
    "Datapath",
    "DatapathModel",
    "DevMemBus",
    "DpdhwError",
    "Driver",
    "InputError",
    "MissingToolError",
    "SimulatedTransmitter",
    "UioBus",
    "UpdateCore",
    "UpdateModel",
    "benchmark",
    "board",
    "cosimulate",
    "explore",
    "fit",
    "floorplan",
    "generate",
    "init",
    "load_config",
    "make_signal",
    "measure",
    "power",
    "read_coefficients",
    "reproduce",
    "resources",
    "run",
    "soak",
    "synth",
    "to_verilog",
    "train",
    "tune",
]

if TYPE_CHECKING:
    from dpdhw.captures.options import CaptureOptions
    from dpdhw.coefficients import read_coefficients
    from dpdhw.commands.benchmark import benchmark
    from dpdhw.commands.board import board
    from dpdhw.commands.cosim import cosim as cosimulate
    from dpdhw.commands.explore import explore
    from dpdhw.commands.fit import fit
    from dpdhw.commands.floorplan import floorplan
    from dpdhw.commands.generate import generate
    from dpdhw.commands.init import init
    from dpdhw.commands.power import power
    from dpdhw.commands.reproduce import reproduce
    from dpdhw.commands.resources import resources
    from dpdhw.commands.run import run
    from dpdhw.commands.soak import soak
    from dpdhw.commands.synth import synth
    from dpdhw.commands.train import train
    from dpdhw.commands.tune import tune
    from dpdhw.errors import CheckError, DpdhwError, InputError, MissingToolError
    from dpdhw.export.verilog import to_verilog
    from dpdhw.hdl.datapath.predistorter import Datapath
    from dpdhw.hdl.top import Core
    from dpdhw.hdl.update.core import UpdateCore
    from dpdhw.host.driver import Driver
    from dpdhw.host.linux import DevMemBus, UioBus
    from dpdhw.model.datapath.predistorter import DatapathModel
    from dpdhw.model.update.recursion import UpdateModel
    from dpdhw.radio.transmitter import SimulatedTransmitter
    from dpdhw.reference.radio.conditions import Conditions
    from dpdhw.signals.making import make_signal
    from dpdhw.signals.measurement import measure
    from dpdhw.spec.config import Config
    from dpdhw.spec.loader import load_config
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'dpdhw' has no attribute {name!r}")
        module, _, attribute = _HOMES[name].rpartition(".")
        return getattr(import_module(f"dpdhw.{module}"), attribute)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
