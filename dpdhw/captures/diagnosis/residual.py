"""What the model misses: sample by sample for glitches, and block by block for drift."""

from dataclasses import dataclass

import numpy as np

from dpdhw.captures.capture import Mask, stretches
from dpdhw.captures.diagnosis.signals import ENOUGH_SAMPLES, Samples, chunks, closed, in_blocks, power, sparse
from dpdhw.captures.diagnosis.smoothing import Numbers
from dpdhw.reference.metrics import Reals

# Powers, over the error that is usual at a sample's level.
STRONG, WEAK, _NOISY_BLOCK = 64, 16, 8
_COSTLY = 900  # summed over a stretch: less costs a short held-out part under 1 dB
FLOOR = 1e-6  # of the signal's power
_MISFIT = 0.02**2  # of the distortion, which no model follows exactly
_QUANTILES = (0, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99)
_JOINED = 8  # samples on either side: nearer outliers are one stretch
_NEAR = 5  # samples around a peak that share its error
_SPREAD = 25  # samples over which filters spread distortion
_FEWEST_AT_A_LEVEL = 30
_LEAST_LEVEL = 1e-20
_CHUNK = 1 << 15
_DIFFERENTIATOR = np.array([-1, 8, 0, -8, 1]) / 12
_TINY = 1e-30
_LINEARISATION_ERROR = 0.1  # of what a block's delay and gain explain
_SILENT_BLOCK = 1e-3  # its gain's power
_LOST_BLOCK = 0.25  # its gain's power


def usual_error(source: Samples, prediction: Samples, error: Reals, rows: Numbers) -> Reals:
    """The error's power that each sample would have in a sound recording.

    It rises with the envelope, and near strong distortion, which filters spread.
    """
    from scipy.ndimage import maximum_filter1d

    rows = sparse(rows, ENOUGH_SAMPLES)
    linear = complex(np.vdot(source[rows], prediction[rows]) / np.vdot(source[rows], source[rows]))
    distortion = power(prediction - linear * source)
    usual = _median_against(maximum_filter1d(power(source), _NEAR), error, rows)
    np.maximum(usual, _median_against(maximum_filter1d(distortion, _SPREAD), error, rows), out=usual)
    usual += maximum_filter1d(distortion, _NEAR) * _MISFIT + FLOOR
    return usual


def _median_against(level: Reals, error: Reals, rows: Numbers) -> Reals:
    """Replaces each level by the mean power that the median error at that level stands for."""
    rows = rows[np.argsort(level[rows])]
    bins = np.split(
        rows, [int(q * len(rows)) for q in _QUANTILES[1:] if min(q, 1 - q) * len(rows) >= _FEWEST_AT_A_LEVEL]
    )
    levels = [float(np.median(level[each])) + _LEAST_LEVEL for each in bins]
    errors = np.maximum.accumulate([np.median(error[each]) / np.log(2) for each in bins])
    for part in chunks(0, len(level)):
        beyond = np.maximum(level[part] / levels[-1] - 1, 0) * (errors[-1] - errors[0])
        level[part] = np.interp(level[part], levels, errors) + beyond
    return level


def outliers(surprise: Reals, answer: Samples, judged: Mask) -> Mask:
    """The stretches that are worth leaving out. `surprise` is the error over the usual one.

    Measured PAs have small spikes of their own. Those stay, unless they add up or set the peak.
    """
    weak = (surprise > WEAK) & judged
    joined = closed(weak, _JOINED)
    found, runs = np.zeros(len(surprise), dtype=bool), stretches(joined)
    if not len(runs):
        return found
    counted, magnitude = np.r_[np.where(judged, surprise, 0), 0], np.r_[abs(answer) * judged, 0]
    strong = np.maximum.reduceat(counted, runs.ravel())[::2] > STRONG
    cost = np.add.reduceat(counted, runs.ravel())[::2] * strong
    peak = magnitude[:-1].max(where=~joined, initial=0)
    sets_peak = np.maximum.reduceat(magnitude * (counted > STRONG), runs.ravel())[::2] > peak
    costly = cost > min(_COSTLY, judged.sum() / 4)
    if costly.any() or cost.sum() > judged.sum() / 2:
        costly = strong
    for start, stop in runs[costly | sets_peak].tolist():
        found[start:stop] = True
    return found


@dataclass(frozen=True, eq=False)
class Blocks:
    """How the output departs from the model in delay and gain. Blocks that this misses have no weight."""

    weights: Reals
    delays: Reals
    gains: Samples
    is_lost: Mask  # the output holds little of the input
    steepness: float  # the error's power for one sample of delay, over the signal's
    unexplained: Reals  # the error's energy that delay and gain leave


def measure_blocks(prediction: Samples, answer: Samples, usual: Reals, counts: Mask, block: int) -> Blocks:
    sums = []
    step = max(1, _CHUNK // block) * block
    for start in range(0, len(answer) // block * block, step):
        part = slice(start, start + step)
        wanted = prediction[part].astype(np.complex128)
        slope = np.convolve(wanted, _DIFFERENTIATOR, "same")
        mask = counts[part].copy()
        mask[:2] = mask[-2:] = False
        m, d, r = (in_blocks(each * mask, block) for each in (wanted, slope, answer[part] - wanted))
        products = [np.vecdot(a, b) for a, b in ((m, m), (m, d), (d, d), (m, r), (d, r), (r, r))]
        sums.append([*products, *(in_blocks(each, block).sum(axis=1) for each in (usual[part] * mask, mask))])
    mm, md, dd, mr, dr, rr, expected, count = np.hstack(sums)
    energy = np.maximum(mm.real, _TINY)
    gains = 1 + mr / energy
    # The slope's part along the signal is a turn of the phase, not a delay.
    across, pull = np.maximum(dd.real - abs(md) ** 2 / energy, _TINY), dr - md.conj() * mr / energy
    size = np.maximum(abs(gains) ** 2, _TINY)
    delays = -(pull * gains.conj()).real / size / across
    explained = abs(mr) ** 2 / energy + size * delays**2 * across
    is_noisy = (
        rr.real - explained
    ) / size > _NOISY_BLOCK * expected.real + _LINEARISATION_ERROR * np.minimum(explained / size, energy)
    is_noisy = (is_noisy | (size < _SILENT_BLOCK)) & (count.real > 0)
    weights = np.where(is_noisy | (count.real < block / 4), 0, mm.real)
    sound = weights > 0
    steepness = across[sound].sum() / max(weights.sum(), _TINY)
    return Blocks(
        weights,
        delays * sound,
        np.where(sound, gains, 1),
        is_noisy & (size < _LOST_BLOCK),
        steepness,
        rr.real - explained,
    )
