"""The gain tables and their filler, bit for bit."""

from typing import NamedTuple

import numpy as np

from dpdhw.fixed import Words, saturate, shift_round
from dpdhw.model.datapath.basis import bounded_square, conjugate
from dpdhw.spec.basis import CONJUGATE, DC
from dpdhw.spec.config import Config
from dpdhw.spec.tables import (
    ENTRIES,
    ENTRY_FRACTION,
    FRACTION_BITS,
    LOOKUP_BITS,
    POSITION_FORMAT,
    GainTable,
    TablePlan,
)

_POSITIONS = (2 * ((np.arange(ENTRIES) << FRACTION_BITS) + ENTRY_FRACTION) + 1)[:, None]


class Entries(NamedTuple):
    """One table of every RF output, as [output, entry, 2]. Entries below `in_range` were not clamped."""

    gains: Words
    slopes: Words
    in_range: int


def fill_table(plan: TablePlan, table: GainTable, per_output: Words) -> Entries:
    """From the register words [output, term, 2]."""
    horner, gain, slope = plan.horner_format, plan.gain_format, plan.slope_format
    formats = plan.config.coefficient_formats
    total = np.zeros((len(per_output), ENTRIES, 2), dtype=np.int64)
    for position in reversed(table.positions):
        total = total * _POSITIONS >> POSITION_FORMAT.fraction
        if position is not None:
            total += per_output[:, None, position] << horner.fraction - formats[position].fraction
    gains = saturate(shift_round(total, horner.fraction - gain.fraction, "half_up"), gain.bits)
    rises = shift_round(
        np.diff(gains, axis=1, prepend=gains[:, :1]), gain.fraction - slope.fraction, "half_up"
    )
    slopes = saturate(rises, slope.bits)
    coarse = gains >> plan.margin_bits
    at_limit = (coarse == gain.highest >> plan.margin_bits) | (coarse == gain.lowest >> plan.margin_bits)
    clamped = (at_limit | (slopes != rises)).any(axis=(0, 2)) & (not table.is_constant)
    return Entries(gains, np.where(at_limit, 0, slopes), int(np.append(clamped, True).argmax()))


def magnitudes(config: Config, samples: Words, ceilings: Words | None = None) -> Words:
    """|s| with LOOKUP_BITS fraction bits, truncated."""
    square = bounded_square(config.hardware, samples, ceilings)
    radicand = shift_round(square, 2 * (config.hardware.sample_format.fraction - LOOKUP_BITS), "floor")
    return np.sqrt(radicand).astype(np.int64)


class TableModel:
    """Every tap's sample times the gain that its table holds for a magnitude."""

    def __init__(self, config: Config) -> None:
        self._config, self._plan = config, TablePlan(config)
        self._paths = config.structure.paths()[:: config.structure.shares[0]]
        self.fraction = self._plan.gain_format.fraction + config.hardware.sample_format.fraction
        self._filled_from: Words | None = None
        self._entries: list[Entries] = []

    def _fill(self, coefficients: Words) -> list[Entries]:
        if self._filled_from is None or not np.array_equal(coefficients, self._filled_from):
            per_output = coefficients[self._paths]
            self._entries = [fill_table(self._plan, table, per_output) for table in self._plan.tables]
            self._filled_from = coefficients.copy()
        return self._entries

    def usable_magnitude(self, coefficients: Words) -> float:
        """In units of full scale: from here on, some table has left its range."""
        return min(entries.in_range for entries in self._fill(coefficients)) / ENTRIES

    def sums(
        self,
        coefficients: Words,
        samples: Words,
        answered: range,
        arrived: int,
        ceilings: Words | None = None,
    ) -> tuple[Words, bool]:
        hardware, inputs = self._config.hardware, len(samples)
        unlimited = magnitudes(self._config, samples, ceilings)
        addresses, fractions = np.divmod(np.minimum(unlimited, (1 << LOOKUP_BITS) - 1), 1 << FRACTION_BITS)
        outputs = np.arange(len(self._paths)).reshape(inputs, -1, 1)
        shift = FRACTION_BITS + self._plan.slope_format.fraction - self._plan.gain_format.fraction
        total = np.zeros((*outputs.shape[:2], len(answered), 2), dtype=np.int64)
        for table, entries in zip(self._plan.tables, self._fill(coefficients), strict=True):
            tap, envelope = (slice(answered.start - n, answered.stop - n) for n in table.term[1:3])
            entry, offset = addresses[:, None, envelope], fractions[:, None, envelope, None] - ENTRY_FRACTION
            gain = entries.gains[outputs, entry]
            gain += shift_round(entries.slopes[outputs, entry] * offset, shift, "half_up")
            if table.term == DC:
                total += gain << hardware.sample_format.fraction
            else:
                sample = samples[:, None, tap]
                sample = conjugate(hardware, sample) if table.term == CONJUGATE else sample
                total += gain * sample[..., :1] + gain[..., ::-1] * [-1, 1] * sample[..., 1:]
        beyond = unlimited[:, arrived:] >= self.usable_magnitude(coefficients) * (1 << LOOKUP_BITS)
        return total, self._plan.needs_magnitude and bool(beyond.any())


def table_range_problem(config: Config, coefficients: Words, peak: float) -> str | None:
    """Why tables cannot apply these register words up to `peak`, a fraction of full scale; else None."""
    if config.hardware.datapath != "tables" or not TablePlan(config).needs_magnitude:
        return None
    usable, bits = TableModel(config).usable_magnitude(coefficients), config.hardware.linear_integer_bits
    if usable >= min(peak, 1):
        return None
    return (
        f"the gain tables are clamped from {usable:.2f} of hardware.full_scale on, and the peak is "
        f"{peak:.2f}: a table's gain must stay within {2 ** (bits - 1)}, and its slope within {2**bits} per "
        f"full scale; try hardware.linear_integer_bits = {bits + 1}"
    )
