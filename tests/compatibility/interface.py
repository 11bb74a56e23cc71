"""Everything that is promised to stay, a line each. Run this module to add new lines to promised.txt."""

import inspect
from pathlib import Path

import dpdhw
import dpdhw.frontend
from dpdhw.cli.arguments import command_parser
from dpdhw.cli.commands import COMMANDS
from dpdhw.export.package import outline
from dpdhw.spec.keys import config_keys
from tests.every_register import EVERY_PORT, every_register

PROMISED = Path(__file__).with_name("promised.txt")


def _arguments(name, function):
    """The positional ones in order, and a line for each keyword."""
    parameters = inspect.signature(function).parameters.values()
    positional = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.name != "self"]
    yield f"python {name}({', '.join(positional)})"
    yield from (f"python {name}({p.name}=)" for p in parameters if p.kind == p.KEYWORD_ONLY)


def _python():
    for name in dpdhw.__all__:
        member = getattr(dpdhw, name)
        if name == "Config" or name.endswith("Error"):
            yield f"python {name}"
        else:
            yield from _arguments(name, member)
    for name in dpdhw.frontend.__all__:
        yield from _arguments(f"frontend.{name}", getattr(dpdhw.frontend, name))
    for name, method in vars(dpdhw.Driver).items():
        if not name.startswith("_"):
            yield from _arguments(f"Driver.{name}", method)


def _hardware():
    config = dpdhw.load_config("radio", EVERY_PORT)
    yield from (f"port {port.direction} {port.name}" for port in outline(config)[0])
    for register in every_register("example"):
        yield f"register {register.name} {register.access} at {register.offset:#x}, stride {register.stride}"
        for field in register.fields:
            if field.name != "value":
                yield f"field {register.name}.{field.name} at bit {field.lsb}"


def current():
    flags = [
        f"flag {name} {flag}" for name in COMMANDS for flag in command_parser(name)._option_string_actions
    ]
    return {*_python(), *flags, *(f"key {name}" for name in config_keys()), *_hardware()}


if __name__ == "__main__":
    PROMISED.write_text(
        "".join(f"{line}\n" for line in sorted(current() | set(PROMISED.read_text().splitlines())))
    )
