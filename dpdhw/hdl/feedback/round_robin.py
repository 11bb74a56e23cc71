"""The order in which the schedule observes the PAs, as a table."""

from collections.abc import Sequence

from amaranth.hdl import Module, Signal, Value

from dpdhw.hdl.lib.ram import Rom


def following(m: Module, rounds: Sequence[Sequence[int]], current: Signal) -> tuple[Value, Value]:
    """What comes after `current` as the rounds repeat, and whether it ends its round; READ_CYCLES later."""
    order = [each for round_ in rounds for each in round_]
    lasts = {round_[-1] for round_ in rounds}
    after = dict(zip(order, [*order[1:], order[0]], strict=True))
    words = [after[each] << 1 | (each in lasts) for each in range(len(order))]
    entry = Rom(m, "round_robin", len(current) + 1, words).read(current)
    return entry[1:], entry[0]
