import numpy as np
import pytest
from scipy.io import savemat

from dpdhw import InputError, make_signal, measure
from dpdhw.reference.signals import multicarrier
from tests.signals.nr import RATE, compressed, nr, nr_config

OWN = nr(tdd="DU").samples[0]
WRITERS = {
    "w.npy": np.save,
    "w.cf32": lambda path, samples: samples.astype(np.complex64).tofile(path),
    "w.mat": lambda path, samples: savemat(path, {"waveform": samples, "fs": RATE}),
    "w.csv": lambda path, x: np.savetxt(path, np.c_[x.real, x.imag], "%.6f", ",", header="I,Q", comments=""),
}


def from_file(folder, samples, name="w.npy", **keys):
    WRITERS[name](folder / name, samples)
    return make_signal(nr_config(file=str(folder / name), **keys))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_is_scaled_to_the_drive_level_and_keeps_its_pauses(tmp_path, name):
    signal = from_file(tmp_path, 1000 * OWN, name)
    np.testing.assert_allclose(signal.samples[0], OWN, atol=1e-4)
    assert signal.on.mean() == pytest.approx(0.5, abs=0.005)


def test_a_file_gets_the_aclr_of_the_same_nr_signal(tmp_path):
    own, made = measure(from_file(tmp_path, OWN), compressed(OWN)), measure(nr(tdd="DU"), compressed(OWN))
    assert own.aclr_db == pytest.approx(made.aclr_db, abs=0.05)
    assert own.evm_percent == pytest.approx(made.evm_percent, rel=0.05)


def test_a_step_between_repetitions_is_told_and_left_out(tmp_path):
    cut = multicarrier(8192, bandwidth=0.14)[:5000]
    with pytest.warns(UserWarning, match="does not run on into its start"):
        signal = from_file(tmp_path, cut)
    assert measure(signal, np.tile(cut, 3)).aclr_db < -100


@pytest.mark.parametrize(
    ("samples", "name", "keys", "message"),
    [
        (OWN, "w.mat", {"sample_rate": 2 * RATE}, "sampled at 61.44 MS/s.*sample_rate = 61.44e6"),
        (OWN, "w.npy", {"bandwidth": 5e6}, "outside its channels"),
        (OWN[:500], "w.npy", {}, "500 samples"),
        (np.array([OWN, OWN, OWN]), "w.npy", {}, "3 signals"),
        (0 * OWN, "w.npy", {}, "signal.file: .*zero"),
    ],
)
def test_a_file_that_would_mislead_is_refused(tmp_path, samples, name, keys, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, samples, name, **keys)
