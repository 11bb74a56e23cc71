"""The whole core's Verilog in the simulated radio, which a `Driver` controls as it would a board.

The two take turns. The core runs until it needs feedback that depends on what it has sent since the radio's
last turn, which is a loop delay later. So the radio works on blocks, and yet the loop is exact to the cycle.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dpdhw.errors import CheckError, InputError
from dpdhw.radio.ports import AWAITED, FUTURE, LAST, NOT_ASKED, PAST, REFUSED, Ports
from dpdhw.radio.recording import Recording
from dpdhw.radio.traffic import Traffic, random_beam_order
from dpdhw.reference.amplifiers import Saleh
from dpdhw.reference.radio.beamformer import weights_at
from dpdhw.reference.radio.combiner import combiner
from dpdhw.reference.radio.conditions import Conditions
from dpdhw.reference.radio.effect import Moment
from dpdhw.reference.radio.paths import receive_path, transmit_path
from dpdhw.reference.radio.scene import Scene
from dpdhw.signals.making import make_signal
from dpdhw.spec.config import Config
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.streams import TRANSMITTING

__all__ = ["SIGNAL_PERIOD", "Conditions", "Recording", "SimulatedTransmitter"]
SIGNAL_PERIOD = 1 << 15
_BUS_PATIENCE = 1 << 24  # samples


class SimulatedTransmitter:
    """The radio of `[simulation]` around the core. It is a `Bus`, and the streams flow in every access.

    `source` is the config's `Signal`. `signal` has its samples and `saleh` the PAs' parameters, or None for
    other models, both in units of full scale. `weights` is [antenna], or [beam, antenna] for the beams that
    take their turns in `beam_order`. A change to any of these but `source`, or to `on`, acts from the next
    `set_conditions`. The PAs' drift follows the samples sent, unless you set `elapsed`.
    """

    def __init__(
        self, config: Config, conditions: Conditions | None = None, *, optimisation: int = 2
    ) -> None:
        if not config.has_update_core:
            raise InputError('training.method: "none" has no feedback to close a loop with; try "joint"')
        self.scene, full_scale = Scene.of(config), config.hardware.full_scale
        self.config, self.weights = config, self.scene.weights.copy()
        self._saleh_units, model = np.array([1, *[full_scale**2] * 3]), self.scene.amplifiers
        self.saleh = model.parameters * self._saleh_units if isinstance(model, Saleh) else None
        self.source = make_signal(config, SIGNAL_PERIOD // config.frontend.interpolation)
        self.signal = self.source.samples / full_scale
        self.on = None if self.source.on.all() else self.source.on
        self.beam_order = random_beam_order(config)
        self.peak = 0.0  # the largest RF magnitude so far; set it back as you like
        self.elapsed: float | None = None
        self._window, self._drifts = register_map(config).size, config.simulation.drifts
        self._has_beams = config.beams.present
        self._ports = Ports(config, self.scene.antennas, optimisation)
        self._origin = -PAST  # the time of the tapes' first place
        self._radiated = PAST  # the place up to which the antennas' tape is filled
        self._uplink_until = 0
        self.set_conditions(conditions or Conditions())

    @property
    def time(self) -> int:
        """In samples of the output since the reset, pauses included."""
        return self._origin + int(self._ports.shared.time)

    def set_conditions(self, conditions: Conditions) -> None:
        """They hold from the next sample on."""
        Ports.check(conditions)
        signal = self.signal if conditions.signal is None else conditions.signal
        on = self.on if conditions.signal is None and conditions.on is None else conditions.on
        traffic = Traffic.checked(self.config, signal, on, conditions.beam, self.beam_order)
        scene = replace(self.scene, conditions=conditions, weights=np.array(self.weights, np.complex128))
        if self.saleh is not None:
            scene = replace(scene, amplifiers=Saleh(self.saleh / self._saleh_units))
        forward, back = transmit_path(scene), receive_path(scene)
        if (lacking := forward.lead + back.lead) > 0:
            raise InputError(
                f"delay: the PAs' model looks {forward.lead} samples ahead, so the loop must be "
                f"{lacking} samples longer"
            )
        if forward.lead + max(forward.memory, back.memory) >= PAST - self.config.hardware.samples_per_clock:
            raise InputError(f"delay: with the filters and the PAs' memory it must stay below {PAST} samples")
        ports, shared = self._ports, self._ports.shared
        if self.time:
            self._take_turn()
            # What was sent under the old conditions may still be on its way.
            self._uplink_until = self.time + 2 * PAST if self._has_uplink else self._uplink_until
            shared.known = min(shared.known, shared.time)
        self.conditions, self.scene, self._forward, self._back = conditions, scene, forward, back
        self._has_uplink: bool = traffic.on is not None
        self._radiated = min(self._radiated, shared.time - forward.lead)
        ports.set_up(traffic, conditions)

    def rewind(self) -> None:
        """The signal begins again with the next input beat."""
        self._ports.shared.position = 0

    def _moment(self, start: int, stop: int) -> Moment:
        is_gated = self._has_uplink or self._has_beams or self._origin + start < self._uplink_until
        sideband = self._ports.sideband[start:stop] if is_gated else None
        if self._drifts and self.elapsed is None:
            return Moment(np.arange(start, stop, dtype=np.float64) + self._origin, sideband)
        return Moment(self.elapsed or 0.0, sideband)

    def _take_turn(self) -> None:
        """Radiates all that was sent, and receives as much as that decides."""
        ports, shared = self._ports, self._ports.shared
        time, known = shared.time, shared.known
        apply, memory, lead = self._forward
        if (first := self._radiated) < (last := time - lead):
            moment = self._moment(first - memory, time)
            ports.radiated[:, first:last] = apply(ports.sent[:, first - memory : time], moment)
            self._radiated = last
        apply, memory, lead = self._back
        if known < (stop := min(last - lead, time + FUTURE)):
            moment = self._moment(known - memory, stop + lead)
            ports.feedback[:, known:stop] = apply(ports.radiated[:, known - memory : stop + lead], moment)
            shared.known = stop

    def _make_room(self) -> None:
        if self._ports.shared.time >= LAST:
            self._take_turn()
            distance = self._ports.wind_back()
            self._origin, self._radiated = self._origin + distance, self._radiated - distance

    def _access(self, write: bool, address: int, word: int) -> int:
        if not 0 <= address < self._window:
            raise CheckError(f"{address:#x} lies outside the core's {self._window:#x} bytes of addresses")
        ports, shared, deadline = self._ports, self._ports.shared, self.time + _BUS_PATIENCE
        ports.ask(write, address, word)
        try:
            ports.run(LAST)
            while shared.answer == AWAITED and self.time < deadline:
                self._take_turn()
                self._make_room()
                ports.run(LAST)
        finally:
            answer, shared.answer = shared.answer, NOT_ASKED
        if answer < 0:
            outcome = "refused" if answer == REFUSED else "never answered"
            raise CheckError(f"the core {outcome} a {'write to' if write else 'read of'} {address:#x}")
        return int(answer)

    def read(self, address: int) -> int:
        return self._access(False, address, 0)

    def write(self, address: int, word: int) -> None:
        self._access(True, address, word)

    def _stretches(self, samples: int) -> Iterator[slice]:
        """Runs, and yields the places of the tapes that have been filled."""
        ports, shared, end = self._ports, self._ports.shared, self.time + samples
        while self.time < end:
            self._make_room()
            start, stop, lead = shared.time, min(end - self._origin, LAST), self._forward.lead
            while shared.time < stop:
                ports.run(stop)
                self._take_turn()
            yield slice(start - lead, shared.time - lead)
        self.peak = max(self.peak, ports.take_peak())

    def run(self, samples: int) -> None:
        """Let the time of so many output samples pass."""
        for _ in self._stretches(samples):
            pass

    def record(self, samples: int) -> Recording:
        """Run, and keep what passed. `samples` is rounded up to whole beats."""
        ports, hardware = self._ports, self.config.hardware
        samples += -samples % hardware.samples_per_clock
        tapes = (ports.inputs, ports.sent, ports.radiated)
        inputs, sent, radiated = kept = [np.empty((len(tape), samples), np.complex128) for tape in tapes]
        sideband, done = np.empty(samples, np.int64), 0
        for places in self._stretches(samples):
            part = slice(done, done := done + places.stop - places.start)
            sideband[part] = ports.sideband[places]
            for copy, tape in zip(kept, tapes, strict=True):
                np.multiply(tape[:, places], 1 / hardware.full_scale, out=copy[:, part])
        scene, moment = self.scene, Moment(sideband=sideband)
        combine = combiner(scene)
        amplified = combine.apply(radiated, moment) if combine else radiated
        table = scene.core_weights if combine else scene.weights
        weights = weights_at(table.T, moment) if self._has_beams else None
        return Recording(inputs, sent, amplified, sideband & TRANSMITTING > 0, moment.beam, radiated, weights)
