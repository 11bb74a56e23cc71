"""The front end's stages, for use in a design of your own. docs/blocks/front-end.md has an example."""

from dpdhw.hdl.frontend.chain import Chain
from dpdhw.model.frontend.chain import ChainModel
from dpdhw.spec.channels import Channels
from dpdhw.spec.frontend.filters import channel_filter, half_band
from dpdhw.spec.frontend.plan import frontend_stages
from dpdhw.spec.frontend.stages import CancellerPlan, FilterPlan, HalfBandPlan, LimiterPlan, Rate

__all__ = [
    "CancellerPlan",
    "Chain",
    "ChainModel",
    "Channels",
    "FilterPlan",
    "HalfBandPlan",
    "LimiterPlan",
    "Rate",
    "channel_filter",
    "frontend_stages",
    "half_band",
]
