"""The filters around the PAs, which give them memory."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.effect import Effect, Moment
from dpdhw.reference.radio.scene import Scene


def fir(taps: Complexes) -> Effect | None:
    """The same for every row."""
    if len(taps) == 1 and taps[0] == 1:
        return None
    memory, kernel = len(taps) - 1, taps[::-1].conj()

    def apply(samples: Complexes, _: Moment) -> Complexes:
        # One call for all rows; what runs from one into the next is cut off.
        joined = np.correlate(samples.ravel(), kernel, "full")[: samples.size]
        return joined.reshape(samples.shape)[:, memory:]

    return Effect(apply, memory)


def input_filter(scene: Scene) -> Effect | None:
    return fir(scene.conditions.filter_taps("input_filter"))


def output_filter(scene: Scene) -> Effect | None:
    return fir(scene.conditions.filter_taps("output_filter"))
