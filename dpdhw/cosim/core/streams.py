"""The streams around the core."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from cocotb.triggers import RisingEdge

from dpdhw.cosim import bench
from dpdhw.cosim.core.sideband import Sideband
from dpdhw.cosim.core.stimulus import PIECE_BEATS, Piece
from dpdhw.cosim.core.trace import Bypass, Trace
from dpdhw.fixed import Words
from dpdhw.model.input_stages import frontend_model
from dpdhw.spec.config import Config
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.streams import StreamFormat, feedback_stream, input_stream, output_stream

STALL = 0.15
# Feedback stalls less than the output, and so never falls far enough behind to count as lost.
_FEEDBACK_STALL = 0.05
_QUEUED_SWITCHED_BEATS = 2
_CROSSING_BEATS = 12  # the most that the bench has on their way from the feedback's own clock
_NAP_CYCLES = 8
_TRACKER_CYCLES = 256  # about what a tracker takes for the snapshots in a piece


def least_settle(config: Config) -> int:
    """For the bench's switched receiver."""
    return _QUEUED_SWITCHED_BEATS + 2 + _CROSSING_BEATS * (config.feedback.clock == "own")


class Streams:
    """Sends `signal` while there is one, returns its answers as feedback, and keeps the `trace`.

    While `sparing`, it sends no more than the core can learn from: idle cycles cost little.
    `frontend` is the model of the front end, and has taken all that was sent. `beats_in` counts behind it.
    """

    def __init__(self, dut: Any, config: Config) -> None:
        self._dut, self._config = dut, config
        self._input, self._output = input_stream(config), output_stream(config)
        self._feedback = feedback_stream(config)
        self._switched = config.feedback.receivers == "switched"
        self._rest_cycles = _TRACKER_CYCLES * SnapshotPlan(config).has_tracker
        self._held_back = config.basis.lead_beats(self._output.lanes)
        self._sideband = Sideband(config)
        self.source = bench.Source(dut, *self._port(self._input), STALL)
        self.sink = bench.Sink(dut, *self._port(self._output), STALL)
        if config.has_update_core:
            clock = getattr(dut, self._feedback.clock.port)
            self.receiver = bench.Source(dut, *self._port(self._feedback), _FEEDBACK_STALL, clock)
        self.clear()

    def _port(self, stream: StreamFormat) -> tuple[Any, Any, Any]:
        valid, ready, data = (
            getattr(self._dut, f"{stream.port}_t{name}") for name in ("valid", "ready", "data")
        )
        if stream.sideband_bits:
            data = (data, getattr(self._dut, f"{stream.port}_tuser"))
        return valid, ready, data

    def clear(self) -> None:
        """Withdraw everything for a reset, and begin a new trace."""
        self.source.clear()
        self.sink.beats.clear()
        if self._config.has_update_core:
            self.receiver.clear()
        self.trace, self.frontend = Trace(), frontend_model(self._config)
        self.signal: Iterator[Piece] | None = None
        self.sparing = False
        self.beats_in = self.feedback_beats = self._beats_answered = self._beats_due = 0
        self._unsent: deque[Piece] = deque()
        self._in_flight: deque[Piece] = deque()
        self._on_its_way: Words

    @property
    def beats_out(self) -> int:
        return self._beats_answered + len(self.sink.beats)

    @property
    def drained(self) -> bool:
        """Terms that look ahead keep the last beats inside."""
        return not self.source.queue and self.beats_out >= self._beats_due - self._held_back

    def collect(self) -> Trace:
        """The trace, with the last outputs."""
        if beats := self.sink.beats:
            if self._output.sideband_bits:
                self.trace.output_sideband += [sideband for _, sideband in beats]
                beats = [data for data, _ in beats]
            self.trace.outputs.append(self._output.unpack(beats))
            self._beats_answered += len(self.sink.beats)
            self.sink.beats.clear()
        return self.trace

    def _next_piece(self, signal: Iterator[Piece]) -> Piece:
        """With as many samples as give PIECE_BEATS at the output."""
        if not self._unsent:
            piece = next(signal)
            parts = np.split(piece.inputs, self._input.rate_divisor, axis=1)
            self._unsent.extend(piece._replace(inputs=part) for part in parts)
        return self._unsent.popleft()

    def _send_piece(self, piece: Piece) -> None:
        beats = self._input.pack(piece.inputs)
        sideband = self._sideband.take(len(beats))
        self.source.send(zip(beats, sideband.tolist(), strict=True) if self._input.sideband_bits else beats)
        inputs, sideband = self.frontend.process(piece.inputs, sideband)
        self._in_flight.append(piece)
        self.trace.inputs.append(inputs)
        self.trace.sideband.append(sideband)
        self._beats_due += PIECE_BEATS

    def _steered(self, feedback: Words) -> Words:
        """The latest piece's, through the built-in weights of its beams."""
        config, format_ = self._config, self._config.hardware.sample_format
        if not config.beams.present:
            return feedback
        beams = np.array(self.trace.output_sideband[-PIECE_BEATS:]).repeat(self._output.lanes) >> 1
        weights = config.beams.built_in_weights(len(feedback)).take(beams, axis=0, mode="clip").T
        return format_.quantise(format_.to_complex(feedback) * weights[:, -feedback.shape[1] :])

    def _answer_piece(self) -> None:
        if self.beats_out > self.beats_in:
            raise AssertionError(f"{self.beats_out} beats came out, and only {self.beats_in} went in")
        outputs = self.collect().outputs[-1]
        piece = self._in_flight.popleft()
        if self._config.has_update_core:
            self._on_its_way = np.concatenate(
                [self._on_its_way, self._steered(piece.answer(outputs))], axis=1
            )

    def _send_feedback(self) -> None:
        lanes = self._feedback.lanes
        beats = 1 if self._switched else self._on_its_way.shape[1] // lanes
        samples, self._on_its_way = self._on_its_way[:, : beats * lanes], self._on_its_way[:, beats * lanes :]
        if self._switched:
            self.trace.selected.append(int(self._dut.fb_select.value))
            samples = samples[[self.trace.selected[-1] % len(samples)]]
        self.feedback_beats += beats
        self.trace.feedback.append(samples)
        self.receiver.send(self._feedback.pack(samples))

    async def run(self, delay: int) -> None:
        """From a reset on, with a loop delay of so many samples."""
        self._on_its_way = np.zeros((self._config.structure.total_amplifiers, delay, 2), dtype=np.int64)
        dut, edge, bypass, rested = self._dut, RisingEdge(self._dut.aclk), None, 0
        valid, ready, has_front_end = (
            dut.datapath.i_valid,
            dut.datapath.i_ready,
            self._config.frontend.present,
        )
        returns_feedback, lanes = self._config.has_update_core, self._feedback.lanes
        await edge  # at which the reset reaches the units, and so a front end may still hand on a beat
        while True:
            await edge
            if valid.value and ready.value:
                if bypass != (bypass := bool(dut.datapath.bypass.value)):
                    self.trace.events.append(Bypass(self.beats_in, bypass))
                if has_front_end:
                    self.trace.frontend_outputs.append(int(dut.datapath.i_payload.value))
                self.beats_in += 1
            if self.signal is not None and len(self.source.queue) < 2:
                if not (self.sparing and (dut.update.observation_valid.value or bench.cycles() < rested)):
                    self._send_piece(self._next_piece(self.signal))
                    rested = bench.cycles() + self._rest_cycles
            if len(self.sink.beats) == PIECE_BEATS:
                self._answer_piece()
            if returns_feedback and self._on_its_way.shape[1] >= lanes:
                if len(self.receiver.queue) < _QUEUED_SWITCHED_BEATS:
                    self._send_feedback()
            elif self.drained:
                await bench.nap(dut, _NAP_CYCLES)
