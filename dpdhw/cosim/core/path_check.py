"""Holds the front end and the side band to the model. The scoreboard takes over at the predistorter."""

from collections.abc import Iterator

import numpy as np

from dpdhw.cosim.core.trace import Trace
from dpdhw.spec.config import Config


def _front_end(config: Config, trace: Trace) -> Iterator[tuple[str, int]]:
    shape = (config.structure.inputs, config.hardware.samples_per_clock, 2)
    beats = [config.hardware.sample_format.unpack(beat, shape) for beat in trace.frontend_outputs]
    got, expected = np.concatenate(beats, axis=1), np.concatenate(trace.inputs, axis=1)
    if got.shape[1] > expected.shape[1]:
        yield f"the front end gave {got.shape[1]} samples, and the model only {expected.shape[1]}", 1
    elif len(wrong := np.argwhere((got != expected[:, : got.shape[1]]).any(axis=2).T)):
        time, channel = wrong[0].tolist()
        yield (
            f"sample {time} of the front end's output {channel} is {got[channel, time].tolist()}, "
            f"and the model has {expected[channel, time].tolist()}",
            len(wrong),
        )


def _sideband(trace: Trace) -> Iterator[tuple[str, int]]:
    got, expected = np.array(trace.output_sideband), np.concatenate(trace.sideband)
    beats = min(len(got), len(expected))
    if len(wrong := np.flatnonzero(got[:beats] != expected[:beats])):
        beat = int(wrong[0])
        yield f"TUSER of output beat {beat} is {got[beat]}, and the model has {expected[beat]}", len(wrong)


def path_mismatches(config: Config, trace: Trace) -> Iterator[tuple[str, int]]:
    """The first of each kind, and how many there are."""
    if trace.frontend_outputs and trace.inputs:
        yield from _front_end(config, trace)
    if trace.output_sideband and trace.sideband:
        yield from _sideband(trace)
