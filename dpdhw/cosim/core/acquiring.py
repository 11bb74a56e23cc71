"""On-chip acquisition within a co-simulation. Only its result counts: the search has a bench of its own."""

import numpy as np
from numpy.typing import NDArray

from dpdhw.cosim import bench
from dpdhw.cosim.core.feedback_events import Seed
from dpdhw.cosim.core.session import Session
from dpdhw.spec.acquisition import PULL_IN_PATIENCE

_POLL_CYCLES = 1024


async def await_acquisition(session: Session) -> None:
    """Until it has tried every PA. A frozen start from reset gives up while the streams stand still."""
    driver, config = session.driver, session.config
    each = 70 * config.feedback.max_delay + PULL_IN_PATIENCE * session.patience
    deadline = bench.cycles() + config.structure.total_amplifiers * each
    while await session.host.call(driver.read, "STATUS") & driver.registers["STATUS"].field("acquiring").mask:
        if bench.cycles() > deadline:
            raise AssertionError("acquisition never ends")
        bench.progress(int(100 * session.done))
        await bench.nap(session.dut, _POLL_CYCLES)


async def check_acquisition(session: Session, delays: NDArray[np.float64]) -> None:
    """Every PA must lock, from a seed that is within a sample or so of its delay."""
    await await_acquisition(session)
    seeds = {
        event.amplifier: event.delay for event in session.streams.trace.events if isinstance(event, Seed)
    }
    status = await session.host.call(session.driver.status)
    for pa, lock in enumerate(status.locks):
        if lock != "locked" or (seed := seeds.get(pa)) is None or abs(seed - delays[pa]) > 1.5:
            raise AssertionError(
                f"acquisition left PA {pa} {lock}, with a seed of {seeds.get(pa)} for {delays[pa]:.1f}"
            )
