import random
from functools import cache
from itertools import groupby

import pytest

from dpdhw.spec.acquisition import PAUSE_CYCLES
from dpdhw.spec.clocks import CROSSING_JITTER, CROSSING_LAG
from tests.hdl.feedback.crossed import Link

BURST = 200  # beats
SETTLING = 120  # of those, the first, which may be lost or paired with a sample just before
each_rate = pytest.mark.parametrize("clocks", [(1, 1), (0.931, 0.713), (0.572, 0.971)], ids=str)


@cache
def usual_offset(*clocks):
    """With no pause at all."""
    return Link(*clocks).run(BURST).offsets()[SETTLING]


def assert_paired(link, starts):
    offsets, usual = link.run(starts[-1] + BURST).offsets(), usual_offset(link.aclk, link.adc_clock)
    early = range(usual - CROSSING_JITTER, usual + 1)
    for start in starts:
        assert {offsets[start + time] for time in range(SETTLING, BURST - CROSSING_LAG)} == {usual}
        assert {offsets.get(start + time) for time in range(SETTLING)} <= {None, *early}


@each_rate
@pytest.mark.parametrize(
    ("paused", "slack"),
    [("sends", 4095), ("sends", 1), ("sends receives", 1), ("receives", 4095), ("receives", 1)],
)
def test_a_free_running_adc_finds_the_same_pairing_in_each_burst(clocks, paused, slack):
    period = BURST + (PAUSE_CYCLES + 31 if (paused, slack) == ("receives", 4095) else 83)
    pattern = dict.fromkeys([*paused.split(), "transmits"], lambda time: time % period < BURST)
    link = Link(*clocks, slack=slack, **pattern)
    assert_paired(link, [0, period, 2 * period])
    assert not link.flagged


@each_rate
def test_a_short_gap_is_flagged_and_shifts_nothing(clocks):
    gap = range(BURST, BURST + 1 + CROSSING_JITTER)
    link = Link(*clocks, slack=1, receives=lambda time: time not in gap)
    assert_paired(link, [0, BURST])
    assert link.flagged


@pytest.mark.parametrize("seed", range(6))
def test_jitter_is_not_taken_for_loss(seed):
    rng = random.Random(seed)
    link = Link(rng.uniform(0.7, 1), rng.uniform(0.7, 1), rng.random(), slack=1).run(400)
    offsets = [offset for offset, _ in groupby(link.offsets().values())]
    assert None not in offsets and offsets == sorted(offsets) and len(offsets) <= 1 + CROSSING_JITTER
    assert link.longest_lag < CROSSING_LAG / 2


@each_rate
@pytest.mark.parametrize("cause", ["resets", "relocks"])
def test_credits_that_are_left_over_shift_nothing(clocks, cause):
    """The ADC is away until just after the reset or the relock, so it then holds many."""
    link = Link(*clocks, receives=lambda time: not 50 < time < 205, **{cause: lambda time: time == 200})
    link.sends = lambda time: cause == "relocks" or not 200 <= time < 220
    offsets = link.run(450).offsets()
    assert {offsets[time] for time in range(350, 420)} == {usual_offset(*clocks)}


@pytest.mark.parametrize("clocks", [(1, 0.313), (0.913, 0.771), (0.211, 0.853)], ids=str)
def test_a_source_that_waits_loses_nothing_however_late_and_after_a_reset(clocks):
    link = Link(
        *clocks,
        waits=True,
        sends=lambda time: not 100 <= time < 125 and time < 500,
        resets=lambda time: 100 <= time < 108,
        receives=lambda time: not (60 < time < 108 or 200 < time < 350),
    ).run(750)
    assert link.longest_lag > 100
    assert link.answers == {number: number for number in range(375)}
