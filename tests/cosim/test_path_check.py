import numpy as np

from dpdhw.cosim.core.path_check import path_mismatches
from dpdhw.cosim.core.sideband import Sideband
from dpdhw.cosim.core.trace import Trace
from sim.cores import SURROUNDED


def mismatches(**seen):
    inputs = np.array([[[1, 0], [2, 0], [3, 0]]])
    trace = Trace(inputs=[inputs], sideband=[np.array([1, 0, 1])], **seen)
    return [text for text, _ in path_mismatches(SURROUNDED, trace)]


def test_a_wrong_or_extra_beat_is_named_and_one_still_inside_is_not():
    assert mismatches(frontend_outputs=[1, 2], output_sideband=[1, 0]) == []
    assert "sample 1 of the front end's output 0 is [5, 0]" in mismatches(frontend_outputs=[1, 5])[0]
    assert "gave 4 samples" in mismatches(frontend_outputs=[1, 2, 3, 4])[0]
    assert mismatches(output_sideband=[1, 1]) == ["TUSER of output beat 1 is 1, and the model has 0"]


def test_even_a_short_run_has_the_transmitter_off_and_on():
    assert set(Sideband(SURROUNDED).take(128).tolist()) == {0, 1}
