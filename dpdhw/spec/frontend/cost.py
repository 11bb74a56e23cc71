"""The front end's DSP blocks, without generating it."""

from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import frontend_stages
from dpdhw.spec.frontend.pulse import PULSE_FORMAT
from dpdhw.spec.frontend.stages import (
    CUT_BITS,
    DETECTOR_BITS,
    GAIN_FRACTION,
    GENERATORS,
    CancellerPlan,
    FilterPlan,
    StagePlan,
)
from dpdhw.spec.frontend.sums import IMAGINARY, sum_plan, weight_bits
from dpdhw.spec.hardware import Family
from dpdhw.spec.tiling import DSP_PORTS


def multipliers(plan: StagePlan) -> list[tuple[int, int]]:
    """The bits of each one's operands."""
    lanes, period, word = plan.rate.lanes, plan.rate.period, DETECTOR_BITS + 1
    if isinstance(plan, FilterPlan):
        groups = sum_plan(plan).multiplied
        each = [(plan.bits + 1 + (taps[0].line == IMAGINARY), weight_bits(taps)) for taps in groups]
        return each * (2 * lanes if period == 1 else 1)

    def shared(count: int, a_bits: int, b_bits: int) -> list[tuple[int, int]]:
        return [(a_bits, b_bits)] * max(1, count // period)

    detector = shared(4, word, word) + shared(1, word, CUT_BITS + 1)
    if isinstance(plan, CancellerPlan):
        tap = PULSE_FORMAT.bits
        pulses = shared(GENERATORS, word, tap) + 2 * shared(GENERATORS, tap + 1, DETECTOR_BITS)
        return lanes * (detector + pulses) + shared(2, word, CUT_BITS + 1)
    return lanes * (detector + shared(2, plan.bits, GAIN_FRACTION + 2))


def _blocks(operands: tuple[int, int], family: Family) -> int:
    """Synthesis splits a word that is too wide into slices of 17 bits, and one with the sign."""
    pairs = zip(sorted(operands, reverse=True), DSP_PORTS[family], strict=True)
    first, second = (1 + max(0, -((port - bits) // 17)) for bits, port in pairs)
    return first * second


def frontend_dsps(config: Config, family: Family) -> int:
    each = (_blocks(operands, family) for plan in frontend_stages(config) for operands in multipliers(plan))
    return config.structure.inputs * sum(each)
