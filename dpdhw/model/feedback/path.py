"""The feedback path of any core: its registers, and the observation that it makes of a snapshot."""

from dpdhw.fixed import Words
from dpdhw.model.feedback.correction import correct_feedback, skip_cause
from dpdhw.model.feedback.observation import Modes, Observed, Snapshot
from dpdhw.model.feedback.tracker import Tracker
from dpdhw.spec.config import Config
from dpdhw.spec.feedback import GAIN_FORMAT
from dpdhw.spec.registers.beams import gain_entries, gain_words
from dpdhw.spec.registers.equaliser import equaliser_reset_words
from dpdhw.spec.registers.feedback import feedback_group
from dpdhw.spec.tracking import DELAY_FRACTION, TrackingPlan


class FeedbackModel:
    """Starts as the hardware does after reset. `registers` has each number by its name and index."""

    def __init__(self, config: Config) -> None:
        self._config, self._plan = config, TrackingPlan(config)
        self.registers = {
            (register.name, index): register.fields[0].reset
            for register in feedback_group(config).registers
            if not register.name.startswith(("CAPTURE", "SKIP"))
            for index in range(register.count)
        }
        if config.beams.present:
            weights = config.beams.built_in_weights(config.structure.total_amplifiers)
            self._reset_to("BEAM_GAIN", gain_entries(config).spread(gain_words(weights)))
        if config.feedback.equaliser_taps:
            self._reset_to("EQUALISER", equaliser_reset_words(config))
        count = config.structure.total_amplifiers if self._plan.snapshots.has_tracker else 0
        self._trackers = [Tracker(self._plan, self.registers, pa) for pa in range(count)]

    def _reset_to(self, name: str, words: Words) -> None:
        for entry, (re, im) in enumerate(words.tolist()):
            self.registers |= {(f"{name}_I", entry): re, (f"{name}_Q", entry): im}

    def write(self, name: str, value: int, index: int = 0) -> None:
        """A write by software, between two observations."""
        registers = self.registers
        if (name, index) in registers:
            registers[name, index] = value
        if not self._trackers:
            return
        if name == "DELAY":
            registers |= {("PA_DELAY", pa): value << DELAY_FRACTION for pa in range(len(self._trackers))}
        if name in ("DELAY", "PA_DELAY") and self._plan.drift_delay:
            registers["DRIFT_DELAY", 0] = 0
        if name == "PA_DELAY":
            self._trackers[index].held = False
        if name == "GAIN_Q":
            self._trackers[index].take_gain()
            if count := self._plan.drift_gains:
                registers["DRIFT_GAIN_I", index % count] = 1 << GAIN_FORMAT.fraction
                registers["DRIFT_GAIN_Q", index % count] = 0

    def seed(self, amplifier: int, delay: int | None, anew: bool = False) -> None:
        """What acquisition has found: a whole delay, or None for a PA that is lost."""
        tracker = self._trackers[amplifier]
        if delay is None:
            tracker.held = True
            return
        if anew:
            tracker.calibrate()
        tracker.pull_in(delay)

    def whole_delay(self, amplifier: int) -> int:
        """From a snapshot's first sent sample to its first of feedback."""
        return self._trackers[amplifier].whole_delay if self._trackers else self.registers["DELAY", 0]

    def observe(self, amplifier: int, snapshot: Snapshot, modes: Modes) -> Observed:
        if self._trackers:
            return self._trackers[amplifier].observe(snapshot, modes)
        config, plan, registers = self._config, self._plan.snapshots, self.registers
        gain = [registers[f"GAIN_{part}", amplifier] for part in "IQ"]
        taps = [registers[f"TAP{tap}", 0] for tap in range(config.feedback.interpolator_taps)]
        levels = {name: registers[name, 0] for name in ("IDLE_LEVEL", "CLIP_LEVEL", "MISMATCH_LIMIT")}
        cause = (
            "feedback_gap"
            if snapshot.lost
            else skip_cause(config, snapshot.sent, snapshot.feedback, gain, levels)
        )
        window = correct_feedback(config, snapshot.feedback, gain, taps)[plan.first + plan.centre_tap :]
        return Observed(window[: config.basis.window], snapshot.sent[plan.sent_at], cause, not cause, cause)
