"""Whether the input can show a PA's behaviour, and where it is idle."""

from dataclasses import dataclass

import numpy as np

from dpdhw.captures.capture import Mask, stretches
from dpdhw.captures.diagnosis.findings import Finding
from dpdhw.captures.diagnosis.signals import in_blocks, loudest, power
from dpdhw.captures.diagnosis.tones import LOBE, carrier_of
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes

_EXCERPT = 1 << 15
_IDLE = 1e-3  # of the signal's power while it is on
_FREEDOM_IN_A_BLOCK = 32  # independent samples: enough to tell a match from chance
_ENOUGH_FREEDOM = 400
_BLOCK_RANGE = (128, 4096)
_FEWEST_FOR_TONES = 256
_FASTEST_SWEEP, _SWEEP_LINES = 0.005, 6  # cycles per sample
_RECORD_TRAFFIC = "record a modulated signal like the one that will be sent"
_LEVEL_BLOCK = 16  # samples; longer blocks are multiples of it
_LEVEL_SAMPLES = 1 << 20
_OFF = 0.03  # of the peak: the pauses of a pulsed tone
_LEVEL_RANGE = (2, 98)  # percentiles
_CONSTANT = 0.05  # of the level
_TONE_PADDING = 16
_ONE_PHASE = 0.97  # a coherence with one tone
_SLOW = 0.05  # the power of the level's steps over its variance
_LEAST_SWING = 0.002  # of an offset
_ACROSS = 0.3  # the swing across an offset over that along it
_NARROWEST = 1e-3
_ON = 0.01  # of the typical power
_FEWEST_IDLE_BLOCKS = 3
_LONGEST_FADE = 0.6  # blocks, times the bandwidth: a narrow signal fades for longer
_LOUD = 0.1  # of the mean power
_REPEATED = 0.3  # the share of samples
_FEW_CODES = 4
_EDGE_OVER_IDLE = 4
_BESIDE_TONES = 0.01  # of the power


@dataclass(frozen=True, eq=False)
class Stimulus:
    rms: float  # while it is on
    bandwidth: float  # of a flat spectrum with the same spread, over the sample rate
    idle: Mask
    is_tones: bool
    has_carrier: bool  # an unmodulated one, which matches at every delay
    findings: tuple[Finding, ...]

    @property
    def steepness(self) -> float:
        """The error's power for one sample of delay, over the signal's."""
        return (np.pi * self.bandwidth) ** 2 / 3

    def scarcity(self, samples: int) -> float:
        """How much more an effect must stand out in so few samples, as chance looks like one."""
        return max(1, _ENOUGH_FREEDOM / (self.bandwidth * samples))

    @property
    def block(self) -> int:
        """Samples over which a delay can be measured."""
        return (
            int(np.clip(_FREEDOM_IN_A_BLOCK / self.bandwidth, *_BLOCK_RANGE)) // _LEVEL_BLOCK * _LEVEL_BLOCK
        )


def refuse_unmodulated(label: str, sent: Complexes) -> None:
    """One tone, or one whose level is swept."""
    magnitude = abs(sent[:: len(sent) // _LEVEL_SAMPLES + 1])
    low, high = np.percentile(magnitude[magnitude >= _OFF * magnitude.max()], _LEVEL_RANGE)
    if high - low < _CONSTANT * high and not _is_offset_signal(sent):
        raise InputError(
            f"{label}: the input has a constant envelope, as a single tone has, so it shows one point of "
            f"the AM/AM curve, and no predistorter can be learnt from it; {_RECORD_TRAFFIC}"
        )
    part = sent[loudest(sent, _EXCERPT)]
    level = abs(part)
    one_phase = abs(np.fft.fft(part * level, _TONE_PADDING * len(part))).max() > _ONE_PHASE * np.sum(level**2)
    is_slow = np.mean(np.diff(level) ** 2) < _SLOW * np.var(magnitude)
    if one_phase and is_slow and not _is_offset_signal(part) and not _is_modulated(level):
        raise InputError(
            f"{label}: the input is a power sweep, one tone whose level changes slowly, so it shows nothing "
            f"of the PA's memory or delay, and terms fitted to it would distort a wide signal; "
            + _RECORD_TRAFFIC
        )


def _is_modulated(level: np.ndarray) -> bool:
    """A sweep, repeated or not, has its power in a few slow lines. The level of AM has a spectrum."""
    if len(level) < _FEWEST_FOR_TONES:
        return False
    spectrum = power(np.fft.rfft(level - level.mean()))
    slow = np.sort(spectrum[: max(int(_FASTEST_SWEEP * len(level)), _SWEEP_LINES)])
    return bool(slow[-_SWEEP_LINES:].sum() < spectrum.sum() / 2)


def _is_offset_signal(sent: Complexes) -> bool:
    """A signal on a large offset, as of unsigned codes, varies across the offset as much as along it."""
    mean = sent.mean()
    along = sent[:_EXCERPT] * np.conj(mean)
    return bool(
        abs(mean) > sent.std() > _LEAST_SWING * abs(mean) and along.imag.std() > _ACROSS * along.real.std()
    )


def describe_stimulus(sent: Complexes) -> Stimulus:
    part = sent[loudest(sent, _EXCERPT)]
    carrier = carrier_of(part)
    alike = abs(np.vdot(part[:-1], part[1:])) / np.linalg.norm(part[:-1]) / np.linalg.norm(part[1:])
    bandwidth = float(np.clip(np.sqrt(6 * max(1 - alike, 0)) / np.pi, _NARROWEST, 1))
    levels = in_blocks(power(sent), _LEVEL_BLOCK).mean(axis=1)
    # Weighing each level by itself makes silence count for nothing.
    on = float(levels[levels > _ON * np.sum(levels**2) / np.sum(levels)].mean())
    findings, idle = [], np.zeros(len(sent), dtype=bool)
    if is_tones := carrier is None and _is_two_tones(part):
        text = (
            "the input is two tones, which show the PA at a few frequencies only: the coefficients and their "
            f"NMSE hold for these tones alone, and there is no ACLR; {_RECORD_TRAFFIC}"
        )
        findings.append(Finding("tones", text, spoils_aclr=True))
    else:
        _mark_idle(
            idle,
            sent,
            levels < _IDLE * on,
            _IDLE * on,
            shortest=max(_FEWEST_IDLE_BLOCKS, _LONGEST_FADE / bandwidth),
        )
    steps = abs(np.diff(part))[power(part[1:]) > _LOUD * on]
    # Coarse codes of a slow signal repeat too, but then move by one code.
    if (repeats := np.mean(steps == 0)) > _REPEATED and np.median(steps[steps > 0]) > _FEW_CODES * steps[
        steps > 0
    ].min():
        text = (
            f"each sample repeats about {1 / (1 - repeats):.2g} times, as in a capture without its valid "
            "strobe, so the terms' delays count rows, not samples, and there is no ACLR; keep the valid rows"
        )
        findings.append(Finding("repeats", text, spoils_aclr=True))
    return Stimulus(on**0.5, bandwidth, idle, is_tones, carrier is not None, tuple(findings))


def _mark_idle(idle: Mask, sent: Complexes, quiet: Mask, level: float, shortest: float) -> None:
    """`quiet` is for blocks of 16; the stretches' ends are then found to the sample."""
    runs = stretches(quiet)
    for start, stop in (_LEVEL_BLOCK * runs[runs[:, 1] - runs[:, 0] >= shortest]).tolist():
        before, after = sent[max(start - _LEVEL_BLOCK, 0) : start][::-1], sent[stop : stop + _LEVEL_BLOCK]
        early, late = (
            int(np.argmax(np.r_[power(side) > _EDGE_OVER_IDLE * level, True])) for side in (before, after)
        )
        idle[start - early : stop + late] = True


def _is_two_tones(signal: Complexes) -> bool:
    if len(signal) < _FEWEST_FOR_TONES:
        return False
    # The window would hide a burst near an end.
    if in_blocks(power(signal), len(signal) // 4).mean(axis=1).min() < _LOUD * power(signal).mean():
        return False
    density = power(np.fft.fft(signal * np.hanning(len(signal))))
    total = density.sum()
    for _ in range(2):
        density[(np.argmax(density) + LOBE) % len(density)] = 0
    return bool(density.sum() < _BESIDE_TONES * total)
