"""Runs adaptation, and stops it between two rounds for whatever needs the coefficients to stand still."""

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.divergence import FINDING_CYCLES
from dpdhw.hdl.guards.zone_keeper import visit_port
from dpdhw.spec.guards import Order, Zones

_CALM_CYCLES = 16  # in which the last error is judged, or a unit has had time to say that it is busy


class Supervisor(wiring.Component):
    """README.md draws the states. Each order is carried out in one pass over the zones.

    adapt, acquiring: CONTROL.adapt, and acquisition's wish for rounds.
    command: software's oldest.
    realign: a pulse: the snapshots under way are stale.
    due, alarm: the monitor's pulses. After an alarm, no round is committed until the review.
    measured: a pulse for each observation that was learnt from.
    quiet: the feedback path rests between two rounds, and the update core is idle.
    round_done, changed: pulses: a round's last write has reached the shadow set; a write needs a commit.
    swapping: the datapath has not put the last commit to use yet.
    visit: to the zone keeper.
    run, flush: to the feedback path, as OBSERVING has them.
    commit: a pulse to the datapath.
    restart, restart_zone: pulses that restart all of P, or that of `visit.zone`.
    busy: STATUS.busy.
    ready: high from the end of the pass that follows a reset.
    """

    def __init__(self, zones: Zones) -> None:
        self.zones = zones
        inputs = (
            "adapt",
            "acquiring",
            "realign",
            "due",
            "alarm",
            "measured",
            "quiet",
            "round_done",
            "changed",
        )
        super().__init__(
            {
                **{name: In(1) for name in (*inputs, "swapping")},
                "command": In(stream.Signature(Order)),
                "visit": Out(visit_port(zones)),
                **{name: Out(1) for name in ("run", "commit", "restart", "restart_zone", "ready")},
                "flush": Out(1, init=1),
                "busy": Out(1, init=1),
            }
        )
        self._waiting = Signal(name="waiting")  # the state counts calm cycles
        self._waited = Signal(range(_CALM_CYCLES + 1), name="waited")
        self._applying = Signal(name="applying")
        self._unreviewed = Signal(name="unreviewed")
        self._restart_all = Signal(name="restart_all")

    def _begin(self, m: Module, order: object) -> None:
        m.d.sync += [self.visit.order.eq(order), self.visit.active.eq(1)]
        m.next = "LOADING"

    def _between_passes(self, m: Module, calm: Value, review_due: Value) -> None:
        visit, wants_rounds = self.visit, self.adapt | self.acquiring
        with m.State("SETTLING"):
            m.d.comb += self._waiting.eq(1)
            with m.If(calm):
                with m.If(visit.order == Order.SEED):  # as after reset
                    self._begin(m, Order.SEED)
                with m.Elif(self._unreviewed):
                    m.d.sync += self._unreviewed.eq(0)
                    self._begin(m, Order.REVIEW)
                with m.Elif(self.command.valid):
                    m.d.comb += self.command.ready.eq(1)
                    self._begin(m, self.command.payload)
                with m.Elif(visit.adapted & ~self.adapt):
                    self._begin(m, Order.FREEZE)
                with m.Elif(wants_rounds):
                    m.d.sync += [self.run.eq(1), self.flush.eq(0), self.ready.eq(1), self._unreviewed.eq(1)]
                    m.next = "RUNNING"
                with m.Elif(self.swapping):
                    m.d.sync += self.ready.eq(1)
                with m.Else():
                    m.d.sync += [self.busy.eq(0), self.ready.eq(1)]
                    m.next = "FROZEN"
        with m.State("RUNNING"), m.If(self.flush | review_due):
            m.d.sync += self.run.eq(0)
            m.next = "SETTLING"
        with m.State("FROZEN"), m.If(self.command.valid | wants_rounds):
            m.d.sync += self.busy.eq(1)
            m.next = "SETTLING"

    def _pass(self, m: Module, calm: Value) -> None:
        visit = self.visit
        # One pulse restarts all of P, and the feedback path's order with it.
        at_once = visit.order.matches(Order.ROLLBACK, Order.RESTART) | (self.zones.count == 1)
        with m.State("LOADING"):
            m.d.comb += self._waiting.eq(1)
            with m.If(self._waited == FINDING_CYCLES):
                m.next = "DECIDING"
        with m.State("DECIDING"):
            m.d.comb += visit.decide.eq(1)
            m.next = "COPYING"
        with m.State("COPYING"), m.If(~visit.busy):
            m.next = "ADVANCING"
            with m.If(visit.restart & at_once):
                m.d.sync += self._restart_all.eq(1)
            with m.Elif(visit.restart):
                m.d.sync += self.restart_zone.eq(1)
                m.next = "RESTARTING_TREE"
        with m.State("RESTARTING_TREE"):
            m.d.comb += self._waiting.eq(1)
            with m.If(calm):
                m.next = "ADVANCING"
        with m.State("ADVANCING"):
            m.d.comb += visit.advance.eq(1)
            m.next = "LOADING"
            with m.If(visit.last):
                m.d.sync += [visit.active.eq(0), visit.order.eq(Order.REVIEW)]
                with m.If(visit.order == Order.FREEZE):
                    m.d.sync += visit.adapted.eq(0)
                m.next = "APPLYING"
        with m.State("APPLYING"):
            m.d.comb += self._applying.eq(1)
            m.next = "SETTLING"
            with m.If(self._restart_all):
                m.next = "RESTARTING"
        with m.State("RESTARTING"):
            m.d.comb += self._waiting.eq(1)
            with m.If(calm):
                m.d.sync += [self.restart.eq(1), self._restart_all.eq(0)]
                m.next = "SETTLING"

    def elaborate(self, platform: object) -> Module:
        m = Module()
        visit, calm = self.visit, self._waited[-1]
        review_due, alarmed, uncommitted = Signal(), Signal(), Signal()
        m.d.sync += [
            self.restart.eq(0),
            self.restart_zone.eq(0),
            review_due.eq(self.due | review_due & ~visit.active),
            alarmed.eq(self.alarm | alarmed & ~visit.active),
            uncommitted.eq(self.changed | uncommitted & ~self.commit),
            self.commit.eq(uncommitted & (self._applying | self.round_done & ~alarmed)),
        ]
        with m.If(self.measured):
            m.d.sync += visit.adapted.eq(1)
        with m.FSM(name="state"):
            self._between_passes(m, calm, review_due)
            self._pass(m, calm)

        # A review waits for the round's snapshots. Nothing that software asks for may depend on the streams.
        freezing = ~self.adapt & (visit.adapted | ~self.acquiring)
        urgent = freezing | self.command.valid | self.realign | self._restart_all
        with m.If(urgent):
            m.d.sync += self.flush.eq(1)
        disturbed = ~self.quiet | self.realign | urgent & ~self.flush
        m.d.sync += self._waited.eq(self._waited + 1)
        with m.If(~self._waiting | disturbed | calm):
            m.d.sync += self._waited.eq(0)
        return m
