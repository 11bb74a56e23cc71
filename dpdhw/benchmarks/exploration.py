"""How long `explore` takes on captures of a large array."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dpdhw.captures.options import CaptureOptions
from dpdhw.commands.explore import explore
from dpdhw.reference.amplifiers import amplifiers_for
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.loader import load_config

_CACHE = "DPDHW_CACHE"
_SAMPLES = 20_000
_SNR_DB = 50
_FILTERS = np.array([[0.97, 0.04 + 0.02j, -0.01 - 0.02j], [0.98, 0.03 - 0.03j, -0.01 + 0.03j]])


def _array_captures(amplifiers: int) -> CaptureOptions:
    """The paper's random PAs between short filters that differ too, each with its own delay and noise."""
    random, signal = np.random.default_rng(0), multicarrier(_SAMPLES)
    bank = amplifiers_for(load_config("paper-ff", {"structure.amplifiers": amplifiers}))
    before, after = _FILTERS[:, None] * (1 + 0.1 * random.normal(size=(2, amplifiers, 3)))
    outputs = bank(np.array([np.convolve(signal, taps)[:_SAMPLES] for taps in before]))
    noise = random.normal(0, signal.std() * 10 ** (-_SNR_DB / 20) / np.sqrt(2), (*outputs.shape, 2)) @ [1, 1j]
    delayed = (
        np.convolve(row, np.pad(taps, (pa, 0)))[:_SAMPLES]
        for pa, (row, taps) in enumerate(zip(outputs, after, strict=True))
    )
    return CaptureOptions(signal, [row + own for row, own in zip(delayed, noise, strict=True)])


@contextmanager
def _empty_cache() -> Iterator[None]:
    usual = os.environ.get(_CACHE)
    with tempfile.TemporaryDirectory() as cache:
        os.environ[_CACHE] = cache
        try:
            yield
        finally:
            del os.environ[_CACHE]
            os.environ.update({} if usual is None else {_CACHE: usual})


def measure_explore(folder: Path, amplifiers: int = 64) -> float:
    """CPU seconds of `explore` with its defaults, in one process and with nothing to resume."""
    captures = _array_captures(amplifiers)
    with _empty_cache():
        started = time.process_time()
        explore(output_dir=folder, captures=captures, jobs=1)
        return time.process_time() - started
