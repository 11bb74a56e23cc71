"""The power of the error: of each observation, and averaged for each PA."""

from amaranth.hdl import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.hdl.guards.divergence import power_report
from dpdhw.hdl.lib.amplifier_ram import AmplifierRam
from dpdhw.hdl.lib.arithmetic import DelayLine, delay, saturate
from dpdhw.hdl.lib.multiplier import multiplier_latency, multiply
from dpdhw.hdl.lib.ports import error_report, index_bits, with_bank
from dpdhw.hdl.lib.ram import READ_CYCLES
from dpdhw.spec.config import Config
from dpdhw.spec.registers.guards import POWER_AVERAGING_BITS, POWER_FRACTION
from dpdhw.spec.registers.layout import WORD_BITS
from dpdhw.spec.update_formats import UpdateFormats


class ErrorPower(wiring.Component):
    """Powers saturate at full scale.

    error: the update core's. Two of one PA must be five cycles apart, as an update always takes longer.
    measured: each error's power, some cycles later.
    bus_index, average: a PA's mean power, after READ_CYCLES.
    ready: the averages have their reset values.
    """

    def __init__(self, config: Config) -> None:
        self.config, self.format = config, UpdateFormats(config).unit
        super().__init__(
            {
                "error": In(error_report(config)),
                "measured": Out(power_report(config)),
                "bus_index": In(index_bits(config.structure.total_amplifiers)),
                "average": Out(WORD_BITS),
                "ready": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        hardware, bits, error = self.config.hardware, self.format.bits, self.error
        # Cycles from the error.
        narrowed = 1
        squared = narrowed + multiplier_latency(bits, bits, hardware.target)
        summed = squared + 1
        measured = summed + 1
        averaged = measured + 1
        valid = DelayLine(m, error.valid, reset=True, name="valid")
        amplifier = DelayLine(m, with_bank(error.amplifier, error), name="amplifier")

        halves = {half: delay(m, saturate(error.value[half], bits), name=half) for half in ("re", "im")}
        re, im = (multiply(m, hardware, name, half, half) for name, half in halves.items())
        total = delay(m, re + im, name="total").shift_right(2 * self.format.fraction - POWER_FRACTION)
        power = delay(m, Mux(total[WORD_BITS:].any(), -1, total)[:WORD_BITS], name="power")

        count = self.config.structure.total_amplifiers
        m.submodules.averages = averages = AmplifierRam(WORD_BITS + POWER_AVERAGING_BITS, count, 0)
        decayed = delay(m, averages.word - averages.word[POWER_AVERAGING_BITS:], name="decayed")
        m.d.comb += [
            self.measured.valid.eq(valid[measured]),
            self.measured.amplifier.eq(amplifier[measured]),
            self.measured.power.eq(power),
            averages.index.eq(amplifier[summed - READ_CYCLES]),
            averages.write.eq(valid[averaged]),
            averages.write_index.eq(amplifier[averaged]),
            averages.write_word.eq(delay(m, (decayed + power)[: len(averages.word)], name="averaged")),
            averages.bus_index.eq(self.bus_index),
            self.average.eq(averages.bus_word[POWER_AVERAGING_BITS:]),
            self.ready.eq(averages.ready),
        ]
        return m
