"""The rtl engine's speed in closed loop, beside that of its two models in bare C++ loops."""

import time
from contextlib import closing
from dataclasses import dataclass

from dpdhw.engines.closed_loop import bursts
from dpdhw.engines.rtl import RtlEngine
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.config import Config


@dataclass(frozen=True)
class CycleRates:
    """Cycles in a second of CPU time. `engine` includes the signals, the PAs and all else in Python."""

    engine: float
    bare: float

    @property
    def ratio(self) -> float:
        return self.engine / self.bare


def measure_cycle_rates(config: Config) -> CycleRates:
    """Train for `simulation.samples`, then clock each model as often again with nothing around it."""
    with closing(RtlEngine(config, config.pass_through())) as engine:
        start = time.process_time()
        for _ in bursts(Transmitter(config), engine):
            pass
        trained = time.process_time()
        models = [model for model in (engine.datapath, engine.update) if model is not None]
        cycles = sum(model.cycles for model in models)
        for model in models:
            model.call("run_bare", model.cycles)
        return CycleRates(cycles / (trained - start), cycles / (time.process_time() - trained))
