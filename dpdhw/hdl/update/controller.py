"""Steps through batches and rounds, and initialises P after a reset or a restart."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import bank_field, index_bits, tree_request
from dpdhw.hdl.update.geometry import Geometry


class Controller(wiring.Component):
    """A batch runs for `cycles`. Initialising runs the same sweeps, with start values in place of results.

    restart: a pulse. The running batch ends, then every block is initialised and the first round is next.
    restart_tree: a pulse between two rounds, which initialises that tree's blocks in that bank alone.
    available: the loader holds a whole batch of observations.
    start: a pulse that begins a batch.
    position, batch: the round's place in the schedule, and the batch. They stand while it runs.
    release: a pulse in the last cycle of a batch that used observations.
    flush: high from a restart until initialising begins.
    round_done: a pulse after the last batch of a round, unless a restart came.
    busy: a batch runs, or initialising is due or under way.
    """

    restart: Signal
    restart_tree: wiring.PureInterface
    available: Signal
    start: Signal
    position: Signal
    batch: data.View
    release: Signal
    flush: Signal
    round_done: Signal
    busy: Signal

    def __init__(self, geometry: Geometry, cycles: int) -> None:
        self._geometry, self._cycles = geometry, cycles
        super().__init__(
            {
                "restart": In(1),
                "restart_tree": In(tree_request(geometry.config)),
                "available": In(1),
                "start": Out(1),
                "position": Out(index_bits(len(geometry.schedule.rounds))),
                "batch": Out(geometry.batch),
                "release": Out(1),
                "flush": Out(1, init=1),
                "round_done": Out(1),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, geometry, batch = Module(), self._geometry, self.batch
        elapsed, tree_due = Signal(range(self._cycles + 1)), Signal()
        number, dwelt = Signal(index_bits(geometry.batches)), Signal(index_bits(geometry.schedule.dwell))
        visited = Signal.like(self.position)
        last_batch = delay(m, number == geometry.batches - 1, name="last_batch")
        strides = {
            "root": geometry.tree_words,
            "block": len(geometry.block_starts),
            "coefficient": geometry.tree_coefficients,
            "amplifier": geometry.config.structure.shares[-1],
        }
        if geometry.restarts_trees:
            strides["first_tree"] = 1
        first_batch = [number.eq(0), *(batch[name].eq(0) for name in strides)]

        m.d.sync += [self.start.eq(0), self.round_done.eq(0)]
        with m.FSM() as state:
            with m.State("WAITING"):
                m.d.sync += elapsed.eq(0)
                with m.If(self.flush):
                    m.d.sync += [*first_batch, self.position.eq(0), dwelt.eq(0), self.flush.eq(0)]
                    m.d.sync += [batch.initialising.eq(1), batch.one_tree.eq(0), visited.eq(0)]
                    m.d.sync += [batch[name].eq(0) for name in bank_field(geometry.config)]
                with m.Elif(tree_due & ~batch.initialising):
                    m.d.sync += [batch.initialising.eq(1), batch.one_tree.eq(1), tree_due.eq(0)]
                with m.Elif(self.available | batch.initialising):
                    m.d.sync += self.start.eq(1)
                    m.next = "RUNNING"
            with m.State("RUNNING"):
                m.d.sync += elapsed.eq(elapsed + 1)
                with m.If(elapsed == self._cycles - 1):
                    m.next = "FINISHING"
            with m.State("FINISHING"):
                m.d.comb += self.release.eq(~batch.initialising)
                with m.If(last_batch):
                    m.d.sync += [*first_batch, self.round_done.eq(self.release & ~self.flush & ~self.restart)]
                    self._next_round(m, dwelt, visited)
                with m.Else():
                    m.d.sync += number.eq(number + 1)
                    m.d.sync += [
                        batch[name].eq(batch[name] + geometry.trees * n) for name, n in strides.items()
                    ]
                m.next = "WAITING"
        m.d.comb += self.busy.eq(~state.ongoing("WAITING") | self.flush | tree_due | batch.initialising)
        with m.If(self.restart):
            m.d.sync += self.flush.eq(1)
        if geometry.restarts_trees:
            with m.If(self.restart_tree.valid):
                m.d.sync += [tree_due.eq(1), batch.tree.eq(self.restart_tree.tree)]
                if geometry.banks > 1:
                    m.d.sync += batch.bank.eq(self.restart_tree.bank)
        return m

    def _next_round(self, m: Module, dwelt: Signal, visited: Signal) -> None:
        """Initialising leaves the position where it found it."""
        schedule = self._geometry.schedule
        rounds = len(schedule.rounds)
        moves = Signal()
        with m.If(moves):
            m.d.sync += self.position.eq(self.position + 1)
            with m.If(self.position == rounds - 1):
                m.d.sync += self.position.eq(0)
        with m.If(self.batch.initialising):
            m.d.sync += self.batch.initialising.eq(0)
            if len(schedule.rounds[0].updates) < len(schedule.block_sizes):
                # Method III has a round for each block, and goes once through them all.
                m.d.comb += moves.eq(1)
                m.d.sync += visited.eq(0)
                with m.If(visited != rounds - 1):
                    m.d.sync += [visited.eq(visited + 1), self.batch.initialising.eq(1)]
            if self._geometry.banks > 1:
                with m.If(~self.batch.one_tree & (self.batch.bank != self._geometry.banks - 1)):
                    m.d.sync += [self.batch.bank.eq(self.batch.bank + 1), self.batch.initialising.eq(1)]
        with m.Elif(dwelt != schedule.dwell - 1):
            m.d.sync += dwelt.eq(dwelt + 1)
        with m.Else():
            m.d.comb += moves.eq(1)
            m.d.sync += dwelt.eq(0)
