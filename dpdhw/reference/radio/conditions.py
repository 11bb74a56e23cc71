"""What may change around a simulated core while it runs. `[simulation]` holds what does not."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.delay import sinc_taps

MAX_DELAY = 8000
LONGEST_FILTER = 64
_PATH_REACH = 12  # samples on each side of a fractional delay's centre


@dataclass(frozen=True)
class Conditions:
    """Levels are in units of full scale. What is `ArrayLike` takes one value for all PAs, or one for each."""

    signal: Complexes | None = None  # [input, time], repeated; by default the config's
    delay: ArrayLike = 100  # in samples; where one has a fraction, all must be above 12
    amplifier_gain: ArrayLike = 1.0
    receiver_gain: ArrayLike = 1.0
    noise: ArrayLike = 0.0  # rms, at the receiver's output
    clip: float = 1.0  # of I and Q at the receivers
    switching: int = 8  # beats that a switched receiver stays with the PA before
    stalls: float = 0.0  # the share of cycles in which input and output wait; feedback, a quarter of it
    gap_period: int = 0  # feedback pauses for gap_length of so many cycles
    gap_length: int = 0
    gaps_lose: bool = False  # whether a gap's samples are dropped, or come late
    _: KW_ONLY
    nonlinearity: ArrayLike = 1.0  # scales a PA's compression and its AM/PM
    input_filter: tuple[complex, ...] = (1,)  # the taps before and after every PA, which give it memory
    output_filter: tuple[complex, ...] = (1,)
    leakage: ArrayLike = 0.0  # each RF output's modulator sends x + leakage + image conj(x)
    image: ArrayLike = 0.0
    receiver_offset: ArrayLike = 0.0  # likewise in the receiver, behind its gain
    receiver_image: ArrayLike = 0.0
    receiver_filter: tuple[complex, ...] = (1,)  # every receiver's impulse response
    on: ArrayLike | None = None  # [time], as long as the signal: false in the uplink, when the PAs are off
    beam: ArrayLike | None = None  # one index, or [time] likewise; by default they come in random order
    uplink: ArrayLike = 0.0  # rms of what a receiver then picks up, before its gain
    input_pauses: bool = False  # whether the uplink's input samples are left out, while time goes on
    feedback_pauses: bool = False  # likewise its feedback samples
    pause_delay: int | None = None  # samples from the output's uplink to that pause; by default `delay`
    bus_clock: float = 0.407  # the frequency of a bus with its own clock, over aclk's
    feedback_clock: float = 1.273  # likewise for the feedback

    def each(self, name: str, count: int) -> NDArray[np.complex128]:
        """A field's value for each of `count` PAs or RF outputs."""
        try:
            values = np.broadcast_to(np.asarray(getattr(self, name), dtype=np.complex128), (count,))
        except (TypeError, ValueError):
            raise InputError(f"{name}: expected one number, or {count}") from None
        if not np.isfinite(values).all():
            raise InputError(f"{name}: every value must be finite")
        return values

    def filter_taps(self, name: str) -> Complexes:
        if not 1 <= (count := np.size(getattr(self, name))) <= LONGEST_FILTER:
            raise InputError(f"{name}: expected 1 to {LONGEST_FILTER} taps, not {count}")
        return self.each(name, count)

    def feedback_paths(self, count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each PA's whole delay, and the impulse response [PA, tap] that follows it."""
        delays = self.each("delay", count).real
        whole = np.rint(delays)
        reach = 0 if (delays == whole).all() else _PATH_REACH
        if delays.min() < reach or delays.max() > MAX_DELAY:
            raise InputError(
                f"delay: the simulated loop takes {reach} to {MAX_DELAY} samples, not {self.delay!s}"
            )
        return whole - reach, sinc_taps(delays - whole, reach)


def iq_image(gain_db: float, degrees: float) -> complex:
    """The image of a mixer whose Q branch is off by that gain and phase."""
    q_branch = 10 ** (gain_db / 20) * np.exp(1j * np.radians(degrees))
    return complex((1 - q_branch) / (1 + q_branch))
