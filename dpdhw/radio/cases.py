"""What an ordinary radio does to its feedback and its traffic, and how well the PAs' outputs must hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.radio.running import usual_conditions
from dpdhw.reference.amplifiers import amplifiers_for
from dpdhw.reference.radio.conditions import iq_image
from dpdhw.spec.config import Config

_SNR_DB = 50.0
_INPUT_FILTER = (0.97, 0.04 + 0.02j, -0.01 - 0.02j)
_OUTPUT_FILTER = (0.98, 0.03 - 0.03j, -0.01 + 0.03j)
_CHANGED = 0.85  # a PA's nonlinearity after it has changed
_IMAGE = iq_image(0.3, 2.0)


class Radio:
    """PAs with memory, each behind a receiver of its own gain and phase, at 50 dB SNR.

    PAs that have memory of their own get no more, and the config may give another SNR.
    Each method gives the fields of `still` that an impairment changes.
    """

    def __init__(self, config: Config, signal: Complexes) -> None:
        self.config, self.signal, self.count = config, signal, config.structure.total_amplifiers
        self.rms = config.simulation.rms / config.hardware.full_scale
        order, usual = np.arange(self.count), usual_conditions(config)
        self.receivers = (0.9 - 0.2 * order / self.count) * np.exp(1j * (0.7 + 2.4 * order))
        self.receivers /= config.simulation.gain
        self.last = order == self.count - 1
        self._snr_db = _SNR_DB if config.simulation.feedback_snr_db is None else np.inf
        self.still = replace(usual, receiver_gain=self.receivers, noise=self._noise(self._snr_db))
        if not amplifiers_for(config).memory:
            self.still = replace(self.still, input_filter=_INPUT_FILTER, output_filter=_OUTPUT_FILTER)

    def _noise(self, snr_db: Any) -> Any:
        return (
            self.rms * self.config.simulation.gain * np.abs(self.receivers) * 10 ** (-np.asarray(snr_db) / 20)
        )

    def receiver(self, decibels: float = 0, degrees: float = 0, samples: Any = 0) -> dict[str, Any]:
        gain = 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))
        return {"receiver_gain": self.receivers * gain, "delay": self.still.delay + samples}

    def quiet(self, decibels: float) -> dict[str, Any]:
        return {"signal": self.signal * 10 ** (decibels / 20)}

    def narrow(self) -> dict[str, Any]:
        """A twentieth of the band, at its edge, with the same peak."""
        channels, frequencies = self.config.channels, np.fft.fftfreq(self.signal.shape[1])
        below_the_edge = (
            channels.centre + channels.span / 2 - frequencies / self.config.frontend.interpolation
        )
        inside = (below_the_edge > 0) & (below_the_edge < channels.span / 20)
        carrier = np.fft.ifft(np.fft.fft(self.signal) * inside)
        return {"signal": carrier * (np.abs(self.signal).max() / np.abs(carrier).max())}

    def first_changed(self) -> dict[str, Any]:
        """PA 0, with those that share its coefficients: no training could part them."""
        return {
            "nonlinearity": np.where(np.arange(self.count) < self.config.structure.shares[-1], _CHANGED, 1)
        }

    def last_noisy(self) -> dict[str, Any]:
        return {"noise": self._noise(np.where(self.last, 10, self._snr_db))}

    def last_dead(self) -> dict[str, Any]:
        return {"receiver_gain": self.receivers * ~self.last}

    def modulator(self) -> dict[str, Any]:
        return {"leakage": self.rms * 10 ** (-35 / 20), "image": _IMAGE}


Changes = Callable[[Radio, float], Mapping[str, Any]]


@dataclass(frozen=True)
class Case:
    """`changes(radio, t)` holds while t runs from 0 to 1, for `length` of the soak's units; t = 1 stays.

    Against the still radio's ACLR, a block may be `worst_db` worse, and the end `after_db`. Blocks count from
    t = `judged_from`. Where the PAs stay as they are, the output's gain and phase must be `steady`.
    """

    name: str
    applies: Callable[[Config], bool]
    changes: Changes
    length: float = 0.25
    worst_db: float | None = 5.0
    after_db: float = 2.0
    judged_from: float = 0.0
    steady: bool = True
    compared_at: float | None = None  # the t whose ACLR stands in for the still radio's
    from_reset: bool = False  # it holds before the core is calibrated
    most_evm_percent: float | None = None


def _tracks(*what: str) -> Callable[[Config], bool]:
    return lambda config: set(what) <= set(config.feedback.track)


def _allows_skew(samples: float) -> Callable[[Config], bool]:
    return lambda config: config.structure.total_amplifiers > 1 and config.feedback.max_skew >= samples


def _keeps_what_it_saw(config: Config) -> bool:
    return config.training.forgetting == "directional"


def _guards_each_tree(config: Config) -> bool:
    return config.guards.scope == "tree" and config.structure.trees > 1


def _follows_each_delay(config: Config) -> bool:
    feedback = config.feedback
    own = "delay" in feedback.track and feedback.drift == "per_amplifier" and feedback.max_skew >= 2
    return own and _guards_each_tree(config)


def _mends_its_modulator(config: Config) -> bool:
    return {"conjugate", "dc"} <= {
        term for term in config.basis.model_dump()["terms"] if isinstance(term, str)
    }


def _everything(radio: Radio, t: float) -> dict[str, Any]:
    jumps = 30 * (t > 0.25) + 120 * (t > 0.75)
    return radio.receiver(-1.5 * t, 90 * t + jumps, 0.3 * t + (t > 0.5))


def _one_bad(name: str, applies: Callable[[Config], bool], bad: Callable[[Radio], dict[str, Any]]) -> Case:
    """Half way, PA 0 changes, and must be followed."""

    def changes(radio: Radio, t: float) -> dict[str, Any]:
        return bad(radio) | (radio.first_changed() if t > 0.5 else {})

    return Case(f"one PA's feedback is {name}", applies, changes, 2, None, 3.0, steady=False)


def _traffic(name: str, traffic: Callable[[Radio], dict[str, Any]]) -> Case:
    def changes(radio: Radio, t: float) -> dict[str, Any]:
        return traffic(radio) if t < 15 / 16 else {}

    return Case(f"{name}, then the full signal", _keeps_what_it_saw, changes, 4, 4.0, judged_from=15 / 16)


def _skewed(samples: float) -> Case:
    def changes(radio: Radio, _: float) -> dict[str, Any]:
        return radio.receiver(samples=samples * radio.last)

    return Case(
        f"delays {samples} samples apart", _allows_skew(samples), changes, from_reset=True, steady=False
    )


CASES = (
    Case("receiver turns 90 degrees", _tracks("phase"), lambda r, t: r.receiver(degrees=90 * t), 2),
    Case("receiver jumps 30 degrees", _tracks("phase"), lambda r, _: r.receiver(degrees=30)),
    Case("receiver jumps 120 degrees", _tracks("phase"), lambda r, _: r.receiver(degrees=120)),
    Case("receiver loses 1.5 dB slowly", _tracks("gain"), lambda r, t: r.receiver(-1.5 * t), 1),
    Case("receiver loses 1.5 dB at once", _tracks("gain"), lambda r, _: r.receiver(-1.5)),
    Case("delay drifts 0.3 sample", _tracks("delay"), lambda r, t: r.receiver(samples=0.3 * t), 1),
    Case("feedback slips a sample", _tracks("delay"), lambda r, _: r.receiver(samples=1)),
    Case("all of these together", _tracks("gain", "phase", "delay"), _everything, 2),
    Case("delay jumps 400 samples", lambda c: c.feedback.acquires, lambda r, _: r.receiver(samples=400), 1),
    _skewed(0.4),
    _skewed(5),
    _traffic("12 dB quieter", lambda r: r.quiet(-12)),
    _traffic("a narrow carrier", Radio.narrow),
    Case(
        "a PA changes",
        lambda c: bool(c.feedback.track),
        lambda r, _: r.first_changed(),
        1,
        None,
        steady=False,
    ),
    Case(
        "a PA changes at 6 dB less power",
        _keeps_what_it_saw,
        lambda r, t: r.quiet(-6) | (r.first_changed() if t > 0.5 else {}),
        4,
        None,
        steady=False,
        compared_at=0.5,
    ),
    _one_bad("noisy", _guards_each_tree, Radio.last_noisy),
    _one_bad("late", _follows_each_delay, lambda r: r.receiver(samples=2 * r.last)),
    _one_bad("dead", _guards_each_tree, Radio.last_dead),
    Case(
        "modulator leakage and imbalance",
        _mends_its_modulator,
        lambda r, _: r.modulator(),
        from_reset=True,
        steady=False,
        most_evm_percent=0.4,
    ),
)
