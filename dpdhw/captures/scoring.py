"""Scores on captures that training did not see."""

from collections.abc import Sequence

import numpy as np

from dpdhw.captures.loading import Captures
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.basis import apply_polynomial, memory_of
from dpdhw.reference.metrics import decibels, mean_power
from dpdhw.spec.basis import Term

_CHUNK = 1 << 16


def held_out_nmse_db(
    terms: Sequence[Term], coefficients: Complexes, source: Complexes, target: Complexes
) -> float:
    """How far the polynomial of `source` is from `target`, once its delay lines have filled."""
    memory = memory_of(terms)
    if len(source) <= memory:
        raise InputError(
            f"the terms reach back {memory} samples, and only {len(source)} are left for scoring; "
            "use a longer capture or a larger --holdout"
        )
    error = power = 0.0
    for start in range(memory, len(source), _CHUNK):
        wanted = target[start : start + _CHUNK]
        estimate = apply_polynomial(terms, coefficients, source[start - memory : start + _CHUNK])[memory:]
        error += float(mean_power(estimate - wanted)) * len(wanted)
        power += float(mean_power(wanted)) * len(wanted)
    return float(decibels(error / max(power, np.finfo(float).tiny)))


def post_inverse_nmse_db(terms: Sequence[Term], per_amplifier: Complexes, captures: Captures) -> list[float]:
    """For each PA: the polynomial of its held-out output against its input, in the user's units."""
    return [
        held_out_nmse_db(terms, row, test.feedback, test.sent)
        for row, test in zip(per_amplifier, captures.test, strict=True)
    ]


def overall_db(levels: Sequence[float]) -> float:
    """The PAs' mean, taken of the powers."""
    return float(decibels(np.mean(10 ** (np.array(levels) / 10))))
