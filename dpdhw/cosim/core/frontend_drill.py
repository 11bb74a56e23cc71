"""Takes the crest factor reduction through its registers, and back to their reset values."""

from collections.abc import Iterator

import numpy as np

from dpdhw.cosim import bench
from dpdhw.cosim.core.session import Session
from dpdhw.cosim.core.stimulus import PIECE_BEATS, Piece, corner_values
from dpdhw.fixed import Words
from dpdhw.spec.frontend.pulse import MOST_HOLD, PULSE_FORMAT

_BEATS = 2 * PIECE_BEATS  # with each setting, beyond the front end's delay


async def _write(session: Session, name: str, word: int, index: int = 0) -> None:
    session.streams.frontend.write(name, word, index)
    await session.host.call(session.driver.write, name, word, index)


async def _try(session: Session, signal: Iterator[Piece]) -> None:
    """Ends with the streams drained, which is when a write acts as it does in the model."""
    await bench.nap(session.dut, 8)
    session.streams.signal = signal
    await session.stream(_BEATS + session.streams.frontend.delay // session.config.hardware.samples_per_clock)
    await session.drain()


async def _load(session: Session, pulse: Words) -> None:
    driver = session.driver
    for index, (real, imaginary) in enumerate(pulse.tolist()):
        await _write(session, "PULSE_I", real, index)
        await _write(session, "PULSE_Q", imaginary, index)
    await _write(session, "COMMAND", driver.registers["COMMAND"].encode(load_pulse=1))
    await bench.nap(session.dut, len(pulse) + 16)
    if driver.registers["STATUS"].decode(await session.host.call(driver.read, "STATUS"))["pulse_loading"]:
        raise AssertionError("STATUS.pulse_loading does not fall")


async def vary_front_end(session: Session, signal: Iterator[Piece]) -> None:
    """From a frozen core whose streams have drained, to the same."""
    registers, config = session.driver.registers, session.config
    if "PEAK_LEVEL" not in registers:
        return
    level, hold, entries = registers["PEAK_LEVEL"], registers["PEAK_HOLD"], registers["PULSE_I"].count
    stored = session.streams.frontend.registers()
    usual = np.array([[stored[f"PULSE_{part}", index] for part in "IQ"] for index in range(entries)])
    control = await session.host.call(session.driver.read, "CONTROL")
    lowest = 1 << config.hardware.sample_format.fraction - 5

    await _write(session, "CONTROL", control | registers["CONTROL"].encode(cfr_bypass=1))
    await _try(session, signal)
    await _write(session, "CONTROL", control)
    for samples in (1, MOST_HOLD):
        await _write(session, level.name, max(level.reset // 3, lowest))
        await _write(session, hold.name, samples)
        await _try(session, signal)
    rng = np.random.default_rng(config.simulation.seed)
    await _load(session, corner_values(rng, PULSE_FORMAT.bits, (entries,)))
    await _try(session, signal)
    await session.read_back()

    await _write(session, level.name, level.reset)
    await _write(session, hold.name, hold.reset)
    await _load(session, usual)
