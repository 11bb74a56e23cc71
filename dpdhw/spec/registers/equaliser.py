"""The registers of the receivers' equalisers."""

import numpy as np

from dpdhw.fixed import Format, Words
from dpdhw.spec.banks import Banked
from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import Register, complex_array
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.streams import feedback_stream

EQUALISER_FORMAT = Format(18, 15)


def equaliser_entries(config: Config) -> Banked:
    """The entries of EQUALISER, as [receiver, tap]."""
    return Banked(config.feedback.equaliser_taps, feedback_stream(config).channels)


def equaliser_reset_words(config: Config) -> Words:
    """By entry: a filter that changes nothing."""
    main = np.arange(config.feedback.equaliser_taps) == SnapshotPlan(config).equaliser_lead
    return equaliser_entries(config).spread(EQUALISER_FORMAT.quantise(main.astype(np.complex128)))


def equaliser_registers(config: Config) -> list[Register]:
    if not config.feedback.equaliser_taps:
        return []
    entries, lead = equaliser_entries(config), SnapshotPlan(config).equaliser_lead
    text = (
        f"Entry {1 << entries.own_bits} x receiver + t: the weight of raw feedback sample n + {lead} - t, "
        f"times 2^{EQUALISER_FORMAT.fraction}. Tap {lead} resets to 1."
    )
    return complex_array("EQUALISER", 0x160000, text, entries.size, EQUALISER_FORMAT.bits)
