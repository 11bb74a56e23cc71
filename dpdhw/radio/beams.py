"""What an array radiates on each of its beams."""

from dataclasses import dataclass

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.radio.linearity import waveform_error_percent
from dpdhw.radio.recording import Recording
from dpdhw.reference.metrics import Reals, psd, resolves, segment_for, sides_db
from dpdhw.signals.signal import Signal, runs

_EDGE = 64  # samples left out at each end of a dwell, in which the PAs remember the beam before


@dataclass(frozen=True, eq=False)
class BeamFigures:
    """Each is [beam], and NaN for a beam that was never held for long enough. ACLRs are the worse side's.

    `aclr_db` and `evm_percent` are of the main beam, the worst input's. `total_aclr_db` is of all the power
    that the antennas radiate, which is what TS 38.104 limits over the air.
    """

    aclr_db: Reals
    evm_percent: Reals
    total_aclr_db: Reals


def main_beams(antennas: Complexes, weights: Complexes, inputs: int) -> Complexes:
    """[input, time]: the far field of [antenna, time], where each input's `weights` add in phase."""
    in_phase = antennas * np.exp(-1j * np.angle(weights))[:, None]
    return in_phase.reshape(inputs, -1, antennas.shape[1]).mean(axis=1)


def figures_of_beam(recording: Recording, signal: Signal, beam: int, weights: Complexes) -> Reals:
    """The fields of `BeamFigures`, over the dwells on `beam`, whose `weights` are [antenna].

    Each dwell has its own gain and delay. EVM is the waveform's, against the predistorter's input.
    """
    assert recording.on is not None and recording.beam is not None and recording.antennas is not None
    channels, inputs = signal.channels, len(recording.inputs)
    dwells = [
        slice(run.start + _EDGE, run.stop - _EDGE) for run in runs(recording.on & (recording.beam == beam))
    ]
    dwells = [dwell for dwell in dwells if resolves(channels, dwell.stop - dwell.start - 2 * _EDGE)]
    if not dwells:
        return np.full(3, np.nan)
    lengths = [dwell.stop - dwell.start for dwell in dwells]
    segment, powers, evms = min(segment_for(channels, min(lengths)), *lengths), [], []
    for dwell in dwells:
        antennas = recording.antennas[:, dwell]
        beams = main_beams(antennas, weights, inputs)
        frequencies, power = psd(np.concatenate([beams, antennas]), segment)
        powers.append(np.vstack([power[:inputs], power[inputs:].sum(axis=0)]))
        pairs = zip(recording.inputs[:, dwell], beams, strict=True)
        evms.append([waveform_error_percent(signal, received, sent) ** 2 for sent, received in pairs])
    evm = np.sqrt(np.average(evms, axis=0, weights=lengths).max())
    if not channels.fits():
        return np.array([np.nan, evm, np.nan])
    aclr = sides_db(frequencies, np.average(powers, axis=0, weights=lengths), channels).max(axis=-1)
    return np.array([aclr[:-1].max(), evm, aclr[-1]])


def beam_figures(recording: Recording, signal: Signal, weights: Complexes) -> BeamFigures:
    """For each row of `weights`, which are a `SimulatedTransmitter`'s."""
    rows = enumerate(np.atleast_2d(weights))
    return BeamFigures(*np.array([figures_of_beam(recording, signal, beam, row) for beam, row in rows]).T)
