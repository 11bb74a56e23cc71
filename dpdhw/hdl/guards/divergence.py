"""Keeps each zone's record of errors, unusable feedback and saturation, and says what follows from it."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.zone_state import LOAD_CYCLES, ZoneState, zone_of
from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import Ram
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Zones
from dpdhw.spec.registers.guards import ROLLBACK_FLAGS
from dpdhw.spec.registers.layout import WORD_BITS

DIVERGENCES = data.StructLayout({flag.name: 1 for flag in ROLLBACK_FLAGS})

# Cycles from a change of a zone's record.
_COMPARED = 1
_FOUND = _COMPARED + 1
FINDING_CYCLES = LOAD_CYCLES + _FOUND  # from `review.zone`


def review_port(zones: Zones) -> wiring.Signature:
    """As the supervisor sees the monitor. Nothing may be learnt or judged while it is `active`."""
    return wiring.Signature(
        {
            "active": Out(1),
            "zone": Out(index_bits(zones.count)),
            "diverged": In(DIVERGENCES),  # the causes that hold and are enabled, after FINDING_CYCLES
            "ended": In(1),  # likewise: the epoch is complete
            "sound": In(1),  # likewise: its error is low enough, if it has ended
            "done": Out(1),  # a pulse: the findings are dealt with
            "close": Out(1),  # a pulse: the epoch ends, and the next one is judged
            "restart": Out(1),  # a pulse: the epoch is dropped, and the next one is not judged
            "forget": Out(1),  # a pulse: the best epoch is forgotten
        }
        | ({"begun": In(1)} if zones.banks > 1 else {})  # as `ended`: the epoch has an observation
    )


def power_report(config: Config) -> wiring.Signature:
    """The power of one observation's error, in the cycle of `valid`. Its bank's bits stand above the PA's."""
    amplifier = index_bits(config.structure.total_amplifiers) + config.beams.bank_bits
    return wiring.Signature({"valid": Out(1), "amplifier": Out(amplifier), "power": Out(WORD_BITS)})


def saturation_report(zones: Zones) -> wiring.Signature:
    """A coefficient of this zone has reached the end of its range."""
    return wiring.Signature({"valid": Out(1), "zone": Out(index_bits(zones.count))})


class DivergenceMonitor(wiring.Component):
    """docs/blocks/guards.md has the rules. It only asks for a review; the supervisor acts on its findings.

    measured: at most every second cycle, and a round's errors zone by zone.
    unusable, usable, amplifier: pulses for a PA's observation whose feedback was at fault, or right.
    saturated: in any cycle.
    limit, enabled: ERROR_LIMIT and ROLLBACK_ENABLE.
    due: a pulse that asks for a review.
    alarm: a pulse with `due`, if the round that is under way may have spoilt the coefficients.
    """

    def __init__(self, config: Config) -> None:
        self.zones = zones = Zones(config)
        self._epoch_bits = zones.epoch.bit_length() - 1
        super().__init__(
            {
                "measured": In(power_report(config)),
                "amplifier": In(power_report(config).members["amplifier"].shape),
                "unusable": In(1),
                "usable": In(1),
                "saturated": In(saturation_report(zones)),
                "limit": In(WORD_BITS),
                "enabled": In(DIVERGENCES),
                "review": In(review_port(zones)),
                "due": Out(1),
                "alarm": Out(1),
            }
        )

    def _record(
        self, m: Module, name: str, fields: dict[str, Any], valid: Value, pa: Value
    ) -> tuple[Any, int]:
        """The state of the PA's zone, or of the one under review, and the cycles that it takes to come."""
        state, review = ZoneState(m, name, data.StructLayout(fields), self.zones.count), self.review
        zone, cycles = zone_of(m, self.zones, pa, f"{name}_zones")
        valid = delay(m, valid, cycles, reset=True, name=f"{name}_selecting")
        state.select(valid | review.active, Mux(review.active, review.zone, zone))
        return state.word, cycles + state.cycles

    def _errors(self, m: Module) -> tuple[Value, Value]:
        """Returns whether the zone's epoch is judged, and a pulse when the findings hold a new error."""
        measured, review, bits = self.measured, self.review, self._epoch_bits
        # An epoch goes on until its review, so the total needs one more bit.
        fields = {"total": WORD_BITS + bits + 1, "count": bits + 1, "best": WORD_BITS + 1, "judged": 1}
        epoch, cycles = self._record(m, "epoch", fields, measured.valid, measured.amplifier)
        adding = delay(m, measured.valid, cycles, reset=True, name="adding")
        power, mean, ended = (
            delay_to_adder(m, measured.power, cycles, "power"),
            epoch.total[bits:],
            epoch.count[-1],
        )

        def above(one: Value, other: Value, name: str) -> Value:
            # As a borrow: for `>`, Yosys puts an equality tree behind the carry chain.
            return delay(m, (other - one)[-1], _COMPARED, name=name)

        high = above(mean, self.limit, "above_limit") & above(mean[2:], epoch.best, "above_best")
        low = ~(above(mean, self.limit[1:], "far_from_limit") & above(mean[1:], epoch.best, "far_from_best"))
        judged, is_best = delay(m, epoch.judged, _COMPARED, name="judged"), above(epoch.best, mean, "is_best")
        m.d.sync += [
            review.diverged.diverged_error.eq(judged & high & self.enabled.diverged_error),
            review.sound.eq(judged & low),
            review.ended.eq(delay(m, ended, _COMPARED, name="ended")),
        ]
        if self.zones.banks > 1:
            m.d.sync += review.begun.eq(epoch.count.any())
        with m.If(adding):
            m.d.sync += [epoch.total.eq(epoch.total + power), epoch.count.eq(epoch.count + ~ended)]
        with m.If(review.close | review.restart):
            m.d.sync += [epoch.total.eq(0), epoch.count.eq(0), epoch.judged.eq(review.close)]
        with m.If(review.close & is_best):
            m.d.sync += epoch.best.eq(mean)
        with m.If(review.forget):
            m.d.sync += epoch.best.eq(-1)
        return judged, delay(m, adding, 1 + _FOUND, reset=True, name="found")

    def _feedback(self, m: Module) -> Value:
        """Returns a pulse when the findings hold a new unusable observation."""
        review, together = self.review, self.zones.skipped_together
        fields = {"unusable": self._epoch_bits + 1, "usable": range(together), "armed": 1}
        run, cycles = self._record(m, "run", fields, self.unusable | self.usable, self.amplifier)
        unusable, usable = (
            delay(m, pulse, cycles, reset=True, name="verdict") for pulse in (self.unusable, self.usable)
        )
        starved = review.diverged.diverged_feedback
        m.d.sync += starved.eq(delay(m, run.unusable[-1], _COMPARED) & self.enabled.diverged_feedback)
        with m.If(unusable & run.armed):
            m.d.sync += [run.unusable.eq(run.unusable + ~run.unusable[-1]), run.usable.eq(0)]
        with m.If(usable):
            m.d.sync += [run.usable.eq(run.usable + 1), run.armed.eq(1)]
        with m.If(usable & (run.usable == together - 1) | review.restart | review.done & starved):
            m.d.sync += [run.unusable.eq(0), run.usable.eq(0)]
        with m.If(review.restart):  # feedback that has yet to be acquired is no fault
            m.d.sync += run.armed.eq(not self.zones.config.feedback.acquires)
        return delay(m, unusable, 1 + _FOUND, reset=True, name="found")

    def _saturation(self, m: Module) -> Value:
        """Whether the zone under review has saturated since its last one."""
        review, event = self.review, self.saturated
        writing = event.valid | review.done | review.restart
        if self.zones.count == 1:
            mark = Signal()
            with m.If(writing):
                m.d.sync += mark.eq(event.valid)
            return mark
        marks = Ram(m, "saturated", 1, self.zones.count, collide=True)
        marks.write(writing, Mux(review.active, review.zone, event.zone), event.valid)
        return marks.read(review.zone)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        diverged, on_saturation = self.review.diverged, self.enabled.diverged_saturation
        judged, new_error = self._errors(m)
        new_verdict = self._feedback(m)
        m.d.sync += diverged.diverged_saturation.eq(judged & self._saturation(m) & on_saturation)
        alarm = new_error & diverged.diverged_error | self.saturated.valid & on_saturation
        others = (new_error & self.review.ended, new_verdict & diverged.diverged_feedback)
        m.d.sync += [self.alarm.eq(alarm), self.due.eq(Cat(alarm, *others).any())]
        return m
