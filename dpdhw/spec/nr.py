"""Facts of 5G NR in FR1, from 3GPP TS 38.104 and TS 38.211."""

from typing import Literal

Modulation = Literal["QPSK", "16QAM", "64QAM", "256QAM"]

SUBCARRIERS_IN_A_BLOCK = 12
SYMBOLS_IN_A_SLOT = 14
SPECIAL_SLOT_SYMBOLS = 10  # of downlink, before two of guard and two of uplink
BITS_IN_A_SYMBOL: dict[Modulation, int] = {"QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}

ACLR_LIMIT_DB = -45.0  # TS 38.104, 6.6.3.2: the first and the second adjacent channel alike
EVM_LIMIT_PERCENT: dict[Modulation, float] = {"QPSK": 17.5, "16QAM": 12.5, "64QAM": 8.0, "256QAM": 3.5}

# TS 38.104, table 5.3.2-1: resource blocks, by subcarrier spacing in kHz and channel bandwidth in MHz.
_MEGAHERTZ = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100)
_BLOCKS = {
    15: (25, 52, 79, 106, 133, 160, 188, 216, 242, 270),
    30: (11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273),
    60: (0, 11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135),
}
RESOURCE_BLOCKS = {
    spacing * 1e3: {width * 1e6: count for width, count in zip(_MEGAHERTZ, counts, strict=False) if count}
    for spacing, counts in _BLOCKS.items()
}


def evm_window(bandwidth: float) -> float:
    """The EVM window's share of the cyclic prefix. Tables B.5.2-1 to -3 round it to whole samples."""
    return 0.4 if bandwidth <= 20e6 else 0.5 if bandwidth <= 50e6 else 0.6
