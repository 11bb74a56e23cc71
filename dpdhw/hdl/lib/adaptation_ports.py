"""The wires between the guards, the feedback path and acquisition."""

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.ports import bank_port, index_bits
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import DELAY_BITS, SETTLE_BITS, TIME_BITS
from dpdhw.spec.registers.feedback import SKIP_FLAGS
from dpdhw.spec.snapshots import CEILING_BITS, SnapshotPlan

SKIP_CAUSES = data.StructLayout({flag.name: 1 for flag in SKIP_FLAGS})

# As the supervisor sees the feedback path.
OBSERVING = wiring.Signature(
    {
        "adapt": Out(1),  # CONTROL.adapt
        "busy": Out(1),  # STATUS.busy
        "run": Out(1),  # new rounds may start
        "flush": Out(1),  # drop the snapshots under way, and end the round with void observations
        "restart": Out(1),  # a pulse: the next round is the first
        "resting": In(1),  # between two rounds, with no observation in hand
        "realign": In(1),  # a pulse that asks for a flush, as the snapshots under way are stale
    }
)
# Of a tree's coefficients: they are software's or built in; and a bit that turns as a good set is dropped.
ORIGINS = data.StructLayout({"given": 1, "generation": 1})


def advice_layout() -> data.StructLayout:
    """What the tracker adds to a verdict, as the model's `Advice` explains it."""
    return data.StructLayout({"drop": 1, "renew": 1, "exhausted": 1, "peak": CEILING_BITS})


def verdict_report(config: Config) -> wiring.Signature:
    """What became of an observation that was not void, in the cycle of `valid`."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "amplifier": Out(index_bits(config.structure.total_amplifiers)),
            "cause": Out(SKIP_CAUSES),  # why a guard skipped it: one bit, or none
            "settled": Out(1),  # no guard skipped it, and the PA's gain and delay were right
        }
        | ({"advice": Out(advice_layout())} if SnapshotPlan(config).has_tracker else {})
        | bank_port(config)
    )


def numbered_beats() -> wiring.Signature:
    """A stream's beats, one cycle after their handshake. Feedback beats that count as lost are among them."""
    return wiring.Signature({"valid": Out(1), "number": Out(TIME_BITS)})


def loop_timing(tracker: bool = True) -> wiring.Signature:
    """What the feedback path tells acquisition about the two streams."""
    return wiring.Signature(
        {
            "output": Out(numbered_beats()),
            "feedback": Out(numbered_beats()),
            "lost": Out(1),  # this feedback beat carries no samples
            "settle": Out(SETTLE_BITS),  # SETTLE, or 0 where each PA has a receiver
            "borrowed": In(1),  # a switched receiver looks elsewhere: snapshots of these beats are void
            "relock": In(1),  # a pulse that acts as COMMAND.relock
        }
        # As `Activity` has them, and a pulse when the feedback's numbers have jumped over a pause.
        | dict.fromkeys(("off", "paused", "quiet", "resumed") * tracker, Out(1))
    )


def delay_seed(config: Config) -> wiring.Signature:
    """What acquisition tells the feedback path about one PA. It stands until `ready`."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "ready": In(1),
            "amplifier": Out(index_bits(config.structure.total_amplifiers)),
            "lost": Out(1),  # neither track this PA nor learn from it until its next seed; no delay comes
            "delay": Out(DELAY_BITS),  # to within a sample; the path then pulls in the fraction and the gain
            "anew": Out(1),  # a calibration, which also sets what is not tracked; otherwise a recovery
        }
    )
