"""The rules of directional forgetting, which dpdhw/hdl/update/README.md explains.

An observation's leverage is psi^T P psi*: how much it shows, against what the block knows. It matches the
fullest traffic so far if that exceeds (1 - lambda_limit) times the block's size. Two saturating counters
follow the share of matches.
"""

import math

# Full traffic: over one match in eight. Low-power traffic is learnt from only while the timer runs.
FULLNESS_BITS, FULLNESS_PER_MATCH = 8, 7
# Novel traffic: more than one match in two. Only that changes P.
NOVELTY_BITS, NOVELTY_PER_MATCH = 6, 1

EPOCH_BITS = 10  # the error is summed over 1,024 updates
USUAL_SHIFT = 6  # the usual sum is kept without its lowest bits
RISE_SHIFT, SETTLING_RISE_SHIFT = 3, 1  # an alarm takes a rise of an eighth over the usual sum, or of a half
# The timer counts epochs down. An alarm starts it at the top, and low power at SETTLING_TIMER. That much
# learning fits the quiet signal well and costs the peaks little.
TIMER_BITS, SETTLING_TIMER = 3, 2
ALARM_TIMER = (1 << TIMER_BITS) - 1
BOOST_BITS = 4  # while the timer is above SETTLING_TIMER, P counts 16 times


def size_bits(block_size: int) -> int:
    """The block's size in the rule for a match, as the nearest power of two."""
    return round(math.log2(block_size))
