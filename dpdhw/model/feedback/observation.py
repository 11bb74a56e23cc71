"""What goes into the feedback path's model, and what comes out."""

from typing import NamedTuple

from dpdhw.fixed import Words


class Snapshot(NamedTuple):
    """The span's samples [time, (I, Q)]. `feedback` is raw, and starts the PA's whole delay later."""

    input: Words
    sent: Words
    feedback: Words
    lost: bool = False
    beam: int = 0


class Modes(NamedTuple):
    """Those bits of CONTROL and STATUS."""

    adapt: bool = True
    bypass: bool = False
    probation: bool = False


class Observed(NamedTuple):
    """`window` and `target` go to the update core, which learns from them if `settled`, while adapting.

    `cause` is the guards' reason to skip, and `flag` the flag that is raised.
    """

    window: Words
    target: Words
    cause: str | None
    settled: bool
    flag: str | None
