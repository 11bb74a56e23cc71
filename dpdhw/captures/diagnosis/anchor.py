"""One place at which the output is known to answer the input, whatever is wrong elsewhere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpdhw.captures.diagnosis.signals import centre_of, loudest, matches, occupied, values_at
from dpdhw.captures.diagnosis.stimulus import Stimulus
from dpdhw.fixed import Complexes
from dpdhw.reference.delay import whole_delay

SURE = 0.9  # coherence; a PA's is above it
_RELATED = 0.5
_PROBES = 8
_FEWEST_IN_COMMON = 32
_FEWEST_FOR_A_CARRIER = 128
_RATIO_SAMPLES = 1 << 17
_LOG_OF_TRIALS = 25  # of a search over every delay and carrier, with a margin
_PROBE_BLOCKS = 6
_WIDEST_COUNTED = 0.4  # of the sample rate, where independent samples are counted
_SILENT = 0.03  # of the signal's rms
_CLEARLY_LONGER = 1.1
_ENVELOPE_PROBES = 5
_CARRIER_PADDING = 8
_MIRROR_MARGIN = 1.2  # times the plain coherence
_RATIO_REACH = 8  # the interpolator's taps on each side
_COARSE_RATIOS = np.linspace(0.92, 1.08, 33)  # around the ratio of the bandwidths
_COARSE_BLOCKS = 3
_FINER_SCANS = ((np.linspace(0.994, 1.006, 25), 16), (np.linspace(0.9995, 1.0005, 11), 64))  # and blocks
_ENVELOPES_MATCH = 0.75  # a coherence
_SAME_RATE = 0.002  # a smaller offset is followed as a drift


@dataclass(frozen=True)
class Anchor:
    """Around the output's sample `place`, it is the input `lag` samples ago, and turns by `carrier`."""

    coherence: float = 0.0
    place: int = 0
    lag: int = 0
    carrier: float = 0.0  # radians per sample
    mirrored: bool = False
    is_chance: bool = True


def by_chance(freedom: float) -> float:
    """The coherence that a wide search finds between unrelated signals of so many independent samples."""
    return math.sqrt(1 - math.exp(-_LOG_OF_TRIALS / freedom))


def find_anchor(sent: Complexes, received: Complexes, stimulus: Stimulus, delay: float | None) -> Anchor:
    def merit(anchor: Anchor) -> tuple[bool, bool, float]:
        # A stale start may match well, at a lag at which the records hardly overlap.
        common = min(len(received), len(sent) + anchor.lag) - max(anchor.lag, 0)
        is_sure = anchor.coherence > SURE and 2 * common >= min(len(sent), len(received))
        return not anchor.is_chance, is_sure, anchor.coherence

    best, length = Anchor(), _PROBE_BLOCKS * stimulus.block
    for lag, places in (
        _candidates(sent, received, length, stimulus) if delay is None else [(round(delay), [])]
    ):
        # Shorter probes fit between drops.
        for size in (length, stimulus.block):
            best = max([best, *_probes(sent, received, stimulus, lag, places, size)], key=merit)
            if all(merit(best)):
                return best
    return best


def _probes(
    sent: Complexes, received: Complexes, stimulus: Stimulus, lag: int, places: list[int], size: int
) -> Iterator[Anchor]:
    """At `places` in the output, or else spread over the overlap."""
    start, stop = max(lag, 0), min(len(received), len(sent) + lag)
    if stop - start < _FEWEST_IN_COMMON:
        return
    is_short, size = size == stimulus.block, min(size, stop - start)
    if not places:
        places = np.unique(np.linspace(start, stop - size, _PROBES).astype(int)).tolist()
        places.append(start + loudest(sent[start - lag : stop - lag], size).start)
    needed = (
        SURE
        if is_short
        else max(_RELATED, min(SURE, by_chance(min(stimulus.bandwidth, _WIDEST_COUNTED) * size)))
    )
    for place in places:
        x, y = sent[place - lag :][:size], received[place:][:size]
        if len(x) == len(y) > size // 3 and x.std() > _SILENT * stimulus.rms:
            coherence, carrier, mirrored = _compare(x, y)
            if coherence > needed or not is_short:
                yield Anchor(coherence, place + len(x) // 2, lag, carrier, mirrored, coherence <= needed)


def _candidates(
    sent: Complexes, received: Complexes, length: int, stimulus: Stimulus
) -> Iterator[tuple[int, list[int]]]:
    """Lags, the cheapest first, and where in the output each was seen."""
    if stimulus.has_carrier:
        yield whole_delay(abs(sent).astype(np.complex128), abs(received).astype(np.complex128)), []
    yield whole_delay(sent, received), []
    # Envelopes know no carrier and no mirror, and short probes no drifting delay.
    x, y = abs(sent - centre_of(sent)), abs(received - centre_of(received))
    if min(len(x), len(y)) < 2 * _FEWEST_FOR_A_CARRIER:
        yield whole_delay(sent, received.conj()), []
        return
    yield whole_delay(x.astype(np.complex128), y.astype(np.complex128)), []
    # The output may hold garbage, so it rather gives the probes than is searched.
    short, long = (x, y) if _CLEARLY_LONGER * len(x) < len(y) else (y, x)
    length = min(length, len(short) // 2)
    for part in np.array_split(np.arange(len(short) // length), min(_ENVELOPE_PROBES, len(short) // length)):
        start = int(part[0]) * length
        start += loudest(short[start : start + len(part) * length], length).start
        found = int(np.argmax(matches(short[start : start + length], long)))
        yield (found - start, [found]) if short is x else (start - found, [start])


def _compare(x: Complexes, y: Complexes) -> tuple[float, float, bool]:
    """The coherence at the best carrier, that carrier, and whether it takes the output's conjugate."""
    x, y = x - x.mean(), y - y.mean()
    scale = float(np.linalg.norm(x) * np.linalg.norm(y)) or 1.0

    def best(echo: Complexes) -> tuple[float, float]:
        product = echo * x.conj() / scale
        if len(x) < _FEWEST_FOR_A_CARRIER:
            return float(abs(product.sum())), 0.0
        spectrum = abs(np.fft.fft(product, _CARRIER_PADDING * len(x)))
        return float(spectrum.max()), math.remainder(math.tau * np.argmax(spectrum) / len(spectrum), math.tau)

    plain = best(y)
    if plain[0] <= SURE and (mirror := best(y.conj()))[0] > _MIRROR_MARGIN * plain[0]:
        return *mirror, True
    return *plain, False


def rate_ratio(sent: Complexes, received: Complexes, block: int) -> float | None:
    """The output's sample rate over the input's, if their envelopes match at a ratio other than 1."""
    x, y = (signal[:_RATIO_SAMPLES] - signal.mean() for signal in (sent, received))
    if not y.any():
        return None
    guess = len(occupied(x)) / len(occupied(y))
    # The probe comes from the record that lasts less time.
    source, other, power = (x, y, 1) if len(x) * guess <= len(y) else (y, x, -1)
    block = max(block, round(block / guess**power))
    envelope = abs(other)

    def scan(strides: np.ndarray, count: int) -> tuple[float, float]:
        count = min(count, len(source) // 2, int(len(other) / 2 / guess**power))
        first = len(source) // 4
        first += loudest(source[first : len(source) - first], count).start
        probes = (values_at(source, first + np.arange(0, count, stride), _RATIO_REACH) for stride in strides)
        return max(zip((matches(abs(p), envelope).max() for p in probes), strides.tolist(), strict=True))

    if min(len(source), len(other) / guess**power) < _PROBE_BLOCKS * block:
        return None
    strength, stride = scan(guess**-power * _COARSE_RATIOS, _COARSE_BLOCKS * block)
    if strength < _ENVELOPES_MATCH:
        return None
    for ratios, blocks in _FINER_SCANS:
        stride = scan(stride * ratios, blocks * block)[1]
    return stride**-power if abs(stride - 1) > _SAME_RATE else None
