"""FPGAs and what they hold, from Lattice's ECP5 data sheet and AMD's product tables."""

from dataclasses import asdict, dataclass

from dpdhw.errors import InputError
from dpdhw.spec.hardware import Family


@dataclass(frozen=True)
class Usage:
    """`lut` includes LUTs used as carry logic, shift register or RAM. `bram` is in 18 kbit blocks."""

    dsp: int
    lut: int
    ff: int
    bram: int


@dataclass(frozen=True)
class Device:
    name: str
    family: Family
    capacity: Usage

    def shortages(self, usage: Usage) -> list[str]:
        """What the design needs more of than there is."""
        capacity = asdict(self.capacity)
        return [
            f"{need} {key.upper()} of {capacity[key]}"
            for key, need in asdict(usage).items()
            if need > capacity[key]
        ]


_RFSOC = Usage(4272, 425_280, 850_560, 2160)
_RFSOC_PARTS = (28, 27, 29, 47, 48, 49)  # they differ in their converters, not in their fabric
# The first of each family is its default.
DEVICES = (
    Device("xc7a200t", "xc7", Usage(740, 134_600, 269_200, 730)),
    Device("xc7a35t", "xc7", Usage(90, 20_800, 41_600, 100)),
    Device("xc7a100t", "xc7", Usage(240, 63_400, 126_800, 270)),
    Device("xc7k325t", "xc7", Usage(840, 203_800, 407_600, 890)),
    Device("xc7z020", "xc7", Usage(220, 53_200, 106_400, 280)),
    Device("xc7z010", "xc7", Usage(80, 17_600, 35_200, 120)),
    Device("xczu9eg", "xcup", Usage(2520, 274_080, 548_160, 1824)),
    Device("xczu3eg", "xcup", Usage(360, 70_560, 141_120, 432)),
    *(Device(name, "xcup", Usage(1248, 117_120, 234_240, 288)) for name in ("xczu5ev", "xck26")),
    Device("xczu7ev", "xcup", Usage(1728, 230_400, 460_800, 624)),
    Device("xczu19eg", "xcup", Usage(1968, 522_720, 1_045_440, 1968)),
    *(Device(f"xczu{number}dr", "xcup", _RFSOC) for number in _RFSOC_PARTS),
    Device("LFE5U-85F", "ecp5", Usage(156, 83_640, 83_640, 208)),
    Device("LFE5U-45F", "ecp5", Usage(72, 43_848, 43_848, 108)),
    Device("LFE5U-25F", "ecp5", Usage(28, 24_288, 24_288, 56)),
    Device("LFE5U-12F", "ecp5", Usage(28, 12_000, 12_000, 32)),
)
# Columns and rows. nextpnr takes the 12F for a 25F, so only `capacity` holds a design to it.
ECP5_TILES = {"LFE5U-85F": (126, 95), "LFE5U-45F": (90, 71), "LFE5U-25F": (72, 50), "LFE5U-12F": (72, 50)}
SPEED_GRADE = 8


def nextpnr_options(device: Device) -> str:
    size = device.name.removeprefix("LFE5U-").removesuffix("F")
    return f"--{size}k --speed {SPEED_GRADE} --package CABGA381"


def find_device(family: Family, name: str | None = None) -> Device:
    members = [device for device in DEVICES if device.family == family]
    for device in members:
        if name is None or device.name.lower() == str(name).lower():
            return device
    raise InputError(
        f"--device: {name!r} is no known {family} part; try {', '.join(d.name for d in members)}"
    )
