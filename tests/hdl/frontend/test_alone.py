"""The front end's stages in a user's own design."""

import re
from pathlib import Path

import numpy as np
import pytest
from amaranth.sim import Simulator

from dpdhw.errors import InputError
from dpdhw.fixed import Format
from dpdhw.frontend import Chain, ChainModel, FilterPlan, HalfBandPlan, LimiterPlan, Rate, half_band
from dpdhw.spec.frontend.filters import Taps

PAGE = Path(__file__).parents[3] / "docs" / "blocks" / "front-end.md"


def test_the_manuals_example_gives_the_ports_that_it_names():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], names)
    ports = set(re.search(r"module cfr\((.*?)\);", names["verilog"], re.DOTALL)[1].replace(",", " ").split())
    assert {"i_payload", "o_ready", "level", "hold", "bypass", "pulse_load", "skipped", "windowed"} <= ports


def test_a_stage_runs_in_amaranths_own_simulator():
    plans, format_ = [HalfBandPlan(half_band(0.2))], Format(16, 15)
    chain, words = Chain(plans), np.random.default_rng(1).integers(-20_000, 20_000, (1, 30, 2))
    beats = []

    async def bench(context):
        context.set(chain.o.ready, 1)
        waiting = list(words[0])
        for _ in range(len(waiting) + chain.latency):
            context.set(chain.i.valid, bool(waiting))
            context.set(chain.i.payload.as_value(), format_.pack(waiting[:1]) if waiting else 0)
            *_, ready, valid, beat = await context.tick().sample(
                chain.i.ready, chain.o.valid, chain.o.payload
            )
            waiting = waiting[ready:]
            beats.extend([format_.unpack(beat.as_bits(), (2, 2))] * valid)

    simulator = Simulator(chain)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert (np.concatenate(beats) == ChainModel(plans).process(words)[0][0]).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Rate(2, 2),
        lambda: half_band(0.5),
        lambda: LimiterPlan(48),
        lambda: LimiterPlan(sample_bits=32),
        lambda: FilterPlan(Taps((1, 2, 3), (0, 0, 0), 2)),
        lambda: HalfBandPlan(Taps((1, 2, 4, 2, 1), (0,) * 5, 2)),
    ],
)
def test_plans_that_cannot_be_built_are_refused(make):
    with pytest.raises(InputError):
        make()
