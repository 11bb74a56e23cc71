"""What the predistorter is given: the config's signal, through its front end if it has one."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.model.frontend.front_end import FrontEndModel
from dpdhw.reference.signals import Stream
from dpdhw.signals.making import make_signal
from dpdhw.signals.signal import Signal
from dpdhw.spec.config import Config
from dpdhw.spec.streams import input_stream

_PART = 16384  # samples that are made at a time


def predistorter_samples(config: Config, signal: Signal) -> Complexes:
    """One period [input, time] at the output's rate and in the user's units, less the front end's delay."""
    if not config.frontend.present:
        return signal.samples
    model, words, full_scale = (
        FrontEndModel(config),
        config.hardware.sample_format,
        config.hardware.full_scale,
    )
    lanes, length = input_stream(config).lanes, signal.samples.shape[1]
    # The signal repeats, so its own ends fill the filters.
    margin = 2 * model.delay // signal.interpolation + 1
    ends = (margin, margin + -(length + 2 * margin) % lanes)
    outputs, _ = model.process(
        words.quantise(np.pad(signal.samples, ((0, 0), ends), "wrap") / full_scale), None
    )
    start = margin * signal.interpolation + model.delay
    return words.to_complex(outputs[:, start : start + length * signal.interpolation]) * full_scale


def on_air(config: Config, signal: Signal) -> Complexes:
    """`predistorter_samples` without the uplink, from which nothing is learnt."""
    return predistorter_samples(config, signal)[:, signal.on.repeat(signal.interpolation)]


def probe_signal(config: Config, length: int) -> Complexes:
    """At most so many samples `on_air`, which neither training nor scoring sees unless they are a file's."""
    return on_air(config, make_signal(config, length, stream=Stream.CALIBRATION))[:, :length]


def training_bursts(config: Config, burst: int) -> Iterator[Complexes]:
    """The endless training signal `on_air`, as [input, burst] pieces. It does not depend on `burst`."""
    waiting = samples = np.zeros((config.structure.inputs, 0), dtype=np.complex128)
    for part in count():
        if not part or not config.signal.file:
            samples = on_air(config, make_signal(config, _PART, part=part))
        waiting = np.concatenate([waiting, samples], axis=1)
        while waiting.shape[1] >= burst:
            yield waiting[:, :burst]
            waiting = waiting[:, burst:]
