"""The steps that every procedure of the driver is made of: fields, waits, pauses and commands."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from dpdhw.errors import CheckError, InputError
from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import Register, RegisterMap

STOPPED = "the core gives no answer: aclk is stopped, or aresetn is held"


class Core(Protocol):
    """A driver."""

    config: Config
    registers: RegisterMap
    polls: int

    def read(self, name: str, index: int = 0) -> int: ...

    def write(self, name: str, value: int, index: int = 0) -> None: ...


def need_adaptation(config: Config) -> None:
    if not config.has_update_core:
        raise InputError(f'the core {config.name} has no feedback path: training.method is "none"')


def register_of(core: Core, name: str) -> Register:
    if name not in core.registers:
        need_adaptation(core.config)
        raise InputError(f"the core {core.config.name} has no register {name}")
    return core.registers[name]


def check_running(core: Core) -> None:
    """With a bus clock of its own, a stopped core reads 0 and takes no write, and not every bus says so."""
    if core.config.bus.clock == "own" and not core.read("ID"):
        raise CheckError(STOPPED)


def fields(core: Core, name: str, index: int = 0) -> dict[str, int]:
    return register_of(core, name).decode(core.read(name, index))


def set_fields(core: Core, name: str, **values: int) -> None:
    core.write(name, register_of(core, name).encode(**values))


def set_control(core: Core, **changes: int) -> None:
    check_running(core)
    set_fields(core, "CONTROL", **fields(core, "CONTROL") | changes)


def wait(core: Core, field: str, value: int, trouble: str, waits: int = 1) -> None:
    """For a field of STATUS, up to `waits` times as long as usual."""
    extract = core.registers["STATUS"].field(field).extract
    if not any(extract(core.read("STATUS")) == value for _ in range(waits * core.polls)):
        raise CheckError(f"STATUS.{field} was not {value} after {waits * core.polls} reads: {trouble}")


def freeze(core: Core) -> None:
    if core.config.has_update_core:
        set_control(core, adapt=False)
    wait(core, "busy", 0, "is the clock running?")


@contextmanager
def paused(core: Core) -> Iterator[None]:
    """Adaptation resumes afterwards, whatever the outcome."""
    adapting = fields(core, "CONTROL").get("adapt")
    try:
        freeze(core)
        yield
    finally:
        if adapting:
            set_control(core, adapt=True)


def command(core: Core, name: str) -> None:
    with paused(core):
        set_fields(core, "COMMAND", **{name: 1})
        wait(core, "busy", 0, "is the clock running?")
