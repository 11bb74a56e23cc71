"""The time from the core's output to its feedback input."""

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.scene import Scene


def delay_line(whole: NDArray[np.float64], taps: NDArray[np.inexact]) -> Effect:
    """Each row is `whole` samples late, and then passes its own `taps` [row, tap]."""
    width, least, most = taps.shape[1], int(whole.min()), int(whole.max())
    starts, kernels = (most - whole.astype(int)).tolist(), taps[:, ::-1].conj().astype(np.complex128)
    spread, span = most - least, most - least + width - 1
    is_plain = bool((taps == 1).all())

    def apply(samples: Complexes, _: Moment) -> Complexes:
        if not span:
            return samples if is_plain else samples * taps
        length = samples.shape[1] - spread
        rows = zip(samples, starts, kernels, strict=True)
        return np.array([np.correlate(row[start : start + length], kernel) for row, start, kernel in rows])

    return Effect(apply, most + width - 1, -least)


def loop_delay(scene: Scene) -> Effect:
    return delay_line(*scene.conditions.feedback_paths(scene.receivers))
