import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpdhw.captures import CaptureOptions, load_captures
from dpdhw.errors import InputError
from dpdhw.reference.delay import estimate_delay, overlap
from dpdhw.reference.metrics import nmse_db
from dpdhw.spec.basis import parse_terms
from tests.captures.recordings import amplified, delayed, drive

X = drive(4096)
Y = amplified(X, echo=0)


def load(sent, received, **options):
    return load_captures(CaptureOptions(sent, received, **options))


@given(st.floats(-600, 600), st.floats(-3, 3), st.floats(-6, 6), st.integers(1500, 4096), st.booleans())
def test_delay_gain_and_offset_are_found(delay, phase, decades, length, cut_input):
    gain = 10**decades * np.exp(1j * phase)
    sent, received = X, gain * (delayed(X, delay) + 0.3j)
    sent, received = (sent[:length], received) if cut_input else (sent, received[:length])
    found = estimate_delay(sent, received)
    assert found.delay == pytest.approx(delay, abs=0.005)
    assert found.gain == pytest.approx(gain, rel=1e-3)
    assert found.offset == pytest.approx(0.3j * gain, rel=1e-3)
    x, y = overlap(sent, received, found.delay)
    assert nmse_db((y - found.offset) / found.gain, x) < -55


def test_long_records_that_overlap_in_part():
    noise = np.random.default_rng(1).normal(size=(1_000_000, 2)).view(complex)[:, 0]
    assert estimate_delay(noise[400_000:], noise[:600_000]).delay == 400_000


def test_a_repeating_waveform_takes_the_nearest_match():
    assert estimate_delay(X[:1024], np.tile(np.roll(X[:1024], 30), 5)).delay == pytest.approx(30, abs=0.01)


def test_the_estimator_needs_numpy_alone():
    script = "import sys, dpdhw.reference.delay; print({'scipy', 'pydantic', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_gain_conventions():
    turn = np.exp(0.7j)
    peak, squares, real, whole = (
        load(X, 3 * turn * Y, gain=gain).alignments[0].gain
        for gain in ("peak", "least-squares", "2.9", 2 + 2j)
    )
    assert abs(peak) == pytest.approx(3 * abs(Y).max() / abs(X).max(), rel=1e-3)
    assert squares == pytest.approx(3 * turn * np.vdot(X, Y) / np.vdot(X, X), rel=1e-3)
    assert real == pytest.approx(2.9 * squares / abs(squares))
    assert whole == 2 + 2j
    assert [abs(a.gain) for a in load(X, [Y, Y], gain="1,1.1").alignments] == pytest.approx([1, 1.1])
    assert "far from the measured" in load(X, Y, gain=40).warnings[0]


def test_unsigned_codes_on_both_sides():
    captures = load((X * 2000).round() + 2048 + 2048j, (Y * 1500).round() + 2048 + 2048j)
    clean = load(X * 2000, Y * 1500)
    assert nmse_db(captures.train[0].feedback, clean.train[0].feedback) < -55
    assert nmse_db(captures.train[0].sent, clean.train[0].sent) < -55
    assert "DC offset" in captures.warnings[0] and not clean.warnings


def test_a_tiny_delay_is_removed_only_where_that_helps():
    early = delayed(Y, -0.06)
    noise = np.random.default_rng(2).normal(0, 0.01, (len(Y), 2)).view(complex)[:, 0]
    memoryless = parse_terms([[0, 0], [2, 0], [4, 0]])
    assert load_captures(CaptureOptions(X, early), memoryless).alignments[0].delay == pytest.approx(
        -0.06, abs=0.01
    )
    assert load(X, early + noise).alignments[0].delay == 0


def test_a_test_recording_is_aligned_by_itself():
    other = drive(4096, seed=2)
    answer = amplified(other, echo=0)
    captures = load(X, Y, test_input=other, test_output=100j * delayed(answer, 20.3))
    clean = load(X, Y, test_input=other, test_output=answer)
    assert nmse_db(captures.test[0].feedback[:3000], clean.test[0].feedback[12:3012]) < -45
    assert "+40.0 dB" in captures.warnings[0]


@pytest.mark.parametrize("length", [64, 300, 4096])
def test_unrelated_files_are_refused(length):
    for seed in range(2, 12):
        with pytest.raises(InputError, match=r"unrelated.*one measurement"):
            load(X[:length], drive(4096, seed)[:length])


def test_a_wrong_delay_is_named():
    with pytest.raises(InputError, match="--delay 50"):
        load(X, Y, delay=50)


def test_swapped_files_are_warned_of():
    assert "swapped" in load(Y, X).warnings[0]
    assert not load(X, Y).warnings and not load(X, 2 * X).warnings


def test_a_mirrored_spectrum_is_warned_of_and_undone():
    captures = load(X, Y.imag + 1j * Y.real)
    assert "mirrored" in captures.warnings[0] and captures.alignments[0].mirrored
    assert np.allclose(captures.train[0].feedback, load(X, Y).train[0].feedback)


def test_the_bandwidth_is_measured_or_given():
    assert load(X, Y).bandwidth == pytest.approx(0.2, abs=0.008)
    assert load(X, Y, sample_rate=100e6, bandwidth=25e6).bandwidth == 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain": "loud"}, "--gain"),
        ({"gain": 0}, "--gain"),
        ({"gain": "1,2"}, "2 gains for 1 PAs"),
        ({"holdout": 1}, "--holdout"),
        ({"holdout": 1e-4}, "leaves 0 samples for scoring"),
        ({"delay": float("nan")}, "--delay"),
        ({"delay": 1e12}, "--delay"),
        ({"bandwidth": 1e6}, "--sample-rate"),
        ({"file_format": "wav"}, "--file-format"),
        ({"test_output": Y}, "--test-input"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        load(X, Y, **options)


@pytest.mark.parametrize("name", ["DPA_200MHz", "APA_200MHz"])
def test_measured_pairs_raise_only_true_warnings(captures, name):
    files = [captures / name / f"test_{side}.csv" for side in ("input", "output")]
    assert not load(*files).warnings
    assert "swapped" in load(*reversed(files)).warnings[0]
