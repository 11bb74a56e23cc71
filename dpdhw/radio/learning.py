"""The whole core's Verilog from its reset until it has learnt the PAs: the evidence for a report."""

from dataclasses import dataclass

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.host.driver import Driver, Status
from dpdhw.progress import progress
from dpdhw.radio.linearity import Linearity, block_for, in_band_evm_percent
from dpdhw.radio.recording import Recording
from dpdhw.radio.running import RunningCore, usual_conditions
from dpdhw.radio.transmitter import SIGNAL_PERIOD, Conditions, SimulatedTransmitter
from dpdhw.reference.metrics import Reals
from dpdhw.reference.signals import Stream
from dpdhw.signals.making import make_signal
from dpdhw.signals.signal import Signal
from dpdhw.spec.config import Config

_POINT_BLOCKS = 4
_POINT_SPACING = 0.1  # of the time so far
_FLUSH = 4096  # samples in which another signal fills every filter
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
class Learning:
    """`before` and `after` each hold a period of `signal`, which training never saw: in bypass, and adapting.

    `coefficients` is an engine's vector. `samples` falls short of the config's if adaptation stopped.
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


def _train(core: RunningCore) -> tuple[LearningCurve, int]:
    config, transmitter = core.config, core.transmitter
    goal, channels = config.simulation.samples, config.channels
    updates_per_sample = config.schedule.rounds_per_sample * config.schedule.updates_per_round
    stalled = _STALLED * config.hardware.samples_per_clock / transmitter.source.on.mean()
    start, first, done, points = transmitter.time, core.updates, 0.0, []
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


def _recorded(transmitter: SimulatedTransmitter, signal: Signal) -> Recording:
    config = transmitter.config
    transmitter.signal, transmitter.on = signal.samples / config.hardware.full_scale, signal.on
    transmitter.elapsed = float(config.simulation.samples)
    transmitter.set_conditions(transmitter.conditions)
    transmitter.run(_FLUSH)
    return transmitter.record(signal.samples.shape[1] * signal.interpolation)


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
    after, status = _recorded(core.transmitter, signal), core.driver.status()
    coefficients = config.coefficient_values(core.driver.read_coefficients())

    untrained = SimulatedTransmitter(config, conditions)
    Driver(untrained, config).set_bypass(True)
    before = _recorded(untrained, signal)
    return Learning(signal, before, after, curve, coefficients, status, conditions, start_time, samples)
