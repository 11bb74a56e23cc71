"""The diagnosis's loop: fit a model, read its residual, follow the drift, until nothing moves."""

from dataclasses import replace
from functools import partial

import numpy as np

from dpdhw.captures.diagnosis.course import DELAY, LEVEL, PHASE, Course, Piece, Readings, chart, spread
from dpdhw.captures.diagnosis.examination import MATERIAL, Examination
from dpdhw.captures.diagnosis.findings import too_few_sound
from dpdhw.captures.diagnosis.relation import Match
from dpdhw.captures.diagnosis.residual import FLOOR
from dpdhw.captures.diagnosis.signals import ENOUGH_SAMPLES, chunks, in_blocks, power, sparse
from dpdhw.captures.diagnosis.walk import Walk
from dpdhw.reference.metrics import Reals

_COARSE = 0.005  # of the signal's power: less drift is left to the model's finer readings
_ROUNDS = 8
_CLIPPED = 4  # the mean surprise of samples that a limit has moved
_LINEAR_DELAY = 0.3  # over the bandwidth: beyond it, a block's slope no longer measures its delay
_BLOCK_PARTS = 3  # the residual is read in shorter blocks than the walk's
_SHORTEST_BLOCK = 8
_PROGRESS = 0.9  # of the last round's error
_QUICK_REACH = 4  # the interpolator's taps on each side, to place a step
_STALE = 0.9  # the share of a piece that a longer one answers
_FEWEST_BLOCKS = 4
_SETTLED = 0.25  # of the least drift that is followed


def examine(label: str, match: Match) -> Examination:
    walked = Walk(match).readings()
    if not walked.weights.any():
        raise too_few_sound(label, 0)
    seen = Examination(label, match, max(walked.block // _BLOCK_PARTS, _SHORTEST_BLOCK))
    course = _chart(seen, walked)
    if not np.array_equal(weights := _without_stale_pieces(walked, course, seen.lengths[0]), walked.weights):
        course = _chart(seen, replace(walked, weights=weights))
    lost = np.repeat(weights == 0, walked.block)
    seen.begin(course, np.pad(lost, (0, seen.lengths[1] - len(lost)), constant_values=True))
    if seen.clipped.any() and seen.surprise[seen.clipped].mean() < _CLIPPED:
        seen.may_clip = False  # coarse codes pile up by chance
        seen.move_to(course)
    _settle(seen, follows_delay=match.fixed is None)
    return seen


def _settle(seen: Examination, follows_delay: bool) -> None:
    first, first_start, first_errors = seen.course, seen.span.start, seen.error / seen.signal
    noise_before = np.inf
    for _ in range(_ROUNDS):
        noise = seen.noise
        if course := _next_course(seen, follows_delay):
            seen.move_to(course)
        elif seen.bad.any() and noise < _PROGRESS * noise_before:
            seen.judge()
        else:
            break
        noise_before = noise
    # A drift that explains nothing is none.
    if sum(seen.course.varies) > sum(first.varies):
        rows = sparse(np.flatnonzero(seen.usable), ENOUGH_SAMPLES)
        before = first_errors[np.clip(rows + seen.span.start - first_start, 0, len(first_errors) - 1)]
        if seen.error[rows].mean() / seen.signal > before.mean() / (1 + MATERIAL):
            seen.move_to(first)


def _misfit(seen: Examination, piece: Piece, places: Reals) -> Reals:
    errors = []
    for part in chunks(0, len(places)):
        source, gain, answer = seen.along(piece, places[part], _QUICK_REACH)
        if seen.memoryless:
            source = seen.memoryless.predict(source, gain / seen.unit, slice(0, len(source)))
        errors.append(abs((answer - source) * gain))
    return np.concatenate(errors)


def _chart(seen: Examination, walked: Readings) -> Course:
    least = _COARSE * seen.stimulus.scarcity(walked.block * int(np.count_nonzero(walked.weights)))
    return chart(
        walked, least / np.array([seen.stimulus.steepness, 1, 1]), seen.lengths, partial(_misfit, seen)
    )


def _without_stale_pieces(walked: Readings, course: Course, length: int) -> Reals:
    """The weights, without the pieces that answer what a longer one does, as an old buffer may."""
    answered, weights = np.zeros(length, dtype=bool), walked.weights.copy()
    for piece in sorted(course.pieces, key=len, reverse=True):
        own = slice(*np.searchsorted(walked.places, [piece.start, piece.stop]))
        places = walked.places[own][weights[own] > 0]
        sent = np.clip(np.rint(places - piece.delay(places)).astype(np.intp), 0, length - 1)
        if len(sent) and answered[sent].mean() > _STALE:
            weights[own] = 0
        elif len(sent):
            answered[max(sent[0] - walked.block, 0) : sent[-1] + walked.block] = True
    return weights


def _next_course(seen: Examination, follows_delay: bool) -> Course | None:
    """None if the residual shows nothing new."""
    blocks, block, old = seen.blocks, seen.block, seen.course
    weights = blocks.weights.copy()
    places: Reals = seen.span.start + block * np.arange(len(weights), dtype=float) + (block - 1) / 2
    cuts = np.array([piece.start - seen.span.start for piece in old.pieces[1:]], dtype=np.intp) // block
    weights[cuts[cuts < len(weights)]] = 0
    if (count := int(np.count_nonzero(sound := weights > 0))) < _FEWEST_BLOCKS:
        return None
    present, most = old.at(places), follows_delay * _LINEAR_DELAY / seen.stimulus.bandwidth
    values = present.copy()
    values[DELAY] += np.clip(blocks.delays, -most, most)
    values[LEVEL] += np.log(abs(blocks.gains))
    values[PHASE, sound] += np.unwrap(np.angle(blocks.gains[sound]))
    # Drift is weighed against the error that will remain without it.
    noise = (blocks.unexplained[sound].sum() / weights.sum() + FLOOR) * seen.stimulus.scarcity(count * block)
    least = MATERIAL * noise / np.array([blocks.steepness, 1, 1])
    envelope = in_blocks(power(seen.source), block).mean(axis=1, dtype=float)
    new = chart(
        Readings(places, weights, values, block, envelope), least, seen.lengths, partial(_misfit, seen)
    )
    moved = sum(
        spread(change, weights) / each for change, each in zip(new.at(places) - present, least, strict=True)
    )
    if moved < _SETTLED and new.varies == old.varies and len(new.pieces) == len(old.pieces):
        seen.course = replace(old, has_long_memory=new.has_long_memory)
        return None
    return new
