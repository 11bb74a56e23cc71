"""Indirect learning: any engine in a loop with simulated PAs."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dpdhw.engines.convergence import ConvergenceTest, History, Recorder, divergence
from dpdhw.engines.interface import Engine, EngineName, open_engine
from dpdhw.engines.scoring import Score, float_predistorter, score
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.progress import progress
from dpdhw.reference.amplifiers import Amplifiers
from dpdhw.reference.signals import training_bursts
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.config import Config

_RUNAWAY = 1e6  # times full scale


@dataclass(frozen=True, eq=False)
class TrainingRun:
    """`coefficients` is the engine's vector. `divergence` says why the run failed, if it did."""

    coefficients: Complexes
    samples: int  # per PA
    updates: int
    converged: bool  # stopped by simulation.stop_tolerance
    saturated: bool
    divergence: str | None
    history: History
    before: Score
    after: Score


def check_trainable(config: Config) -> None:
    """Refuse a config that the closed loop cannot run."""
    simulation, full_scale = config.simulation, config.hardware.full_scale
    if not config.has_update_core:
        raise InputError('training.method: "none" leaves nothing to train; try "joint"')
    crest = 10 ** (simulation.papr_db / 20)
    if simulation.rms * crest > full_scale:
        raise InputError(
            f"simulation.rms: the signal's peaks of {simulation.rms * crest:.3g} exceed "
            f"hardware.full_scale = {full_scale:g}; try simulation.rms = {0.56 * full_scale / crest:.2g} "
            f"or hardware.full_scale = {2 * simulation.rms * crest:.2g}"
        )


def bursts(transmitter: Transmitter, engine: Engine) -> Iterator[tuple[int, Complexes, Complexes]]:
    """Transmit and adapt, one round a sample. Yields the rounds done, the PAs' outputs and the input."""
    config = transmitter.config
    schedule, window, full_scale = config.schedule, config.basis.window, config.hardware.full_scale
    total, burst = config.simulation.samples * schedule.rounds_per_sample, config.simulation.burst
    feedback = np.zeros((config.structure.total_amplifiers, window - 1), dtype=np.complex128)
    for first, signal in zip(range(0, total, burst), training_bursts(config, burst), strict=False):
        signal = signal[:, : total - first]
        times = np.arange(signal.shape[1])
        rf = engine.predistort(signal / full_scale)
        if not np.abs(rf).max() < _RUNAWAY:
            return
        outputs = transmitter.transmit(rf * full_scale, (first + times) / schedule.rounds_per_sample)
        earlier = feedback[:, feedback.shape[1] - window + 1 :]
        feedback = np.concatenate([earlier, transmitter.observe(outputs) / full_scale], axis=1)
        observed, at = schedule.observed_in(first, len(times)), times[:, None]
        windows = sliding_window_view(feedback, window, axis=1)[observed, at]
        engine.adapt(rf[transmitter.chains[observed], at], windows)
        yield first + len(times), outputs, signal


def run_closed_loop(
    config: Config,
    engine: EngineName = "float",
    *,
    amplifiers: Amplifiers | None = None,
    coefficients: Complexes | None = None,
) -> TrainingRun:
    """Train from `coefficients`, or else from pass-through, and score on fresh samples. Writes nothing."""
    check_trainable(config)
    schedule, transmitter = config.schedule, Transmitter(config, amplifiers)
    recorder, rounds, converged = Recorder(config.simulation.samples), 0, False
    total = config.simulation.samples * schedule.rounds_per_sample
    with closing(open_engine(engine, config, coefficients)) as running, np.errstate(all="ignore"):
        convergence = ConvergenceTest(transmitter, running.coefficients)
        with progress(total, f"training ({engine})") as bar:
            for rounds, outputs, signal in bursts(transmitter, running):
                elapsed = rounds / schedule.rounds_per_sample
                recorder.add(elapsed, outputs, signal[transmitter.inputs])
                bar.update(signal.shape[1])
                if converged := convergence.passed(elapsed, running):
                    break
        samples = rounds // schedule.rounds_per_sample
        before = score(transmitter, float_predistorter(transmitter, config.pass_through()), samples)
        after = score(transmitter, running.predistort, samples)
        history = recorder.history()
        return TrainingRun(
            coefficients=running.coefficients,
            samples=samples,
            updates=rounds * schedule.updates_per_round,
            converged=converged,
            saturated=running.saturated,
            divergence=divergence(history, before, after),
            history=history,
            before=before,
            after=after,
        )
