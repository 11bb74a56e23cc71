from itertools import islice

import numpy as np
import pytest

from dpdhw.engines.drive import training_bursts
from dpdhw.reference.signals import Stream, drive_signal, multicarrier
from dpdhw.spec.loader import load_config


@pytest.mark.parametrize(("papr_db", "bandwidth"), [(3.0, 0.2), (7.0, 0.2), (7.0, 0.03), (8.5, 0.31)])
def test_level_peaks_and_band(papr_db, bandwidth):
    signal = multicarrier(8192, rms=0.1, papr_db=papr_db, bandwidth=bandwidth)
    assert np.sqrt(np.mean(np.abs(signal) ** 2)) == pytest.approx(0.1)
    assert papr_db - 0.1 < 20 * np.log10(np.abs(signal).max() / 0.1) <= papr_db
    spectrum = np.abs(np.fft.fft(signal))
    assert spectrum[np.abs(np.fft.fftfreq(8192)) >= bandwidth / 2].max() < 1e-9 * spectrum.max()


def test_a_seed_repeats_and_any_length_is_given():
    np.testing.assert_array_equal(multicarrier(1500, seed=4), multicarrier(2048, seed=4)[:1500])
    assert multicarrier(1).shape == (1,)


def test_streams_inputs_and_seeds_are_unrelated():
    config = load_config("example", {"structure.subarrays": 2, "structure.inputs": 2})
    reseeded = load_config(config, {"simulation.seed": 2})
    signals = np.vstack(
        [next(training_bursts(config, 16384))]
        + [drive_signal(c, 16384, Stream.SCORING) for c in (config, reseeded)]
    )
    assert np.abs(np.corrcoef(signals) - np.eye(6)).max() < 0.1


def test_the_training_signal_does_not_depend_on_the_burst():
    config = load_config("example")
    pieces = np.hstack(list(islice(training_bursts(config, 7000), 3)))
    np.testing.assert_array_equal(pieces, next(training_bursts(config, 21000)))
