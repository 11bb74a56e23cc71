"""Finds how near the best operating point the whole core's Verilog stays by its own adaptation."""

from collections.abc import Callable
from dataclasses import replace

from dpdhw.engines.output_power import OperatingPoint
from dpdhw.host.driver import Driver
from dpdhw.progress import note
from dpdhw.radio.running import RunningCore, usual_conditions
from dpdhw.radio.transmitter import SimulatedTransmitter
from dpdhw.signals.making import make_signal
from dpdhw.signals.signal import Signal
from dpdhw.spec.config import Config
from dpdhw.spec.frontend import LOWEST_LEVEL

_BACK_OFFS_DB = (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6)
_TRAINING_SAMPLES = 1 << 20  # of the output, before they repeat
_CYCLES, _LOOKS = 2_500_000, 20  # for every two trees; a rollback ends the trial at the next look
_FLUSH = 4096  # samples


def _trial(
    config: Config, training: Signal, scored: Signal, rms: float, peak_level: float | None
) -> OperatingPoint | None:
    """From reset. None if the core rolls back."""
    scale = rms / config.simulation.rms / config.hardware.full_scale
    transmitter = SimulatedTransmitter(
        config, replace(usual_conditions(config), signal=training.samples * scale)
    )
    driver = Driver(transmitter, config)
    driver.set_cfr_bypass(peak_level is None)
    driver.set_peak_level(peak_level or 1.0)
    core = RunningCore(transmitter)
    for _ in range(_LOOKS * -(-config.structure.trees // 2)):
        core.run_cycles(_CYCLES // _LOOKS)
        if core.rollbacks:
            return None
    core.play([{"signal": scored.samples * scale}], _FLUSH)
    amplified = transmitter.record(scored.samples.shape[1] * scored.interpolation).amplified
    outputs = amplified / transmitter.scene.nominal_gains[:, None]
    return None if core.rollbacks else OperatingPoint.measured(scored, outputs, rms, peak_level)


def held_by_the_core(
    config: Config, scored: Signal, best: OperatingPoint, meets: Callable[[OperatingPoint], bool]
) -> OperatingPoint | None:
    """Lowers the input and the peak level of `best` together. The core learns on other data than `scored`."""
    training = make_signal(config, _TRAINING_SAMPLES // scored.interpolation, part=1)
    for back_off_db in _BACK_OFFS_DB:
        note(
            f"The Verilog, {'with' if best.peak_level else 'without'} CFR, {back_off_db:g} dB below the best"
        )
        scale = 10 ** (-back_off_db / 20)
        peak_level = best.peak_level and round(max(best.peak_level * scale, LOWEST_LEVEL), 4)
        point = _trial(config, training, scored, best.rms * scale, peak_level)
        if point and meets(point):
            return point
    return None
