"""What the delivered testbench sends, and what the bit-true model says must come back."""

import copy
import random
from dataclasses import dataclass

import numpy as np

from dpdhw.fixed import Format, Words
from dpdhw.model.core import CoreModel
from dpdhw.model.input_stages import frontend_model
from dpdhw.spec.config import Config
from dpdhw.spec.guards import Order
from dpdhw.spec.registers.frontend import COUNTERS
from dpdhw.spec.registers.layout import WORD_BITS
from dpdhw.spec.streams import TRANSMITTING, input_stream

CHECKSUM_FACTOR = 65599
_WORD = Format(WORD_BITS, 0)
_SAMPLES = 64  # in a burst, beyond the longest delay
_STEADY_INPUT = 0.40 + 0.25j
_STEADY_FEEDBACK = 0.34 + 0.28j
_UPDATES = range(8, 40)  # the testbench freezes adaptation at the first, and those under way still count


@dataclass(frozen=True)
class Vectors:
    """`memories` holds the text of each $readmemh file, by the name of the testbench's memory.

    Each of a burst's `beats` has so many `answers` at the output, where the signal is `delay_beats` late.
    `counters` are the front end's after both bursts.
    """

    beats: int
    answers: int
    delay_beats: int
    counters: dict[str, int]
    memories: dict[str, str]
    steady_input: int
    steady_feedback: int
    updates: range = _UPDATES


def _uniform(source: random.Random, *shape: int) -> np.ndarray:
    """Complex values within the unit square. Python promises this sequence for ever, and NumPy does not."""
    parts = np.array([2 * source.random() - 1 for _ in range(2 * int(np.prod(shape)))])
    return parts.view(np.complex128).reshape(shape)


def _hex_lines(format_: Format, rows: Words) -> str:
    return "".join(f"{format_.pack(row):0{len(row) * format_.bits // 4}x}\n" for row in rows)


def _burst(config: Config, source: random.Random, length: int) -> Words:
    """Noise at half of full scale, and near its end the corners of the range."""
    format_, noise = config.hardware.sample_format, _uniform(source, config.structure.inputs, length) / 2
    if config.frontend.peak_level is not None:  # loud enough for peaks behind the channel filter
        noise[:, : length // 4] *= 2
    samples = format_.quantise(noise)
    ends = (format_.lowest, format_.highest)
    samples[:, -12:-8] = [(i, q) for i in ends for q in ends]
    return samples


def _sideband(beats: int) -> Words:
    """Of one burst: the transmitter goes on and off in stretches of 1, 2, 3, ... beats."""
    stretches = np.arange(beats).repeat(np.arange(1, beats + 1))[:beats]
    return np.where(stretches % 2, 0, TRANSMITTING)


def _checksum(words: Words) -> int:
    total = 0
    for word in words.ravel().tolist():
        total = (total * CHECKSUM_FACTOR + word) % (1 << WORD_BITS)
    return total


def _adapted_checksums(model: CoreModel) -> list[int]:
    """Of the coefficients after each count of steady observations; a freeze skips the rest of its round."""
    config = model.config
    per_round, format_ = config.schedule.observed.shape[1], config.hardware.sample_format
    sent = format_.quantise(np.full(per_round, _STEADY_INPUT))
    windows = format_.quantise(np.full((per_round, config.basis.window), _STEADY_FEEDBACK))
    checksums = []
    for count in range(1, _UPDATES.stop):
        done = (count - 1) % per_round + 1
        frozen = model if done == per_round else copy.deepcopy(model, {id(config): config})
        frozen.learn(sent, windows, np.arange(per_round) >= done)
        checksums.append(_checksum(frozen.guards.latest))
    return checksums[_UPDATES.start - 1 :]


def vectors_for(config: Config, built_in: Words | None) -> Vectors:
    """One burst as the core comes out of reset, and one through coefficients that all differ."""
    source, structure, hardware = random.Random(1), config.structure, config.hardware
    stream, frontend, lanes = input_stream(config), frontend_model(config), hardware.samples_per_clock
    padded, answers = Format(stream.padded_bits, 0), stream.lanes * frontend.factor // lanes
    samples = config.basis.window + _SAMPLES * frontend.factor + frontend.delay
    beats = -(-samples // (answers * lanes))
    written = config.coefficient_words(
        config.pass_through() * 0.7
        + _uniform(source, structure.coefficient_count) / (2 * structure.term_count)
    )

    model, sent = (
        CoreModel(config, built_in),
        [_burst(config, source, beats * stream.lanes) for _ in range(2)],
    )
    shaped, sidebands = zip(*(frontend.process(burst, _sideband(beats)) for burst in sent), strict=True)
    expected = [model.transmit(shaped[0])]
    model.write_coefficients(written)
    model.serve(Order.COMMIT)
    for step in (model.commit, model.start_refill, model.end_refill):
        step()
    model.datapath.bypass = False
    expected.append(model.transmit(shaped[1]))

    def in_beats(bursts: list[Words], lanes: int) -> str:
        samples = np.concatenate(bursts, axis=1)
        return _hex_lines(padded, samples.reshape(len(samples), -1, lanes, 2).swapaxes(0, 1).reshape(-1, 2))

    memories = {
        "stimulus": in_beats(sent, stream.lanes),
        "expected": in_beats(expected, lanes),
        "coefficients": _hex_lines(_WORD, written),
    }
    if stream.sideband_bits:
        for name, words in (("sideband", [_sideband(beats)] * 2), ("expected_sideband", sidebands)):
            memories[name] = "".join(f"{word:x}\n" for word in np.concatenate(words))
    # Steady signals show no delay, so a core that tracks or acquires does not learn from them.
    # A front end's channel filter may not pass them.
    feedback = config.feedback
    if config.has_update_core and not (feedback.track or feedback.acquires or config.frontend.present):
        memories["checksums"] = _hex_lines(_WORD, np.array(_adapted_checksums(model))[:, None])
    steady = hardware.sample_format.quantise([_STEADY_INPUT, _STEADY_FEEDBACK])
    counters = {name: value for (name, _), value in frontend.registers().items() if name in COUNTERS}
    return Vectors(
        beats,
        answers,
        frontend.delay // lanes,
        counters,
        memories,
        padded.pack(steady[0]),
        padded.pack(steady[1]),
    )
