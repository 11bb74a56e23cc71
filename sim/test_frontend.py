"""The front end's Verilog against its model: each stage alone, and whole chains."""

import os
import pickle

import pytest

from dpdhw.cosim.runner import run_bench
from dpdhw.export.verilog import to_verilog
from dpdhw.flow.netlist import read_netlist
from dpdhw.hdl.frontend.chain import Chain
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.cost import multipliers
from dpdhw.spec.frontend.filters import channel_filter, half_band
from dpdhw.spec.frontend.plan import frontend_stages
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, HalfBandPlan, LimiterPlan, Rate

OFF_CENTRE = Channels(0.4, 0.3, positions=(0.1,))


def whole(interpolation, lanes, *, bandwidth=20e6, input_rate=30.72e6):
    keys = {
        "signal": {"sample_rate": input_rate * max(interpolation, 2), "bandwidth": bandwidth},
        "frontend": {"interpolation": interpolation, "peak_level": 0.5},
        "hardware": {"samples_per_clock": lanes},
        "training": {"method": "none"},
    }
    return frontend_stages(Config.model_validate(keys))


def cosimulate(plans, family="xc7", inputs=1):
    """Returns the latency, which the bench has measured."""
    chain = Chain(plans, family, inputs, sideband_bits=3)
    arguments = {"plans": pickle.dumps(plans).hex(), "inputs": inputs, "latency": chain.latency}
    verilog = to_verilog(chain, "chain")
    run_bench(verilog, "chain", "sim.frontend_bench", arguments=arguments)
    products = [cell for cell in read_netlist(verilog).cells("chain") if cell.kind == "$mul"]
    assert sum(cell.copies for cell in products) == inputs * sum(len(multipliers(plan)) for plan in plans)
    return chain.latency


ALONE = {
    "complex filter, shared": (
        [FilterPlan(channel_filter(OFF_CENTRE, 600), rate=Rate(period=8), sample_bits=24)],
        "ecp5",
    ),
    "complex filter, lanes": ([FilterPlan(channel_filter(OFF_CENTRE, 600), rate=Rate(lanes=2))], "xc7"),
    "half-band": ([HalfBandPlan(half_band(0.4), sample_bits=12)], "ecp5", 2),
    "canceller": ([CancellerPlan.for_carriers(OFF_CENTRE, 32, rate=Rate(lanes=4), sample_bits=12)], "xc7"),
    "limiter": ([LimiterPlan(32, rate=Rate(period=4), sample_bits=20)], "xc7", 2),
}


@pytest.mark.parametrize("stage", ALONE)
def test_a_stage_alone(stage):
    cosimulate(*ALONE[stage])


def test_the_front_end_for_100_mhz_takes_no_more_than_1200_ns():
    plans = whole(4, 2, bandwidth=100e6, input_rate=122.88e6)
    assert cosimulate(plans) / 245.76e6 <= 1.2e-6


@pytest.mark.skipif(not os.environ.get("DPDHW_EVERY_RATE"), reason="takes minutes; set DPDHW_EVERY_RATE=1")
@pytest.mark.parametrize("lanes", [1, 2, 4, 8])
@pytest.mark.parametrize("interpolation", [1, 2, 4, 8])
def test_every_rate(interpolation, lanes):
    cosimulate(whole(interpolation, lanes), "ecp5" if lanes == 1 else "xc7", 2 if lanes == 1 else 1)
