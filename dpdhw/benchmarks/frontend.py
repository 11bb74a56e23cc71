"""What the benchmark measures of the front end: the whole core's Verilog, on 10 ms of NR."""

from typing import NamedTuple

from dpdhw.radio.running import RunningCore, usual_conditions
from dpdhw.radio.transmitter import SimulatedTransmitter
from dpdhw.reference.signals import Stream
from dpdhw.signals.making import make_signal
from dpdhw.signals.measurement import Measurement, measure
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config

_CREST_DB = 7.39  # the peak level over the rms that costs 3.0 % of EVM
_FLUSH = 4096  # samples


def frontend_config(bandwidth: float, sample_rate: float, samples_per_clock: int) -> Config:
    """`small`, behind a front end that interpolates by 4."""
    keys = {
        "signal.sample_rate": sample_rate,
        "signal.bandwidth": bandwidth,
        "signal.modulation": "256QAM",
        "hardware.samples_per_clock": samples_per_clock,
        "frontend.interpolation": 4,
        "frontend.peak_level": round(load_config("small").simulation.rms * 10 ** (_CREST_DB / 20), 4),
    }
    return load_config("small", keys)


class Transmitted(NamedTuple):
    drive: Measurement  # with the predistorter in bypass
    amplified: Measurement  # with it adapting


def measure_transmission(config: Config) -> Transmitted:
    """The core learns on one 10 ms of data, and is measured on another, on which it goes on adapting."""
    transmitter = SimulatedTransmitter(config, usual_conditions(config))
    core, scored = RunningCore(transmitter), make_signal(config, stream=Stream.SCORING)
    period = scored.samples.shape[1] * scored.interpolation
    core.play([{"signal": make_signal(config).samples}], period)
    core.play([{"signal": scored.samples}], _FLUSH)
    amplified = measure(scored, transmitter.record(period).amplified)
    core.driver.freeze()
    core.driver.set_bypass(True)
    transmitter.run(_FLUSH)
    return Transmitted(measure(scored, transmitter.record(period).outputs), amplified)
