import numpy as np
import pytest

from dpdhw.captures import CaptureOptions, load_captures
from dpdhw.captures.channels import find_channels
from dpdhw.captures.opendpd import read_folder
from dpdhw.captures.pairing import Found
from dpdhw.errors import InputError
from dpdhw.reference.metrics import aclr_db
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.channels import Channels
from dpdhw.spec.loader import load_config

RATE = 491.52e6
NR = multicarrier(32768, bandwidth=98.28e6 / RATE)


def find(signal=NR, rate=RATE, found=None, **options):
    return find_channels(CaptureOptions(signal, **options), found or Found(), rate, signal)


def test_the_bandwidth_sets_the_offset_and_the_filter_is_measured_or_given():
    measured = find(bandwidth=100e6)
    assert measured.offset() * RATE == pytest.approx(100e6)
    assert measured.occupied * RATE == pytest.approx(98.28e6, abs=0.3e6)
    given = find(bandwidth=100e6, occupied_bandwidth=98.28e6)
    assert given.describe(RATE) == "filters of 98.28 MHz, 100 MHz apart"


def test_a_channel_that_nobody_stated_is_called_assumed():
    for channels in (find(rate=None), find(occupied_bandwidth=98.28e6)):
        assert channels.width / channels.occupied == pytest.approx(1.11)
        assert "assumed" in channels.describe()


def test_each_of_several_carriers_gets_its_own_filter():
    signal = multicarrier(32768, bandwidth=Channels(20e6 / RATE, 18e6 / RATE, 5))
    channels = find(signal, bandwidth=20e6, carriers=5)
    assert channels.occupied * RATE == pytest.approx(18e6, abs=0.3e6)
    assert aclr_db(signal, channels) < -100
    find(signal, found=(found := Found()), bandwidth=20e6)
    assert "--carriers" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 100e6, "occupied_bandwidth": 101e6}, "exceeds the channel"),
        ({"bandwidth": 100e6, "carriers": 5}, "exceeds the sample rate"),
        ({"occupied_bandwidth": 98e6, "rate": None}, "--sample-rate"),
    ],
)
def test_impossible_channels_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        find(**options)


@pytest.mark.parametrize("name", ["DPA_200MHz", "APA_200MHz"])
def test_opendpds_folders_get_opendpds_figure(captures, name):
    from scipy.signal import welch

    options, found = CaptureOptions(captures / name), Found()
    _, (test,) = read_folder(captures / name, options, found)
    rate, carriers = found.sample_rates[0], found.carriers[0]
    frequencies, power = welch(test.received, rate, nperseg=2560, return_onesided=False)
    edges = 200e6 * (np.arange(-1, carriers + 2) / carriers - 0.5)
    lower, *inside, upper = np.histogram(frequencies, edges, weights=power)[0]
    expected = 10 * np.log10(max(lower, upper) / max(inside))
    channels = find_channels(options, found, rate, test.sent)
    assert aclr_db(test.received, channels) == pytest.approx(expected, abs=0.5)
    assert not found.warnings


def turned(signal, centre):
    return signal * np.exp(2j * np.pi * round(centre * len(signal)) * np.arange(len(signal)) / len(signal))


def compressed(signal):
    return signal * (1 - 0.5 * abs(signal) ** 2)


@pytest.mark.parametrize(("width", "centre"), [(0.04, 0.06), (0.1, -0.012), (0.2, 0.15), (0.03, -0.4)])
@pytest.mark.parametrize("stated", ["nothing", "widths", "all"])
def test_a_carrier_off_the_centre_has_the_aclr_of_one_on_it(width, centre, stated):
    signal, found = multicarrier(32768, bandwidth=width), Found()
    options = (
        {"bandwidth": 1.11 * width * RATE, "occupied_bandwidth": width * RATE} if stated != "nothing" else {}
    )
    channels = find(
        turned(signal, centre), found=found, centre=centre * RATE if stated == "all" else None, **options
    )
    assert channels.centre == pytest.approx(centre, abs=0.005 * width) and not found.warnings
    expected = aclr_db(compressed(signal), width)
    assert aclr_db(compressed(turned(signal, centre)), channels) == pytest.approx(expected, abs=0.2)


def test_a_partial_load_stays_in_its_channel_and_elsewhere_is_doubted():
    signal, found = multicarrier(32768, bandwidth=0.05), Found()
    assert find(turned(signal, -0.07), found=found, bandwidth=100e6).centre == 0 and not found.warnings
    assert find(turned(signal, 0.2), found=found, bandwidth=100e6).centre == pytest.approx(0.2, abs=1e-3)
    assert "--centre" in found.warnings[0]


def test_unequal_carriers_do_not_move_the_centre():
    one = multicarrier(32768, bandwidth=18e6 / RATE)
    signal = turned(one, -10e6 / RATE) + 0.3 * turned(one[::-1], 10e6 / RATE)
    assert find(signal, bandwidth=20e6, carriers=2).centre == 0


def test_a_radio_frequency_is_no_centre():
    with pytest.raises(InputError, match="not the radio frequency"):
        find(centre=3.5e9)


def test_a_configs_signal_gives_the_channels_that_it_describes():
    section = load_config("measured", {"signal.sample_rate": RATE, "signal.bandwidth": 100e6}).signal
    own, other = (
        load_captures(CaptureOptions(signal, compressed(signal)), signal=section)
        for signal in (NR[:8192], multicarrier(8192, bandwidth=0.1))
    )
    assert own.channels.describe(own.sample_rate) == "filters of 98.28 MHz, 100 MHz apart"
    assert other.channels.assumed and other.sample_rate is None


@pytest.mark.parametrize(
    ("width", "centre", "edge", "missing"),
    [
        (0.2, 0, 0.36, {"second_aclr_db": "beyond the sample rate"}),
        (0.1, 0, 0.18, {"second_aclr_db": "receiver's filter"}),
        (0.1, 0, 0.3, {}),
        (0.1, 0, 0.12, {"aclr_db": "too narrow"}),
        (0.1, 0.1, 0.2, {"aclr_db": "too narrow"}),
        (0.4, 0, 0.5, {"aclr_db": "at least 1.3 times as fast"}),
    ],
)
def test_a_filter_withholds_only_the_aclr_that_it_cuts(width, centre, edge, missing):
    sent = turned(multicarrier(16384, bandwidth=width), centre)
    whole = compressed(sent * (1 - 0.4 * np.exp(-abs(sent) / 0.15)))  # class AB: its regrowth is wide
    passed = np.cos(np.pi / 2 * np.clip((abs(np.fft.fftfreq(len(sent))) - edge) / (edge / 6), 0, 1)) ** 2
    captures = load_captures(CaptureOptions(sent, np.fft.ifft(np.fft.fft(whole) * passed)))
    reasons = captures.unsupported(len(sent))
    assert reasons.keys() == missing.keys() and all(missing[name] in reasons[name] for name in missing)
    assert bool(captures.warnings) == (missing.get("aclr_db") == "too narrow")
    if "aclr_db" not in missing:
        stated = aclr_db(captures.train[0].feedback, captures.channels)
        assert stated == pytest.approx(aclr_db(whole, width), abs=0.3)
