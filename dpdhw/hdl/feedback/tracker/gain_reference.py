"""The part of the program that keeps the predistorter's own gain, phase and delay where they belong."""

from dpdhw.hdl.feedback.tracker.sums import Sample, Sink, State, Sum
from dpdhw.hdl.feedback.tracker.words import (
    ALLOWANCE,
    BIAS,
    DEVIATION,
    FINE,
    GRACE,
    ONE,
    REFERENCE,
    SLOPE,
    UNIT_GAIN,
    Sums,
    by,
    by_conjugate,
    square,
)
from dpdhw.spec import tracking
from dpdhw.spec.tracking import GAIN_DEAD_BAND, MOST_PULL


class GainReference:
    """It fits the drive as x = reference[level of s] deviation (s + slope s'), and adds to `program`."""

    def __init__(self, program: Sums) -> None:
        self._program, self._tracks = program, program.plan.tracks
        if program.plan.config.feedback.track:
            self._deviation = program.sum(by(DEVIATION), by(ONE, UNIT_GAIN).only("not known"))

    def _excess(self) -> Sum:
        """The tracked part of the deviation, less 1."""
        program, allowed = self._program, (by(self._deviation), -by(ALLOWANCE))
        if self._tracks("gain") and self._tracks("phase"):
            return program.times_4(*allowed, -by(ONE, UNIT_GAIN))
        deviation = program.sum(*allowed)
        if self._tracks("phase"):
            return program.times_4(by(deviation.imaginary()))
        twice = program.sum(by(deviation, 2))
        return program.times_4(by_conjugate(deviation, twice), -by(ONE, UNIT_GAIN / 2))

    def _limited(self, excess: Sum | State) -> Sum:
        """4 for MOST_PULL, where the word saturates."""
        return self._program.fine(by(excess, 4 / MOST_PULL / FINE))

    def target_gain(self) -> Sum:
        """The gain that y is held to. A part that is not tracked is what y shows."""
        program, unit = self._program, by(ONE, UNIT_GAIN)
        if not (self._tracks("gain") or self._tracks("phase")):
            return program.sum(unit, -by(BIAS, UNIT_GAIN))
        excess = self._excess()
        self._allow()
        if not (self._tracks("gain") and self._tracks("phase")):
            return program.sum(by(program.sum(unit, by(excess, UNIT_GAIN))), -by(BIAS, UNIT_GAIN))
        if program.plan.drops_when_far:
            late = [-square(program.sum(by(SLOPE)).real())] if self._tracks("delay") else []
            program.fine(by(ONE, tracking.FAR**2), -square(excess), *late).sets("far")
        limited = self._limited(excess)
        dead = program.times_4(by(limited, MOST_PULL / GAIN_DEAD_BAND / 4))
        return program.sum(unit, by(limited, MOST_PULL / 16), -by(dead, GAIN_DEAD_BAND / 16))

    def target_delay(self) -> Sum | None:
        """The gain of s' that y is held to."""
        if not self._tracks("delay"):
            return None
        return self._program.sum(by(self._limited(SLOPE), MOST_PULL / 16).only("not narrow")).real()

    def listen(self, point: Sample, s: Sum, slope: Sum, drive: Sum) -> Sum | None:
        """To s, s' and x at that point, all scaled. Returns what the fit leaves of x, if there is a fit."""
        program = self._program
        if not program.plan.config.feedback.track:
            return None
        program.times_4(square(point)).to(Sink.LEVEL)
        program.sum(square(s), -by(ONE, tracking.LEAST_WEIGHT)).sets("faint")
        reference, deviation = program.sum(by(REFERENCE), by(ONE).only("not visited")), self._deviation
        gain = program.times_4(by(reference, deviation))
        shifted = program.sum(by(s), by(slope, SLOPE))
        left = program.sum(by(drive), -by(shifted, gain))
        residual = program.sum(by_conjugate(left, gain))
        step, slope_step = (program.sum(by_conjugate(residual, each)) for each in (shifted, slope))
        program.sum(by(reference), by(reference, step)).to(REFERENCE, "visits")
        steps = [by(step, tracking.REFERENCE_RATE).only("listens")]
        slope_steps = [by(slope_step, tracking.SLOPE_RATE).only("listens", "not narrow")]
        if program.plan.renews_gain:
            steps.append(by(step, tracking.FULL_REFERENCE_RATE).only("follows"))
            slope_steps.append(by(slope_step, tracking.FULL_SLOPE_RATE).only("follows"))
        program.sum(by(deviation), by(deviation, program.sum(*steps))).to(DEVIATION, "heard")
        program.sum(by(SLOPE), *slope_steps).to(SLOPE, "heard")
        return left

    def _allow(self) -> None:
        """What narrow traffic first shows of the deviation is let pass."""
        program = self._program
        running = (each.only("narrow") for each in (by(GRACE), -by(ONE, tracking.GRACE_RATE)))
        program.sum(by(ONE).only("not narrow"), *running).to(GRACE, "heard").sets("lasting")
        found = (each.only("narrow", "not lasting") for each in (by(self._deviation), -by(ONE, UNIT_GAIN)))
        program.sum(*found, by(ALLOWANCE).only("lasting")).to(ALLOWANCE, "heard")
