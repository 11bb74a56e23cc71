"""Rewrites Yosys's Verilog where other tools would read it differently."""

import re

from dpdhw.export.attributes import with_vendor_attributes
from dpdhw.export.synchronisers import FIRST_STAGE

_MODULE = re.compile(r"^module .*?^endmodule\n", re.MULTILINE | re.DOTALL)
_MEMORY = re.compile(
    r"^(?:  \(\*.*\*\)\n)*  reg \[(?P<top>\d+):0\] (?P<name>\w+) \[\d+:0\];\n"
    r"  initial begin\n(?P<contents>(?:    .*\] = .*;\n)+)  end\n",
    re.MULTILINE,
)
_TRIGGER = re.compile(r"^  reg (start_\w+) = 0;\n", re.MULTILINE)
_BARE_BLOCK = re.compile(r"^  always @\*\n(    .*;\n)", re.MULTILINE)
_ALIAS_START = re.compile(r"^  \(\* init = \S+ \*\)\n(?=(?:  \(\*.*\n)*  (?:wire|output) )", re.MULTILINE)


def _rom_as_case(module: str, memory: re.Match[str]) -> str:
    """Synplify ignores a memory's initial values. Every tool infers a ROM from a clocked case statement."""
    words = re.findall(r"= (.*);", memory["contents"])
    bits = (len(words) - 1).bit_length()

    def case(read: re.Match[str]) -> str:
        indent, target, address = read.groups()
        return "".join(
            f"{indent}{line}\n"
            for line in (
                f"case ({address}) // ROM {memory['name']}",
                *(f"  {bits}'d{index}: {target} <= {word};" for index, word in enumerate(words)),
                f"  default: {target} <= {int(memory['top']) + 1}'h0;",
                "endcase",
            )
        )

    read = rf"(?m)^( +)(\w+) <= {memory['name']}\[(.*)\];\n"
    return re.sub(read, case, module.replace(memory[0], ""))


def _portable_memories(module: str) -> str:
    for memory in list(_MEMORY.finditer(module)):
        is_written = re.search(rf"(?m)^ +{memory['name']}\[.* <= ", module)
        if not is_written and re.search(rf"<= {memory['name']}\[", module):
            module = _rom_as_case(module, memory)
        else:
            # These values only keep X out of simulations. Yosys reads one long block in quadratic time.
            separate = re.sub(r"(?m)^    ", "  initial ", memory["contents"])
            module = module.replace(f"  initial begin\n{memory['contents']}  end\n", separate)
    return module


def _started_at_time_zero(module: str) -> str:
    """Yosys starts an `always @*` by a change of a register; without it, the block's outputs stay X.

    In SystemVerilog a declaration's value is no change, and Yosys's shortest blocks lack the register.
    """
    if not (trigger := _TRIGGER.search(module)):
        return module
    module = _TRIGGER.sub(r"  reg \1;\n  initial \1 = 0;\n", module)
    return _BARE_BLOCK.sub(rf"  always @* begin\n    if ({trigger[1]}) begin end\n\1  end\n", module)


def _without_repeated_start_values(verilog: str) -> str:
    """Amaranth repeats a register's power-up value on each wire that is another name for it.

    Yosys stops at those if it removes a constant register before it has merged the names. Synthesis never
    does that, but a check of clock crossings may, so only designs with crossings need this.
    """
    return _ALIAS_START.sub("", verilog) if FIRST_STAGE in verilog else verilog


def portable(verilog: str) -> str:
    """Of Verilog with plain names."""
    verilog = _MODULE.sub(lambda module: _started_at_time_zero(_portable_memories(module[0])), verilog)
    return with_vendor_attributes(_without_repeated_start_values(verilog))
