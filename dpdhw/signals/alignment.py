"""Where in an output a signal lies: which input it is, its delay, and its carrier's and clock's offsets."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.delay import delayed, fine_delay, whole_delay
from dpdhw.reference.metrics import Reals, linear_gain, mean_power
from dpdhw.signals.signal import Signal

# Lengths count independent samples, which are as many as the signal's bandwidth times the time.
_BLOCK, _PROBE, _TIMING_PROBE = 64, 512, 4096
_LONGEST_PROBE = 1 << 18  # samples
_FREQUENCY_BLOCK = 128  # samples
_NEAR = 8192  # samples: delays up to this are tried first, which spares a search of the whole period
_TIMING_STEP = 1 << 17  # samples between probes, over which a clock that is 4 ppm off slips half a sample
_SURE, _LEAST_COHERENCE, _CHANCE = 0.8, 0.5, 20.0  # by chance, coherence^2 stays under _CHANCE / length
_QUIET = 0.1  # of the mean power
_LEAST_GAIN = 0.5  # of the median, in a block that follows the signal
_EDGE_SHARE = 8  # of a block
_FRACTIONS, _SINC_REACH = np.arange(16) / 16, 32
_STRAY_TO_WARN, _STRAY_TO_REFUSE = 0.01, 0.25  # of the output's energy


@dataclass(frozen=True, eq=False)
class Alignment:
    """`output` is the stretch that carries the signal, with its frequency offset removed.

    Its sample n is the signal's at n - delay - drift n, which counts on through the signal's periods.
    """

    input: int
    output: Complexes
    start: int  # of `output`, in what was given
    delay: float
    drift: float
    frequency: float  # cycles a sample
    warnings: tuple[str, ...]


def repeated(period: NDArray[np.generic], start: int, length: int) -> np.ndarray:
    """A stretch of the endless repetition of `period`."""
    start %= len(period)
    if start + length <= len(period):
        return period[start : start + length]
    return np.resize(np.roll(period, -start), length)


def block_length(signal: Signal) -> int:
    """Samples that tell a gain to about a tenth of the error around it."""
    return math.ceil(_BLOCK / signal.filled)


def block_sums(sent: Complexes, received: Complexes, block: int) -> Complexes:
    """The correlation of each whole block."""
    count = len(sent) // block
    return np.vecdot(*(each[: count * block].reshape(count, block) for each in (sent, received)))


def turn_rate(sums: Complexes, times: Reals) -> float:
    """Cycles for each unit of `times` by which `sums` turn, if they do so by less than half a turn in all."""
    weights = abs(sums)
    if np.count_nonzero(weights) < 2:
        return 0.0
    centred = times - np.average(times, weights=weights)
    angles = np.angle(sums * sums.sum().conj())
    return float(np.sum(weights * centred * angles) / np.sum(weights * centred**2) / (2 * np.pi))


def turned(samples: Complexes, cycles: float) -> Complexes:
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


def align(signal: Signal, output: Complexes) -> Alignment:
    """Raises InputError if `output` does not carry the signal."""
    number, lag, found_at = _search(signal, output)
    period = signal.ideal_output[number]
    sent = repeated(period, -lag, len(output))
    block = min(block_length(signal), len(output) // 4)
    sums, energies = block_sums(sent, output, block), block_sums(sent, sent, block).real
    loud = energies > _QUIET * block * mean_power(period) / signal.on.mean()
    gains = abs(sums) / np.where(loud, energies, np.inf)
    around = slice(found_at.start // block, max(found_at.stop // block, found_at.start // block + 1))
    follows = gains > _LEAST_GAIN * abs(sums[around]).sum() / energies[around].sum()
    if not follows.any():
        raise InputError("the output holds only pauses of the signal; record while the transmitter is on")
    frequency = _frequency(sent[: len(follows) * block] * np.repeat(follows, block), output)
    output = turned(output, -frequency)
    start, stop = _edges(sent, output, np.flatnonzero(follows) * block, block)
    if stop - start < 2 * block:
        raise InputError(f"only {max(stop - start, 0):,} samples of the output carry the signal; record more")
    holes = (loud & ~follows)[follows.argmax() : len(follows) - follows[::-1].argmax()]
    warnings = _stray(output, start, stop, int(holes.sum()) * block)
    delay, drift = _timing(signal, sent[start:stop], output[start:stop], found_at.start - start)
    return Alignment(number, output[start:stop], start, lag - start + delay, drift, frequency, warnings)


def _edges(sent: Complexes, output: Complexes, following: NDArray[np.int64], block: int) -> tuple[int, int]:
    """Where the output begins and ends to carry the signal, given the starts of the blocks that do."""

    def lead_in(x: Complexes, y: Complexes, inner: int) -> int:
        """The samples before the block at `inner` that are better taken for anything but the signal."""
        known = slice(inner, inner + block)
        expected = x[:inner] * linear_gain(y[known], x[known])
        against = np.cumsum(abs(expected) ** 2 - 2 * (y[:inner] * expected.conj()).real)
        missing = math.ceil(against.max(initial=0) / mean_power(y[known]) - _QUIET)  # samples' worth
        # Noise blurs the edge by a few independent samples.
        return int(against.argmax()) + 1 + min(missing, block // _EDGE_SHARE) if missing > 0 else 0

    # The outermost blocks may follow the signal only in part, so the gains are their neighbours'.
    first, last = following[[1, -2] if len(following) > 2 else [0, -1]].tolist()
    length = len(output)
    return lead_in(sent, output, first), length - lead_in(sent[::-1], output[::-1], length - last - block)


def _stray(output: Complexes, start: int, stop: int, in_holes: int) -> tuple[str, ...]:
    kept = output[start:stop]
    share = 1 - np.vdot(kept, kept).real / np.vdot(output, output).real
    causes = "samples were dropped, the sample clocks are not locked, or the transmitter failed"
    if max(share, in_holes / len(kept)) > _STRAY_TO_REFUSE:
        raise InputError(f"much of the output does not follow the signal: {causes}")
    if in_holes:
        return (f"the output stops following the signal and resumes, which the figures include: {causes}",)
    if share > _STRAY_TO_WARN:
        return (
            f"{share:.0%} of the output, at its ends, does not follow the signal and is left out: {causes}",
        )
    return ()


def _search(signal: Signal, output: Complexes) -> tuple[int, int, slice]:
    """The input, the whole delay, and the stretch of the output that showed them."""
    length = min(math.ceil(_PROBE / signal.filled), _LONGEST_PROBE, len(output))
    least = max(_LEAST_COHERENCE, math.sqrt(_CHANCE / (length * signal.filled)))
    if least > _SURE:
        needed = math.ceil(_CHANCE / _SURE**2 / signal.filled)
        raise InputError(
            f"{len(output):,} samples are too few to find this signal in; give {needed:,} or more"
        )
    powers = np.var(output[: len(output) // length * length].reshape(-1, length), axis=1)
    if not powers.any():
        raise InputError("the output is silent or constant; was the transmitter on?")
    loud = np.flatnonzero(powers >= min(powers.max(), np.quantile(powers, 0.95) or np.inf) / 2) * length
    probes = [
        slice(start, start + length) for start in dict.fromkeys(loud[len(loud) * np.array([2, 1, 3]) // 4])
    ]
    for probe in probes:
        coherence, number, lag = _best_match(signal.ideal_output, output[probe], probe.start)
        if coherence >= least:
            return number, lag, probe
    if _best_match(signal.ideal_output, output[probes[0]].conj(), probes[0].start)[0] >= least:
        raise InputError("the output's spectrum is mirrored: I and Q are swapped; measure its conjugate")
    rate = f"{signal.output_rate / 1e6:.9g} MS/s" if signal.output_rate else "the signal's rate"
    raise InputError(
        f"the output does not carry this signal at any delay. It must be sampled at {rate} around the "
        "signal's centre frequency, with the oscillators locked, and the signal made from the same "
        "config, length and seed"
    )


def _best_match(periods: Complexes, probe: Complexes, position: int) -> tuple[float, int, int]:
    """The coherence, input and delay that suit a stretch of the output from `position` on."""
    best, size = (0.0, 0, 0), periods.shape[1]
    for reach in (_NEAR, size // 2 + 1) if size > 2 * _NEAR else (size // 2 + 1,):
        for number, period in enumerate(periods):
            lag = reach - whole_delay(probe, repeated(period, position - reach, len(probe) + 2 * reach))
            sent = repeated(period, position - lag, len(probe))
            scale = math.sqrt(np.var(sent) * np.var(probe)) * len(probe)
            coherence = abs(np.vdot(sent - sent.mean(), probe)) / scale if scale else 0.0
            best = max(best, (coherence, number, lag), key=lambda match: match[0])
            if best[0] > _SURE:
                return best
    return best


def _frequency(sent: Complexes, output: Complexes) -> float:
    """The output's offset, in cycles a sample."""
    sums = block_sums(sent, output, _FREQUENCY_BLOCK)
    size = 1 << (4 * len(sums)).bit_length()
    coarse = float(np.fft.fftfreq(size)[abs(np.fft.fft(sums, size)).argmax()])
    return (coarse + turn_rate(turned(sums, -coarse), np.arange(len(sums), dtype=float))) / _FREQUENCY_BLOCK


def _timing(signal: Signal, sent: Complexes, output: Complexes, found_at: int) -> tuple[float, float]:
    """The delay that is left at the output's start, and its growth with each sample."""
    length = min(math.ceil(_TIMING_PROBE / signal.filled), _LONGEST_PROBE, len(output))
    energies = block_sums(sent, sent, length).real
    loud = np.flatnonzero(energies >= energies.max() / 2) * length
    starts = np.unique([*loud[:: max(1, _TIMING_STEP // length)], loud[-1]]).tolist()
    delays: dict[int, float] = {}
    for start in sorted(starts, key=lambda start: abs(start - found_at)):
        x, y = sent[start : start + length], output[start : start + length]
        near = delays[min(delays, key=lambda known: abs(known - start))] if delays else _crest(signal, x, y)
        delays[start] = fine_delay(x, y, near)
    if len(delays) == 1:
        return delays[starts[0]], 0.0
    drift, delay = np.polyfit(np.array(list(delays)) + length / 2, list(delays.values()), 1)
    return float(delay), float(drift)


def _crest(signal: Signal, sent: Complexes, output: Complexes) -> float:
    """Carriers far apart make fringes in the correlation, and whole samples may have missed the highest."""
    reach = min(math.ceil(signal.channels.carriers / signal.filled), len(sent) // 8)
    lags = np.arange(-reach - _SINC_REACH, reach + _SINC_REACH + 1)
    size = 1 << (len(sent) + len(lags)).bit_length()
    correlation = np.fft.ifft(np.fft.fft(output, size) * np.fft.fft(sent, size).conj())[lags]
    between = abs(np.array([delayed(correlation, -fraction, _SINC_REACH) for fraction in _FRACTIONS]))
    fraction, lag = np.unravel_index((between * (abs(lags) <= reach)).argmax(), between.shape)
    return float(lags[lag] + _FRACTIONS[fraction])
