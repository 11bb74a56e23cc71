"""A core between cocotbext-axi's stream models and simple PAs, with every channel stalling at random."""

import logging

import cocotb
import numpy as np
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

from dpdhw.cosim import bench
from dpdhw.cosim.core.host import Host
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.loader import load_config
from dpdhw.spec.streams import feedback_stream, input_stream, output_stream


class Board:
    def __init__(self, dut):
        self.dut, self.config = dut, load_config(bench.arguments()["config"])
        self.host = Host(dut, self.config, patience=20_000, stall=0.25)
        self.driver, self.call = self.host.driver, self.host.call
        self.format = self.config.hardware.sample_format
        self.input, self.output = input_stream(self.config), output_stream(self.config)
        self.feedback = feedback_stream(self.config)
        self.source = self._attach(AxiStreamSource, self.input, 0.2)
        self.sink = self._attach(AxiStreamSink, self.output, 0.3)
        self.receiver = self._attach(AxiStreamSource, self.feedback, 0.1)
        self._loop = None

    @classmethod
    async def start(cls, dut):
        board = cls(dut)
        await bench.start(dut)
        await board.call(board.driver.identify)
        return board

    def _attach(self, model, stream, stall):
        logging.getLogger(f"cocotb.{self.dut._name}.{stream.port}").setLevel(logging.ERROR)
        bus = AxiStreamBus.from_prefix(self.dut, stream.port)
        attached = model(bus, self.dut.aclk, self.dut.aresetn, False, byte_lanes=1)
        attached.set_pause_generator(bench.stalls(stall))
        return attached

    async def receive(self, beats):
        return self.output.unpack([(await self.sink.recv()).tdata[0] for _ in range(beats)])

    async def transfer(self, samples):
        """Words [input, N, 2] through the core."""
        beats = self.input.pack(samples)
        await self.source.send(beats)
        return await self.receive(len(beats))

    def close_loop(self, gains, delay):
        """Send a multicarrier signal without end, through compressing PAs with these gains."""
        self._loop = cocotb.start_soon(self._run_loop(np.array(gains), delay))

    async def _run_loop(self, gains, delay):
        structure, lanes, beats = self.config.structure, self.input.lanes, 16
        signals = [
            multicarrier(4096, seed=n, rms=0.2, papr_db=7, bandwidth=0.2) for n in range(structure.inputs)
        ]
        pieces = np.split(self.format.quantise(signals), 4096 // (beats * lanes), axis=1)
        on_its_way = np.zeros((len(gains), delay), dtype=complex)
        number = 0
        while True:
            while number < 8 or self.source.count() < 2:
                self.source.send_nowait(self.input.pack(pieces[number % len(pieces)]))
                number += 1
            rf = self.format.to_complex(await self.receive(beats)).repeat(structure.shares[0], axis=0)
            on_its_way = np.concatenate([on_its_way, gains[:, None] * rf * (1 - 0.1 * abs(rf) ** 2)], axis=1)
            answer, on_its_way = np.split(on_its_way, [beats * lanes], axis=1)
            if self.feedback.channels == 1:
                answer = answer[[int(self.dut.fb_select.value)]]
            # A switched receiver must not run far ahead of its select line.
            await self.receiver.wait()
            self.receiver.send_nowait(self.feedback.pack(self.format.quantise(answer)))
