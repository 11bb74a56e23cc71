"""The RAM in our own Verilog, read from its text: the datasheet cannot wait for Yosys."""

import re
from collections import Counter

_MODULE = re.compile(r"^module (\w+)(.*?)^endmodule", re.MULTILINE | re.DOTALL)
_INSTANCE = re.compile(r"^ +(\w+) \w+ \($", re.MULTILINE)
_MEMORY = re.compile(r"\breg \[(\d+):0\] \w+ \[(\d+):0\];")


def declared_memory_bits(verilog: str, top: str) -> int:
    """Of `top` and every instance below it. Case statements that synthesis makes ROMs of do not count."""
    bodies = dict(_MODULE.findall(verilog))

    def bits(module: str) -> int:
        own = sum((int(msb) + 1) * (int(last) + 1) for msb, last in _MEMORY.findall(bodies[module]))
        children = Counter(child for child in _INSTANCE.findall(bodies[module]) if child in bodies)
        return own + sum(count * bits(child) for child, count in children.items())

    return bits(top)
