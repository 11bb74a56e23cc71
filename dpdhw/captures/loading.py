"""The one way from a user's files to aligned captures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dpdhw.captures.alignment import Alignment
from dpdhw.captures.capture import Capture
from dpdhw.captures.channels import aclr_problems, find_channels, stated_in
from dpdhw.captures.diagnosis import Diagnosis, diagnose
from dpdhw.captures.opendpd import read_folder, read_spec_beside
from dpdhw.captures.options import CaptureOptions, Source, as_list
from dpdhw.captures.pairing import Found, Recording, read_recordings
from dpdhw.errors import InputError
from dpdhw.spec.basis import Term
from dpdhw.spec.channels import Channels
from dpdhw.spec.signal import SignalSection

_USUAL_TERMS = tuple(Term(power, delay, delay) for power in range(5) for delay in range(5))
_FEWEST_IN_A_PART = 8
_SPECTRUM_SAMPLES = 1 << 16
_SAME_RATE = 1e-6
_PROBES, _PROBE_SAMPLES = 4, 32


@dataclass(frozen=True, eq=False)
class Captures:
    """One entry per PA. `test` comes from test files if `has_test_files`, or else is the captures' end."""

    train: tuple[Capture, ...]
    test: tuple[Capture, ...]
    diagnoses: tuple[Diagnosis, ...]
    test_diagnoses: tuple[Diagnosis, ...]  # of the test files
    sample_rate: float | None  # Hz
    channels: Channels
    warnings: tuple[str, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(each.label for each in self.diagnoses)

    @property
    def alignments(self) -> tuple[Alignment, ...]:
        return tuple(each.alignment for each in self.diagnoses)

    @property
    def has_test_files(self) -> bool:
        return bool(self.test_diagnoses)

    @property
    def bandwidth(self) -> float:
        """Over the sample rate."""
        return self.channels.span if self.channels.assumed else self.channels.carriers * self.channels.width

    @property
    def aclr_problem(self) -> str | None:
        """Why these captures support no ACLR figure."""
        return next(filter(None, (each.aclr_problem for each in self.diagnoses + self.test_diagnoses)), None)

    def unsupported(self, unbroken: int) -> dict[str, str]:
        """The figures that so many samples in a row cannot show, by their names in JSON, and why."""
        diagnoses = self.diagnoses + self.test_diagnoses
        reasons = aclr_problems(diagnoses, self.channels, unbroken, self.sample_rate)
        if any(finding.kind == "clipping" for each in diagnoses for finding in each.findings):
            reasons["evm_percent"] = "the receiver clipped the peaks, where most of the error is"
        return reasons

    @property
    def held_out_name(self) -> str:
        return "the test files" if self.has_test_files else "the captures' held-out end"

    def shortened(self, length: int) -> "Captures":
        """At most `length` samples of each part, from where the first PA's input is loudest."""

        def cut(parts: tuple[Capture, ...]) -> tuple[Capture, ...]:
            start = parts[0].loudest(length).start - parts[0].start
            return tuple(part[max(0, min(start, len(part) - length)) :][:length] for part in parts)

        return replace(self, train=cut(self.train), test=cut(self.test))

    @cached_property
    def peak(self) -> float:
        """The largest magnitude that training meets, or would meet if the receiver did not clip."""
        peaks = [float(abs(side).max()) for part in self.train for side in (part.sent, part.feedback)]
        return max(peaks + [each.clipped_peak for each in self.diagnoses])


def load_captures(
    options: CaptureOptions, terms: Sequence[Term] = _USUAL_TERMS, signal: SignalSection | None = None
) -> Captures:
    """Read, diagnose and align. Raises InputError.

    `terms` are those that will be fitted. A config's `signal` gives the channels, if it describes these.
    """
    found = Found()
    recordings, tests = _read(as_list(options.pa_input), as_list(options.pa_output), options, found)
    if scoring := options.for_tests():
        whole, split = _read(as_list(scoring.pa_input), as_list(scoring.pa_output), scoring, found)
        tests = split or whole
        if shared := next((t for t, own in zip(tests, recordings, strict=False) if _repeats(t, own)), None):
            found.warnings.append(
                f"--test-input: {shared.label} holds training samples, so the captures' end is held out "
                "instead; --test-input-select and --test-output-select choose another pair from a file"
            )
            tests = []
    if tests and len(tests) != len(recordings):
        raise InputError(
            f"--test-input: {len(tests)} PAs to score, and {len(recordings)} to train; give the same"
        )
    trained, tested, parts = [], [], []
    delay, rate = options.delay, options.sample_rate
    for gain in options.gains(len(recordings)):
        # Popping frees each output as it was saved, once its aligned copy exists.
        trained.append(
            training := diagnose(recordings.pop(0), terms, gain=gain, delay=delay, sample_rate=rate)
        )
        if tests:
            tested.append(diagnose(tests.pop(0), terms, like=training, delay=delay, sample_rate=rate))
            parts.append((training.capture, tested[-1].capture))
        else:
            parts.append(_split(training, options.holdout))
    train, test = zip(*parts, strict=True)
    rate = _sample_rate(trained + tested, options, found)
    channels = find_channels(options, found, rate, train[0].unbroken(_SPECTRUM_SAMPLES).sent)
    if signal and signal.channels and stated_in(signal.channels, channels, options):
        channels, rate = signal.channels, rate or signal.sample_rate
    trained, tested = ([each.for_channels(channels) for each in some] for some in (trained, tested))
    found.warnings += _warnings(trained) + _warnings(tested)
    return Captures(train, test, tuple(trained), tuple(tested), rate, channels, tuple(found.warnings))


def _repeats(test: Recording, training: Recording) -> bool:
    """Whether a stretch of the one's output stands in the other's, as no second measurement would."""
    for part in np.array_split(test.received, _PROBES):
        probe = part[int(np.argmax(abs(part))) :][:_PROBE_SAMPLES] if len(part) else part
        if len(probe) < _PROBE_SAMPLES or len(np.unique(probe)) < _PROBE_SAMPLES // 4:
            continue
        starts = np.flatnonzero(training.received[: 1 - _PROBE_SAMPLES] == probe[0])
        for offset, value in enumerate(probe):
            starts = starts[training.received[starts + offset] == value]
        if len(starts):
            return True
    return False


def _sample_rate(diagnoses: list[Diagnosis], options: CaptureOptions, found: Found) -> float | None:
    """The inputs', which all must share, as one set of delays is fitted and scored."""
    rates = [each.sample_rate for each in diagnoses if each.sample_rate] or found.sample_rates
    if not rates:
        return options.sample_rate
    if not options.sample_rate and np.ptp(rates) > _SAME_RATE * rates[0]:
        listed = " and ".join(f"{hertz:g}" for hertz in dict.fromkeys(rates))
        raise InputError(
            f"the inputs' sample rates differ ({listed} Hz); resample, or overrule them with --sample-rate"
        )
    return rates[0]


def _warnings(diagnoses: list[Diagnosis]) -> list[str]:
    """What several PAs have in common is said once."""
    labels: dict[str, list[str]] = {}
    for each in diagnoses:
        for finding in each.findings:
            labels.setdefault(finding.text, []).append(each.label)
    return [
        f"{first}{f' and {len(rest)} more' * bool(rest)}: {text}" for text, (first, *rest) in labels.items()
    ]


def _folder(source: Source) -> Path | None:
    if isinstance(source, np.ndarray):
        return None
    path = Path(source).expanduser()
    return path if path.is_dir() else path.parent if path.name == "spec.json" and path.exists() else None


def _read(
    inputs: list[Source], outputs: list[Source], options: CaptureOptions, found: Found
) -> tuple[list[Recording], list[Recording]]:
    folders = [_folder(source) for source in inputs]
    if not any(folders):
        if not isinstance(inputs[0], np.ndarray):
            read_spec_beside(Path(inputs[0]), found)
        return read_recordings(inputs, outputs, options, found), []
    if not all(folders) or [_folder(source) for source in outputs] not in ([], folders):
        raise InputError("--pa-input: an OpenDPD folder holds both sides; give folders alone, or files alone")
    splits = [read_folder(folder, options, found) for folder in folders if folder]
    train = [recording for recordings, _ in splits for recording in recordings]
    return train, [recording for _, tests in splits for recording in tests] if all(
        t for _, t in splits
    ) else []


def _split(diagnosis: Diagnosis, holdout: float) -> tuple[Capture, Capture]:
    train, test = diagnosis.capture.split(holdout)
    for name, part in (("training", train), ("scoring", test)):
        count = np.count_nonzero(part.usable)
        if count < _FEWEST_IN_A_PART or not part.sent.any():
            raise InputError(
                f"{diagnosis.label}: --holdout {holdout:g} leaves {count:,} samples for {name}, "
                f"{'too few' if count < _FEWEST_IN_A_PART else 'all silent'}; "
                "try another share, or give --test-input"
            )
    return train, test
