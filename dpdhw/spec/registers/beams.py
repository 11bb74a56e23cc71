"""The registers of the beams' two tables."""

import numpy as np
from numpy.typing import ArrayLike

from dpdhw.fixed import Complexes, Words
from dpdhw.spec.banks import Banked
from dpdhw.spec.beams import BEAM_GAIN_FORMAT, BEAM_SETTLE_BITS, NO_LEARNING
from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import BitField, Register, RegisterGroup, array, complex_array, number

_LEARN_BIT = 4


def bank_words(banks: ArrayLike) -> list[int]:
    """BEAM_BANK for each beam's bank, or NO_LEARNING."""
    return [0 if bank == NO_LEARNING else bank | 1 << _LEARN_BIT for bank in np.asarray(banks).tolist()]


def gain_entries(config: Config) -> Banked:
    """The entries of BEAM_GAIN, as [beam, PA]."""
    return Banked(config.structure.total_amplifiers, config.beams.count)


def gain_words(weights: Complexes) -> Words:
    """BEAM_GAIN [beam, PA, 2] for weights [beam, PA]."""
    return BEAM_GAIN_FORMAT.quantise(1 / weights)


def bank_group(config: Config) -> RegisterGroup:
    beams = config.beams
    bank = [BitField("bank", 0, beams.bank_bits, "The bank that sends it.")] * (beams.banks > 1)
    fields = (*bank, BitField("learn", _LEARN_BIT, 1, "That bank learns from this beam."))
    text = "One entry for each beam; they reset to the config's table. A bank that the core lacks is refused."
    unknown = "A beat named a beam beyond the table. It was sent with bank 0, and not learnt from."
    return RegisterGroup(
        [array(Register("BEAM_BANK", 0x170000, "rw", text, fields), beams.count)],
        flags=[BitField("beam_unknown", 28, 1, unknown)],
    )


def beam_gain_registers(config: Config) -> list[Register]:
    entries, gain = gain_entries(config), BEAM_GAIN_FORMAT
    text = (
        f"Entry {1 << entries.own_bits} x beam + PA: 1 over that weight, times 2^{gain.fraction}; "
        "they reset to the config's beams."
    )
    settle = "Output beats after a change of beam in which nothing is learnt."
    return [
        number("BEAM_SETTLE", 0x170, "rw", settle, BEAM_SETTLE_BITS, config.beams.settle),
        *complex_array("BEAM_GAIN", 0x180000, text, entries.size, gain.bits),
    ]
