"""What a run's figures were measured under, and what its core costs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dpdhw.engines.closed_loop import TrainingRun
from dpdhw.engines.whole_core import CoreRun
from dpdhw.export.description import duration, needed_clock_mhz
from dpdhw.reference.metrics import decibels
from dpdhw.reference.radio.conditions import Conditions
from dpdhw.reference.radio.scene import beam_angles_deg
from dpdhw.report.page import Headline
from dpdhw.spec.config import Config

_MODEL_NAMES = {"saleh": "Saleh", "rapp": "Rapp", "polynomial": "memory-polynomial"}
_ENGINES = {"float": "in floating point", "fixed": "on the bit-true model", "rtl": "on its Verilog"}


@dataclass(frozen=True)
class Cost:
    """On the config's target. `latency` counts cycles."""

    config: Config
    dsps: int
    block_rams: int
    latency: int

    @property
    def _latency_time(self) -> str:
        mhz = needed_clock_mhz(self.config)
        return f", {duration(self.latency / mhz / 1e6)} at {mhz:g} MHz" if mhz else ""

    def headlines(self) -> list[Headline]:
        family = self.config.hardware.target
        return [
            Headline("DSP blocks", f"{self.dsps:,}", f"on {family}"),
            Headline("Block RAMs", f"{self.block_rams:,}", "of 18 kbit, estimated"),
            Headline("Latency", f"{self.latency:,}", f"cycles{self._latency_time}"),
        ]

    def line(self) -> str:
        return (
            f"On {self.config.hardware.target}: {self.dsps:,} DSP blocks and about {self.block_rams:,} block "
            f"RAMs of 18 kbit; latency {self.latency:,} cycles{self._latency_time}"
        )


def span_of(samples: float, config: Config) -> str:
    """Output samples, as a time if the config has a sample rate."""
    rate = config.signal.sample_rate
    return duration(samples / rate) if rate else f"{round(samples):,} samples"


def run_conditions(config: Config, run: TrainingRun, engine: str) -> dict[str, str]:
    simulation, source, rate = config.simulation, run.after.source, config.signal.sample_rate
    assert source
    level = decibels((simulation.rms / config.hardware.full_scale) ** 2)
    rates = f" at {rate / 1e6:.9g} MS/s" if rate else ""
    if source.sample_rate and source.interpolation > 1:
        rates = f" from {source.sample_rate / 1e6:.9g} to {(rate or 0) / 1e6:.9g} MS/s"
    conditions = {
        "Signal": source.description + f";{rates}" * bool(rates),
        "Drive": f"{level:.1f} dB of full scale, rms{_peaks(config, run)}",
        "PAs": _amplifiers(config),
        **({"Beams": _beams(config)} if config.beams.present else {}),
        "Feedback": _feedback(config, run),
        "Training": _training(config, run, engine),
    }
    if measured := not run.divergence and run.after.measured:
        evm = "demodulated" if source.grid else "of the waveform in band, with gain and delay removed"
        extent = f"on {span_of(measured.rows[0].samples, config)} of"
        extent = "each beam in turn, frozen, on" if config.beams.present else extent
        conditions["Measured"] = (
            f"{extent} "
            f"{'the same file' if config.signal.file else 'a signal that training did not see'}; EVM {evm}; "
            f"ACLR on the worse side, with {config.channels.describe(rate)}"
        )
    return conditions


def _amplifiers(config: Config) -> str:
    simulation, combined = config.simulation, config.simulation.combined_amplifiers
    model = _MODEL_NAMES[simulation.model]
    parts = [
        f"{config.structure.total_amplifiers * combined} simulated, of the {model} model",
        combined > 1 and f"each {combined} combined into one feedback and measured in their main beam",
        simulation.coupling_db is not None and f"with antennas coupled at {simulation.coupling_db:g} dB",
        simulation.antenna_file and f"with the antennas of {Path(simulation.antenna_file).name}",
        (simulation.drift_db or simulation.drift_deg)
        and f"drifting by {simulation.drift_db:g} dB and {simulation.drift_deg:g} degrees",
        simulation.gain_step and f"with a step of {simulation.gain_step:.0%} in one's gain",
    ]
    return ", ".join(part for part in parts if part)


def _beams(config: Config) -> str:
    beams, angles = config.beams, beam_angles_deg(config)
    scan = "" if angles is None else f" within {angles.max():g} degrees of broadside"
    return (
        f"{beams.count}{scan}, on {beams.banks} bank{'s' * (beams.banks > 1)} of coefficients; in training a "
        f"new one every {span_of(config.simulation.beam_samples, config)}, in random order"
    )


def _peaks(config: Config, run: TrainingRun) -> str:
    if (drive := run.after.drive) is None:
        return ""
    text = f"; PAPR {drive.papr_db:.1f} dB at 1e-4 and {drive.peak_db:.1f} dB at most"
    if not (config.frontend.present or config.signal.papr_db or config.signal.file):
        return text
    own = [f"ACLR {drive.aclr_db:.1f} dB"] if drive.aclr_db else []
    own += [f"EVM {drive.evm_percent:.2f} %"] if drive.evm_percent and not config.signal.file else []
    return text + f"; the predistorter's input itself has {' and '.join(own)}" * bool(own)


def _feedback(config: Config, run: TrainingRun) -> str:
    simulation, learning = config.simulation, run.learning if isinstance(run, CoreRun) else None
    parts = [
        "one switched receiver" if config.feedback.receivers == "switched" else "a receiver for each PA",
        "no noise" if simulation.feedback_snr_db is None else f"{simulation.feedback_snr_db:g} dB SNR",
        simulation.feedback_bits and f"{simulation.feedback_bits} bits",
        simulation.feedback_tilt_db and f"{simulation.feedback_tilt_db:g} dB of tilt",
        simulation.feedback_ripple_db and f"{simulation.feedback_ripple_db:g} dB of ripple",
        learning and f"a loop delay of {span_of(np.max(learning.conditions.delay), config)}",
    ]
    return ", ".join(part for part in parts if part)


def _clocks(config: Config, conditions: Conditions) -> str:
    own = {
        "bus": (config.bus.clock, conditions.bus_clock),
        "feedback": (config.feedback.clock, conditions.feedback_clock),
    }
    ratios = [f"the {name}'s clock at {ratio:g}" for name, (clock, ratio) in own.items() if clock == "own"]
    return f"{' and '.join(ratios)} times aclk; " * bool(ratios)


def _training(config: Config, run: TrainingRun, engine: str) -> str:
    training = config.training
    method = f"{training.learning} learning by method {training.method}"
    learnt = f"{run.samples:,} samples per PA{' (converged)' * run.converged}"
    if not isinstance(run, CoreRun):
        return f"the recursion alone {_ENGINES[engine]}, with no loop delay; {method} from {learnt}"
    text = f"the whole core's Verilog in closed loop, from reset; {method}"
    if run.learning is None:
        return text
    started, ended = (
        span_of(time, config) for time in (run.learning.start_time, run.learning.curve.time[-1])
    )
    text += f"; {_clocks(config, run.learning.conditions)}"
    return f"{text}calibrated after {started}, and learnt from {learnt} within {ended}"
