"""The tracker, bit for bit: one PA's observations, and what they do to its gain and delay."""

from collections.abc import MutableMapping
from dataclasses import dataclass

import numpy as np

from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.model.feedback.correction import faults, size
from dpdhw.model.feedback.gain_reference import GainReference
from dpdhw.model.feedback.observation import Advice, Modes, Observed, Snapshot
from dpdhw.model.feedback.peak import PeakFinder
from dpdhw.model.feedback.products import Factors, Pair, Products, conj, imaginary, minus, real
from dpdhw.model.feedback.recovery import Recovery
from dpdhw.model.feedback.settling import Settling
from dpdhw.model.feedback.traffic import Traffic, TrafficMeter
from dpdhw.spec.feedback import GAIN_FORMAT
from dpdhw.spec.registers.beams import gain_entries
from dpdhw.spec.registers.equaliser import EQUALISER_FORMAT, equaliser_entries
from dpdhw.spec.tracking import (
    DELAY_FRACTION,
    DELAY_WORD_BITS,
    DIRECT,
    GAIN_END_BITS,
    HARM_FLOOR,
    IMAGE_FORMAT,
    LIMIT_FORMAT,
    PHASE_BITS,
    REFERENCE_POINT,
    REFINED,
    REVERSED,
    TRACKING,
    WAIT,
    WEAK_NUDGE,
    WORSE_THAN_BYPASS,
    Rates,
    TrackingPlan,
)

Registers = MutableMapping[tuple[str, int], int]
_GAIN_ENDS = (-1 << GAIN_END_BITS - 1, (1 << GAIN_END_BITS - 1) - 1)
_DELAY_MODULUS = 1 << DELAY_WORD_BITS


def _pairs(words: Words) -> list[Pair]:
    return [(re, im) for re, im in words.tolist()]


@dataclass(frozen=True)
class _Span:
    """A snapshot in the tracker's words, and what corrects its feedback."""

    s: list[Pair]
    x: list[Pair]
    raw: list[Pair]
    taps: list[Pair]
    gain: Pair
    image_gain: Pair


class Tracker:
    """Of the PA `index`. It shares `registers`, by name and index, with those of the other PAs."""

    def __init__(self, plan: TrackingPlan, registers: Registers, index: int) -> None:
        self._plan, self._registers, self._index, self._sum = plan, registers, index, Products(plan)
        self._drift_index = 0 if plan.common else index
        self._gain_padding = plan.word.bits - GAIN_FORMAT.bits
        self._peak, self._recovery, self._traffic = PeakFinder(plan), Recovery(plan), TrafficMeter(plan)
        self._start(REFINED)
        self.held = plan.config.feedback.autostart

    def _start(self, age: int) -> None:
        self.age, self.pulling, self._wait = age, False, 0
        self._reference, self._settling = GainReference(self._plan), Settling(self._plan)
        self._traffic.forget_peaks()

    def take_gain(self) -> None:
        """Software has written it."""
        self._traffic, self.held = TrafficMeter(self._plan), False
        self._start(REFINED)
        self._recovery.start(pinned=True)

    def calibrate(self) -> None:
        self._traffic = TrafficMeter(self._plan)
        self._start(0)
        self._recovery.start(pinned=False)

    def _start_again(self) -> None:
        """Its good set has been dropped."""
        self._start(0 if (acquires := self._plan.config.feedback.acquires) else REFINED)
        self.pulling, self._wait = acquires, WAIT * acquires

    def pull_in(self, delay: int) -> None:
        own = (delay << DELAY_FRACTION) - self._registers.get(("DRIFT_DELAY", 0), 0)
        self._registers["PA_DELAY", self._index] = own % _DELAY_MODULUS
        self.held, self.pulling, self._wait = False, True, WAIT

    @property
    def _delay(self) -> int:
        drift = self._registers.get(("DRIFT_DELAY", 0), 0)
        return (self._registers["PA_DELAY", self._index] + drift) % _DELAY_MODULUS

    @property
    def whole_delay(self) -> int:
        return (self._delay + self._plan.delay_rounding) % _DELAY_MODULUS >> DELAY_FRACTION

    def _load(self, name: str, index: int, padding: int) -> Pair:
        re, im = (self._registers.get((f"{name}_{part}", index), 0) << padding for part in "IQ")
        return re, im

    def _store(self, name: str, index: int, gain: Pair) -> None:
        for part, word in zip("IQ", gain, strict=True):
            self._registers[f"{name}_{part}", index] = word >> self._gain_padding

    def _span(self, snapshot: Snapshot) -> _Span:
        plan, receiver = self._plan, self._index % self._plan.receivers
        gain = self._load("GAIN", self._index, self._gain_padding)
        if plan.drift_gains:
            gain = self._sum.times_4((gain, self._load("DRIFT_GAIN", self._drift_index, self._gain_padding)))
        if plan.config.beams.present:
            entry = gain_entries(plan.config).numbers[snapshot.beam, self._index]
            gain = self._sum.times_4((gain, self._load("BEAM_GAIN", entry, self._gain_padding)))
        image = self._load("RECEIVER_IMAGE", receiver, plan.word.fraction - IMAGE_FORMAT.fraction)
        raw = snapshot.feedback - self._load("RECEIVER_OFFSET", receiver, 0)
        s, x, raw_ = (_pairs(words << plan.padding) for words in (snapshot.input, snapshot.sent, raw))
        phase = (self._delay + plan.delay_rounding >> DELAY_FRACTION - PHASE_BITS) % (1 << PHASE_BITS)
        taps = [(tap, 0) for tap in plan.taps[phase].tolist()]
        taps = self._equalised(taps, receiver) if plan.config.feedback.equaliser_taps else taps
        return _Span(s, x, raw_, taps, gain, self._sum((image, gain)))

    def _equalised(self, taps: list[Pair], receiver: int) -> list[Pair]:
        plan, padding = self._plan.snapshots, self._plan.word.fraction - EQUALISER_FORMAT.fraction
        own = [self._load("EQUALISER", n, padding) for n in equaliser_entries(plan.config).numbers[receiver]]
        return [self._sum(*((own[a], taps[b]) for a, b in plan.merged_taps(n))) for n in range(plan.taps)]

    def _corrected(self, span: _Span, at: int) -> list[Factors]:
        """The products that add up to y at that sample."""
        first = at - self._plan.snapshots.centre_tap
        between = self._sum(*zip(span.raw[first:], span.taps, strict=False))
        return [(between, span.gain), (conj(between), span.image_gain)]

    def _less_corrected(self, span: _Span, at: int) -> list[Factors]:
        return [(minus(sample), gain) for sample, gain in self._corrected(span, at)]

    def _observation(self, span: _Span, at: int, direct: bool) -> tuple[Words, Words]:
        plan, basis = self._plan, self._plan.config.basis
        places = range(at - basis.memory, at + basis.lead + 1)
        target: list[Factors] = [(span.x[at], 1 / 4)]
        sums: list[list[Factors]]
        if direct:
            sums = [[(span.s[n], 1 / 4)] for n in places]
            sums.append([*target, (span.s[at], 1 / 4), *self._less_corrected(span, at)])
        else:
            sums = [*(self._corrected(span, n) for n in places), target]
        words = np.array([self._sum.shifted(plan.word.fraction - 2 + plan.padding, *each) for each in sums])
        words = saturate(words, plan.config.hardware.sample_bits)
        return words[:-1], words[-1]

    def _errors(self, span: _Span, scale: Pair, wide: bool) -> tuple[Pair, Pair, Pair]:
        """The feedback's relative errors along s and along s', and the whole one at REFERENCE_POINT."""
        total, s, (gain, delay) = self._sum, span.s, self._reference.target(wide)
        gain = total((gain, 1), (self._settling.bias, -1 / 4))
        along_input, along_slope = [], []
        for n in self._plan.points:
            target = [(s[n], gain), (s[n + 1], delay), (minus(s[n - 1]), delay)]
            error = total.fine((total.times_4(*target, *self._less_corrected(span, n)), scale))
            sample, slope = self._scaled(span, n, scale)
            along_input.append((error, conj(sample)))
            along_slope.append((error, conj(slope)))
        return total(*along_input), real(total(*along_slope)), along_input[REFERENCE_POINT][0]

    def _scaled(self, span: _Span, at: int, scale: Pair) -> tuple[Pair, Pair]:
        """s and s' at that sample."""
        s, fine = span.s, self._sum.fine
        return fine((s[at], scale)), fine((s[at + 1], scale), (minus(s[at - 1]), scale))

    @property
    def _refining(self) -> bool:
        return self.age < REFINED and not self.pulling

    def _step(self, error: Pair, rates: Rates) -> Pair:
        return self._sum(
            (error, rates.refining if self._refining else rates.hurrying if self._wait else rates.usual)
        )

    def _move_gain(self, error: Pair, weak: bool) -> None:
        plan, total = self._plan, self._sum
        step = self._step(error, plan.gain_rates)
        reverse = not weak and total.negative((total.one, REVERSED), (error, -1))
        if self.age < REFINED or (plan.tracks_own("gain") and plan.tracks_own("phase")):
            name, index = "GAIN", self._index
        elif plan.drift_gains:
            name, index = "DRIFT_GAIN", self._drift_index
        else:
            return
        gain = self._load(name, index, self._gain_padding)
        if name == "DRIFT_GAIN" and not plan.tracks("phase"):
            step, reverse = real(step), False
        elif name == "DRIFT_GAIN" and not plan.tracks("gain"):
            # Turning alone lengthens a gain, so it is drawn back to the unit circle.
            step = total((imaginary(step), 1), (total.times_4((gain, conj(gain))), -2), (total.one, 1 / 2))
        nudge = total.one, WEAK_NUDGE / 4 * (weak and name == "GAIN")
        self._store(name, index, total((gain, 1), (gain, step), (gain, -2 * reverse), nudge))

    def _move_delay(self, error: Pair, own: bool) -> None:
        step = self._step(error, self._plan.delay_rates)[0]
        register = ("PA_DELAY", self._index) if own else ("DRIFT_DELAY", 0)
        if 0 <= self._delay + step < _DELAY_MODULUS:
            self._registers[register] = (self._registers[register] + step) % _DELAY_MODULUS

    def _track(
        self, span: _Span, power: Pair, peak: Pair, cause: str | None, weak: bool, modes: Modes
    ) -> Traffic:
        plan, settling, total = self._plan, self._settling, self._sum
        point, scale = plan.points[REFERENCE_POINT], (plan.scales[total.level(power)], 0)
        s, slope = self._scaled(span, point, scale)
        wide, noisy = settling.is_wide(s, slope), settling.is_noisy()
        traffic = self._traffic.measure(power, peak, wide, self.age, self._recovery.due)
        gain_error, delay_error, error = self._errors(span, scale, wide)
        if self.age >= REFINED:
            settling.add_to_bias(gain_error)
        # While a PA distorts, only the louder snapshots show its mean gain.
        selective = plan.config.feedback.acquires and (self._refining or modes.probation)
        soft, seeking = settling.is_soft(power), self.pulling or self.age < REFINED
        own_delay = seeking or plan.tracks_own("delay")
        lags = settling.lags(self.age < REFINED, own_delay and wide, selective)
        disturbed = (
            settling.has_jumped(gain_error, delay_error) or lags or noisy or cause == "feedback_mismatch"
        )

        reference, tracking = self._reference, self.age >= TRACKING
        absolute, far = traffic.full and tracking and not self._recovery.pinned, reference.is_far()
        reference.allow(wide)
        level = total.level(total.times_4((span.s[point], conj(span.s[point]))))
        stale = absolute or (traffic.full and tracking and self._recovery.stale)
        residual = reference.listen(
            None if absolute else level,
            (s, slope, total.fine((span.x[point], scale))),
            listens=tracking and not cause and not (absolute and (soft or modes.bypass)),
            visits=not (modes.bypass or stale),
            wide=wide,
        )
        if stale:
            reference.forget(self._peak.spot)
        bypassed, shrunk = total((error, 1), (residual, 1)), total((error, WORSE_THAN_BYPASS**-0.5))
        worse = total.fine((bypassed, conj(bypassed)), (minus(shrunk), conj(shrunk)), (total.one, HARM_FLOOR))
        far = far and plan.drops_when_far and self._recovery.may_drop_when_far
        self._harmful |= (worse[0] < 0 and not cause) or (absolute and (traffic.much_louder or far))
        if not seeking and self.age < TRACKING:
            return traffic
        # One PA's bad feedback must not move what all share.
        if seeking or not (plan.common and noisy):
            if not (soft and selective) and (seeking or not cause or not plan.drift_gains):
                self._move_gain(gain_error, weak)
            if wide and not cause and (own_delay or plan.drift_delay):
                self._move_delay(delay_error, own_delay)
        self._wait = WAIT if disturbed else max(self._wait - 1, 0)
        self.pulling &= bool(self._wait)
        return traffic

    def observe(self, snapshot: Snapshot, modes: Modes) -> Observed:
        adapt, bypass, probation, waiting, given, generation = modes
        plan, span, bits = self._plan, self._span(snapshot), self._plan.config.hardware.sample_bits
        # Direct learning takes small steps, and so needs each of them to reach the PA.
        direct = self.age == DIRECT and not (bypass or probation)
        chosen, total, recovery = self._peak.choose(snapshot.sent), self._sum, self._recovery
        window, target = self._observation(span, chosen, direct)

        raw, (re, im) = np.array(span.raw), span.gain
        amplified = shift_round(
            raw * re + raw[:, ::-1] * (-im, im), plan.word.fraction - 2 + plan.padding, "half_up"
        )
        levels = {name: self._registers[name, 0] for name in ("IDLE_LEVEL", "CLIP_LEVEL", "MISMATCH_LIMIT")}
        found = {"feedback_gap": snapshot.lost} | faults(
            snapshot.sent, snapshot.feedback, amplified, bits, levels
        )
        cause = next((name for name, holds in found.items() if holds), None)

        seeking = self.pulling or self.age < REFINED
        deaf = snapshot.lost or found["drive_idle"] or size(snapshot.feedback).max() >= levels["CLIP_LEVEL"]
        limited, waited, traffic = False, bool(self._wait), Traffic()
        power = total(*((span.s[n], conj(span.s[n])) for n in plan.points))
        peak, point = total((span.s[chosen], conj(span.s[chosen]))), plan.points[REFERENCE_POINT]
        scale = plan.scales[total.level(power)], 0
        s, x = (total.fine((each[point], scale)) for each in (span.s, span.x))
        differs, implausible = recovery.compare(s, x, calibrating=self.age < REFINED and not self.held)
        self._harmful, unfit = implausible and (self.held or waited), False
        exhausted = any(
            self._registers[f"GAIN_{part}", self._index] >> GAIN_FORMAT.bits - GAIN_END_BITS in _GAIN_ENDS
            for part in "IQ"
        )
        if not (self.held or deaf or (found["feedback_weak"] and not seeking)):
            unfit = self._traffic.amplifies(s, x) and self._settling.is_rough()
            traffic = self._track(span, power, peak, cause, found["feedback_weak"], modes)
            if ("GAIN_LIMIT", 0) in self._registers:
                sums = (size(snapshot.sent).sum(), size(saturate(amplified, bits)).sum())
                drive, answer = ((int(total) << plan.padding) // len(raw) for total in sums)
                limit = self._registers["GAIN_LIMIT", 0] << plan.word.fraction - LIMIT_FORMAT.fraction
                limited = self._settling.is_limited(drive, answer, limit)

        dropped = generation != recovery.generation
        calm = not (self.held or cause or self._wait or dropped)
        settled, waits = calm and self.age >= REFINED and not limited, waiting and self.age == REFINED
        # One jump alone may be chance.
        unsettled = "feedback_unsettled" if waited and self._wait == WAIT else None
        flag = cause or ("gain_limited" if calm else unsettled)
        quiet, learns = settled or seeking or self.held or not adapt, settled and adapt and not waits
        if self.age < REFINED and not found["drive_idle"]:
            recovery.pin(given, differs, unfit and self.age == REFINED - 1)
        advice = Advice(
            recovery.weigh(self._harmful, counts=not (found["drive_idle"] or bypass)),
            recovery.follow(traffic, self.age >= TRACKING, learns and not bypass),
            exhausted,
            self._traffic.ceiling(peak),
        )
        grows = learns and self.age < plan.oldest and not (bypass and self.age >= TRACKING)
        self.age += grows or (calm and self.age < REFINED)
        if dropped:
            recovery.start_again(generation)
            self._start_again()
        self._peak.advance()
        return Observed(window, target, cause, settled, None if quiet else flag, waits, advice)
