import numpy as np
import pytest

from dpdhw.reference import metrics
from dpdhw.reference.signals import multicarrier

SIGNAL = multicarrier(8192)


def tone(frequency):
    return np.exp(2j * np.pi * frequency * np.arange(len(SIGNAL)))


def test_evm_counts_a_gain_error_unless_it_is_removed():
    distortion = 0.25 * 0.01 * tone(0.25)
    assert metrics.evm_percent(1.05 * SIGNAL, SIGNAL) == pytest.approx(5)
    assert metrics.evm_percent(3j * (SIGNAL + distortion), SIGNAL, remove_gain=True) == pytest.approx(1)
    assert metrics.nmse_db(SIGNAL + distortion, SIGNAL) == pytest.approx(-40)


def test_a_perfect_or_dead_output_gives_finite_figures():
    assert metrics.nmse_db(SIGNAL, SIGNAL) == -300
    assert metrics.evm_percent(0 * SIGNAL, SIGNAL, remove_gain=True) == pytest.approx(100)


def test_aclr_takes_the_worse_side_and_only_the_adjacent_channel():
    signal = tone(0.02) + 1e-4 * tone(0.222) + 1e-3 * tone(-0.3) + 0.1 * tone(0.4)
    assert metrics.aclr_db(signal, 0.2) == pytest.approx(-60, abs=0.01)
    assert metrics.aclr_db(SIGNAL, 0.2) < -110


def test_psd_equals_scipys_welch():
    from scipy.signal import welch

    _, expected = welch(
        SIGNAL, window=np.kaiser(1024, 14), noverlap=768, detrend=False, return_onesided=False
    )
    np.testing.assert_allclose(metrics.psd(SIGNAL)[1], np.fft.fftshift(expected) / 1024, atol=1e-15)


def test_psd_db_puts_the_band_at_zero():
    frequencies, density = metrics.psd_db(7 * SIGNAL, 0.2)
    assert np.mean(10 ** (density[np.abs(frequencies) <= 0.1] / 10)) == pytest.approx(1)


def test_common_distortion_follows_the_beam_and_one_pas_goes_everywhere():
    weights = metrics.steering_vectors(8, [30.0]).T
    distortion = 0.25 * 0.01 * tone(0.25)
    common = metrics.far_field(weights * (SIGNAL + distortion), SIGNAL[None])
    assert common.angles_deg[common.signal_db.argmax()] == 30
    lobes = common.signal_db > -40
    np.testing.assert_allclose((common.distortion_db - common.signal_db)[lobes], -40, atol=1e-6)
    lone = metrics.far_field(weights * (SIGNAL + np.eye(8)[:, :1] * distortion), SIGNAL[None])
    np.testing.assert_allclose(lone.distortion_db, -40 - 20 * np.log10(8), atol=1e-6)
