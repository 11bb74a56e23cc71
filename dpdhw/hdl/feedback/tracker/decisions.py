"""Each PA's progress, and what follows from it, the guards and the program's flags."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.feedback.ports import MODES
from dpdhw.hdl.lib.adaptation_ports import SKIP_CAUSES
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import delay
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Ram
from dpdhw.spec.tracking import TRACKING, DIRECT, LEVEL_BITS, REFINED, VISITS, WAIT, TrackingPlan

FLAGS = ("narrow", "noisy", "lags", "jumped", "wild", "reversed", "faint", "soft", "lasting", "limited")
# What a decision waits for: the guards, the level, or flags. Any other waits for its namesake.
DEPENDS_ON = {
    "heard": ("gates",),
    "reverses": ("gates", "reversed"),
    "moves_gain": ("gates", "noisy", "soft"),
    "moves_delay": ("gates", "noisy", "narrow"),
    "visited": ("level",),
    "visits": ("gates", "level", "faint"),
    "listens": ("gates", "level"),
}
_EARLY = ("recorded", "known", "direct", "hurrying", "refining", "calibrating", "own_delay")
DECISIONS = data.StructLayout(dict.fromkeys((*_EARLY, *DEPENDS_ON, *FLAGS), 1))
DECIDING_CYCLES = 4  # from a result to a condition: its flag, two levels of decisions, and their conjunction
VISITS_CYCLES = 1 + READ_CYCLES  # by which a level takes longer

_PULL = data.StructLayout({"wait": range(WAIT + 1), "pulling": 1})
_LIFE = data.StructLayout({"age": range(DIRECT + 1), "known": 1})


def order_port(plan: TrackingPlan) -> wiring.Signature:
    """What software or acquisition does to one PA. Each is a pulse."""
    return wiring.Signature(
        {
            "amplifier": Out(index_bits(plan.config.structure.total_amplifiers)),
            "hold": Out(1),
            "release": Out(1),
            "pull": Out(1),  # pull in its gain and delay
            "renew": Out(
                1
            ),  # forget all about it: with `pull` a calibration starts, and without it has ended
        }
    )


class Decisions(wiring.Component):
    """All inputs stand from when they are known until `conclude`.

    amplifier: whose turn it is.
    order: between two turns or in a turn's first cycle, or else the turn is `void`.
    adapt, bypass, probation: those bits of CONTROL and STATUS.
    recorded, void: the turn has a snapshot; and the turn counts for nothing, which is known before `cause`.
    found, cause, deaf: the guards' findings, and whether the feedback was lost or clipped or the drive idle.
    negative, level: from the calculator.
    decided: what the program's conditions are made of, two cycles after the above.
    settled, limited, quiet: the verdict, three cycles after the above. A `quiet` skip raises no flag.
    conclude: a pulse that stores the PA's progress.
    ready: the RAMs have their reset values.
    """

    def __init__(self, plan: TrackingPlan) -> None:
        self._plan = plan
        super().__init__(
            {
                "amplifier": In(index_bits(plan.config.structure.total_amplifiers)),
                "order": In(order_port(plan)),
                "found": In(SKIP_CAUSES),
                "cause": In(SKIP_CAUSES),
                "negative": In(data.StructLayout(dict.fromkeys(FLAGS, 1))),
                "level": In(LEVEL_BITS),
                "decided": Out(DECISIONS),
            }
            | dict.fromkeys((*MODES, "recorded", "void", "deaf", "conclude"), In(1))
            | dict.fromkeys(("settled", "limited", "quiet", "ready"), Out(1))
        )

    def _kept(
        self, m: Module, name: str, fill: Any, ordered: Value, by_order: Any, by_turn: Any = None
    ) -> Any:
        """A word for each PA. An order stores one value there, and a conclusion another."""
        count, order = self._plan.config.structure.total_amplifiers, self.order
        m.submodules[name] = ram = AmplifierRam(len(Value.cast(fill)), count, Value.cast(fill).value)
        m.d.comb += [
            ram.index.eq(self.amplifier),
            ram.write.eq(ordered if by_turn is None else ordered | self.conclude),
            ram.write_index.eq(Mux(ordered, order.amplifier, self.amplifier)),
            ram.write_word.eq(by_order if by_turn is None else Mux(ordered, by_order, by_turn)),
        ]
        return ram

    def _visits(self, m: Module, age: Value, tracking: Value) -> Value:
        """How often the level's reference has been learnt. Before the gain reference loop starts, the ages clear them."""
        count = self._plan.config.structure.total_amplifiers
        ram = Ram(m, "visits", range(VISITS + 1), count << LEVEL_BITS)
        visits = ram.read(Cat(self.level, self.amplifier)[: index_bits(count << LEVEL_BITS)])
        ram.write(
            self.conclude & (~tracking | self.decided.visits),
            Cat(Mux(tracking, self.level, age[:LEVEL_BITS]), self.amplifier),
            Mux(tracking, visits + 1, 0),
        )
        return visits

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, order, negative, decided = self._plan, self.order, self.negative, self.decided
        next_pull, next_life = Signal(_PULL), Signal(_LIFE)
        autostart = data.StructLayout({"held": 1}).const({"held": plan.config.feedback.autostart})
        pulled, calibrated = _PULL.const({"wait": WAIT, "pulling": 1}), _LIFE.const({"age": REFINED})
        rams = [
            self._kept(m, "held", autostart, order.hold | order.release, order.hold),
            self._kept(
                m, "pull", _PULL.const({}), order.pull | order.renew, Mux(order.pull, pulled, 0), next_pull
            ),
            self._kept(m, "life", calibrated, order.renew, Mux(order.pull, 0, calibrated), next_life),
        ]
        m.d.comb += self.ready.eq(Cat(ram.ready for ram in rams).all())
        held, pull, life = rams[0].word, _PULL(rams[1].word), _LIFE(rams[2].word)

        def level_one(name: str, value: Value) -> Value:
            return delay(m, value, name=name)

        calibrating = level_one("calibrating", life.age < REFINED)
        refining = level_one("refining", (life.age < REFINED) & ~pull.pulling)
        waiting = level_one("waiting", pull.wait.any())
        tracking = level_one("tracking", life.age >= TRACKING)
        seeking = level_one("seeking", pull.pulling | (life.age < REFINED))
        caused = level_one("caused", self.cause.as_value().any())
        heard = level_one("heard", ~(self.void | held | self.deaf | self.found.feedback_weak & ~seeking))
        visits = self._visits(m, life.age, tracking)
        learnt = level_one("learnt", visits == VISITS)

        tracks = heard & (seeking | tracking)
        # One PA's bad feedback must not move what all share.
        moves = tracks & (seeking | ~negative.noisy) if plan.common else tracks
        passed_over = negative.soft & refining
        own_delay, listening = seeking | plan.tracks_own("delay"), heard & tracking & ~caused
        m.d.sync += [
            *(decided[name].eq(negative[name]) for name in FLAGS),
            decided.recorded.eq(self.recorded),
            decided.known.eq(life.known),
            decided.direct.eq(level_one("old", life.age == DIRECT) & ~self.bypass & ~self.probation),
            decided.hurrying.eq(waiting & ~refining),
            decided.refining.eq(refining),
            decided.calibrating.eq(calibrating),
            decided.own_delay.eq(own_delay),
            decided.heard.eq(heard),
            # Weak feedback shows no phase, and a gain that reversed by chance would shrink to nothing.
            decided.reverses.eq(negative.reversed & ~self.found.feedback_weak),
            decided.moves_gain.eq(moves & ~passed_over & (seeking | ~caused if plan.drift_gains else 1)),
            decided.moves_delay.eq(moves & ~negative.narrow & ~caused & (own_delay | plan.drift_delay)),
            decided.visited.eq(tracking & level_one("seen", visits.any())),
            decided.visits.eq(listening & ~learnt & ~self.bypass & ~negative.faint),
            decided.listens.eq(listening & learnt),
        ]

        disturbed = (
            negative.jumped | negative.wild | negative.lags | negative.noisy | self.cause.feedback_mismatch
        )
        wait = Mux(tracks, Mux(disturbed, WAIT, pull.wait - waiting), pull.wait)
        m.d.sync += next_pull.wait.eq(wait)
        m.d.sync += next_pull.pulling.eq(pull.pulling & next_pull.wait.any())
        calm = level_one("calm", ~(held | caused | next_pull.wait.any()))
        settled = calm & ~calibrating & ~negative.limited
        young = level_one("young", life.age < plan.oldest) & ~(self.bypass & tracking)
        m.d.sync += [
            self.settled.eq(settled),
            self.limited.eq(calm & negative.limited),
            # One jump alone may be chance.
            self.quiet.eq(held | seeking | ~(caused | calm | waiting & (next_pull.wait == WAIT))),
            next_life.age.eq(life.age + (settled & self.adapt & young | calm & calibrating)),
            next_life.known.eq(life.known | heard),
        ]
        return m
