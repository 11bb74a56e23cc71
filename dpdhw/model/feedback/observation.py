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
    """The first three are those bits of CONTROL and STATUS.

    waiting: a PA that has not learnt yet must wait, as one that shares its coefficients may be calibrating.
    given: the coefficients in use are software's or built in.
    generation: turns each time that the PA's good set is dropped.
    """

    adapt: bool = True
    bypass: bool = False
    probation: bool = False
    waiting: bool = False
    given: bool = False
    generation: bool = False


class Advice(NamedTuple):
    """What the tracker tells the guards and acquisition besides its verdict.

    drop, renew: the PA's good set should be dropped; its P should be learnt anew.
    exhausted: its gain is at the end of its range.
    peak: the envelope ceiling that this observation allows.
    """

    drop: bool = False
    renew: bool = False
    exhausted: bool = False
    peak: int = 0


class Observed(NamedTuple):
    """`window` and `target` go to the update core, which learns from them if `settled`, while adapting,
    unless it `waits`.

    `cause` is the guards' reason to skip, and `flag` the flag that is raised.
    """

    window: Words
    target: Words
    cause: str | None
    settled: bool
    flag: str | None
    waits: bool = False
    advice: Advice = Advice()
