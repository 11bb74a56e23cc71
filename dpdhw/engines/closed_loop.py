"""Indirect or direct learning: any engine in a loop with simulated PAs."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dpdhw.engines.convergence import ConvergenceTest, History, Recorder, divergence
from dpdhw.engines.drive import training_bursts
from dpdhw.engines.interface import Engine, EngineName, open_engine
from dpdhw.engines.scoring import Predistorter, Score, float_predistorter, score
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.progress import progress
from dpdhw.reference.amplifiers import Amplifiers
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.basis import Basis
from dpdhw.spec.config import Config
from dpdhw.spec.training import INDIRECT_UPDATES

_RUNAWAY = 1e6  # times full scale
_CREST_SAMPLES = 16384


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
    if config.beams.present:
        raise InputError(
            "beams.count: train runs the bare recursion, which has no beams; `dpdhw run` trains the whole "
            "core on them"
        )
    crest = 10 ** (simulation.papr_db / 20)
    if config.signal.is_nr or config.signal.file:
        crest = np.abs(next(training_bursts(config, _CREST_SAMPLES))).max() / simulation.rms
    if simulation.rms * crest > full_scale:
        raise InputError(
            f"simulation.rms: the signal's peaks of {simulation.rms * crest:.3g} exceed "
            f"hardware.full_scale = {full_scale:g}; try simulation.rms = {0.56 * full_scale / crest:.2g} "
            f"or hardware.full_scale = {2 * simulation.rms * crest:.2g}"
        )


class _Backlog:
    """The part of a stream [row, time] that rounds still need: from `memory` samples before the next one."""

    def __init__(self, rows: int, basis: Basis) -> None:
        self._basis, self._samples = basis, np.zeros((rows, basis.memory), dtype=np.complex128)

    def add(self, samples: Complexes) -> None:
        self._samples = np.concatenate([self._samples, samples], axis=1)

    @property
    def whole_windows(self) -> int:
        return self._samples.shape[1] - self._basis.window + 1

    def take(self, count: int) -> Complexes:
        """The next windows, as [row, time, window]."""
        windows = sliding_window_view(self._samples, self._basis.window, axis=1)[:, :count]
        self._samples = self._samples[:, count:]
        return windows


def _streams(transmitter: Transmitter, engine: Engine, total: int) -> Iterator[list[Complexes]]:
    """`total` windows of the input, the drive, the feedback and the PAs' outputs, a burst at a time."""
    config, transmitted = transmitter.config, 0
    structure, burst, full_scale = config.structure, config.simulation.burst, config.hardware.full_scale
    rows = (structure.inputs, structure.rf_outputs, structure.total_amplifiers, structure.total_amplifiers)
    backlogs = [_Backlog(count, config.basis) for count in rows]
    # The predistorter, the PAs and a window of feedback may each wait for later samples.
    needed = total + 2 * config.basis.lead + transmitter.held_back
    for first, signal in zip(range(0, needed, burst), training_bursts(config, burst), strict=False):
        signal = signal[:, : needed - first] / full_scale
        rf = engine.predistort(signal)
        if not np.abs(rf).max(initial=0) < _RUNAWAY:
            return
        elapsed = (transmitted + np.arange(rf.shape[1])) / (total // config.simulation.samples)
        transmitted += rf.shape[1]
        outputs = transmitter.transmit(rf * full_scale, elapsed)
        pieces = (signal, rf, transmitter.observe(outputs) / full_scale, outputs)
        for backlog, piece in zip(backlogs, pieces, strict=True):
            backlog.add(piece)
        if (count := backlogs[-1].whole_windows) > 0:
            yield [backlog.take(count) for backlog in backlogs]


def bursts(transmitter: Transmitter, engine: Engine) -> Iterator[tuple[int, Complexes, Complexes]]:
    """Transmit and adapt. Yields the rounds done, the PAs' outputs and the input."""
    config, done = transmitter.config, 0
    schedule, now, is_direct = config.schedule, config.basis.memory, config.training.is_direct
    total = config.simulation.samples * schedule.rounds_per_sample
    hand_over = INDIRECT_UPDATES * schedule.rounds_per_sample if is_direct else total
    # Direct learning sees all PAs at one instant, where the gain differences within a chain cancel.
    rounds_an_instant = schedule.rounds_per_sample if is_direct else 1
    for inputs, drives, feedback, outputs in _streams(transmitter, engine, total // rounds_an_instant):
        count = inputs.shape[1] * rounds_an_instant
        observed, at = schedule.observed_in(done, count), np.arange(count)[:, None] // rounds_an_instant
        targets, windows = drives[transmitter.chains[observed], at, now], feedback[observed, at]
        direct = slice(max(hand_over - done, 0), None)
        wanted = inputs[transmitter.inputs[observed[direct]], at[direct]]
        targets[direct] += wanted[..., now] - windows[direct, :, now]
        windows[direct] = wanted
        engine.adapt(targets, windows)
        done += count
        yield done, outputs[..., now], inputs[..., now] * config.hardware.full_scale


def _restarted(engine: Engine, basis: Basis) -> Predistorter:
    """The engine's predistorter, less its answers to the samples that it still held back."""
    return lambda samples: engine.predistort(samples)[:, basis.lead - samples.shape[1] :]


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
            for done, outputs, signal in bursts(transmitter, running):
                bar.update(done - rounds)
                rounds = done
                elapsed = rounds / schedule.rounds_per_sample
                recorder.add(elapsed, outputs, signal[transmitter.inputs])
                if converged := convergence.passed(elapsed, running):
                    break
        samples = rounds // schedule.rounds_per_sample
        before = score(transmitter, float_predistorter(transmitter, config.pass_through()), samples)
        after = score(transmitter, _restarted(running, config.basis), samples)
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
