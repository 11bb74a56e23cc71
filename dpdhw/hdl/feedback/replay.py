"""Gives each observation its turn at the snapshots, in the order that the update core expects."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.ports import turn
from dpdhw.hdl.feedback.round_robin import following
from dpdhw.spec.snapshots import SnapshotPlan

OBSERVATIONS_IN_HAND = 2


class Replay(wiring.Component):
    """Each turn lasts so many `cycles`.

    run: a round may start.
    flush: forgets all snapshots, and ends the round with turns that have none. It stands until `resting`.
    restart: a pulse; the next round is the first.
    recorded, released: pulses; a snapshot is whole, and one has been read for the last time.
    delivered: a pulse; the update core has taken an observation.
    resting: no observation is in hand, and the next one starts a round.
    turn: the observation that is being made.
    """

    def __init__(self, plan: SnapshotPlan, cycles: int) -> None:
        self.plan, self.cycles = plan, cycles
        super().__init__(
            dict.fromkeys(("run", "flush", "restart", "recorded", "delivered"), In(1))
            | {"released": Out(1), "resting": Out(1), "turn": Out(turn(plan, cycles))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, turn = self.plan, self.turn
        waiting = Signal(range(plan.slots + 1))
        in_hand = Signal(range(OBSERVATIONS_IN_HAND + 1))
        mid_round = Signal()
        ends = Signal()
        after, ends_round = following(m, plan.rounds, turn.amplifier)

        wanted = (mid_round | self.run) & waiting.any() | mid_round & self.flush
        with m.FSM() as fsm:
            with m.State("WAITING"), m.If(wanted & (in_hand < OBSERVATIONS_IN_HAND)):
                m.next = "STARTING"
            with m.State("STARTING"):
                m.d.sync += [turn.playing.eq(1), mid_round.eq(1)]
                m.next = "PLAYING"
            with m.State("PLAYING"), m.If(ends):
                m.d.sync += [turn.playing.eq(0), mid_round.eq(~ends_round)]
                m.d.sync += [turn.amplifier.eq(after), turn.member.eq(turn.member + 1)]
                m.next = "WAITING"
        starts = fsm.ongoing("STARTING")
        m.d.sync += [
            ends.eq(turn.cycle == self.cycles - 2),
            turn.cycle.eq(Mux(turn.playing & ~ends, turn.cycle + 1, 0)),
            in_hand.eq(in_hand + starts - self.delivered),
            waiting.eq(waiting + self.recorded - self.released),
            self.resting.eq(~mid_round & ~starts & ~turn.playing & ~in_hand.any()),
        ]
        m.d.comb += self.released.eq(ends & (turn.member == plan.group - 1))
        with m.If(self.released):
            m.d.sync += [turn.member.eq(0), turn.slot.eq(turn.slot + 1)]
        with m.If(self.flush):
            m.d.sync += [waiting.eq(0), turn.slot.eq(0)]
        with m.If(self.restart):
            m.d.sync += turn.amplifier.eq(0)
        return m
