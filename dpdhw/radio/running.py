"""The one start-up of a core in the simulated radio, and the one way to put it through a scenario."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dpdhw.errors import CheckError, InputError
from dpdhw.fixed import Complexes
from dpdhw.host.driver import Driver
from dpdhw.radio.linearity import Linearity, in_band_evm_percent
from dpdhw.radio.recording import Recording
from dpdhw.radio.transmitter import SIGNAL_PERIOD, Conditions, SimulatedTransmitter
from dpdhw.reference.amplifiers import amplifiers_for, look_ahead
from dpdhw.reference.metrics import linear_gain
from dpdhw.reference.radio.response import response_at
from dpdhw.reference.transmitter import feedback_gains
from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import WORD_BITS
from dpdhw.spec.simulation import Simulation

Changes = Mapping[str, Any]  # fields of `Conditions`

_LOOP_DELAY, _LONGEST_LOOP_DELAY = 137, 1500
_LOCKING_CYCLES, _POLL_CYCLES = 1 << 21, 1 << 12  # the first is for each PA
_RESPONSE_POINTS = 1025  # at which the receivers' response is measured for the equaliser
_LONGEST_READING = 1 << 19  # samples, unless the signal is longer
_UPDATES_BETWEEN_READINGS, _SLOWEST_UPDATE = 128, 4096  # the latter in samples; a frozen core has none
_PATIENT_MEMORIES = 15
_LONGEST_MEMORY = 5000  # updates of a block; stands in for a forgetting factor of 1


def usual_conditions(config: Config, noise: float = 0.0) -> Conditions:
    """A loop that suits the config's PAs. Its receivers have that `noise`, unless the config gives one."""
    amplifiers, simulation = amplifiers_for(config), config.simulation
    # Each turn of the radio repeats the PAs' memory, so a long memory wants long turns.
    reach = amplifiers.memory + look_ahead(amplifiers)
    delay = max(_LOOP_DELAY, min(4 * reach, _LONGEST_LOOP_DELAY, config.feedback.max_delay // 2))
    own_noise = noise if simulation.feedback_snr_db is None else 0.0
    return Conditions(delay=delay, receiver_gain=1 / simulation.gain, noise=own_noise)


def aims_at_a_gain(simulation: Simulation) -> bool:
    """Whether the PAs are calibrated to G w, or else each keeps its own gain, as it does on a board.

    A measured PA's model is scaled so that it can deliver the peaks at G, and not at its mean gain.
    """
    return any(map(simulation.is_given, ("gain", "feedback_gain", "equalise_gains", "model_nmse_db")))


class RunningCore:
    """Brings the core of `transmitter` up as a user would: by the driver, unless it starts by itself.

    Scenarios depart from `healthy`, by default the transmitter's present conditions. The PAs do not drift
    until `transmitter.elapsed` is moved.
    """

    def __init__(self, transmitter: SimulatedTransmitter, healthy: Conditions | None = None) -> None:
        self.transmitter, self.config = transmitter, transmitter.config
        self.healthy = healthy or transmitter.conditions
        self.driver = Driver(transmitter, self.config)
        signal = transmitter.source
        whole = signal.samples.shape[1] * signal.interpolation
        beams = self.config.beams
        least = max(SIGNAL_PERIOD, beams.present * beams.count * self.config.simulation.beam_samples)
        self.period = whole * -(-min(least, _LONGEST_READING) // whole)  # samples that make a fair reading
        transmitter.elapsed = 0.0
        self.driver.identify()
        self._start()
        self._rollbacks = self.driver.read("ROLLBACK_COUNT")

    def _start(self) -> None:
        config, scene = self.config, self.transmitter.scene
        beams, simulation = config.beams, config.simulation
        if beams.present and not (beams.scan_deg or beams.weights):
            self.driver.set_beams(scene.core_weights)
        if config.feedback.equaliser_taps:
            self._equalise()
        if config.feedback.autostart:
            self._await_locks()
        if aims_at_a_gain(simulation):
            receivers = self.healthy.each("receiver_gain", config.structure.total_amplifiers)
            # A core with beams takes their weights out by itself.
            wanted = simulation.gain if beams.present else scene.nominal_gains
            self._calibrate(receivers * wanted / feedback_gains(config), 1, simulation.equalise_gains)
        elif not config.feedback.autostart:
            self._calibrate()

    def _equalise(self) -> None:
        frequencies = np.linspace(-0.5, 0.5, _RESPONSE_POINTS)
        if ((response := response_at(self.transmitter.scene, frequencies)) == 1).all():
            return
        if not (rate := self.config.signal.sample_rate):
            raise InputError("signal.sample_rate: the equaliser is given the receivers' response in hertz")
        self.driver.set_receiver_response(frequencies * rate, response)

    def _calibrate(self, *targets: Any) -> None:
        with warnings.catch_warnings(action="ignore"):
            unlocked = self.driver.calibrate(*targets).unlocked
        if unlocked:
            raise CheckError(
                f"calibration did not lock every PA: they are {', '.join(self.driver.status().locks)}"
            )
        self.driver.start()

    def _await_locks(self) -> None:
        """It only reads registers, so the core has no help."""
        for _ in range(_LOCKING_CYCLES * self.config.structure.total_amplifiers // _POLL_CYCLES):
            self.run_cycles(_POLL_CYCLES)
            if set(locks := self.driver.status().locks) == {"locked"}:
                return
        raise CheckError(f"feedback.autostart did not lock every PA: they are {', '.join(locks)}")

    @property
    def updates(self) -> int:
        return self.driver.read("UPDATE_COUNT")

    def updates_since(self, count: int) -> int:
        return (self.updates - count) % (1 << WORD_BITS)

    @cached_property
    def samples_per_update(self) -> float:
        """Measured over a period, when it is first asked for."""
        count = self.updates
        self.transmitter.run(self.period)
        return self.period / max(self.updates_since(count), 1)

    @cached_property
    def patience(self) -> int:
        """The samples in which the recursion forgets many times over."""
        config = self.config
        memory = 1 / max(1 - config.recursion.lambda_limit, 1 / _LONGEST_MEMORY)
        blocks = config.structure.trees * len(config.schedule.block_sizes)
        return round(_PATIENT_MEMORIES * memory * blocks * self.samples_per_update)

    def run_cycles(self, cycles: int) -> None:
        self.transmitter.run(cycles * self.config.hardware.samples_per_clock)

    def linearity(self, samples: int | None = None) -> Linearity:
        """Over the next samples, by default a period."""
        return Linearity.of(self.transmitter.record(samples or self.period), self.config.channels)

    def reading(self, recording: Recording | None = None) -> tuple[float, Complexes]:
        """The worst PA's EVM over the next period, and each PA's gain, which that EVM leaves out."""
        recording = recording or self.transmitter.record(self.period)
        evm = in_band_evm_percent(recording, self.transmitter.source)
        return float(np.max(evm)), linear_gain(*recording.per_amplifier)

    def settle(self) -> tuple[float, Complexes]:
        """Runs until EVM falls by less than 1 % from one `reading` to the next, and returns the last."""
        later = self.reading()
        between = _UPDATES_BETWEEN_READINGS * min(self.samples_per_update, _SLOWEST_UPDATE) - self.period
        while True:
            self.transmitter.run(round(between))
            earlier, later = later, self.reading()
            if not later[0] < 0.99 * earlier[0]:
                return later

    def begin(self) -> None:
        """A scenario: the flags, the peak and `rollbacks` count from here."""
        self.driver.clear_flags()
        self.transmitter.peak, self._rollbacks = 0.0, self.driver.read("ROLLBACK_COUNT")

    @property
    def rollbacks(self) -> int:
        return self.driver.read("ROLLBACK_COUNT") - self._rollbacks

    def impose(self, changes: Changes) -> None:
        """The healthy conditions, but for these. Another signal keeps the config's TDD pattern."""
        pattern = {"on": self.transmitter.on} if "signal" in changes else {}
        self.transmitter.set_conditions(replace(self.healthy, **{**pattern, **changes}))

    def play(self, steps: Iterable[Changes], samples: int, *, watched: bool = False) -> list[Linearity]:
        """Each step holds for so many samples, and the last one stays."""
        seen = []
        for changes in steps:
            self.impose(changes)
            if watched:
                seen.append(self.linearity(samples))
            else:
                self.transmitter.run(samples)
        return seen
