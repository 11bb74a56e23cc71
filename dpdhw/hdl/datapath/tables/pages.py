"""Which part of the tables' RAMs a beat reads, and a refill writes. Each bank has two pages that swap."""

from amaranth.hdl import Array, Cat, Module, Signal, Value

from dpdhw.hdl.lib.arithmetic import DelayLine, delay


class OnePagePair:
    """`BankPages` of a single bank, whose refill writes the page that is not read."""

    def __init__(self, m: Module, swapped: DelayLine, cycle: int) -> None:
        self._module, self.swapped = m, swapped
        self.read, self.written = Signal(name="page"), dict[str, Value]()
        m.d.sync += self.read.eq(self.read ^ swapped[cycle])

    def empty(self, *, any_bank: bool) -> Value:
        empty = Signal(init=1)
        self._module.d.sync += empty.eq(empty & ~self.swapped[0])
        return empty

    def kept(self, value: Signal, start: int, cycle: int) -> Value:
        held = Signal.like(value, init=start, name=value.name)
        with self._module.If(self.swapped[cycle]):
            self._module.d.sync += held.eq(value)
        return held


class BankPages:
    """`bank` is that of the beat being taken, and `refilled` the one that a pulse on `swapped` swaps.

    read: the page of the beat that was taken `cycle` cycles ago.
    written: the page that the refill under way may write, by its port's name.
    """

    def __init__(
        self, m: Module, banks: int, bank: Value, refilled: Value, swapped: DelayLine, cycle: int
    ) -> None:
        self._module, self._banks, self._swapped = m, banks, swapped
        self._bank, self._refilled = DelayLine(m, bank, name="bank"), DelayLine(m, refilled, name="refilled")
        in_use = Signal(banks)
        m.d.sync += in_use.eq(in_use ^ self._swapping(cycle - 1))
        read = self._bank[cycle - 1]
        self.read = delay(m, Cat(in_use.bit_select(read, 1), read), name="page")
        idle = delay(m, Cat(~in_use.bit_select(refilled, 1), refilled), name="idle_page")
        self.written = {"written_page": idle}

    def _swapping(self, age: int) -> Value:
        return Cat(self._swapped[age] & (self._refilled[age] == bank) for bank in range(self._banks))

    def empty(self, *, any_bank: bool) -> Value:
        """Whether the bank of the beat being taken, or any bank, has yet to be filled."""
        unfilled = Signal(self._banks, init=(1 << self._banks) - 1)
        self._module.d.sync += unfilled.eq(unfilled & ~self._swapping(0))
        return unfilled.any() if any_bank else unfilled.bit_select(self._bank[0], 1)

    def kept(self, value: Signal, start: int, cycle: int) -> Value:
        """`value` as it was when the bank of the beat taken `cycle` cycles ago last swapped, or `start`."""
        m, swapping = self._module, self._swapping(cycle - 1)
        values = [Signal.like(value, init=start, name=f"{value.name}{bank}") for bank in range(self._banks)]
        for bank, held in enumerate(values):
            with m.If(swapping[bank]):
                m.d.sync += held.eq(value)
        return delay(m, Value.cast(Array(values)[self._bank[cycle - 1]]), name=f"{value.name}_of_bank")
