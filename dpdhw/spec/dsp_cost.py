"""The datapath's DSP blocks, from the config alone. A test holds this to synthesis."""

from dpdhw.spec.basis_plan import plan_steps
from dpdhw.spec.config import Config
from dpdhw.spec.hardware import Family
from dpdhw.spec.tiling import complex_product_operands, tile


def basis_dsps(config: Config, family: Family) -> int:
    """One lane of one basis generator."""
    hardware, steps = config.hardware, plan_steps(config.basis.terms)
    products = [
        (hardware.term_format(step.source.power).bits, hardware.envelope_format.bits) for step in steps
    ]
    squares = [(hardware.sample_bits, hardware.sample_bits)] if steps else []
    return 2 * sum(tile(*bits, family).dsps for bits in products + squares)


def datapath_dsps(config: Config, family: Family | None = None) -> int:
    """For `family`, or else for `hardware.target`."""
    hardware, structure = config.hardware, config.structure
    family = family or hardware.target
    network = sum(
        structure.total_amplifiers // share * tile(*bits, family).dsps
        for term, share in zip(config.basis.terms, structure.term_shares, strict=True)
        for bits in complex_product_operands(hardware.term_format(term.power).bits, hardware.coefficient_bits)
    )
    return hardware.samples_per_clock * (network + structure.inputs * basis_dsps(config, family))
