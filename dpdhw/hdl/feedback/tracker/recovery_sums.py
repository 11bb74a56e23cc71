"""The part of the program whose flags say what the traffic is, and whether the coefficients do harm."""

from dpdhw.hdl.feedback.tracker.sums import Sample, Sink, Source, Sum
from dpdhw.hdl.feedback.tracker.words import (
    FINE,
    HIGHEST,
    LEVEL,
    LOUDEST,
    NOISE,
    ONE,
    SHRINKAGE,
    Sums,
    by,
    by_conjugate,
    square,
)
from dpdhw.spec import tracking as spec
from dpdhw.spec.snapshots import CEILING_FRACTION


def meter_traffic(program: Sums, power: Sum) -> None:
    """From the points' `power` and the observed sample's."""
    total, nominal = program.sum, program.plan.nominal_power
    total(by(ONE, nominal * spec.MOST_FULL), -by(LEVEL)).sets("loud")
    total(by(LEVEL), -by(ONE, nominal * spec.LEAST_FULL)).sets("quiet")
    total(by(LEVEL), -by(LOUDEST, spec.LEAST_FULL)).sets("quieter")
    short = total(by(LOUDEST), -by(LEVEL)).sets("rising")
    margin = total(by(short), by(LOUDEST, spec.LOUDER - 1), by(ONE, spec.LEVEL_FLOOR)).sets("louder")
    if program.plan.renews_gain:
        total(by(margin), by(LOUDEST, spec.MUCH_LOUDER - spec.LOUDER)).sets("much_louder")
    rises = -by(short, spec.NOTING_RATE).only("notes"), -by(short, spec.LOUDEST_RATE).only("creeps")
    total(by(LOUDEST), *rises).to(LOUDEST, "heard")
    change = total(by(power), -by(LEVEL))
    steps = by(change, spec.MEAN_RATE).only("early"), by(change, spec.LEVEL_RATE).only("not early")
    total(by(LEVEL), *steps).to(LEVEL, "heard")

    peak = total(square(Sample(Source.INPUT, 0, chosen=True)))
    total(by(peak, spec.PEAK_FALL), -by(HIGHEST)).sets("low")
    total(by(HIGHEST), -by(peak)).sets("higher")
    total(by(peak)).to(HIGHEST, "tops")
    total(by(peak, spec.CEILING_MARGIN), by(ONE, 2.0**-CEILING_FRACTION)).to(Sink.PEAK)


def judge_coefficients(program: Sums, s: Sum, distance: Sum, error: Sum, left: Sum) -> None:
    """At one point: x - s, the feedback's `error` against s, and what is `left` of x beside its gain."""
    total = program.sum
    near, power = total(by(ONE, spec.DISTANCE_FLOOR), -square(distance)).sets("differs"), total(square(s))
    lenient = by(power, spec.UNUSABLE - spec.IMPLAUSIBLE).only("lenient")
    total(by(near), by(power, spec.IMPLAUSIBLE), lenient).sets("implausible")
    bypassed, shrunk = total(by(error), by(left)), total(by(error, spec.WORSE_THAN_BYPASS**-0.5))
    program.fine(square(bypassed), -square(shrunk), by(ONE, spec.HARM_FLOOR)).sets("worse")
    if program.plan.renews_gain:
        total(by(ONE, spec.ROUGH * FINE), -by(NOISE)).sets("rough")
        along = total(by_conjugate(distance, s)).real()
        shrinkage = total(by(SHRINKAGE, 1 - spec.LEVEL_RATE), -by(along, spec.LEVEL_RATE))
        shrinkage.to(SHRINKAGE, "heard").sets("amplifies")
