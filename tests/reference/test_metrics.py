import numpy as np
import pytest
from scipy.signal import welch

from dpdhw.reference import metrics
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.channels import Channels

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


def test_the_channel_sets_the_offset_and_the_occupied_band_the_filter():
    nr = Channels(width=100 / 983.04, occupied=98.28 / 983.04)
    carrier = multicarrier(8192, rms=1, bandwidth=nr)
    assert metrics.aclr_db(carrier, nr) < -110
    leaking = carrier + 1e-2 * tone(53 / 983.04) + 1e-3 * tone(-190 / 983.04)
    assert metrics.aclr_db(leaking, nr) == pytest.approx(-40, abs=0.2)
    assert metrics.aclr_db(leaking, nr, order=2) == pytest.approx(-60, abs=0.2)
    assert metrics.aclr_db(leaking, nr.occupied) < -100  # LTE's ratio misses the nearest shoulder


@pytest.mark.parametrize(("opendpd", "first", "second"), [(False, -33.98, -47.96), (True, -40, -60)])
def test_each_side_counts_against_the_carrier_beside_it_but_for_opendpd(opendpd, first, second):
    channels = Channels(width=0.05, occupied=0.045, carriers=3, against_strongest=opendpd)
    signal = tone(-0.05) + 2 * tone(0.0) + 0.5 * tone(0.05) + 2e-2 * tone(-0.1) + 2e-3 * tone(0.15)
    figures = metrics.leakage(signal[None], channels)
    assert figures == {
        "aclr_db": [pytest.approx(first, abs=0.01)],
        "second_aclr_db": [pytest.approx(second, abs=0.01)],
        "beam_aclr_db": None,
    }


def test_no_figure_is_given_beyond_the_sample_rate_or_the_resolution():
    assert metrics.leakage(SIGNAL[None], Channels.of(0.2))["second_aclr_db"] is None
    assert metrics.leakage(SIGNAL[None], Channels.of(0.32))["aclr_db"] is None
    assert metrics.leakage(SIGNAL[None, :512], Channels(0.2035, 0.2))["aclr_db"] is None


def test_the_bins_of_the_psd_add_up_to_the_power():
    frequencies, power = metrics.psd(3 * tone(-0.25))
    assert power.sum() == pytest.approx(9)
    assert frequencies[power.argmax()] == -0.25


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


@pytest.mark.parametrize("shape", [(700,), (2, 3, 5000), (70_001,)])
def test_the_spectrum_is_scipys_welch(shape):
    signal = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    size = min(1024, shape[-1])
    options = {"noverlap": size - size // 4, "detrend": False, "return_onesided": False}
    _, density = welch(signal, window=np.kaiser(size, 14), **options)
    np.testing.assert_allclose(metrics.psd(signal)[1], np.fft.fftshift(density, axes=-1) / size)
