"""What cocotb benches share: arguments, clock, reset, and streams that stall at random.

Everything here samples at the rising edge, where signals still hold the values that the edge acts on.
"""

import json
import random
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, Event, RisingEdge, Timer

from dpdhw.cosim.runner import ARGUMENTS_FILE, PROGRESS_FILE, REPORT_FILE
from dpdhw.spec.clocks import OWN_BUS_CLOCK, OWN_FEEDBACK_CLOCK

PERIOD_NS = 10
# Of the clocks that a core may have beside `aclk`. Their edges slide through all phases of one another's.
_OTHER_PERIODS_PS = {OWN_BUS_CLOCK: 13_706, OWN_FEEDBACK_CLOCK: 9_134}
_CROSSING_CYCLES = 8  # of `aclk`, in which a reset reaches every clock


def arguments() -> Any:
    """The `arguments` of `run_bench`."""
    return json.loads(Path(ARGUMENTS_FILE).read_text())


def report(result: Any) -> None:
    """Set what `run_bench` returns."""
    Path(REPORT_FILE).write_text(json.dumps(result))


def progress(percent: int) -> None:
    """Move the bar of `run_bench`, and put off its timeout."""
    with Path(PROGRESS_FILE).open("ab") as file:
        file.write(bytes([percent]))


def cycles() -> int:
    """Since the simulation began."""
    return int(get_sim_time("ns")) // PERIOD_NS


def clock_of(dut: Any) -> Any:
    return dut.aclk if hasattr(dut, "aclk") else dut.clk


def _reset_of(dut: Any) -> tuple[Any, int]:
    return (dut.aresetn, 0) if hasattr(dut, "aresetn") else (dut.rst, 1)


async def reset(dut: Any, cycles: int = 1) -> None:
    """Assert `aresetn` or `rst` for so many edges. Several clocks are all reset, and for longer."""
    others = [getattr(dut, clock.reset) for clock in _OTHER_PERIODS_PS if hasattr(dut, clock.port)]
    resets = [_reset_of(dut), *((signal, 0) for signal in others)]
    for signal, active in resets:
        signal.value = active
    await ClockCycles(clock_of(dut), max(cycles, _CROSSING_CYCLES) if others else cycles)
    for signal, active in resets:
        signal.value = 1 - active


async def start(dut: Any) -> None:
    """Start `aclk` or `clk` and any other clock, and reset the design."""
    Clock(clock_of(dut), PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    for clock, period in _OTHER_PERIODS_PS.items():
        if hasattr(dut, clock.port):
            Clock(getattr(dut, clock.port), period, "ps", impl="gpi").start(start_high=False)
    await reset(dut, 2)


async def nap(dut: Any, cycles: int) -> None:
    """As ClockCycles, without waking in each."""
    if cycles > 1:
        await Timer(cycles * PERIOD_NS - PERIOD_NS // 2, "ns")
    await RisingEdge(clock_of(dut))


async def until(dut: Any, condition: Callable[[], Any], cycles: int, what: str, every: int = 1) -> None:
    """Wait for the condition, and fail rather than hang. Looking only `every` few cycles saves time."""
    for _ in range(0, cycles, every):
        if condition():
            return
        await nap(dut, every)
    raise AssertionError(f"still waiting for {what} after {cycles} cycles")


async def cycles_with(dut: Any, *strobes: Any) -> AsyncIterator[None]:
    """Yields at each clock edge that finds all `strobes` high, and costs nothing in between."""
    edge = RisingEdge(clock_of(dut))
    while True:
        await edge
        for strobe in strobes:
            if not strobe.value:
                await RisingEdge(strobe)
                break
        else:
            yield


def stalls(fraction: float) -> Iterator[bool]:
    """True in about that fraction of cycles, singly and in bursts; cocotbext-axi takes it for pauses."""
    generator = random.Random(random.getrandbits(32))  # cocotb seeds `random` for each test
    while True:
        stalled = generator.random() < fraction
        for _ in range(generator.choice((1, 1, 1, 1, 1, 2, 3, 12))):
            yield stalled


class Source:
    """Drives a valid/ready stream; `ready` is None where there is no backpressure.

    A beat is an int, or a tuple of ints when `payload` is a tuple of signals. `clock` is the port's own.
    """

    def __init__(
        self, dut: Any, valid: Any, ready: Any, payload: Any, stall: float = 0.0, clock: Any = None
    ) -> None:
        self.queue: deque[Any] = deque()
        self.stalls = stalls(stall)
        self._valid, self._offering, self._filled = valid, False, Event()
        self.clear()
        cocotb.start_soon(self._run(RisingEdge(clock_of(dut) if clock is None else clock), ready, payload))

    def send(self, beats: Iterable[Any]) -> None:
        self.queue.extend(beats)
        self._filled.set()

    def clear(self) -> None:
        """Withdraw every beat not yet accepted, as a reset does."""
        self.queue.clear()
        self._valid.value = self._offering = False

    async def _run(self, edge: RisingEdge, ready: Any, payload: Any) -> None:
        signals = payload if isinstance(payload, tuple) else (payload,)
        for signal in signals:
            signal.value = 0
        while True:
            if not self.queue:
                self._filled.clear()
                await self._filled.wait()
            await edge
            if self._offering:
                if ready is not None and not ready.value:
                    continue
                self.queue.popleft()
            offer = bool(self.queue) and not next(self.stalls)
            if offer:
                beat = self.queue[0] if signals is payload else (self.queue[0],)
                for signal, value in zip(signals, beat, strict=True):
                    signal.value = value
            if offer != self._offering:
                self._valid.value = self._offering = offer


class Sink:
    """Collects a stream's beats, as unsigned ints, in `beats`, and fails if a waiting beat changes.

    With `stall=None` it only watches, and leaves `ready` to the design.
    """

    def __init__(self, dut: Any, valid: Any, ready: Any, payload: Any, stall: float | None = 0.0) -> None:
        self.beats: list[Any] = []
        self.stalls = None if stall is None or ready is None else stalls(stall)
        self._dut = dut
        cocotb.start_soon(self._run(valid, ready, payload))

    async def take(self, count: int, cycles: int = 100_000) -> list[Any]:
        """Remove and return the next beats."""
        await until(self._dut, lambda: len(self.beats) >= count, cycles, f"{count} beats")
        taken, self.beats = self.beats[:count], self.beats[count:]
        return taken

    async def _run(self, valid: Any, ready: Any, payload: Any) -> None:
        dut, waiting = self._dut, None
        edge = RisingEdge(clock_of(dut))
        reset_signal, active = _reset_of(dut)
        while True:
            if self.stalls is not None:
                ready.value = not next(self.stalls)
            await edge
            beat: Any = None
            if reset_signal.value == active:
                waiting = None
            elif valid.value:
                beat = (
                    tuple(int(s.value) for s in payload) if isinstance(payload, tuple) else int(payload.value)
                )
            if self.stalls is not None and waiting is not None and beat != waiting:
                raise AssertionError(f"{valid._name}: a beat changed or vanished before it was accepted")
            waiting = beat if beat is not None and ready is not None and not ready.value else None
            if beat is not None and waiting is None:
                self.beats.append(beat)
            if beat is None and valid.value == 0:
                await RisingEdge(valid)
