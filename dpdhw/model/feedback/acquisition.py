"""Acquisition, bit for bit: the search for a loop delay, and the judgement of each PA's lock."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Words
from dpdhw.spec import acquisition as spec
from dpdhw.spec.config import Config
from dpdhw.spec.registers.acquisition import Unlocked

_REASONS = {
    "feedback_gap": Unlocked.FEEDBACK_GAP,
    "feedback_clipped": Unlocked.FEEDBACK_CLIPPED,
    "feedback_weak": Unlocked.FEEDBACK_WEAK,
    "exhausted": Unlocked.FEEDBACK_WEAK,
}


def lead_in(smooth: bool) -> int:
    """The samples that the first rise needs before it."""
    return sum(spec.SMOOTHING) + spec.SMOOTH_RISE_SAMPLES if smooth else spec.RISE_SAMPLES


def envelope_rises(samples: Words, bits: int, smooth: bool = False) -> NDArray[np.bool_]:
    """For each of `samples` [time, (I, Q)] after the `lead_in`, whether its magnitude has risen."""
    top = samples >> max(bits - spec.MAGNITUDE_BITS, 0)
    lesser, greater = np.sort(np.where(top < 0, ~top, top), axis=-1).T
    magnitudes = greater + np.maximum((lesser >> 1) - (greater >> 3), 0)
    for age in spec.SMOOTHING * smooth:
        magnitudes = magnitudes[age:] + magnitudes[:-age] >> 1
    earlier = magnitudes[: -(span := spec.SMOOTH_RISE_SAMPLES if smooth else spec.RISE_SAMPLES)]
    return magnitudes[span:] > earlier + (earlier >> spec.RISE_SHIFT)


class Echo(NamedTuple):
    """The best `delay`, at which the feedback has `shared` of the sent signal's `rises`.

    `rival` is the most that a nearby delay shares, of those that a dip parts from it.
    """

    delay: int
    shared: int
    rises: int
    rival: int = 0
    smooth: bool = False

    @property
    def failure(self) -> Unlocked | None:
        if self.smooth and (self.rises < spec.LEAST_SMOOTH_RISES or self._replace(smooth=False).failure):
            return Unlocked.AMBIGUOUS
        if self.rises < spec.LEAST_RISES:
            return Unlocked.NO_SIGNAL
        if 16 * self.shared < spec.ECHO_SIXTEENTHS * self.rises:
            return Unlocked.NO_ECHO
        apart = 16 * (self.shared - self.rival) >= spec.RIVAL_SIXTEENTHS * self.rises
        return None if apart else Unlocked.AMBIGUOUS


def find_echo(config: Config, sent: Words, feedback: Words, smooth: bool = False) -> Echo:
    """Both signals begin `lead_in` before the search's first beat. An ambiguous one is repeated, `smooth`."""
    wanted, seen = (
        envelope_rises(signal, config.hardware.sample_bits, smooth) for signal in (sent, feedback)
    )
    wanted = wanted[: spec.WINDOW]
    best, dipped = Echo(0, 0, int(wanted.sum())), False
    for lag in range(config.feedback.max_delay + 1):
        shared = int((wanted & seen[lag : lag + spec.WINDOW]).sum())
        near = lag - best.delay <= spec.LAGS_PAST_PEAK
        if shared > best.shared:
            best, dipped = (
                Echo(lag, shared, best.rises, near * (best.shared if dipped else best.rival)),
                False,
            )
        else:
            best = best._replace(rival=max(best.rival, shared * (dipped and near)))
            dipped |= shared < best.rises // 2
        clear = 16 * best.shared >= spec.CLEAR_ECHO_SIXTEENTHS * best.rises
        if clear and lag - best.delay >= spec.LAGS_PAST_PEAK:
            break
    return best._replace(smooth=smooth)


def judge_lock(verdicts: Iterable[str | bool], patience: int = spec.PATIENCE) -> Unlocked | None:
    """None for a lock. Each of one PA's verdicts is the cause of its skip, or else whether it was settled.

    "exhausted" stands for an unsettled one whose gain is at the end of its range. Those of a quiet
    transmitter that are idle do not count, and are left out.
    """
    settled = idle = unsettled = 0
    reason = Unlocked.UNSETTLED
    for verdict in verdicts:
        settled += verdict is True
        idle = idle + 1 if verdict == "drive_idle" else 0
        if verdict not in (True, "drive_idle"):
            reason = _REASONS.get(
                str(verdict), reason if unsettled % spec.REASON_VERDICTS else Unlocked.UNSETTLED
            )
            unsettled += 1
        if settled == spec.SETTLED_VERDICTS:
            return None
        if unsettled == patience:
            return reason
        if idle == spec.PATIENCE:
            break
    return Unlocked.NO_SIGNAL
