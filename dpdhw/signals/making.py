"""From a config to its signal."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from dpdhw.captures.options import check_count
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.signals import Stream, drive_signal
from dpdhw.signals.files import file_signal
from dpdhw.signals.nr_signal import nr_signal
from dpdhw.signals.signal import Signal
from dpdhw.spec.config import Config
from dpdhw.spec.loader import ConfigSource, load_config

_PERIOD, _SHORTEST_PERIOD = 32768, 1024  # of the multicarrier signal
_TRAINING_PART = 16384


def make_signal(
    config: ConfigSource,
    length: int | None = None,
    *,
    stream: Stream = Stream.TRAINING,
    part: int = 0,
    levels_db: Sequence[float] | None = None,
    resource_blocks: Sequence[int] | None = None,
) -> Signal:
    """The signal that `[signal]` describes, or else the multicarrier signal of `[simulation]`.

    An NR signal has at least `length` samples, by default 10 ms; a file keeps its own length. Another `part`
    or `stream` carries other data. For NR, `levels_db` gives each carrier's level, lowest carrier first, and
    `resource_blocks` the numbers of those in use. Raises InputError.
    """
    config = load_config(config)
    check_count("length", length, 1)
    section, simulation, inputs = config.signal, config.simulation, config.structure.inputs
    interpolation = config.frontend.interpolation
    if section.is_nr and not section.file:
        seeds = [(simulation.seed, stream, number, part) for number in range(inputs)]
        return nr_signal(section, seeds, simulation.rms, interpolation, length, levels_db, resource_blocks)
    if levels_db is not None or resource_blocks is not None:
        raise InputError(
            "levels_db and resource_blocks are for NR: give signal.bandwidth, and no signal.file"
        )
    rate = section.sample_rate and section.sample_rate / interpolation
    if section.file:
        return file_signal(section.file, inputs, simulation.rms, config.channels, rate, interpolation)
    return _multicarrier(config, rate, length or _PERIOD, stream, part)


def _multicarrier(config: Config, rate: float | None, length: int, stream: Stream, part: int) -> Signal:
    simulation, factor, output_rate = (
        config.simulation,
        config.frontend.interpolation,
        config.signal.sample_rate,
    )
    width = (
        f"{simulation.bandwidth * output_rate / 1e6:.4g} MHz"
        if output_rate
        else f"{simulation.bandwidth:g} of the sample rate"
    )
    return Signal(
        drive_signal(config, length * factor, stream, part)[:, ::factor].copy(),
        rate,
        config.channels,
        on=np.ones(length, dtype=bool),
        beam=np.zeros(length, dtype=np.int64),
        interpolation=factor,
        description=f"multicarrier 64QAM, {width} wide, clipped to {simulation.papr_db:g} dB PAPR",
        seamless=length * factor >= _SHORTEST_PERIOD and length.bit_count() == 1,
    )


def signal_bursts(config: Config, burst: int) -> Iterator[Complexes]:
    """The endless training signal, as [input, burst] pieces. It does not depend on `burst`."""
    waiting = np.zeros((config.structure.inputs, 0), dtype=np.complex128)
    piece = None
    for part in count():
        if piece is None or not config.signal.file:
            piece = make_signal(config, _TRAINING_PART, part=part).samples
        waiting = np.concatenate([waiting, piece], axis=1)
        while waiting.shape[1] >= burst:
            yield waiting[:, :burst]
            waiting = waiting[:, burst:]
