"""What the tracker computes for one observation. docs/feedback.md has the equations, under the same names."""

from dpdhw.hdl.feedback.tracker.sums import (
    EqualiserTap,
    Factor,
    Product,
    Sample,
    Sink,
    Source,
    State,
    Sum,
    Tap,
)
from dpdhw.spec import tracking
from dpdhw.spec.tracking import FINE_SHIFT, MEAN_RATE, NOISE_RATE, Rates, TrackingPlan

ONE, SCALE, FINE = Source.ONE, Factor.SCALE, 1 << FINE_SHIFT
GAIN_ERROR, DELAY_ERROR, NOISE, SWING, POWER, HEADROOM = (State(n, "known") for n in range(6))
DEVIATION, SLOPE, ALLOWANCE, GRACE, BIAS = (State(n, "known") for n in range(6, 11))
REFERENCE = State(None, "visited")
UNIT_GAIN = 1 / 4  # as a constant: a gain has two fraction bits less


def by(
    first: Sum | State | Sample | EqualiserTap | Source, second: Sum | State | Tap | Factor | float = 1.0
) -> Product:
    return Product(first, float(second) if type(second) is int else second)


def by_conjugate(first: Sum | State | Sample | Source, second: Sum | State | Factor) -> Product:
    return Product(first, second, conjugate=True)


def square(value: Sum | State | Sample | Source) -> Product:
    return by_conjugate(value, value if isinstance(value, Sum | State) else Factor.FIRST)


class Program:
    """`sums` may run in any order that gives each its operands and decisions."""

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan, self._fraction = plan, plan.word.fraction
        self.sums: list[Sum] = []
        self._set_up()
        self._observe()
        self._compare()
        self._judge()
        self._follow_gain()
        if plan.tracks("delay") or plan.config.feedback.acquires:
            self._step(self._delay_error, plan.delay_rates).to(Sink.DELAY, "moves_delay")
        if plan.config.feedback.track:
            self._reference()
        if plan.tracks("gain") or plan.tracks("phase"):
            self._allow()
        if not plan.tracks_own("gain"):
            self._bound()

    def _shifted(self, shift: int, *products: Product) -> Sum:
        self.sums.append(Sum(products, shift))
        return self.sums[-1]

    def _sum(self, *products: Product) -> Sum:
        return self._shifted(self._fraction, *products)

    def _times_4(self, *products: Product) -> Sum:
        return self._shifted(self._fraction - 2, *products)

    def _fine(self, *products: Product) -> Sum:
        return self._shifted(self._fraction - FINE_SHIFT, *products)

    def _sample(self, *products: Product) -> Sum:
        return self._shifted(self._fraction - 2 + self._plan.padding, *products)

    def _set_up(self) -> None:
        plan = self._plan
        if plan.drift_gains:
            self._gain = self._times_4(by(Source.GAIN, self._sum(by(Source.DRIFT_GAIN))))
        else:
            self._gain = self._sum(by(Source.GAIN))
        if plan.config.beams.present:
            self._gain = self._times_4(by(Source.BEAM_GAIN, self._gain))
        self._taps = [self._tap(n) for n in range(plan.snapshots.taps)]
        self._image = self._sum(by(Source.IMAGE, self._gain)) if plan.config.feedback.iq_correction else None
        if plan.config.feedback.track:
            self._deviation = self._sum(by(DEVIATION), by(ONE, UNIT_GAIN).only("not known"))

    def _tap(self, index: int) -> Sum | Tap:
        """The equaliser is merged into the interpolator once, since few samples are then filtered."""
        if not self._plan.config.feedback.equaliser_taps:
            return Tap(index)
        pairs = self._plan.snapshots.merged_taps(index)
        return self._sum(*(by(EqualiserTap(own), Tap(other)) for own, other in pairs))

    def _corrected(self, sample: Sample) -> list[Product]:
        """y at that sample."""
        plan = self._plan.snapshots
        taps = (
            by(sample.later(n - plan.centre_tap, Source.FEEDBACK), tap) for n, tap in enumerate(self._taps)
        )
        between = self._sum(*taps)
        return [by(between, self._gain), *([by_conjugate(self._image, between)] if self._image else [])]

    def _observe(self) -> None:
        """The span for the guards, and the window and the target for the update core."""
        plan, basis = self._plan, self._plan.config.basis
        for n in range(plan.snapshots.span):
            self._sample(by(Sample(Source.FEEDBACK, n), self._gain)).to(Sink.GATES)
        observed = Sample(Source.INPUT, 0, chosen=True)
        target = [by(observed.later(0, Source.SENT), UNIT_GAIN)]
        for n in range(-basis.memory, basis.lead + 1):
            products = self._corrected(observed.later(n))
            if plan.config.training.is_direct:
                s = by(observed.later(n), UNIT_GAIN).only("direct")
                target += [s, *(-y.only("direct") for y in products)] * (n == 0)
                products = [s, *(y.only("not direct") for y in products)]
            self._sample(*products).to(Sink.WINDOW)
        self._sample(*target).to(Sink.TARGET)

    def _aim(self) -> Sum:
        """The gain that y is held to: the deviation where that is tracked, and otherwise what y shows."""
        tracks, aim = self._plan.tracks, by(ONE, UNIT_GAIN)
        if tracks("gain") or tracks("phase"):
            deviation = self._sum(by(self._deviation), -by(ALLOWANCE))
            if tracks("gain") and tracks("phase"):
                return deviation
            if tracks("gain"):
                aim = by(
                    self._sum(by_conjugate(deviation, self._sum(by(deviation, 2))), by(ONE, UNIT_GAIN / 2))
                )
            else:
                aim = by(self._sum(by(deviation.imaginary()), aim))
        return self._sum(aim, -by(BIAS, UNIT_GAIN))

    def _compare(self) -> None:
        """The feedback's errors along s and along s', with both scaled to unit power."""
        points, aim = [Sample(Source.INPUT, n) for n in self._plan.points], self._aim()
        lead = (
            self._sum(by(SLOPE, tracking.SLOPE_PULL * UNIT_GAIN).only("not narrow")).real()
            if self._plan.tracks("delay")
            else None
        )
        power = self._sum(*map(square, points)).to(Sink.SCALE)
        if self._plan.config.feedback.acquires:
            self._sum(by(power), -by(POWER, tracking.LEAST_POWER)).sets("soft")
            self._sum(by(POWER, 1 - MEAN_RATE), by(power, MEAN_RATE)).to(POWER, "heard")
        inputs, slopes, errors = [], [], []
        for s in points:
            leading = [by(s.later(1), lead), -by(s.later(-1), lead)] if lead else []
            error = self._times_4(by(s, aim), *leading, *(-y for y in self._corrected(s)))
            errors.append(self._fine(by(error, SCALE)))
            inputs.append(self._fine(by(s, SCALE)))
            slopes.append(self._fine(by(s.later(1), SCALE), -by(s.later(-1), SCALE)))
        self._gain_error = self._sum(*map(by_conjugate, errors, inputs))
        self._delay_error = self._sum(*map(by_conjugate, errors, slopes)).real()
        if any(untracked := (not self._plan.tracks("gain"), not self._plan.tracks("phase"))):
            bias = self._sum(by(BIAS), by(self._gain_error, MEAN_RATE).only("not calibrating"))
            bias.to(BIAS, "heard").parts = untracked
        self._point = points[tracking.REFERENCE_POINT]
        self._input, self._slope = inputs[tracking.REFERENCE_POINT], slopes[tracking.REFERENCE_POINT]

    def _judge(self) -> None:
        """The flags `narrow`, `noisy`, `lags`, `jumped` and `wild`, and the means behind them."""
        own = self._plan.tracks_own("gain"), self._plan.tracks_own("phase")
        swing = self._sum(by_conjugate(self._slope, self._input)).real()
        excess = self._fine(square(swing), -by(ONE, tracking.LEAST_SWING))
        self._sum(by(SWING, 1 - MEAN_RATE), by(excess, MEAN_RATE)).to(SWING, "heard").sets("narrow")
        self._sum(by(ONE, tracking.MOST_NOISE * FINE), -by(NOISE)).sets("noisy")

        lag = [square(GAIN_ERROR) if all(own) else square(GAIN_ERROR).only("calibrating")]
        if any(own) and not all(own):
            part = self._sum(by(GAIN_ERROR))
            lag.append(square(part.real() if own[0] else part.imaginary()).only("not calibrating"))
        lag.append(square(DELAY_ERROR).only("own_delay", "not narrow"))
        allowed = by(ONE, tracking.MOST_LAG), by(ONE, tracking.REFINING_LAG).only("refining")
        self._fine(*allowed, *(-each for each in lag)).sets("lags")

        changes = []
        for error, mean in ((self._gain_error, GAIN_ERROR), (self._delay_error, DELAY_ERROR)):
            changes.append(self._sum(by(error), -by(mean)))
            self._sum(by(mean), by(changes[-1], MEAN_RATE)).to(mean, "heard")
        power = self._fine(*map(square, changes))
        threshold = by(NOISE, tracking.JUMP_RATIO / 4), by(ONE, tracking.JUMP_FLOOR * FINE / 4)
        margin = self._times_4(*threshold, -by(power, 1 / 4)).sets("jumped")
        self._sum(by(ONE, tracking.WILD * FINE), -by(power)).sets("wild")
        counted = by(power, NOISE_RATE), by(margin, NOISE_RATE).only("jumped")
        self._sum(by(NOISE, 1 - NOISE_RATE), *counted).to(NOISE, "heard")

    def _step(self, error: Sum, rates: Rates) -> Sum:
        usual = by(error, rates.usual).only("not hurrying", "not refining")
        refining = [by(error, rates.refining).only("refining")] * self._plan.config.feedback.acquires
        return self._sum(usual, by(error, rates.hurrying).only("hurrying"), *refining)

    def _follow_gain(self) -> None:
        plan, tracks = self._plan, self._plan.tracks
        in_place = plan.tracks_own("gain") and plan.tracks_own("phase")
        if not (in_place or plan.drift_gains or plan.config.feedback.acquires):
            return
        step = self._step(self._gain_error, plan.gain_rates)
        self._sum(by(ONE, tracking.REVERSED), -by(self._gain_error)).sets("reversed")

        def moved(gain: Source, step: Sum, reverses: bool = True) -> Sum:
            return self._sum(by(gain), by(gain, step), *[by(gain, -2).only("reverses")] * reverses)

        if in_place or plan.config.feedback.acquires:
            moved(Source.GAIN, step).to(Sink.GAIN, "moves_gain", *["calibrating"] * (not in_place))
        if not plan.drift_gains:
            return
        if not tracks("phase"):
            step = self._sum(by(step)).real()
        elif not tracks("gain"):
            length = self._times_4(square(Source.DRIFT_GAIN))
            step = self._sum(by(self._sum(by(step)).imaginary()), by(length, -2), by(ONE, 1 / 2))
        moved(Source.DRIFT_GAIN, step, tracks("phase")).to(Sink.DRIFT_GAIN, "moves_gain", "not calibrating")

    def _reference(self) -> None:
        s, slope, deviation = self._input, self._slope, self._deviation
        self._times_4(square(self._point)).to(Sink.LEVEL)
        self._sum(square(s), -by(ONE, tracking.LEAST_WEIGHT)).sets("faint")
        reference = self._sum(by(REFERENCE), by(ONE).only("not visited"))
        gain = self._times_4(by(reference, deviation))
        shifted = self._sum(by(s), by(slope, SLOPE))
        drive = self._fine(by(self._point.later(0, Source.SENT), SCALE))
        residual = self._sum(by_conjugate(self._sum(by(drive), -by(shifted, gain)), gain))
        step = self._sum(by_conjugate(residual, shifted))
        self._sum(by(reference), by(reference, step)).to(REFERENCE, "visits")
        slow = self._sum(by(step, tracking.REFERENCE_RATE))
        self._sum(by(deviation), by(deviation, slow).only("listens")).to(DEVIATION, "heard")
        slope_step = by(self._sum(by_conjugate(residual, slope)), tracking.SLOPE_RATE)
        self._sum(by(SLOPE), slope_step.only("listens", "not narrow")).to(SLOPE, "heard")

    def _allow(self) -> None:
        """What narrow traffic first shows of the deviation is let pass."""
        running = (each.only("narrow") for each in (by(GRACE), -by(ONE, tracking.GRACE_RATE)))
        self._sum(by(ONE).only("not narrow"), *running).to(GRACE, "heard").sets("lasting")
        found = (each.only("narrow", "not lasting") for each in (by(self._deviation), -by(ONE, UNIT_GAIN)))
        self._sum(*found, by(ALLOWANCE).only("lasting")).to(ALLOWANCE, "heard")

    def _bound(self) -> None:
        sizes = self._sum(by(Source.SIZES, MEAN_RATE))
        headroom = self._sum(by(HEADROOM, 1 - MEAN_RATE), -by(Source.LIMIT, sizes)).real()
        headroom.to(HEADROOM, "heard").sets("limited")
