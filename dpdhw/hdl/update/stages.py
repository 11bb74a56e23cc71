"""The cycle in which each stage of the two pipelines has its input."""

from dpdhw.hdl.lib.arithmetic import SATURATE_CYCLES, tree_levels
from dpdhw.hdl.lib.complex_product import complex_product_latency
from dpdhw.hdl.lib.ram import READ_CYCLES
from dpdhw.hdl.update.geometry import NORMALISING_BITS, Geometry
from dpdhw.hdl.update.parts import shifter_cycles
from dpdhw.spec.update_formats import UpdateFormats


def product_latency(formats: UpdateFormats) -> int:
    """The same for every complex multiplier of a core, so that the MACs stay in step."""
    shapes = (formats.coefficient_operand_bits, (formats.bits, formats.bits))
    return max(complex_product_latency(*shape, formats.config.hardware.target) for shape in shapes)


class SweepStages:
    """Counted from a tick's counters, which run one cycle after its sweep arrives."""

    def __init__(self, geometry: Geometry) -> None:
        # Fetching.
        self.lookup = 1  # of the regressor's entry, and of the skip
        self.offset = self.lookup + READ_CYCLES
        self.root_read = self.offset + 2  # after two adders
        self.select = self.root_read + READ_CYCLES
        self.normalise = self.select - shifter_cycles(NORMALISING_BITS)
        self.vector_read = self.normalise - READ_CYCLES
        self.distance = self.normalise - 1  # how far the vector moves up is chosen
        self.broadcast = self.select - 1
        self.operands = self.select + 1
        self.product = self.operands + product_latency(geometry.formats)
        self.restart = self.product - 1  # whether the sum starts anew is decided
        self.sum = self.product + 1

        # PROJECT and SCALE write a vector. PROJECT also finds how far it can move up.
        self.vector_write = self.sum + SATURATE_CYCLES
        self.magnitude = self.vector_write + 2  # a cycle in each MAC, and one across them
        self.leading_bit = self.magnitude + 1
        self.normalising_write = self.leading_bit + 1

        # NORM and GAIN add across the MACs.
        self.total = self.sum + tree_levels(geometry.macs)
        self.gain_write = self.total + 1 + SATURATE_CYCLES

        # DOWNDATE writes the root, and finds whether it is small.
        self.subtract = self.product + shifter_cycles(geometry.root_shift_bits)
        self.grow = self.subtract + 1
        self.initialise = self.grow + SATURATE_CYCLES
        self.diagonal = self.initialise - 2  # a counter, then a comparison
        self.root_write = self.initialise + 1
        self.large = self.root_write + 2  # as for `magnitude`
        self.small_write = self.large + 1


class OperationStages:
    """Counted from an operation's arrival."""

    def __init__(self, geometry: Geometry) -> None:
        self.read = 1 + READ_CYCLES  # the coefficient's index has been looked up
        self.select = self.read + READ_CYCLES
        self.operands = self.select + 1
        self.multiply = self.operands + geometry.formats.shares_a_mac  # by way of that MAC's registers
        self.product = self.multiply + product_latency(geometry.formats)
        self.sum = self.product + 1
        self.bound = self.sum + shifter_cycles(geometry.shift_bits)
        self.round = self.bound + 1
        self.step = self.round + 1
        self.write = self.step + SATURATE_CYCLES
