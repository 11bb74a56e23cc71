"""What the predistorter takes: the signal itself, or what the bit-true front end makes of it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.model.frontend.front_end import FrontEndModel
from dpdhw.signals.alignment import repeated
from dpdhw.signals.making import signal_bursts
from dpdhw.signals.signal import Signal, runs
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import frontend_delay

_BEAT = 8  # input samples: whole beats at any width


def predistorter_signal(config: Config, signal: Signal, most: int | None = None) -> Complexes:
    """[input, time], at the output's rate and with no delay: the longest burst, up to `most` samples."""
    factor = signal.interpolation
    burst = max(runs(signal.on), key=lambda run: run.stop - run.start)
    length = (burst.stop - burst.start) * factor
    length = min(length, most or length)
    if not config.frontend.present:
        return signal.samples[:, burst.start : burst.start + length]
    # Twice the delay fills the filters, and once more empties them.
    delay, hardware = frontend_delay(config), config.hardware
    lead = -(-2 * delay // factor)
    needed = _BEAT * ((2 * lead + length // factor) // _BEAT + 1)
    samples = np.array([repeated(row, burst.start - lead, needed) for row in signal.samples])
    words, _ = FrontEndModel(config).process(hardware.sample_format.quantise(samples / hardware.full_scale))
    first = lead * factor + delay
    return hardware.sample_format.to_complex(words[:, first : first + length]) * hardware.full_scale


def predistorter_bursts(config: Config, burst: int) -> Iterator[Complexes]:
    """The endless training signal without its pauses, in [input, burst] pieces."""
    return signal_bursts(config, burst, partial(predistorter_signal, config))
