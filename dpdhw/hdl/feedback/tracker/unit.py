"""From snapshots to observations, in a core that has a gain and a delay for each PA and may track them."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.beams.snapshot_beams import observed_beam
from dpdhw.hdl.feedback.ports import LATE_MODES, MODES, ORIGIN, observations, snapshot_reads, turn
from dpdhw.hdl.feedback.tracker.alignment import Alignment
from dpdhw.hdl.feedback.tracker.calculator import Calculator
from dpdhw.hdl.feedback.tracker.decisions import Decisions
from dpdhw.hdl.feedback.tracker.equaliser import EqualiserTaps
from dpdhw.hdl.feedback.tracker.peak import PeakFinder
from dpdhw.hdl.feedback.tracker.reporter import Reporter, skip_flags
from dpdhw.hdl.feedback.tracker.script import Script
from dpdhw.hdl.feedback.tracker.sums import Sink, Source
from dpdhw.hdl.guards.skips import Gates, size
from dpdhw.hdl.lib.adaptation_ports import delay_seed
from dpdhw.hdl.lib.arithmetic import delay, delay_to_adder, overflows, saturate
from dpdhw.hdl.lib.ports import index_bits
from dpdhw.hdl.lib.ram import READ_CYCLES, Rom
from dpdhw.hdl.lib.register_ports import register_ports
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import DELAY_BITS, GAIN_FORMAT
from dpdhw.spec.registers.equaliser import EQUALISER_FORMAT
from dpdhw.spec.registers.feedback import correction_group
from dpdhw.spec.snapshots import CEILING_BITS, CEILING_FRACTION
from dpdhw.spec.tracking import GAIN_END_BITS, IMAGE_FORMAT, LIMIT_FORMAT, TrackingPlan

_BANK_KNOWN = 1  # the cycle of a turn: its slot has stood since the last one ended
_AFTERMATH = 2  # cycles of a turn after its conclusion: the verdict leaves before a seed can come


class Tracker(wiring.Component):
    """A turn takes `cycles`, and the snapshots answer after `lateness`.

    registers: the gains, the delays, the receivers' faults and the guards' levels.
    seed: from acquisition.
    adapt, bypass, probation, waiting: the model's `Modes`; a turn takes them as it starts.
    given, generation: likewise, for the turn's PA, from a few cycles into it.
    beam: the snapshot's, from the turn's fourth cycle. Then `probation` is that of its bank.
    turn, flush: from the replay. A turn that starts under a flush has no snapshot, and is void. So is one in
        which software writes a gain or a delay, or whose delay has left the snapshot's margin.
    reads: to the snapshots.
    next_amplifier, next_delay: whose snapshot is next, and four cycles later its delay in whole samples.
    observations: the window within the turn, and its last beat with the verdict at the end.
    origin: with the verdict.
    skipped, flags: pulses with the verdict, for SKIP_COUNT and FLAGS.
    calibrating: with the verdict; its PA is being calibrated.
    ready: the RAMs are filled.
    """

    def __init__(self, config: Config, lateness: int) -> None:
        self._plan = TrackingPlan(config)
        self._script, snapshots = Script(self._plan, lateness), self._plan.snapshots
        self.cycles = len(self._script.lines) + READ_CYCLES + _AFTERMATH
        super().__init__(
            {
                "registers": In(register_ports(correction_group(config))),
                "seed": In(delay_seed(config)),
                "turn": In(turn(snapshots, self.cycles)),
                "reads": Out(snapshot_reads(snapshots)),
                "next_amplifier": In(index_bits(config.structure.total_amplifiers)),
                "next_delay": Out(DELAY_BITS),
                "observations": Out(observations(snapshots)),
                "origin": Out(ORIGIN),
                "flags": Out(skip_flags(config)),
            }
            | dict.fromkeys((*MODES, *LATE_MODES, "flush"), In(1))
            | {"probation": In(config.beams.banks)}
            | ({"beam": In(observed_beam(config))} if config.beams.present else {})
            | dict.fromkeys(("skipped", "calibrating", "ready"), Out(1))
        )

    def _play(self, m: Module) -> Any:
        """The present line. Those that a reset leaves in the ROM's registers must do nothing."""
        script = self._script
        read = Rom(m, "program", script.layout, script.lines).read(self.turn.cycle)
        line, live = (
            Signal(script.layout),
            delay(m, self.turn.playing, READ_CYCLES, reset=True, name="live"),
        )
        m.d.comb += line.eq(read)
        with m.If(~live):
            m.d.comb += [line[name].eq(0) for name in ("spans", "stores", "sink", "concludes")]
        return line

    def _align(
        self, m: Module, line: Any, alignment: Alignment, chosen: Value
    ) -> tuple[Signal, Signal, Signal]:
        """Addresses the snapshot. Returns the delay's phase, and whether the turn is recorded, and void."""
        plan, reads, turn, origin = self._plan.snapshots, self.reads, self.turn, self.origin
        lanes = plan.config.hardware.samples_per_clock
        recorded, void = Signal(), Signal()
        with m.If(~turn.playing):
            m.d.sync += [reads.slot.eq(turn.slot), recorded.eq(~self.flush), void.eq(self.flush)]
            m.d.sync += [getattr(origin, name).eq(getattr(self, name)) for name in MODES]
        m.d.sync += [getattr(origin, name).eq(getattr(self, name)) for name in LATE_MODES]
        m.d.comb += origin.start.eq(reads.start)

        taken = reads.loop.shift_left((lanes - 1).bit_length()) - plan.margin
        moved = delay(m, alignment.whole - delay_to_adder(m, taken, 1, "taken"), name="moved")
        offset, phase = Signal(range(2 * plan.margin + lanes)), Signal.like(alignment.phase)
        with m.If(delay(m, turn.cycle == self._script.aligned, reset=True, name="aligned")):
            m.d.sync += [offset.eq(moved), phase.eq(alignment.phase)]
            with m.If(moved.as_unsigned() >= 2 * plan.margin + lanes):
                m.d.sync += void.eq(1)
            if plan.config.beams.present:
                with m.If(~self.beam.use.learn):
                    m.d.sync += void.eq(1)
        if plan.config.beams.banks > 1:
            m.d.sync += origin.probation.eq(origin.probation)
            with m.If(turn.cycle == _BANK_KNOWN):
                m.d.sync += origin.probation.eq(self.probation.bit_select(self.beam.use.bank, 1))
        with m.If(turn.playing & (alignment.written | ~alignment.ready) | line.spans & reads.borrowed):
            m.d.sync += void.eq(1)

        at = (line.position + Mux(line.chosen, chosen, 0))[: len(line.position)]
        at, base = delay(m, at, name="at"), reads.slot.shift_left(plan.slot_bits)
        m.d.sync += [
            reads.sent_position.eq(base | at + plan.margin),
            reads.feedback_position.eq(base | at + offset),
        ]
        return phase, recorded, void

    def _operand(self, m: Module, line: Any, alignment: Alignment, gates: Gates) -> Value:
        plan, reads, word = self._plan, self.reads, self._plan.word

        def padded(halves: Any, zeros: int) -> Value:
            parts = (Signal(signed(word.bits), name="half") for _ in range(2))
            pairs = list(zip(parts, halves, strict=True))
            m.d.comb += [part.eq(Value.cast(half).shift_left(zeros)) for part, half in pairs]
            return Cat(part for part, _ in pairs)

        def halves(value: Any) -> list[Value]:
            return [value.re, value.im]

        raw = (y - offset for y, offset in zip(halves(reads.feedback), halves(alignment.offset), strict=True))
        gain_zeros = word.bits - GAIN_FORMAT.bits
        sources = {
            Source.ONE: Const(1 << word.fraction),
            Source.INPUT: delay(m, padded(halves(reads.input), plan.padding), name="input"),
            Source.SENT: delay(m, padded(halves(reads.sent), plan.padding), name="sent"),
            Source.FEEDBACK: delay(m, padded(raw, plan.padding), name="feedback"),
            Source.GAIN: padded(halves(alignment.gain), gain_zeros),
            Source.DRIFT_GAIN: padded(halves(alignment.drift_gain), gain_zeros),
            Source.IMAGE: padded(halves(alignment.image), word.fraction - IMAGE_FORMAT.fraction),
        }
        if plan.config.beams.present:
            sources[Source.BEAM_GAIN] = padded(halves(self.beam.gain), gain_zeros)
        if self._equaliser:
            zeros = word.fraction - EQUALISER_FORMAT.fraction
            sources[Source.EQUALISER] = padded(halves(self._equaliser.tap), zeros)
        if Source.LIMIT in self._script.sources:
            limit = (1 << LIMIT_FORMAT.fraction, self.registers.GAIN_LIMIT.fields.value)
            sources[Source.LIMIT] = padded(limit, word.fraction - LIMIT_FORMAT.fraction)
            sources[Source.SIZES] = padded((gates.drive, gates.answer), plan.padding - gates.span_bits)
        operand = Signal(2 * word.bits)
        with m.Switch(line.source):
            for source in sorted(self._script.sources):
                with m.Case(source):
                    m.d.comb += operand.eq(sources[source])
        return operand

    def _guard(self, m: Module, line: Any, calculator: Calculator, sample: Value) -> tuple[Gates, Value]:
        """Also returns whether the span says nothing of gain or delay."""
        plan, reads, registers, stages = self._plan, self.reads, self.registers, self._script.stages
        bits, later = plan.config.hardware.sample_bits, stages.result + 1 - stages.answered
        m.submodules.gates = gates = Gates(bits, plan.snapshots.span)
        level = registers.CLIP_LEVEL.fields.value
        clips = delay(
            m, Cat(size(half) >= level for half in (reads.feedback.re, reads.feedback.im)), name="clips"
        )
        clipped, lost = Signal(), Signal()
        with m.If(line.spans & reads.lost):
            m.d.sync += lost.eq(1)
        with m.If(delay(m, line.spans, reset=True, name="spans") & clips.any()):
            m.d.sync += clipped.eq(1)
        with m.If(~self.turn.playing):
            m.d.sync += [clipped.eq(0), lost.eq(0)]
        clamped = Cat(overflows(half, bits) for half in (calculator.result.re, calculator.result.im)).any()
        m.d.comb += [
            gates.valid.eq(delay(m, calculator.sink[Sink.GATES], reset=True, name="valid")),
            gates.clear.eq(~self.turn.playing),
            gates.sent.eq(delay_to_adder(m, reads.sent, later, "drive")),
            gates.feedback.eq(sample),
            gates.lost.eq(lost),
            gates.clipped.eq(clipped | delay(m, clamped, name="clamped")),
            gates.idle_level.eq(registers.IDLE_LEVEL.fields.value),
            gates.mismatch_limit.eq(registers.MISMATCH_LIMIT.fields.value),
        ]
        return gates, lost | clipped | gates.found.drive_idle

    def _advise(
        self, m: Module, advice: Any, alignment: Alignment, calculator: Calculator, decisions: Decisions
    ) -> None:
        exhausted, ceiling = Signal(reset_less=True), Signal(CEILING_BITS, reset_less=True)
        tops = (half[-GAIN_END_BITS:] for half in (alignment.gain.re, alignment.gain.im))
        with m.If(calculator.sink[Sink.SCALE]):  # long before the gain moves
            m.d.sync += exhausted.eq(
                Cat((top[:-1] ^ top[-1].replicate(len(top) - 1)).all() for top in tops).any()
            )
        power = calculator.result.re[self._plan.word.fraction - CEILING_FRACTION :]
        with m.If(calculator.sink[Sink.PEAK]):
            m.d.sync += ceiling.eq(Mux(power[CEILING_BITS:].any(), -1, power))
        m.d.comb += [advice.drop.eq(decisions.drop), advice.renew.eq(decisions.renew)]
        m.d.comb += [advice.exhausted.eq(exhausted), advice.peak.eq(ceiling)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, script, turn, origin = self._plan, self._script, self.turn, self.origin
        m.submodules.alignment = alignment = Alignment(plan)
        m.submodules.calculator = calculator = Calculator(script)
        m.submodules.decisions = decisions = Decisions(plan)
        m.submodules.peak = peak = PeakFinder(plan)
        line, result, sink = self._play(m), calculator.result, calculator.sink
        self._equaliser = None
        if plan.config.feedback.equaliser_taps:
            index = line.first_address.index
            self._equaliser = EqualiserTaps(m, plan.config, self.registers, turn.amplifier, index)
        phase, recorded, void = self._align(m, line, alignment, peak.position)
        bits = plan.config.hardware.sample_bits
        sample = delay(m, Cat(saturate(half, bits) for half in (result.re, result.im)), name="sample")
        gates, deaf = self._guard(m, line, calculator, sample)
        judged = line.concludes & ~void & ~alignment.written
        m.submodules.reporter = reporter = Reporter(plan.snapshots)
        wiring.connect(m, reporter.observations, wiring.flipped(self.observations))
        m.d.comb += [
            reporter.sample.eq(sample),
            reporter.window.eq(delay(m, sink[Sink.WINDOW], reset=True, name="window")),
            reporter.target.eq(delay(m, sink[Sink.TARGET], reset=True, name="target")),
            reporter.concludes.eq(line.concludes),
            reporter.judged.eq(judged),
            reporter.adapt.eq(origin.adapt),
            reporter.cause.eq(gates.cause),
            *(
                getattr(reporter, name).eq(getattr(decisions, name))
                for name in ("settled", "limited", "quiet", "waits")
            ),
            self.skipped.eq(reporter.skipped),
            self.flags.eq(reporter.flags),
        ]

        if plan.config.beams.banks > 1:
            m.d.comb += reporter.bank.eq(self.beam.use.bank)
        self._advise(m, reporter.advice, alignment, calculator, decisions)
        for name in alignment.registers.signature.members:
            wiring.connect(
                m, wiring.flipped(getattr(self.registers, name)), getattr(alignment.registers, name)
            )
        wiring.connect(m, wiring.flipped(self.seed), alignment.seed)
        wiring.connect(m, alignment.order, decisions.order)
        decided = {name: decisions.decided[name] for name, _ in decisions.decided.shape()}
        decided |= {f"not {name}": ~value for name, value in decided.items()}
        for kind in ("conditions", "sink_conditions"):
            holds = (Cat(decided[name] for name in names).all() for names in getattr(script, kind))
            m.d.sync += getattr(calculator, kind).eq(Cat(holds))
        m.d.comb += [
            *(
                child.amplifier.eq(turn.amplifier)
                for child in (alignment, calculator, decisions, peak, reporter)
            ),
            self.ready.eq(alignment.ready & decisions.ready & peak.ready),
            alignment.idle.eq(~turn.playing),
            alignment.next_amplifier.eq(self.next_amplifier),
            self.next_delay.eq(alignment.next_delay),
            alignment.result.eq(result),
            alignment.move_gain.eq(sink[Sink.GAIN] & ~void),
            alignment.move_drift_gain.eq(sink[Sink.DRIFT_GAIN] & ~void),
            alignment.move_delay.eq(sink[Sink.DELAY] & ~void),
            alignment.own_delay.eq(decided["own_delay"]),
            calculator.line.eq(line),
            calculator.phase.eq(phase),
            calculator.operand.eq(self._operand(m, line, alignment, gates)),
            *(
                decisions.negative[name].eq(flag)
                for name, flag in zip(script.flags, calculator.negative, strict=True)
            ),
            decisions.level.eq(calculator.level),
            *(getattr(decisions, name).eq(getattr(origin, name)) for name in MODES + LATE_MODES),
            self.calibrating.eq(delay(m, decisions.busy, name="calibrating")),
            decisions.spot.eq(peak.spot),
            decisions.recorded.eq(recorded),
            decisions.void.eq(void),
            decisions.found.eq(gates.found),
            decisions.cause.eq(gates.cause),
            decisions.deaf.eq(deaf),
            decisions.conclude.eq(judged),
            peak.start.eq(delay(m, turn.cycle == READ_CYCLES, reset=True, name="started")),
            peak.valid.eq(line.spans),
            peak.observable.eq(line.observable),
            peak.sent.eq(self.reads.sent),
            peak.keep.eq(judged),
        ]
        if self._equaliser:
            with m.If(~self._equaliser.ready):
                m.d.comb += self.ready.eq(0)
        return m
