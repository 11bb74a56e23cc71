"""What the tracker computes for one observation. ../README.md has the equations, under the same names."""

from dpdhw.hdl.feedback.tracker.gain_reference import GainReference
from dpdhw.hdl.feedback.tracker.recovery_sums import judge_coefficients, meter_traffic
from dpdhw.hdl.feedback.tracker.sums import EqualiserTap, Product, Sample, Sink, Source, Sum, Tap
from dpdhw.hdl.feedback.tracker.words import (
    BIAS,
    DELAY_ERROR,
    FINE,
    GAIN_ERROR,
    HEADROOM,
    NOISE,
    ONE,
    POWER,
    SCALE,
    SWING,
    UNIT_GAIN,
    Sums,
    by,
    by_conjugate,
    square,
)
from dpdhw.spec import tracking
from dpdhw.spec.tracking import MEAN_RATE, NOISE_RATE, Rates, TrackingPlan


class Program(Sums):
    """`sums` may run in any order that gives each its operands and decisions."""

    def __init__(self, plan: TrackingPlan) -> None:
        super().__init__(plan)
        self._reference = GainReference(self)
        self._set_up()
        self._observe()
        self._compare()
        self._judge()
        self._follow_gain()
        if plan.tracks("delay") or plan.config.feedback.acquires:
            self._step(self._delay_error, plan.delay_rates).to(Sink.DELAY, "moves_delay")
        drive = self.fine(by(self._point.later(0, Source.SENT), SCALE))
        distance = self.sum(by(drive), -by(self._input))
        left = self._reference.listen(self._point, self._input, self._slope, drive) or distance
        judge_coefficients(self, self._input, distance, self._error, left)
        meter_traffic(self, self._power)
        if not plan.tracks_own("gain"):
            self._bound()

    def _set_up(self) -> None:
        plan = self.plan
        if plan.drift_gains:
            self._gain = self.times_4(by(Source.GAIN, self.sum(by(Source.DRIFT_GAIN))))
        else:
            self._gain = self.sum(by(Source.GAIN))
        if plan.config.beams.present:
            self._gain = self.times_4(by(Source.BEAM_GAIN, self._gain))
        self._taps = [self._tap(n) for n in range(plan.snapshots.taps)]
        self._image = self.sum(by(Source.IMAGE, self._gain)) if plan.config.feedback.iq_correction else None

    def _tap(self, index: int) -> Sum | Tap:
        """The equaliser is merged into the interpolator once, since few samples are then filtered."""
        if not self.plan.config.feedback.equaliser_taps:
            return Tap(index)
        pairs = self.plan.snapshots.merged_taps(index)
        return self.sum(*(by(EqualiserTap(own), Tap(other)) for own, other in pairs))

    def _corrected(self, sample: Sample) -> list[Product]:
        """y at that sample."""
        plan = self.plan.snapshots
        taps = (
            by(sample.later(n - plan.centre_tap, Source.FEEDBACK), tap) for n, tap in enumerate(self._taps)
        )
        between = self.sum(*taps)
        return [by(between, self._gain), *([by_conjugate(self._image, between)] if self._image else [])]

    def _observe(self) -> None:
        """The span for the guards, and the window and the target for the update core."""
        plan, basis = self.plan, self.plan.config.basis
        for n in range(plan.snapshots.span):
            self.sample(by(Sample(Source.FEEDBACK, n), self._gain)).to(Sink.GATES)
        observed = Sample(Source.INPUT, 0, chosen=True)
        target = [by(observed.later(0, Source.SENT), UNIT_GAIN)]
        for n in range(-basis.memory, basis.lead + 1):
            products = self._corrected(observed.later(n))
            if plan.config.training.is_direct:
                s = by(observed.later(n), UNIT_GAIN).only("direct")
                target += [s, *(-y.only("direct") for y in products)] * (n == 0)
                products = [s, *(y.only("not direct") for y in products)]
            self.sample(*products).to(Sink.WINDOW)
        self.sample(*target).to(Sink.TARGET)

    def _compare(self) -> None:
        """The feedback's errors along s and along s', with both scaled to unit power."""
        points = [Sample(Source.INPUT, n) for n in self.plan.points]
        gain, delay = self._reference.target_gain(), self._reference.target_delay()
        self._power = power = self.sum(*map(square, points)).to(Sink.SCALE)
        if self.plan.config.feedback.acquires:
            self.sum(by(power), -by(POWER, tracking.LEAST_POWER)).sets("soft")
            self.sum(by(POWER, 1 - MEAN_RATE), by(power, MEAN_RATE)).to(POWER, "heard")
        inputs, slopes, errors = [], [], []
        for s in points:
            delayed = [by(s.later(1), delay), -by(s.later(-1), delay)] if delay else []
            error = self.times_4(by(s, gain), *delayed, *(-y for y in self._corrected(s)))
            errors.append(self.fine(by(error, SCALE)))
            inputs.append(self.fine(by(s, SCALE)))
            slopes.append(self.fine(by(s.later(1), SCALE), -by(s.later(-1), SCALE)))
        self._gain_error = self.sum(*map(by_conjugate, errors, inputs))
        self._delay_error = self.sum(*map(by_conjugate, errors, slopes)).real()
        if any(untracked := (not self.plan.tracks("gain"), not self.plan.tracks("phase"))):
            bias = self.sum(by(BIAS), by(self._gain_error, MEAN_RATE).only("not calibrating"))
            bias.to(BIAS, "heard").parts = untracked
        self._point, self._error = points[tracking.REFERENCE_POINT], errors[tracking.REFERENCE_POINT]
        self._input, self._slope = inputs[tracking.REFERENCE_POINT], slopes[tracking.REFERENCE_POINT]

    def _judge(self) -> None:
        """The flags `narrow`, `noisy`, `lags`, `jumped` and `wild`, and the means behind them."""
        own = self.plan.tracks_own("gain"), self.plan.tracks_own("phase")
        swing = self.sum(by_conjugate(self._slope, self._input)).real()
        excess = self.fine(square(swing), -by(ONE, tracking.LEAST_SWING))
        self.sum(by(SWING, 1 - MEAN_RATE), by(excess, MEAN_RATE)).to(SWING, "heard").sets("narrow")
        self.sum(by(ONE, tracking.MOST_NOISE * FINE), -by(NOISE)).sets("noisy")

        lag = [square(GAIN_ERROR) if all(own) else square(GAIN_ERROR).only("calibrating")]
        if any(own) and not all(own):
            part = self.sum(by(GAIN_ERROR))
            lag.append(square(part.real() if own[0] else part.imaginary()).only("not calibrating"))
        lag.append(square(DELAY_ERROR).only("own_delay", "not narrow"))
        allowed = by(ONE, tracking.MOST_LAG), by(ONE, tracking.REFINING_LAG).only("selective")
        self.fine(*allowed, *(-each for each in lag)).sets("lags")

        changes = []
        for error, mean in ((self._gain_error, GAIN_ERROR), (self._delay_error, DELAY_ERROR)):
            changes.append(self.sum(by(error), -by(mean)))
            self.sum(by(mean), by(changes[-1], MEAN_RATE)).to(mean, "heard")
        power = self.fine(*map(square, changes))
        threshold = by(NOISE, tracking.JUMP_RATIO / 4), by(ONE, tracking.JUMP_FLOOR * FINE / 4)
        margin = self.times_4(*threshold, -by(power, 1 / 4)).sets("jumped")
        self.sum(by(ONE, tracking.WILD * FINE), -by(power)).sets("wild")
        counted = by(power, NOISE_RATE), by(margin, NOISE_RATE).only("jumped")
        self.sum(by(NOISE, 1 - NOISE_RATE), *counted).to(NOISE, "heard")

    def _step(self, error: Sum, rates: Rates) -> Sum:
        usual = by(error, rates.usual).only("not hurrying", "not refining")
        refining = [by(error, rates.refining).only("refining")] * self.plan.config.feedback.acquires
        return self.sum(usual, by(error, rates.hurrying).only("hurrying"), *refining)

    def _follow_gain(self) -> None:
        plan, tracks = self.plan, self.plan.tracks
        in_place = plan.tracks_own("gain") and plan.tracks_own("phase")
        if not (in_place or plan.drift_gains or plan.config.feedback.acquires):
            return
        step = self._step(self._gain_error, plan.gain_rates)
        self.sum(by(ONE, tracking.REVERSED), -by(self._gain_error)).sets("reversed")

        def moved(gain: Source, step: Sum, reverses: bool = True) -> list[Product]:
            return [by(gain), by(gain, step), *[by(gain, -2).only("reverses")] * reverses]

        if in_place or plan.config.feedback.acquires:
            nudge = by(ONE, tracking.WEAK_NUDGE * UNIT_GAIN).only("weak")
            gain = self.sum(*moved(Source.GAIN, step), nudge)
            gain.to(Sink.GAIN, "moves_gain", *["calibrating"] * (not in_place))
        if not plan.drift_gains:
            return
        if not tracks("phase"):
            step = self.sum(by(step)).real()
        elif not tracks("gain"):
            length = self.times_4(square(Source.DRIFT_GAIN))
            step = self.sum(by(self.sum(by(step)).imaginary()), by(length, -2), by(ONE, 1 / 2))
        drift = self.sum(*moved(Source.DRIFT_GAIN, step, tracks("phase")))
        drift.to(Sink.DRIFT_GAIN, "moves_gain", "not calibrating")

    def _bound(self) -> None:
        sizes = self.sum(by(Source.SIZES, MEAN_RATE))
        headroom = self.sum(by(HEADROOM, 1 - MEAN_RATE), -by(Source.LIMIT, sizes)).real()
        headroom.to(HEADROOM, "heard").sets("limited")
