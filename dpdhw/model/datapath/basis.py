"""The basis generator, bit for bit."""

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.spec.basis import CONJUGATE, DC
from dpdhw.spec.basis_plan import Link, plan_steps, tap_of
from dpdhw.spec.config import Config
from dpdhw.spec.hardware import Hardware
from dpdhw.spec.snapshots import CEILING_FRACTION, NO_CEILING


def _delayed(values: Words, samples: int) -> Words:
    """Along the last axis but one, with zeros before the start."""
    if not samples:
        return values
    result = np.zeros_like(values)
    result[..., samples:, :] = values[..., :-samples, :]
    return result


def bounded_square(hardware: Hardware, samples: Words, ceilings: Words | None) -> Words:
    """The exact |s|^2 of samples [..., time, 2], held at each time's ceiling."""
    square = samples[..., 0] ** 2 + samples[..., 1] ** 2
    if ceilings is None:
        return square
    highest = ceilings << 2 * hardware.sample_format.fraction - CEILING_FRACTION
    return np.where(ceilings == NO_CEILING, square, np.minimum(square, highest))


def envelope(hardware: Hardware, samples: Words, exponent: int, ceilings: Words | None = None) -> Words:
    """|s| or |s|^2 in `hardware.envelope_format`, as [..., 1]."""
    target = hardware.envelope_format
    square = bounded_square(hardware, samples, ceilings)[..., None]
    fraction = 2 * hardware.sample_format.fraction
    if exponent == 2:
        return saturate(shift_round(square, fraction - target.fraction, hardware.rounding), target.bits)
    # The radicand stays below 2**52, where a double's root floors exactly. A root is never a tie.
    finer = np.sqrt(square << (2 * (target.fraction + 1) - fraction)).astype(np.int64)
    return (finer + 1) >> 1


def conjugate(hardware: Hardware, samples: Words) -> Words:
    return saturate(samples * [1, -1], hardware.sample_bits)


def basis_and_saturation(
    config: Config, samples: Words, ceilings: Words | None = None
) -> tuple[Words, NDArray[np.bool_]]:
    """`basis_terms`, and for each sample [..., N] whether a product made on its arrival was clamped."""
    hardware, terms = config.hardware, config.basis.terms
    target, steps = hardware.basis_format, plan_steps(terms)
    samples = np.asarray(samples, dtype=np.int64)
    envelopes = {n: envelope(hardware, samples, n, ceilings) for n in {step.exponent for step in steps}}
    padding, lead = target.bits - hardware.sample_bits, config.basis.lead
    widened = samples << padding
    links = {Link(0, 0): widened}
    clamped = np.zeros(samples.shape, dtype=bool)
    for step in steps:
        source = links[step.source] if step.source.power else _delayed(widened, step.source.sample_delay)
        product = source * _delayed(envelopes[step.exponent], step.source.envelope_delay)
        rounded = shift_round(product, hardware.envelope_format.fraction, hardware.rounding)
        links[step.result] = saturate(rounded, target.bits)
        clamped |= links[step.result] != rounded

    result = np.zeros((*samples.shape[:-1], len(terms), 2), dtype=np.int64)
    for position, term in enumerate(terms):
        link, age = tap_of(term)
        if term == DC:
            source = np.broadcast_to([hardware.sample_format.highest << padding, 0], samples.shape)
        elif term == CONJUGATE:
            source = conjugate(hardware, samples) << padding
        else:
            source = links[link]
        age = 0 if term == DC else age + lead
        result[..., age:, position, :] = source[..., : -age or None, :]
    return result, clamped[..., 0] | clamped[..., 1]


def basis_terms(config: Config, samples: Words) -> Words:
    """Samples [..., N, 2] to terms [..., N, Q, 2] in `hardware.basis_format`, with zeros before the start.

    Like the hardware it is causal: row n holds the terms of sample n - `basis.lead`. The term "dc" is
    the largest sample, since the format ends just below 1.
    """
    return basis_and_saturation(config, samples)[0]
