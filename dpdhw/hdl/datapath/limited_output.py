"""From the datapath to the output stream, through the limiter."""

from amaranth.hdl import Cat, Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.datapath import limiter
from dpdhw.hdl.datapath.history import after_lead
from dpdhw.hdl.datapath.predistorter import Datapath
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.credit_queue import CreditQueue
from dpdhw.hdl.lib.ram import Fifo


class LimitedOutput(wiring.Component):
    """The limiters, and a queue behind them.

    i, o: the datapath's beats, and the same beats `latency` cycles later.
    entered, bypass: a beat enters the datapath, and the one that it releases passes the limiters too.
    limit: the largest magnitude, in sample steps; a change takes some cycles.
    limited: a pulse for each beat in which a sample was changed.
    """

    latency = limiter.LATENCY + CreditQueue.latency

    def __init__(self, datapath: Datapath) -> None:
        self.bits, self._lead_beats = datapath.config.hardware.sample_bits, datapath.lead_beats
        # The datapath's queue is a power of two, and so at most twice what its latency needs.
        self.most_in_flight = 2 * datapath.latency + 8
        self.most_held = 2 * self.latency + 8  # and likewise in this stage
        beats = stream.Signature(datapath.o.payload.shape())
        super().__init__(
            {
                "entered": In(1),
                "bypass": In(1),
                "limit": In(self.bits),
                "i": In(beats),
                "o": Out(beats),
                "limited": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = queue = CreditQueue(self.o.payload.shape().size, limiter.LATENCY)
        m.submodules.bypassed = bypassed = Fifo(width=1, depth=self.most_in_flight)
        released = after_lead(m, self.entered, self._lead_beats, "released")
        wiring.connect(m, queue.o, wiring.flipped(self.o))
        m.d.comb += [
            self.i.ready.eq(queue.room),
            queue.entered.eq(self.i.valid & queue.room),
            queue.valid.eq(delay(m, queue.entered, limiter.LATENCY, reset=True, name="valid")),
            bypassed.w_en.eq(delay(m, released, reset=True, name="entered")),
            bypassed.w_data.eq(delay(m, self.bypass, name="bypass")),
            bypassed.r_en.eq(queue.entered),
        ]

        side, diagonal = limiter.octagon(m, self.limit)
        limiters: list[limiter.Limiter] = []
        for sample in (sample for beat in self.i.payload for sample in beat):
            m.submodules[f"limiter{len(limiters)}"] = unit = limiter.Limiter(self.bits)
            m.d.comb += [unit.i.eq(sample), unit.enable.eq(~bypassed.r_data)]
            m.d.comb += [unit.side.eq(side), unit.diagonal.eq(diagonal)]
            limiters.append(unit)
        m.d.comb += [
            queue.payload.eq(Cat(unit.o for unit in limiters)),
            self.limited.eq(
                delay(
                    m, Cat(unit.limited for unit in limiters).any() & queue.valid, reset=True, name="limited"
                )
            ),
        ]
        return m
