"""What the whole core's Verilog did in closed loop, as a training run."""

from dataclasses import dataclass

import numpy as np

from dpdhw.engines.closed_loop import TrainingRun, check_trainable
from dpdhw.engines.convergence import History
from dpdhw.engines.scoring import Score, float_predistorter, score, scoring_signal
from dpdhw.errors import CheckError
from dpdhw.radio.learning import Learning, learn
from dpdhw.radio.recording import Recording
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.beams import Beams
from dpdhw.spec.config import Config

_HARMFUL_DB, _HARMFUL_POINTS = 1.0, 1.0  # by which ACLR and EVM may be worse than in bypass
_HARMLESS_ACLR_DB = -60.0


@dataclass(frozen=True, eq=False)
class CoreRun(TrainingRun):
    """`learning` is None if the core did not start. Both scores are then those of pass-through.

    With several beams the scores are of the worst, and with several banks `coefficients` has a row for each.
    """

    learning: Learning | None = None


def run_whole_core(config: Config) -> CoreRun:
    """From reset, with the loop's delay, the tracker, the guards and any front end. Writes nothing."""
    check_trainable(config.model_copy(update={"beams": Beams()}))
    try:
        learning = learn(config, scoring_signal(config))
    except CheckError as error:
        return _not_started(Transmitter(config), f"the core did not start: {error}")
    assert learning.after.beam is not None
    transmitter = Transmitter(config, beam=int(learning.after.beam[0]))

    def scored(recording: Recording) -> Score:
        scale = config.hardware.full_scale
        outputs = recording.amplified * (scale / config.simulation.gain / transmitter.weights[:, None])
        antennas = recording.antennas if config.simulation.combined_amplifiers > 1 else None
        return Score(transmitter, recording.inputs * scale, outputs, learning.signal, antennas)

    before, after, curve = scored(learning.before), scored(learning.after), learning.curve
    return CoreRun(
        coefficients=learning.coefficients,
        samples=learning.samples,
        updates=learning.status.updates,
        converged=False,
        saturated="update_saturated" in learning.status.flags,
        divergence=_failure(config, learning, before, after),
        history=History(curve.samples, curve.evm_percent, curve.evm_percent),
        before=before,
        after=after,
        learning=learning,
    )


def _not_started(transmitter: Transmitter, reason: str) -> CoreRun:
    coefficients = transmitter.config.pass_through()
    plain = score(transmitter, float_predistorter(transmitter, coefficients))
    history = History(np.zeros(1), plain.evm_percent[None], plain.evm_gain_removed_percent[None])
    return CoreRun(coefficients, 0, 0, False, False, reason, history, plain, plain)


def _failure(config: Config, learning: Learning, before: Score, after: Score) -> str | None:
    if learning.samples < config.simulation.samples:
        flags = ", ".join(sorted(learning.status.flags)) or "none"
        return f"the core stopped adapting after {learning.samples:,} samples per PA (flags: {flags})"
    old, new = before.measured, after.measured
    if new is None:
        return after.warnings[0]
    if (
        old
        and old.aclr_db
        and new.aclr_db
        and new.aclr_db > max(old.aclr_db + _HARMFUL_DB, _HARMLESS_ACLR_DB)
    ):
        return f"ACLR ended at {new.aclr_db:.1f} dB, against {old.aclr_db:.1f} dB in bypass"
    if old and old.evm_percent and new.evm_percent and new.evm_percent > old.evm_percent + _HARMFUL_POINTS:
        return f"EVM ended at {new.evm_percent:.1f} %, against {old.evm_percent:.1f} % in bypass"
    return None
