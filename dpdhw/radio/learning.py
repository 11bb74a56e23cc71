"""The whole core's Verilog from its reset until it has learnt the PAs: the evidence for a report."""

from dataclasses import dataclass, replace

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.host.driver import Driver, Status
from dpdhw.progress import progress
from dpdhw.radio.beams import BeamFigures, figures_of_beam, main_beams
from dpdhw.radio.linearity import Linearity, block_for, in_band_evm_percent
from dpdhw.radio.recording import Recording
from dpdhw.radio.running import RunningCore, usual_conditions
from dpdhw.radio.transmitter import SIGNAL_PERIOD, Conditions, SimulatedTransmitter
from dpdhw.reference.metrics import Reals
from dpdhw.reference.radio.effect import at_once
from dpdhw.reference.radio.paths import transmit_path
from dpdhw.reference.radio.scene import beam_angles_deg
from dpdhw.reference.signals import Stream
from dpdhw.signals.making import make_signal
from dpdhw.signals.measurement import measure_quietly
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec.config import Config

_POINT_BLOCKS = 4
_POINT_SPACING = 0.1  # of the time so far
_FLUSH = 2048  # samples in which another signal fills every filter
_SCAN_SAMPLES, _SCAN_SYMBOLS = 1 << 14, 3.5  # for each beam, whichever is more
_STALLED = 1 << 21  # cycles on air without an update


@dataclass(frozen=True, eq=False)
class LearningCurve:
    """The figures are [point, PA]. `aclr_db` is None where the adjacent channels lie beyond the sample rate.

    `time` counts output samples since the reset, and `samples` those per PA that the core has learnt from.
    """

    time: Reals
    samples: Reals
    evm_percent: Reals
    aclr_db: Reals | None


@dataclass(frozen=True, eq=False)
class Scan:
    """Each beam in turn, with the coefficients frozen and without predistortion. EVM is `measure`'s."""

    angles_deg: Reals | None
    before: BeamFigures
    after: BeamFigures


@dataclass(frozen=True, eq=False)
class Learning:
    """`before` and `after` each hold a period of `signal`, which training never saw: in bypass, and adapting.

    `coefficients` is an engine's vector, or one for each of several banks. `samples` falls short of the
    config's if adaptation stopped.
    With several beams, the two recordings are of the one with the worst ACLR in the `scan`, and frozen.
    """

    signal: Signal
    before: Recording
    after: Recording
    curve: LearningCurve
    coefficients: Complexes
    status: Status
    conditions: Conditions
    start_time: int  # samples from the reset until every PA was calibrated
    samples: int
    scan: Scan


def _train(core: RunningCore) -> tuple[LearningCurve, int]:
    config, transmitter = core.config, core.transmitter
    goal, channels = config.simulation.samples, config.channels
    updates_per_sample = config.schedule.rounds_per_sample * config.schedule.updates_per_round
    stalled = _STALLED * config.hardware.samples_per_clock / transmitter.source.on.mean()
    start, first, done = transmitter.time, core.updates, 0.0
    points: list[tuple[int, float, Reals, Reals | None]] = []
    last_update = start
    with progress(goal, "training (whole core)") as bar:
        while (done < goal or not points) and transmitter.time - last_update < stalled:
            recording = transmitter.record(_POINT_BLOCKS * block_for(channels))
            earlier, done = done, core.updates_since(first) / updates_per_sample
            bar.update(min(int(done), goal) - min(int(earlier), goal))
            last_update = transmitter.time if done > earlier else last_update
            transmitter.elapsed = done
            if np.all(recording.on) and recording.inputs.any(axis=1).all():
                aclr = Linearity.of(recording, channels).aclr_db if channels.fits() else None
                points.append(
                    (transmitter.time, done, in_band_evm_percent(recording, transmitter.source), aclr)
                )
                left = max(goal / done - 1, 0) if done else np.inf
                transmitter.run(round((transmitter.time - start) * min(_POINT_SPACING, left)))
    time, samples, evm, aclrs = (np.array([point[n] for point in points]) for n in range(4))
    return LearningCurve(time, samples, evm, aclrs if channels.fits() else None), int(done)


def _send(transmitter: SimulatedTransmitter, signal: Signal, beam: int) -> None:
    """From the start of the signal's longest burst, and until that has filled every filter."""
    config = transmitter.config
    start = max(runs(signal.on), key=lambda run: run.stop - run.start).start
    samples, on = np.roll(signal.samples, -start, axis=1), np.roll(signal.on, -start)
    transmitter.elapsed = float(config.simulation.samples)
    changed = replace(transmitter.conditions, signal=samples / config.hardware.full_scale, on=on, beam=beam)
    transmitter.set_conditions(changed)
    transmitter.rewind()
    transmitter.run(_FLUSH)


def _recorded(transmitter: SimulatedTransmitter, signal: Signal, beam: int) -> Recording:
    _send(transmitter, signal, beam)
    return transmitter.record(signal.samples.shape[1] * signal.interpolation)


def _figures(transmitter: SimulatedTransmitter, signal: Signal, beam: int, recording: Recording) -> Reals:
    assert recording.antennas is not None
    weights = np.atleast_2d(transmitter.weights)[beam]
    aclr, evm, total = figures_of_beam(recording, signal, beam, weights)
    if signal.grid is not None:
        beams = main_beams(recording.antennas, weights, len(recording.inputs))
        evm = measure_quietly(signal, beams).evm_percent or np.nan
    return np.array([aclr, evm, total])


def _unpredistorted(transmitter: SimulatedTransmitter, beam: int, recording: Recording) -> Recording:
    """What the antennas would have sent for the same input. It needs no Verilog."""
    config, full_scale = transmitter.config, transmitter.config.hardware.full_scale
    rf = recording.inputs.repeat(len(recording.outputs) // len(recording.inputs), axis=0) * full_scale
    radiated = at_once(transmit_path(transmitter.scene.on_beam(beam)), rf, float(config.simulation.samples))
    return replace(recording, antennas=radiated / full_scale)


def _scan(transmitter: SimulatedTransmitter, signal: Signal) -> Scan:
    config, length, rows = transmitter.config, _SCAN_SAMPLES, []
    if signal.grid is not None and signal.output_rate:
        length = max(length, round(_SCAN_SYMBOLS * signal.output_rate / signal.grid.subcarrier_spacing))
    with progress(config.beams.count, "beams") as bar:
        for beam in range(config.beams.count):
            _send(transmitter, signal, beam)
            after = transmitter.record(length)
            pair = _unpredistorted(transmitter, beam, after), after
            rows.append([_figures(transmitter, signal, beam, recording) for recording in pair])
            bar.update()
    return Scan(beam_angles_deg(config), *(BeamFigures(*side) for side in np.transpose(rows, (1, 2, 0))))


def learn(config: Config, signal: Signal | None = None) -> Learning:
    """Start the core, let it learn from `simulation.samples` per PA, and record `signal`.

    Raises CheckError if the core does not start.
    """
    length = SIGNAL_PERIOD // config.frontend.interpolation
    signal = signal or make_signal(config, length, stream=Stream.SCORING)
    conditions = usual_conditions(config)
    core = RunningCore(SimulatedTransmitter(config, conditions))
    start_time = core.transmitter.time
    curve, samples = _train(core)
    status = core.driver.status()
    if config.beams.present:
        core.driver.freeze()  # or the beam's bank would come to suit that beam alone
    scan = _scan(core.transmitter, signal)
    worst = int(np.argmax(np.nan_to_num(scan.after.aclr_db)))
    after = _recorded(core.transmitter, signal, worst)
    status = replace(core.driver.status(), adapting=status.adapting)
    coefficients = config.coefficient_values(
        core.driver.read_coefficients(bank=None if config.beams.banks > 1 else 0)
    )

    untrained = SimulatedTransmitter(config, conditions)
    Driver(untrained, config).set_bypass(True)
    before = _recorded(untrained, signal, worst)
    return Learning(signal, before, after, curve, coefficients, status, conditions, start_time, samples, scan)
