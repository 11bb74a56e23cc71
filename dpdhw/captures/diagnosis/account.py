"""What was removed and what was left out, in words and for a plot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dpdhw.captures.capture import stretches
from dpdhw.captures.diagnosis.course import DELAY, LEVEL, PHASE, Course
from dpdhw.captures.diagnosis.examination import Examination
from dpdhw.captures.diagnosis.findings import Finding, Place, frequency_text, listed, places_text
from dpdhw.captures.diagnosis.model import REACH
from dpdhw.captures.diagnosis.residual import STRONG
from dpdhw.captures.diagnosis.signals import in_blocks, power
from dpdhw.reference.metrics import Reals, decibels

_DB_PER_NEPER = 20 / math.log(10)
_POINTS = 400
_END = 64  # samples in which filters may still ring
_SHORTEST_BLOCK = 16  # of the plot
_SWING_POINTS = 256
_RAMP_VARIANCE = 12  # a ramp's squared range over its variance
_NOTABLE_JUMP = 8  # times what matters
_WHOLE_JUMP = 0.05  # samples from a whole number
_NOTABLE_STEP = 4  # times what matters
_RINGING = 0.25  # of the signal's power: a larger error at an end is a fault
_LONGEST_INPUT_GLITCH = 8 * REACH  # samples
_NOTABLE_SHARE = 0.02  # of the capture


@dataclass(frozen=True, eq=False)
class Trace:
    """For blocks of the output, at its samples `places`. Drifts are from their means, and were removed."""

    places: Reals
    origins: Reals  # the input's samples that they answer
    residual_db: Reals  # of every sample, from the signal's power
    left_out: Reals  # each block's share
    delay: Reals
    gain_db: Reals
    phase_deg: Reals


def trace_of(seen: Examination) -> Trace:
    block = min(max(len(seen.error) // _POINTS, _SHORTEST_BLOCK), len(seen.error))
    # At the very ends, the error is that of the model without memory, and would look like a fault.
    errors = np.where(seen.edge & ~seen.bad, seen.model.error, seen.error)
    error, left_out = (
        np.r_[in_blocks(each, block)[:-1].mean(axis=1), each[(len(each) // block - 1) * block :].mean()]
        for each in (errors, ~seen.usable)
    )
    places = seen.span.start + (np.arange(len(error)) + 0.5) * block
    drift = seen.course.at(places) - seen.course.means[:, None]
    numbers = np.array([seen.pair.received.place(int(n), int(n))[0] for n in places], dtype=float)
    residual = decibels(error / seen.signal)
    origins = places - drift[DELAY] - seen.course.means[DELAY]
    return Trace(
        numbers,
        origins,
        residual,
        left_out,
        drift[DELAY],
        _DB_PER_NEPER * drift[LEVEL],
        np.degrees(drift[PHASE]),
    )


def slope_of(course: Course, quantity: int) -> float:
    return float(course.longest.curves[quantity].slope)


def _swings(course: Course, quantity: int) -> tuple[float, float, float]:
    """Inside the pieces: the range of the slope, of the rest, and of both."""
    places = [np.linspace(piece.start, piece.stop, _SWING_POINTS) for piece in course.pieces]
    whole = [piece.curves[quantity](at) for piece, at in zip(course.pieces, places, strict=True)]
    slope = slope_of(course, quantity)
    rest = max(np.ptp(values - slope * at) for values, at in zip(whole, places, strict=True))
    ramp = abs(slope) * (course.pieces[-1].stop - course.pieces[0].start)
    return float(ramp), float(rest), float(max(ramp, *map(np.ptp, whole)))


def drift_findings(seen: Examination) -> Iterator[Finding]:
    course, rate = seen.course, seen.pair.sample_rate

    def notable(swing: float) -> bool:
        return seen.matters(swing**2 / _RAMP_VARIANCE, 0.5)

    yield from _steps(seen)
    ramp, rest, both = _swings(course, PHASE)
    carrier, stated = slope_of(course, PHASE) / math.tau, seen.pair.stated_carrier
    if stated and abs(beyond := math.remainder(carrier - stated, 1)) < abs(carrier):
        apart = frequency_text(-stated, rate)
        yield Finding(
            "centres", f"the files put the output's centre {apart} from the input's; it was shifted"
        )
        ramp, carrier = ramp * abs(beyond / carrier), beyond
        both = ramp + rest
    if is_offset := notable(ramp) and ramp > 2 * rest:
        text = (
            f"the output has a carrier frequency offset of {frequency_text(carrier, rate)}, which was removed"
        )
        yield Finding("carrier", text)
    if notable(swing := rest if is_offset else both):
        yield Finding(
            "phase_drift",
            f"the phase drifts by {math.degrees(swing):.3g} degrees; the slow drift was removed",
        )
    if notable(swing := _swings(course, LEVEL)[2]):
        text = f"the gain drifts by {_DB_PER_NEPER * swing:.2g} dB; the drift was removed"
        yield Finding("gain_drift", text)
    ramp, rest, both = _swings(course, DELAY)
    if notable(both * seen.stimulus.steepness**0.5):
        ppm = 1e6 * slope_of(course, DELAY)
        cause = f", as the sample clocks have an offset of {ppm:.3g} ppm" if ramp > 2 * rest else ""
        yield Finding("clock", f"the delay drifts by {both:.3g} samples{cause}; the output was resampled")


def _steps(seen: Examination) -> Iterator[Finding]:
    jumps, steps, side = {}, {}, seen.pair.received
    declared = {
        start for finding in seen.pair.findings if finding.kind == "breaks" for start, _ in finding.places
    }
    for left, right in pairwise(seen.course.pieces):
        delay, level, phase = (
            float(b(right.start) - a(right.start)) for a, b in zip(left.curves, right.curves, strict=True)
        )
        place, phase = side.place(right.start, right.start + 1), math.remainder(phase, math.tau)
        if any(abs(place[0] - start) <= REACH for start in declared):
            continue
        if seen.matters(delay**2 * seen.stimulus.steepness, _NOTABLE_JUMP):
            digits = 0 if abs(delay - round(delay)) < _WHOLE_JUMP < abs(delay) else 2
            jumps[place] = f"{delay * side.stride:+.{digits}f} at sample {place[0]}"
        elif seen.matters(level**2 + phase**2, _NOTABLE_STEP):
            size = f"{_DB_PER_NEPER * level:+.2f} dB and {math.degrees(phase):+.1f} degrees"
            steps[place] = f"{size} at sample {place[0]}"
    if jumps:
        text = f"the delay jumps by {listed([*jumps.values()])} (dropped samples?); the parts were realigned"
        yield Finding("jump", text, tuple(jumps))
    if steps:
        yield Finding(
            "step", f"the gain steps by {listed([*steps.values()])}, which was removed", tuple(steps)
        )


def left_out_findings(seen: Examination) -> Iterator[Finding]:
    sent, received = seen.pair.sent, seen.pair.received
    outputs: list[Place] = []
    inputs: list[Place] = []
    wild = received.wild[seen.span] | seen.wild_input
    for start, stop in stretches(seen.bad).tolist():
        part = slice(start, stop)
        slight = seen.error[part] < _RINGING * np.maximum(power(seen.prediction[part]), seen.signal)
        if (stop <= _END or start >= len(wild) - _END) and slight.all() and not wild[part].any():
            continue  # a filter that starts or ends
        worst = start + int(np.argmax(seen.error[part]))
        if (
            not seen.smooth[worst]
            and stop - start < _LONGEST_INPUT_GLITCH
            and not received.wild[seen.span][part].any()
        ):
            place = seen.span.start + worst
            origin = round(place - float(seen.course.at(np.array([place]))[DELAY, 0]))
            inputs.append(sent.place(origin, origin + 1))
            continue
        core = start + np.flatnonzero((seen.surprise[part] > STRONG) | seen.edge[part] | wild[part])
        if len(core) and (stop - start < 2 * seen.block or len(core) > (stop - start) / 2):
            start, stop = int(core[0]), int(core[-1]) + 1
        first = 0 if start <= REACH < stop else start + seen.span.start
        last = seen.span.stop if start < len(wild) - REACH <= stop else stop + seen.span.start
        outputs.append(received.place(first, last))
    share = np.count_nonzero(seen.bad) / len(seen.bad)
    amount = f" ({100 * share:.0f} % of the capture)" * bool(share > _NOTABLE_SHARE)
    if outputs:
        text = (
            f"the output does not follow the input at {places_text(outputs, received.saved)}, as with a "
            f"glitch, a stale start or a wrapped end; left out{amount}"
        )
        yield Finding("glitch", text.replace("at the", "in the"), tuple(outputs))
    if inputs:
        where = places_text(inputs, sent.saved)
        text = f"the input has a glitch or a splice at {where}, which the output lacks; left out"
        yield Finding("input_glitch", text, tuple(inputs))
    if seen.idle.any():
        places = tuple(sent.place(*run) for run in stretches(seen.stimulus.idle).tolist())
        where = places_text(places, sent.saved)
        text = f"the input is idle in {where}; left out, so the scores are for the signal alone"
        yield Finding("idle", text, places)
