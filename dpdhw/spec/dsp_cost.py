"""Multipliers and DSP blocks, from the config alone. Tests hold them to synthesis.

The default family is the target.
"""

from collections.abc import Iterable
from dataclasses import replace

from dpdhw.spec.basis import DC
from dpdhw.spec.basis_plan import plan_steps
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.cost import frontend_dsps
from dpdhw.spec.hardware import Family
from dpdhw.spec.structure import Counts
from dpdhw.spec.tables import POSITION_FORMAT, TablePlan
from dpdhw.spec.tiling import complex_product_operands, tile
from dpdhw.spec.tracking import feedback_multipliers
from dpdhw.spec.update_formats import UpdateFormats


def network_counts(config: Config) -> Counts:
    """What one lane of the datapath holds: its tables' count, or Lemma 1's less the multipliers of "dc"."""
    if config.hardware.datapath == "tables":
        return TablePlan(config).counts()
    structure, lemma = config.structure, config.structure.lemma1()
    shares = dict(zip(config.basis.terms, structure.term_shares, strict=True))
    added_only = structure.total_amplifiers // shares[DC] if DC in shares else 0
    return replace(lemma, multipliers=lemma.multipliers - added_only)


def _dsps(products: Iterable[tuple[int, int]], family: Family) -> int:
    return sum(tile(*bits, family).dsps for bits in products)


def _basis_dsps(config: Config, family: Family) -> int:
    """One lane of one basis generator."""
    hardware, steps = config.hardware, plan_steps(config.basis.terms)
    products = [
        (hardware.term_format(step.source.power).bits, hardware.envelope_format.bits) for step in steps
    ]
    squares = [(hardware.sample_bits, hardware.sample_bits)] if steps else []
    return 2 * _dsps(products + squares, family)


def _product_dsps(config: Config, family: Family) -> int:
    hardware, structure = config.hardware, config.structure
    network = sum(
        structure.total_amplifiers // share * tile(*bits, family).dsps
        for term, share in zip(config.basis.terms, structure.term_shares, strict=True)
        if term != DC
        for bits in complex_product_operands(hardware.term_format(term.power).bits, hardware.coefficient_bits)
    )
    return hardware.samples_per_clock * (network + structure.inputs * _basis_dsps(config, family))


def _table_dsps(config: Config, family: Family) -> int:
    hardware, plan = config.hardware, TablePlan(config)
    operands = complex_product_operands(plan.gain_format.bits, hardware.sample_bits)
    lane = plan.counts().multipliers * _dsps(operands, family)
    if not plan.needs_magnitude:
        return hardware.samples_per_clock * lane
    squares = 2 * config.structure.inputs * tile(hardware.sample_bits, hardware.sample_bits, family).dsps
    filler = 2 * tile(plan.horner_format.bits, POSITION_FORMAT.bits, family).dsps
    return hardware.samples_per_clock * (lane + squares) + filler


def datapath_dsps(config: Config, family: Family | None = None) -> int:
    count = _table_dsps if config.hardware.datapath == "tables" else _product_dsps
    return count(config, family or config.hardware.target)


def update_dsps(config: Config, family: Family | None = None) -> int:
    products = UpdateFormats(config).real_multipliers if config.has_update_core else []
    return _dsps(products, family or config.hardware.target)


def feedback_dsps(config: Config, family: Family | None = None) -> int:
    """The feedback path, and the guard's error power."""
    if not config.has_update_core:
        return 0
    squares = [(config.hardware.update_bits, config.hardware.update_bits)] * 2
    return _dsps(feedback_multipliers(config) + squares, family or config.hardware.target)


def core_dsps(config: Config, family: Family | None = None) -> int:
    parts = datapath_dsps(config, family) + update_dsps(config, family) + feedback_dsps(config, family)
    return parts + frontend_dsps(config, family or config.hardware.target)
