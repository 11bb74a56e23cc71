"""Signals that are not saved as I beside Q."""

import numpy as np
import pytest

from dpdhw.errors import InputError
from tests.captures.files import X, Y, assert_is_the_pair, pairs, read


@pytest.fixture
def save(tmp_path):
    def saver(name, *columns, header=""):
        np.savetxt(tmp_path / name, np.c_[*columns], "%.17g", ",", header=header, comments="")
        return tmp_path / name

    return saver


DB, RADIANS, DEGREES = 20 * np.log10(abs(Y)), np.angle(Y), np.angle(Y, deg=True)
POLAR = {
    "Magnitude,Phase (rad)": (abs(Y), RADIANS),
    "Phase [\N{DEGREE SIGN}],Amplitude [V]": (DEGREES, abs(Y)),
    "mag_dB,phaseDeg": (DB, DEGREES % 360),
    "Power (dBm),Angle": (DB, DEGREES),
    "Power (mW),Angle": (abs(Y) ** 2, np.unwrap(RADIANS)),
    "time,abs(y),arg(y)": (np.arange(len(Y)), abs(Y), RADIANS),
    "Mag,Phase\ndBV,deg": (DB, DEGREES),
    "I,Q,Magnitude,Phase": (Y.real, Y.imag, abs(Y), RADIANS),
}


@pytest.mark.parametrize("header", POLAR)
def test_magnitude_and_phase(save, header):
    (recording,), found = read([X], [save("y.csv", *POLAR[header], header=header)])
    assert np.allclose(recording.received, Y, 1e-9) and not found.warnings


def test_magnitude_and_phase_of_both_sides_selected_or_nameless(save):
    both = save("b.csv", abs(X), abs(Y), np.angle(X), RADIANS, header="amp_in,amp_out,phase_in,phase_out")
    for options in ({}, {"input_select": "1,3", "output_select": "4,2"}):
        (recording,), _ = read([both], **options)
        assert np.allclose(recording.sent, X, 1e-9) and np.allclose(recording.received, Y, 1e-9)
    (recording,), _ = read([save("x.csv", abs(X), np.angle(X), header="in_mag,in_phase")], [Y])
    assert np.allclose(recording.sent, X, 1e-9)
    with pytest.raises(InputError, match="more than a turn"):
        read([X], [save("y.csv", abs(Y), DEGREES, header="Magnitude,Phase (rad)")])
    (recording,), found = read([X], [save("y.csv", abs(Y), DEGREES)])
    assert np.allclose(recording.received, Y, 1e-9) and "magnitude and phase" in found.warnings[0]


LEVELS = np.linspace(-30, 0, 100)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Pin,Pout,Phase", "power sweep"),
        ("Input power (dBm),Output power (dBm),AM/PM", "power sweep"),
        ("Frequency (Hz),Magnitude (dB),Phase", "frequency sweep"),
    ],
)
def test_sweeps_are_refused_whatever_is_selected(save, header, message):
    path = save("sweep.csv", LEVELS, np.sin(LEVELS), np.cos(LEVELS), header=header)
    for options in ({}, {"input_select": "1,2", "output_select": "2,3"}):
        with pytest.raises(InputError, match=message):
            read([path], **options)


@pytest.mark.parametrize(
    ("names", "headers"),
    [(("I_{}.txt", "Q_{}.txt"), ("", "")), (("{}Real.csv", "{}Imag.csv"), ("", "")), (("a{}", "b{}"), "IQ")],
)
def test_i_and_q_in_two_files(save, names, headers):
    def halves(side, signal):
        parts = zip(names, headers, (signal.real, signal.imag), strict=True)
        return [save(name.format(side), part, header=header) for name, header, part in parts]

    sent, received = halves("in", X), halves("out", Y)
    assert_is_the_pair(read(sent, received[::-1])[0])
    second = halves("out2", 2 * Y)
    recordings, _ = read(sent, [received[0], second[0], received[1], second[1]])
    assert np.array_equal([recording.received for recording in recordings], [Y, 2 * Y])
    with pytest.raises(InputError, match="two halves of one signal; leave out --interleaved"):
        read(sent, received, interleaved=True)


def test_two_real_files_are_two_amplifiers_only_if_the_user_says_so(save):
    files = [save("a.txt", Y.real), save("b.txt", Y.imag)]
    with pytest.raises(InputError, match=r"If they are I and Q.*--real output"):
        read([X], files)
    with pytest.raises(InputError, match="leave out --interleaved"):
        read([X], files, interleaved=True)
    assert np.array_equal([each.received for each in read([X], files, real="output")[0]], [Y.real, Y.imag])


def test_a_real_input(save, tmp_path):
    np.savez(tmp_path / "both.npz", x=X.real, y=Y, input_power=abs(X) ** 2)
    both = save("both.csv", X.real, pairs(Y), header="x,y_i,y_q")
    noise = np.random.default_rng(0).normal(size=len(X))
    for arguments, options, sent, warnings in (
        ([[tmp_path / "both.npz"]], {}, X.real, 0),
        ([[both]], {}, X.real, 0),
        ([[X.real], [Y]], {}, X.real, 1),
        ([[noise], [pairs(Y)]], {"real": "input"}, noise, 0),
    ):
        (recording,), found = read(*arguments, **options)
        assert np.array_equal(recording.sent, sent) and np.array_equal(recording.received, Y)
        assert recording.sent_sampling.is_real and not recording.received_sampling.is_real
        assert len(found.warnings) == warnings
    with pytest.raises(InputError, match=r"--interleaved.*--real input"):
        read([noise], [Y])


def test_real_is_refused_for_values_that_alternate():
    with pytest.raises(InputError, match="say --interleaved in place of --real"):
        read([X.view(float)], [Y], real="input")


def test_unsigned_words_in_any_file(save):
    recordings, found = read([pairs(X, "i2").view("u2")], [save("y.csv", pairs(Y) % 65536)])
    assert_is_the_pair(recordings)
    assert ["16-bit two's complement" in warning for warning in found.warnings] == [True, True]
    (recording,), found = read([X], [pairs(Y) + 32768])
    assert np.array_equal(recording.received, Y + 32768 * (1 + 1j)) and not found.warnings


ROWS = np.arange(2 * len(Y))


@pytest.mark.parametrize(
    ("title", "times", "rate", "is_doubted"),
    [
        ("Sample Interval,5e-09", 5e-9 * ROWS - 1e-6, 100e6, False),
        ("Sample\N{NO-BREAK SPACE}Interval,5e-09", 5e-9 * ROWS, 100e6, False),
        ("Sample Rate,2.5 GSa/s", 0.4 * ROWS, 1.25e9, False),
        ("Sample Rate,100e6", 1e-8 * (ROWS // 2), 100e6, False),
        ("Sample Rate,100e6", 5e-9 * ROWS, 100e6, False),
        ("XInc,5e-09", None, 100e6, True),
        ("Sample Rate,1e9", ROWS, 1e9, True),
    ],
)
def test_interleaved_values_get_the_rate_of_their_pairs(save, title, times, rate, is_doubted):
    columns, names = ([Y.view(float)], "CH1") if times is None else ([times, Y.view(float)], "TIME,CH1")
    recordings, found = read([X], [save("y.csv", *columns, header=f"{title}\n\n{names}")], interleaved=True)
    assert_is_the_pair(recordings)
    assert found.sample_rates == [rate] and bool(found.warnings) == is_doubted
