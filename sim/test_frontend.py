"""The front end's Verilog against its model: each stage alone, and whole chains."""

import os
import pickle

import pytest

from dpdhw.cosim.runner import run_bench
from dpdhw.export.verilog import to_verilog
from dpdhw.hdl.frontend.chain import Chain
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.filters import channel_filter, half_band
from dpdhw.spec.frontend.plan import frontend_stages
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, HalfBandPlan, LimiterPlan, Rate

OFF_CENTRE = Channels(0.4, 0.3, positions=(0.1,))


def whole(interpolation, lanes, *, cfr=True, bits=16):
    keys = {
        "signal": {"sample_rate": 30.72e6 * max(interpolation, 2), "bandwidth": 20e6},
        "frontend": {"interpolation": interpolation} | ({"peak_level": 0.5} if cfr else {}),
        "hardware": {"samples_per_clock": lanes, "sample_bits": bits},
        "training": {"method": "none"},
    }
    return frontend_stages(Config.model_validate(keys))


def cosimulate(plans, family="xc7", inputs=1):
    chain = Chain(plans, family, inputs, sideband_bits=3)
    arguments = {"plans": pickle.dumps(plans).hex(), "inputs": inputs, "latency": chain.latency}
    run_bench(to_verilog(chain, "chain"), "chain", "sim.frontend_bench", arguments=arguments)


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


def test_a_whole_front_end():
    cosimulate(whole(4, 2))


@pytest.mark.skipif(not os.environ.get("DPDHW_EVERY_RATE"), reason="takes minutes; set DPDHW_EVERY_RATE=1")
@pytest.mark.parametrize("lanes", [1, 2, 4, 8])
@pytest.mark.parametrize("interpolation", [1, 2, 4, 8])
def test_every_rate(interpolation, lanes):
    cosimulate(whole(interpolation, lanes), "ecp5" if lanes == 1 else "xc7", 2 if lanes == 1 else 1)
