"""A receiver's spurs and DC blocker are taken out, and an unmodulated carrier is left in."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, lfilter

from dpdhw.captures import CaptureOptions, load_captures
from dpdhw.errors import InputError
from dpdhw.reference.metrics import nmse_db
from tests.captures.diagnosis import bench
from tests.captures.diagnosis.bench import answer, examine, finding, kinds, merits, sampled, traffic

X = traffic(16384)
Y = answer(X)
N = np.arange(len(X))


@pytest.fixture(scope="module")
def sound():
    return merits(examine(X, Y))


def tone(frequency, dbc):
    return Y.std() * 10 ** (dbc / 20) * np.exp(2j * np.pi * frequency * N)


def averaged(signal, length):
    return uniform_filter1d(signal.real, length, mode="wrap") + 1j * uniform_filter1d(
        signal.imag, length, mode="wrap"
    )


@pytest.mark.parametrize(
    "spurs",
    [
        [(0.13, -35)],
        [(0.0371, -30)],
        [(-0.2203, -50)],
        [(0.41, -15)],
        [(-0.3, -35), (0.17, -40), (0.01, -45)],
    ],
    ids=str,
)
def test_spurs_are_measured_and_removed(sound, spurs):
    diagnosis = examine(X, Y + sum(tone(*spur) for spur in spurs))
    assert kinds(diagnosis) == {"spur"}
    assert all(
        f"{dbc} dBc at {frequency:.3g} of" in finding(diagnosis, "spur").text for frequency, dbc in spurs
    )
    assert (merits(diagnosis) < sound + 0.5).all()


def test_a_spur_is_removed_beside_a_carrier_offset_and_a_delay():
    received = sampled(Y, (N - 20.4) % len(N)) * np.exp(0.05j * N)
    diagnosis = examine(X, received + tone(0.13, -35))
    assert kinds(diagnosis) == {"spur", "carrier"}
    assert (merits(diagnosis) < merits(examine(X, received)) + 0.5).all()


BLOCKED = {
    **{f"pole {pole}": lfilter([1, -1], [1, -pole], Y) for pole in (0.99, 0.999, 0.9998)},
    "already settled": lfilter([1, -1], [1, -0.999], np.tile(Y + 0.1, 2))[len(Y) :],
    "second order": lfilter(*butter(2, 4e-4, "highpass"), Y),
    "linear phase": Y - averaged(averaged(Y, 1025), 1025),
}


@pytest.mark.parametrize("name", BLOCKED)
def test_a_dc_blockers_notch_is_filled_in(sound, name):
    diagnosis = examine(X, BLOCKED[name])
    assert kinds(diagnosis) == {"dc_blocker"}
    # Left in, each costs 17 to 36 dB of NMSE.
    assert (merits(diagnosis) < sound + (3 if name in ("pole 0.99", "linear phase") else 1)).all()


@pytest.mark.parametrize("depth", [0.055, 0.3])
def test_a_dip_of_the_pa_is_no_dc_blocker(depth):
    assert not examine(X, answer(X - depth * lfilter([0.02], [1, -0.98], X))).findings


@pytest.mark.parametrize("period", [128, 512])
def test_the_lines_of_a_repeating_waveform_are_no_spurs(period):
    spectrum = (
        np.random.default_rng(0).normal(size=(period, 2)) @ [1, 1j] * (abs(np.fft.fftfreq(period)) < 0.05)
    )
    sent = np.tile(np.fft.ifft(spectrum), len(X) // period)
    sent *= 0.25 / sent.std()
    assert not kinds(examine(sent, answer(sent, bench.thermal, 70))) & {"spur", "dc_blocker"}


def amplitude_modulated(width, depth, centre):
    audio = traffic(len(X), 1, width).real
    return (
        0.35
        * (1 + depth * audio / abs(audio).max())
        * np.exp(0.7j + 2j * np.pi * round(centre * len(X)) / len(X) * N)
    )


@pytest.mark.parametrize(
    ("width", "depth", "centre", "delay"),
    [
        (0.05, 0.9, 0, 0),
        (0.01, 0.9, 0, 300),
        (0.2, 0.5, 0, 41.3),
        (0.05, 0.9, 0.03, 300),
        (0.1, 1, -0.1, 7.6),
    ],
)
def test_am_keeps_its_carrier_and_its_side_bands_set_the_channel(width, depth, centre, delay):
    sent = amplitude_modulated(width, depth, centre)
    received = sampled(answer(sent, bench.saleh), (N - delay) % len(N))
    captures = load_captures(CaptureOptions(sent, received, gain=abs(bench.GAIN)), bench.TERMS)
    train, alignment = captures.train[0], captures.alignments[0]
    assert not captures.warnings and alignment.input_offset == 0
    assert alignment.delay == pytest.approx(delay, abs=0.05)
    assert nmse_db(train.feedback * alignment.gain, bench.GAIN * bench.saleh(train.sent)) < -48 or centre
    assert nmse_db(abs(train.feedback), abs(bench.saleh(train.sent))) < -48
    assert captures.channels.occupied == pytest.approx(width, abs=0.003)
    assert captures.channels.centre == pytest.approx(centre, abs=0.02 * width)


def test_an_offset_that_never_reached_the_pa_is_still_removed():
    diagnosis = examine(X + 0.1, Y)
    assert kinds(diagnosis) == {"input_offset"}
    assert diagnosis.alignment.input_offset == pytest.approx(0.1 + X.mean())


@pytest.mark.parametrize(
    "level", [N % 1000 / 1100, abs(N % 2048 - 1024) / 1100, 0.9 * 0.02 ** (N % 4000 / 4000)]
)
def test_a_sweep_that_repeats_is_still_refused(level):
    sent = level * np.exp(0.2j * N) + bench.noise(len(N), 45)
    with pytest.raises(InputError, match="power sweep"):
        examine(sent, answer(sent))
