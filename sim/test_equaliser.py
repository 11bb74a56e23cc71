"""The receivers' equalisers: the tracker's Verilog against its model, and the model against a convolution."""

import numpy as np
import pytest

from dpdhw.model.feedback.observation import Modes, Snapshot
from dpdhw.model.feedback.path import FeedbackModel
from dpdhw.spec.loader import load_config
from dpdhw.spec.registers.equaliser import EQUALISER_FORMAT, equaliser_entries
from dpdhw.spec.snapshots import SnapshotPlan
from sim.tracking_harness import PathBench


def equalised(taps, interpolator=7):
    keys = {"feedback.equaliser_taps": taps, "feedback.interpolator_taps": interpolator}
    return load_config("radio", keys | {"feedback.capture_samples": 256, "training.learning": "indirect"})


def write_random_taps(core, config, receiver, generator):
    taps = generator.normal(0, 0.03, (config.feedback.equaliser_taps, 2)) @ [1, 1j]
    taps[SnapshotPlan(config).equaliser_lead] += 1
    entries = equaliser_entries(config).numbers[receiver].tolist()
    for entry, word in zip(entries, EQUALISER_FORMAT.quantise(taps).tolist(), strict=True):
        for part, value in zip("IQ", word, strict=True):
            core.write(f"EQUALISER_{part}", value, entry)
    return taps


@pytest.mark.parametrize(("count", "interpolator"), [(1, 7), (6, 4), (15, 7), (32, 3)])
def test_the_window_is_the_feedback_convolved_with_its_receivers_taps(count, interpolator):
    config, generator = equalised(count, interpolator), np.random.default_rng(count)
    model, plan, format_ = FeedbackModel(config), SnapshotPlan(config), config.hardware.sample_format
    write_random_taps(model, config, 0, generator)
    taps = write_random_taps(model, config, 1, generator)
    raw = format_.quantise(generator.normal(0, 0.2, (plan.span, 2)) @ [1, 1j])
    places = np.arange(plan.span).repeat(2).reshape(-1, 2)  # so the target says which sample was picked
    window, target, *_ = model.observe(1, Snapshot(places, places, raw), Modes())
    expected = np.convolve(format_.to_complex(raw), taps)[plan.equaliser_lead :]
    newest = target[0] + 1
    assert format_.to_complex(window) == pytest.approx(expected[newest - len(window) : newest], abs=2e-4)


def test_the_verilog_equals_the_model_from_reset_and_with_written_taps():
    config, generator = equalised(6), np.random.default_rng(1)
    bench = PathBench(config)
    bench.play(32)
    bench.write("DELAY", 20)
    bench.run(20, delay=20.3)
    bench.freeze()
    for receiver in range(2):
        write_random_taps(bench, config, receiver, generator)
    bench.run(60)
    assert sum(observed.settled for _, observed in bench.check()) > 40
