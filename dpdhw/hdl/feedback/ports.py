"""The wires within the feedback path."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.adaptation_ports import ORIGINS, verdict_report
from dpdhw.hdl.lib.ports import complex_layout, index_bits, observation_layout
from dpdhw.spec.feedback import DELAY_BITS, TIME_BITS
from dpdhw.spec.snapshots import SnapshotPlan


def position_bits(plan: SnapshotPlan) -> int:
    return index_bits(plan.buffer_beats * plan.config.hardware.samples_per_clock)


def turn(plan: SnapshotPlan, cycles: int) -> wiring.Signature:
    """One observation's turn, which lasts so many `cycles`. Two turns are at least two cycles apart."""
    return wiring.Signature(
        {
            "playing": Out(1),
            "cycle": Out(range(cycles)),  # 0 between turns
            "amplifier": Out(index_bits(plan.config.structure.total_amplifiers)),
            "member": Out(index_bits(plan.group)),  # the PA's place in its snapshot
            "slot": Out(range(plan.slots)),  # where that lies; a flush sets it to 0
        }
    )


def snapshot_reads(plan: SnapshotPlan) -> wiring.Signature:
    """As the reader sees them. Each answer takes `Snapshots.latency` cycles."""
    sample = complex_layout(plan.config.hardware.sample_bits)
    return wiring.Signature(
        {
            "member": Out(index_bits(plan.group)),
            "sent_position": Out(position_bits(plan)),
            "input": In(sample),  # only for a tracker
            "sent": In(sample),
            "feedback_position": Out(position_bits(plan)),
            "feedback": In(sample),
            "lost": In(1),
            "borrowed": In(1),  # the receiver was looking at another PA, or the transmitter was off
            "slot": Out(range(plan.slots)),  # only for a tracker
            "start": In(TIME_BITS),  # the number of that slot's first output beat
            "loop": In(DELAY_BITS),  # and the beats from there to its first of feedback
        }
    )


def observations(plan: SnapshotPlan) -> wiring.Signature:
    """What the maker of observations sends on."""
    return wiring.Signature(
        {
            "valid": Out(1),  # a beat for the update core, which cannot be held up
            "beat": Out(observation_layout(plan.config)),
            "verdict": Out(verdict_report(plan.config)),
        }
    )


# Those bits of CONTROL and STATUS, and that a PA must wait to begin learning. A turn takes them as it starts.
MODES = ("adapt", "bypass", "probation", "waiting")
LATE_MODES = tuple(ORIGINS.members)
# What the tracker made a verdict from, for co-simulation: the snapshot's first beat, and the modes.
ORIGIN = wiring.Signature({"start": Out(TIME_BITS)} | dict.fromkeys(MODES + LATE_MODES, Out(1)))
