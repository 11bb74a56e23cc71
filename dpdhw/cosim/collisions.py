"""Makes a RAM give noise when a word is read in the cycle that writes it, as an FPGA's may.

`no_rw_check` promises synthesis that no such read is used. A simulator would return the old word, and so
hide a broken promise.
"""

import re

from dpdhw.progress import warn

_MODULE = re.compile(r"^module .*?^endmodule", re.MULTILINE | re.DOTALL)
_PROMISE = re.compile(r"\(\*\s*no_rw_check\b")
_RAM = re.compile(_PROMISE.pattern + r".*\n(?: *\(\*.*\n)* *reg \[(\d+):0\] (\w+) \[")
_INDEX = r"\[((?:[^\[\]\n]|\[[^\[\]\n]*\])+)\]"
_RANDOM_BITS = 32


def _with_noise(module: str, ram: str, bits: int) -> str | None:
    """None unless every access has the form that Yosys writes."""
    writes = re.findall(rf"(?m)^ +(?:if \((.*)\)|always .*)\n +{ram}{_INDEX}(?:\[[\d:]+\])? <= ", module)
    noise = ", ".join(["$random"] * -(-bits // _RANDOM_BITS))

    def noisy(read: re.Match[str]) -> str:
        target, address = read.groups()
        collides = " || ".join(f"({enable or 1}) && ({written}) == ({address})" for enable, written in writes)
        return f"{target} <= {collides or 0} ? {{{noise}}} : {ram}[{address}];"

    changed, reads = re.subn(rf"(?m)^( +\w+) <= {ram}{_INDEX};", noisy, module)
    accesses = len(re.findall(rf"\b{ram}\[(?!\d+\] = )", module))
    return changed if accesses == reads + len(writes) else None


def with_collision_noise(verilog: str) -> str:
    """Every line keeps its number. It warns of RAMs that it has to leave alone."""
    done = 0

    def module_with_noise(match: re.Match[str]) -> str:
        nonlocal done
        module = match[0]
        for top_bit, ram in _RAM.findall(module):
            if changed := _with_noise(module, ram, int(top_bit) + 1):
                module, done = changed, done + 1
        return module

    verilog = _MODULE.sub(module_with_noise, verilog.replace("\r\n", "\n"))
    if left := len(_PROMISE.findall(verilog)) - done:
        warn(
            f"reads during writes go unchecked in {left} of {left + done} RAMs, "
            "whose Verilog is not laid out as dpdhw generate writes it"
        )
    return verilog
