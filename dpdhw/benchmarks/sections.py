"""What `dpdhw benchmark` measures, and the target of each figure."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from dpdhw.benchmarks.accuracy import measure_table_accuracy
from dpdhw.benchmarks.exploration import measure_explore
from dpdhw.benchmarks.frontend import frontend_config, measure_transmission
from dpdhw.benchmarks.generation import measure_generation
from dpdhw.commands.cosim import cosimulate_array
from dpdhw.commands.resources import resources
from dpdhw.commands.synth import SynthResult, synth
from dpdhw.engines.rtl_speed import measure_cycle_rates
from dpdhw.flow.congestion import CongestionError
from dpdhw.flow.devices import Usage
from dpdhw.native.update_timing import measure_update
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config

_COMPARISONS = {"at most": operator.le, "at least": operator.ge}
# Front ends: the carrier's bandwidth, the sample rate and the samples in a clock.
_WIDE, _NARROW = (100e6, 491.52e6, 2), (20e6, 122.88e6, 1)


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    bound: Literal["at most", "at least"] | None = None
    target: float = 0

    @property
    def met(self) -> bool:
        return self.bound is None or _COMPARISONS[self.bound](self.value, self.target)


def _area(folder: Path) -> Iterator[Figure]:
    datapath = synth("paper", folder / "paper", target="xc7", part="datapath").usage
    yield Figure("paper datapath, xc7: DSP48E1", datapath.dsp, "at most", 96)
    yield Figure("paper datapath, xc7: LUTs", datapath.lut, "at most", 4000)
    yield Figure("paper datapath, xc7: flip-flops", datapath.ff)
    update = synth("paper", folder / "paper", target="xc7", part="update")
    yield Figure("paper update core, xc7: DSP48E1", update.usage.dsp, "at most", 40)
    yield Figure("paper update core, xc7: LUTs", update.usage.lut)
    yield Figure("paper update core, xc7: 18 kbit RAMs", update.usage.bram)
    in_flip_flops = any(name.endswith("roots") for name in update.memories_in_flip_flops)
    yield Figure("paper update core, xc7: P in RAM (1 is yes)", int(not in_flip_flops), "at least", 1)


def _usage(label: str, usage: Usage, most: dict[str, int]) -> Iterator[Figure]:
    for key, used in asdict(usage).items():
        name = f"{label}: {key.upper()}"
        yield Figure(name, used, "at most", most[key]) if key in most else Figure(name, used)


def _tables(folder: Path) -> Iterator[Figure]:
    for preset, most in (("paper", {"dsp": 30}), ("paper-ff", {"dsp": 54, "lut": 5000, "bram": 32})):
        config, label = load_config(preset, {"hardware.datapath": "tables"}), f"{preset} with tables"
        datapath = synth(config, folder / f"{preset}-tables", target="xc7", part="datapath")
        yield from _usage(f"{label}, datapath, xc7", datapath.usage, most)
        error, loss = measure_table_accuracy(config)
        yield Figure(f"{label}: error against floating point, dB", round(error, 1), "at most", -70)
        yield Figure(f"{label}: ACLR behind products, dB", round(loss, 2), "at most", 0.5)


def _cell_timing(label: str, core: SynthResult) -> Iterator[Figure]:
    assert core.cell_timing
    arrival, lacking = core.cell_timing.latest_arrival_ns, core.cell_timing.dsps_lacking_registers
    yield Figure(f"{label}: latest arrival without wires, ns", arrival, "at most", 2.8)
    yield Figure(f"{label}: DSP blocks that lack a register", len(lacking), "at most", 0)


def _small(folder: Path) -> Iterator[Figure]:
    core, label = synth("small", folder / "small", target="xc7", device="xc7z010"), "small core, xc7z010"
    yield from _usage(label, core.usage, asdict(core.device.capacity) | {"dsp": 32, "lut": 9500})
    yield from _cell_timing(label, core)


def _oru(folder: Path) -> Iterator[Figure]:
    yield from _usage("oru core, xcup", synth("oru", folder / "oru").usage, {"dsp": 420})
    yield from _cell_timing("oru core, xc7", synth("oru", folder / "oru", target="xc7"))


def _frontend(folder: Path) -> Iterator[Figure]:
    wide, narrow = frontend_config(*_WIDE), frontend_config(*_NARROW)
    for label, config in (("100 MHz", wide), ("20 MHz", narrow)):
        drive, amplified = measure_transmission(config)
        assert drive.evm_percent is not None
        for name, value, most in (
            ("EVM of the drive, %", drive.evm_percent, 3.0),
            ("PAPR, dB", drive.papr_db, 7.5),
            ("largest peak, dB", drive.peak_db, 7.65),
            ("ACLR of the drive, dB", drive.aclr_db, -63),
            ("ACLR at the PA, dB", amplified.aclr_db, -55),
            ("EVM at the PA, %", amplified.evm_percent, round(drive.evm_percent + 0.1, 2)),
        ):
            assert value is not None
            yield Figure(f"front end, {label}: {name}", round(value, 2), "at most", most)
    alone = synth(wide, folder / "frontend", target="xc7", part="frontend")
    yield from _usage("front end, 100 MHz, xc7", alone.usage, {"dsp": 68})
    yield from _cell_timing("front end, 100 MHz, xc7", alone)
    core = synth(narrow, folder / "small-frontend", target="xc7", device="xc7z010")
    most_used = asdict(core.device.capacity) | {"dsp": 66}
    yield from _usage("small behind its front end, xc7z010", core.usage, most_used)


def _update(folder: Path) -> Iterator[Figure]:
    wide = load_config("paper-ff", {"hardware.update_lanes": 10})
    designs = {"paper": load_config("paper"), "paper-ff": load_config("paper-ff"), "paper-ff, 10 lanes": wide}
    for label, config in designs.items():
        timing = measure_update(config)
        name, cycles = f"{label}: cycles a block update", round(timing.cycles_per_update, 1)
        yield Figure(name, cycles, "at most", 64) if config is wide else Figure(name, cycles)
        yield Figure(f"{label}: multipliers busy, %", round(100 * timing.busy_fraction, 1), "at least", 70)


def _scaling(folder: Path) -> Iterator[Figure]:
    """24 and 240 PAs give a factor of exactly ten."""
    for label, nu, groups in (("LC-DPD", 1, [4, 6]), ("FF-DPD", 0, [10])):
        small, large, full = (
            measure_generation({"structure": {"amplifiers": amplifiers, "nu": nu, "groups": groups}})
            for amplifiers in (24, 240, 256)
        )
        yield Figure(f"generate 256 PAs, {label}: CPU seconds", round(full.cpu_seconds, 1), "at most", 60)
        yield Figure(f"generate 256 PAs, {label}: seconds on the clock", round(full.wall_seconds, 1))
        yield Figure(f"generate 256 PAs, {label}: GB", round(full.peak_bytes / 1e9, 2), "at most", 2)
        for what, ratio in (
            ("time", large.cpu_seconds / small.cpu_seconds),
            ("memory", large.peak_bytes / small.peak_bytes),
        ):
            yield Figure(f"generate 240 against 24 PAs, {label}: {what}", round(ratio, 1), "at most", 12)


def _simulation(folder: Path) -> Iterator[Figure]:
    rates = measure_cycle_rates(load_config("paper"))
    yield Figure("paper, rtl engine: cycles a second", round(rates.engine))
    yield Figure("paper, rtl engine against a bare Verilator loop", round(rates.ratio, 2), "at least", 0.5)


def _array(folder: Path) -> Iterator[Figure]:
    simulated = cosimulate_array(folder / "array64")
    yield Figure("64 PAs in closed loop: updates compared", simulated.updates, "at least", 1)
    yield Figure("64 PAs in closed loop: mismatches", simulated.mismatches, "at most", 0)
    counted = resources(
        {"name": "array256", "structure": {"subarrays": 32}}, folder / "array256", timing=False
    )
    yield Figure("256 PAs: complex multipliers in the Verilog", counted.counted.multipliers)
    differences = sum(counted.netlist[key] != count for key, count in counted.formula.items())
    yield Figure("256 PAs: counts that differ from Lemma 1", differences, "at most", 0)


def _explore(folder: Path) -> Iterator[Figure]:
    seconds = measure_explore(folder / "explore")
    yield Figure("explore on captures of 64 PAs: CPU seconds", round(seconds), "at most", 300)


def _route_preset(preset: str, datapath: str, device: str, ratio: float, folder: Path) -> Iterator[Figure]:
    config = load_config(preset, {"hardware.datapath": datapath})
    return _route(config, f"{preset} core, {datapath}, {device}", device, ratio, folder / preset)


def _route_frontend(folder: Path) -> Iterator[Figure]:
    label = "small behind its front end, LFE5U-45F"
    return _route(frontend_config(*_NARROW), label, "LFE5U-45F", 0.85, folder / "small-frontend")


def _route(config: Config, label: str, device: str, ratio: float, folder: Path) -> Iterator[Figure]:
    try:
        core = synth(config, folder, target="ecp5", route=True, device=device)
    except CongestionError:
        yield Figure(f"{label}: routes (1 is yes)", 0, "at least", 1)
        return
    yield from _usage(label, core.usage, asdict(core.device.capacity))
    if core.timing and core.reference_mhz and core.fmax_ratio:
        yield Figure(f"{label}: Fmax, MHz", core.timing.fmax_mhz)
        yield Figure(f"{label}: one multiplier, MHz", core.reference_mhz)
        yield Figure(f"{label}: Fmax against the multiplier", core.fmax_ratio, "at least", ratio)


_Measure = Callable[[Path], Iterator[Figure]]
ROUTES: dict[str, _Measure] = {
    "route-example": partial(_route_preset, "example", "products", "LFE5U-85F", 0.8),
    "route-paper": partial(_route_preset, "paper", "products", "LFE5U-85F", 0.725),
    "route-paper-ff": partial(_route_preset, "paper-ff", "tables", "LFE5U-85F", 0.8),
    "route-small": partial(_route_preset, "small", "tables", "LFE5U-45F", 0.9),
    "route-frontend": _route_frontend,
}
SECTIONS: dict[str, _Measure] = {
    "area": _area,
    "tables": _tables,
    "small": _small,
    "oru": _oru,
    "frontend": _frontend,
    "update": _update,
    "scaling": _scaling,
    "simulation": _simulation,
    "array": _array,
    "explore": _explore,
    "route": lambda folder: (figure for route in ROUTES.values() for figure in route(folder)),
}
