"""Scores come from samples that training did not see."""

import numpy as np
import pytest
from scipy.io import savemat

from dpdhw.captures import CaptureOptions, load_captures
from tests.captures.diagnosis.bench import answer, noise, traffic

X, OTHER = traffic(2048), traffic(1024, 2)
Y = answer(X)
TRAINING = {"input_select": "in_train", "output_select": "out_train"}


@pytest.fixture
def both(tmp_path):
    savemat(
        tmp_path / "both.mat", {"in_train": X, "out_train": Y, "in_check": OTHER, "out_check": answer(OTHER)}
    )
    return tmp_path / "both.mat"


@pytest.mark.parametrize("named_again", [False, True])
def test_one_file_holds_the_training_pair_and_the_test_pair(both, named_again):
    chosen = {"test_input_select": "in_check", "test_output_select": "out_check"}
    captures = load_captures(
        CaptureOptions(both, test_input=both if named_again else (), **TRAINING, **chosen)
    )
    test = captures.test[0]
    assert captures.has_test_files and not captures.warnings
    assert np.array_equal(test.sent, OTHER[test.start :][: len(test)])


def test_training_samples_are_never_the_test_files(both):
    for options in (
        CaptureOptions(both, test_input=both, **TRAINING),
        CaptureOptions(X, Y, test_input=X.copy(), test_output=Y.copy()),
        CaptureOptions(X[:1500], Y[:1500], test_input=X[1000:], test_output=Y[1000:]),
    ):
        captures = load_captures(options)
        assert not captures.has_test_files and "--test-input-select" in captures.warnings[0]
        assert captures.test[0].start == captures.train[0].start + len(captures.train[0])


def test_a_second_measurement_of_the_same_input_is_a_test():
    captures = load_captures(CaptureOptions(X, Y, test_input=X, test_output=Y + noise(len(Y), 55, 1)))
    assert captures.has_test_files and not captures.warnings
