"""When the tables are refilled, and when they swap."""

from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.spec.tables import DRAIN_CYCLES, ENTRIES, LANDING_CYCLES, TablePlan


class RefillControl(wiring.Component):
    """Runs a refill to its end, and then one more if any commit came meanwhile.

    commit: asks for a refill. With `from_reset`, so does the reset.
    started: a pulse; the refill takes the last commit before it.
    filling: high for the cycles of the filler's program, once the beats in flight have left the idle page.
    swapped: a pulse, `plan.refill_cycles` after `started`.
    busy: from the cycle after a commit until its `swapped`.
    """

    def __init__(self, plan: TablePlan, *, from_reset: bool) -> None:
        self._plan, self._from_reset = plan, from_reset
        pulses = dict.fromkeys(("started", "filling", "swapped"), Out(1))
        super().__init__({"commit": In(1), **pulses, "busy": Out(1, init=from_reset)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wanted = Signal(init=self._from_reset)
        remaining = Signal(signed(self._plan.refill_cycles.bit_length() + 1), reset_less=True)
        expired = remaining[-1]
        m.d.sync += [remaining.eq(remaining - 1), self.started.eq(0), self.swapped.eq(0)]
        with m.If(self.commit):
            m.d.sync += [wanted.eq(1), self.busy.eq(1)]

        def enter(state: str, cycles: int) -> None:
            m.d.sync += remaining.eq(cycles - 2)
            m.next = state

        with m.FSM():
            with m.State("RESTING"):
                m.d.sync += [
                    remaining.eq(DRAIN_CYCLES - 1),  # the cycle of `started`, and then the drain
                    wanted.eq(0),
                    self.busy.eq(wanted | self.commit),
                    self.started.eq(wanted | self.commit),
                ]
                with m.If(wanted | self.commit):
                    m.next = "DRAINING"
            with m.State("DRAINING"), m.If(expired):
                m.d.sync += self.filling.eq(1)
                enter("FILLING", ENTRIES * self._plan.steps)
            with m.State("FILLING"), m.If(expired):
                m.d.sync += self.filling.eq(0)
                enter("LANDING", LANDING_CYCLES)
            with m.State("LANDING"), m.If(expired):
                m.d.sync += self.swapped.eq(1)
                m.next = "RESTING"
        return m


class BankRefillControl(wiring.Component):
    """`RefillControl` for one bank after another, of those that a commit has changed.

    written, written_bank: a coefficient of that bank is written.
    bank: the one being refilled. It stands from `started` to `swapped`.
    busy: from the cycle after a commit until the last `swapped` that it asks for.
    """

    def __init__(self, plan: TablePlan, *, from_reset: bool) -> None:
        self._plan, self._from_reset, self._banks = plan, from_reset, plan.config.beams.banks
        super().__init__(
            {"commit": In(1), "written": In(1), "written_bank": In(range(self._banks))}
            | dict.fromkeys(("started", "filling", "swapped", "busy"), Out(1))
            | {"bank": Out(range(self._banks))}
        )

    def elaborate(self, platform: object) -> Module:
        m, banks = Module(), range(self._banks)
        m.submodules.one = one = RefillControl(self._plan, from_reset=False)
        changed, wanted = (
            Signal(len(banks)),
            Signal(len(banks), init=self._from_reset * ((1 << len(banks)) - 1)),
        )
        due = changed | Cat(self.written & (self.written_bank == bank) for bank in banks)
        begun = Cat(one.commit & (self.bank == bank) for bank in banks)
        m.d.sync += [
            changed.eq(Mux(self.commit, 0, due)),
            wanted.eq(wanted & ~begun | Mux(self.commit, due, 0)),
            one.commit.eq(0),
        ]
        with m.FSM():
            with m.State("LOOKING"):
                m.d.sync += one.commit.eq(wanted.bit_select(self.bank, 1))
                m.next = "REFILLING"
            with m.State("REFILLING"), m.If(~one.commit & ~one.busy):
                m.d.sync += self.bank.eq(Mux(self.bank == banks[-1], 0, self.bank + 1))
                m.next = "LOOKING"
        m.d.comb += [getattr(self, name).eq(getattr(one, name)) for name in ("started", "filling", "swapped")]
        m.d.comb += self.busy.eq(wanted.any() | one.busy)
        return m
