"""Each PA's progress, and what follows from it, the guards and the program's flags."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.ports import LATE_MODES, MODES
from dpdhw.hdl.feedback.tracker.progress import kept, order_port
from dpdhw.hdl.feedback.tracker.recovery import Recovery
from dpdhw.hdl.lib.adaptation_ports import SKIP_CAUSES
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram
from dpdhw.spec.tracking import DIRECT, LEVEL_BITS, METERED, REFINED, TRACKING, VISITS, WAIT, TrackingPlan

_FULL = ("narrow", "loud", "quiet", "quieter")
_PROGRAM_FLAGS = ("narrow", "jumped", "lasting")  # on which products depend
FLAGS = (
    *(*_FULL, "noisy", "lags", "jumped", "wild", "reversed", "faint", "soft", "lasting", "limited"),
    *("rising", "louder", "much_louder", "low", "higher", "far"),
    *("differs", "implausible", "worse", "rough", "amplifies"),
)
# What a decision waits for: the guards, the level, or flags. Any other waits for its namesake.
DEPENDS_ON = {
    "heard": ("gates",),
    "weak": ("gates",),
    "reverses": ("gates", "reversed"),
    "moves_gain": ("gates", "noisy", "soft"),
    "moves_delay": ("gates", "noisy", "narrow"),
    "visited": ("level", *_FULL),
    "visits": ("gates", "level", "faint", *_FULL),
    "listens": ("gates", "level", *_FULL),
    "follows": ("gates", "soft", *_FULL),
    "notes": ("rising", *_FULL),
    "creeps": ("rising", *_FULL),
    "tops": ("gates", "higher"),
}
_EARLY = (
    *("recorded", "known", "metered", "direct", "hurrying", "refining", "selective", "calibrating"),
    *("own_delay", "early", "lenient"),
)
DECISIONS = data.StructLayout(dict.fromkeys((*_EARLY, *DEPENDS_ON, *_PROGRAM_FLAGS), 1))
DECIDING_CYCLES = 4  # from a result to a condition: its flag, two levels of decisions, and their conjunction
VISITS_CYCLES = 1 + READ_CYCLES  # by which a level takes longer

_PULL = data.StructLayout({"wait": range(WAIT + 1), "pulling": 1})
_LIFE = data.StructLayout({"age": range(DIRECT + 1), "known": 1, "metered": 1})


class Decisions(wiring.Component):
    """All inputs stand from when they are known until `conclude`.

    amplifier: whose turn it is.
    order: between two turns or in a turn's first cycle, or else the turn is `void`.
    adapt, bypass, probation, waiting, given, generation: the model's `Modes`.
    spot: a level at random, whose reference may be forgotten.
    recorded, void: the turn has a snapshot; and the turn counts for nothing, which is known before `cause`.
    found, cause, deaf: the guards' findings, and whether the feedback was lost or clipped or the drive idle.
    negative, level: from the calculator.
    decided: what the program's conditions are made of, two cycles after the above.
    settled, limited, quiet: the verdict, three cycles after the above. A `quiet` skip raises no flag.
    waits, drop, renew: with it; the observation is not to be learnt from, and `Recovery`'s advice.
    busy: the PA is being calibrated.
    conclude: a pulse that stores the PA's progress.
    ready: the RAMs have their reset values.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self.plan = plan
        super().__init__(
            {
                "amplifier": In(index_bits(plan.config.structure.total_amplifiers)),
                "order": In(order_port(plan)),
                "found": In(SKIP_CAUSES),
                "cause": In(SKIP_CAUSES),
                "negative": In(data.StructLayout(dict.fromkeys(FLAGS, 1))),
                "level": In(LEVEL_BITS),
                "spot": In(LEVEL_BITS),
                "decided": Out(DECISIONS),
            }
            | dict.fromkeys((*MODES, *LATE_MODES, "recorded", "void", "deaf", "conclude"), In(1))
            | dict.fromkeys(
                ("settled", "limited", "quiet", "waits", "drop", "renew", "busy", "ready"), Out(1)
            )
        )

    def _visits(self, m: Module, age: Value, tracking: Value, forgets: Value) -> Value:
        """How often the level's reference has been learnt. Before tracking starts, the ages clear them."""
        count = self.plan.config.structure.total_amplifiers
        ram = Ram(m, "visits", range(VISITS + 1), count << LEVEL_BITS)
        visits = ram.read(Cat(self.level, self.amplifier)[: index_bits(count << LEVEL_BITS)])
        counts = self.decided.visits
        ram.write(
            self.conclude & (~tracking | counts | forgets),
            Cat(Mux(tracking, Mux(counts, self.level, self.spot), age[:LEVEL_BITS]), self.amplifier),
            Mux(counts, visits + 1, 0),
        )
        return visits

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, order, negative, decided = self.plan, self.order, self.negative, self.decided
        next_pull, next_life = Signal(_PULL), Signal(_LIFE)
        autostart = data.StructLayout({"held": 1}).const({"held": plan.config.feedback.autostart})
        pulled, calibrated = _PULL.const({"wait": WAIT, "pulling": 1}), _LIFE.const({"age": REFINED})
        acquires, m.submodules.recovery = plan.config.feedback.acquires, (recovery := Recovery(plan))
        after_turn = Mux(recovery.dropped, pulled if acquires else 0, next_pull)
        rams = [
            kept(m, self, "held", autostart, order.hold | order.release, order.hold),
            kept(
                m,
                self,
                "pull",
                _PULL.const({}),
                order.pull | order.renew,
                Mux(order.pull, pulled, 0),
                after_turn,
            ),
            kept(m, self, "life", calibrated, order.renew, Mux(order.pull, 0, calibrated), next_life),
        ]
        wiring.connect(m, wiring.flipped(order), recovery.order)
        for name in ("amplifier", "conclude", *LATE_MODES):
            m.d.comb += getattr(recovery, name).eq(getattr(self, name))
        m.d.comb += [self.drop.eq(recovery.drop), self.renew.eq(recovery.renew)]
        m.d.comb += self.ready.eq(Cat(*(ram.ready for ram in rams), recovery.ready).all())
        held, pull, life = rams[0].word, _PULL(rams[1].word), _LIFE(rams[2].word)

        def level_one(name: str, value: Value) -> Value:
            return delay(m, value, name=name)

        calibrating = level_one("calibrating", life.age < REFINED)
        refining = level_one("refining", (life.age < REFINED) & ~pull.pulling)
        hurrying = level_one("hurrying", pull.wait.any())
        tracking = level_one("tracking", life.age >= TRACKING)
        seeking = level_one("seeking", pull.pulling | (life.age < REFINED))
        caused = level_one("caused", self.cause.as_value().any())
        heard = level_one("heard", ~(self.void | held | self.deaf | self.found.feedback_weak & ~seeking))
        early = level_one("early", life.age < METERED)
        selective = level_one("selective", (life.age < REFINED) & ~pull.pulling | self.probation)
        selective &= acquires
        full = level_one("full", ~(negative.narrow | negative.loud | negative.quiet & negative.quieter))
        # On full traffic the predistorter's mean gain counts as it is, and the references are forgotten.
        absolute = full & tracking & ~recovery.pinned
        forgets = absolute | full & tracking & recovery.stale
        visits = self._visits(m, life.age, tracking, level_one("forgets", forgets & heard))
        learnt = level_one("learnt", visits == VISITS)

        tracks = heard & (seeking | tracking)
        # One PA's bad feedback must not move what all share.
        moves = tracks & (seeking | ~negative.noisy) if plan.common else tracks
        passed_over = negative.soft & selective
        own_delay, listening = seeking | plan.tracks_own("delay"), heard & tracking & ~caused
        m.d.sync += [
            *(decided[name].eq(negative[name]) for name in _PROGRAM_FLAGS),
            decided.recorded.eq(self.recorded),
            decided.known.eq(life.known),
            decided.metered.eq(life.metered),
            decided.early.eq(early),
            decided.selective.eq(selective),
            decided.lenient.eq(recovery.pinned & ~(calibrating & ~held)),
            decided.weak.eq(self.found.feedback_weak),
            decided.notes.eq(full & negative.rising & ~early & ~tracking),
            decided.creeps.eq(full & negative.rising & tracking),
            decided.tops.eq(heard & (negative.higher | recovery.due | ~life.known)),
            decided.follows.eq(listening & absolute & ~negative.soft & ~self.bypass),
            decided.direct.eq(level_one("old", life.age == DIRECT) & ~self.bypass & ~self.probation),
            decided.hurrying.eq(hurrying & ~refining),
            decided.refining.eq(refining),
            decided.calibrating.eq(calibrating),
            decided.own_delay.eq(own_delay),
            decided.heard.eq(heard),
            # Weak feedback shows no phase, and a gain that reversed by chance would shrink to nothing.
            decided.reverses.eq(negative.reversed & ~self.found.feedback_weak),
            decided.moves_gain.eq(moves & ~passed_over & (seeking | ~caused if plan.drift_gains else 1)),
            decided.moves_delay.eq(moves & ~negative.narrow & ~caused & (own_delay | plan.drift_delay)),
            decided.visited.eq(tracking & ~absolute & level_one("seen", visits.any())),
            decided.visits.eq(listening & ~learnt & ~self.bypass & ~negative.faint & ~forgets),
            decided.listens.eq(listening & learnt & ~absolute),
        ]

        disturbed = (
            negative.jumped | negative.wild | negative.lags | negative.noisy | self.cause.feedback_mismatch
        )
        wait = Mux(tracks, Mux(disturbed, WAIT, pull.wait - hurrying), pull.wait)
        m.d.sync += next_pull.wait.eq(wait)
        m.d.sync += next_pull.pulling.eq(pull.pulling & next_pull.wait.any())
        calm = level_one("calm", ~(held | caused | next_pull.wait.any() | recovery.dropped))
        settled = calm & ~calibrating & ~negative.limited
        m.d.sync += self.waits.eq(self.waiting & (life.age == REFINED))
        learns = settled & self.adapt & ~self.waits
        young = level_one("young", life.age < plan.oldest) & ~(self.bypass & tracking)
        m.d.sync += [
            self.busy.eq((calibrating | recovery.dropped) & ~held),
            self.settled.eq(settled),
            self.limited.eq(calm & negative.limited),
            # One jump alone may be chance.
            self.quiet.eq(held | seeking | ~(caused | calm | hurrying & (next_pull.wait == WAIT))),
            next_life.age.eq(life.age + (learns & young | calm & calibrating)),
            next_life.known.eq(life.known | heard),
            next_life.metered.eq(life.metered | heard),
        ]
        with m.If(recovery.dropped):
            m.d.sync += [next_life.age.eq(0 if acquires else REFINED), next_life.known.eq(0)]

        sending, misplaced = ~self.found.drive_idle, negative.much_louder | negative.far & ~recovery.patient
        harmful = heard & (negative.worse & ~caused | absolute & misplaced)
        last_refining = level_one("last_refining", life.age == REFINED - 1)
        findings = {
            "harmful": level_one("harmful", harmful | negative.implausible & (held | hurrying)),
            "counts": sending & ~self.bypass,
            "full": level_one("heard_full", heard & full),
            "louder": heard & negative.louder,
            "peaks": heard & ~negative.low,
            "tracking": tracking,
            "learns": learns & ~self.bypass,
            "pins": calibrating & sending,
            "differs": negative.differs,
            "unfit": heard & last_refining & negative.rough & negative.amplifies,
        }
        m.d.comb += [recovery.found[name].eq(value) for name, value in findings.items()]
        return m
