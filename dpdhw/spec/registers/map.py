"""The whole register map: every room's group, and the registers that belong to no room."""

from collections.abc import Iterable
from dataclasses import replace

from dpdhw.spec.config import Config
from dpdhw.spec.guards import Zones
from dpdhw.spec.registers.bus import bus_group
from dpdhw.spec.registers.compact import compact_map
from dpdhw.spec.registers.groups import register_groups
from dpdhw.spec.registers.layout import BitField, Register, RegisterGroup, RegisterMap, number

CORE_ID = int.from_bytes(b"DPDH", "big")
MAP_VERSION = (1, 2)  # the minor number rises when registers are added

# What version 1.0 has: the offsets of its rooms' registers, and the bits of the shared ones.
_FIRST_OFFSETS = {
    *(*range(0x80, 0x94, 4), 0xC0, 0xC8, 0xD0, *range(0x100, 0x110, 4), *range(0x140, 0x158, 4)),
    *(*range(0x200, 0x240, 4), 0x10000, 0x10004, 0x20000, 0x80000, 0xC0000, 0x200000, 0x200004),
}
_FIRST_BITS = {"control": 0b11, "command": 0x1F, "status": 0b111, "flags": 0x03071F07}


def config_hash(config: Config) -> int:
    return int(config.digest[:8], 16)


def _has_additions(group: RegisterGroup) -> bool:
    return any(register.offset not in _FIRST_OFFSETS for register in group.registers) or any(
        field.mask & ~bits for kind, bits in _FIRST_BITS.items() for field in getattr(group, kind)
    )


def _identity(config: Config, groups: Iterable[RegisterGroup]) -> list[Register]:
    structure, (major, minor) = config.structure, MAP_VERSION
    if config.bus.map == "wide" and not any(map(_has_additions, groups)):
        minor = 0
    elif not Zones(config).recover and not config.frontend.present:
        minor = 1
    version = (BitField("minor", 0, 16, "Rises with additions.", minor), BitField("major", 16, 16, "", major))
    return [
        number("ID", 0x00, "ro", '"DPDH" in ASCII.', reset=CORE_ID),
        Register("VERSION", 0x04, "ro", "The version of this register map.", version),
        number(
            "CONFIG_HASH", 0x08, "ro", "The first 32 bits of the config's digest.", reset=config_hash(config)
        ),
        number("AMPLIFIERS", 0x0C, "ro", "How many PAs the core serves.", reset=structure.total_amplifiers),
        number(
            "COEFFICIENTS", 0x10, "ro", "How many coefficients it has.", reset=structure.coefficient_count
        ),
        number("SCRATCH", 0x14, "rw", "Free for testing the bus."),
    ]


def _shared(groups: Iterable[RegisterGroup]) -> list[Register]:
    def bits(kind: str) -> tuple[BitField, ...]:
        return tuple(sorted((f for group in groups for f in getattr(group, kind)), key=lambda f: f.lsb))

    enables = tuple(replace(flag, text="") for flag in bits("flags"))
    return [
        Register("CONTROL", 0x40, "rw", "Modes.", bits("control")),
        Register("COMMAND", 0x44, "pulse", "Write 1 to act.", bits("command")),
        Register("STATUS", 0x48, "ro", "The present state.", bits("status")),
        Register("FLAGS", 0x4C, "w1c", "Sticky events. Write 1 to clear.", bits("flags")),
        Register("IRQ_ENABLE", 0x50, "rw", "irq is high while a flag that is enabled here is set.", enables),
    ]


def register_map(config: Config, built_in: bool = False) -> RegisterMap:
    """`built_in` says that the core was generated with coefficients, and so does not reset to bypass."""
    groups = [*register_groups(config, built_in).values(), bus_group(config)]
    registers = _identity(config, groups) + _shared(groups)
    registers += [register for group in groups for register in group.registers]
    if config.bus.map == "compact":
        return compact_map(registers)
    return RegisterMap(tuple(sorted(registers, key=lambda register: register.offset)))


def guard_words(config: Config) -> dict[str, int]:
    """The value of each register that a key of [guards] sets, by the register's name."""
    registers = register_map(config)
    names = (key.removesuffix("_db").upper() for key in dict(config.guards))
    return {name: registers[name].reset for name in names if name in registers}
