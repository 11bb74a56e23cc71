"""Plants faults in emitted Verilog."""

import re


def planted(verilog, module, right, wrong):
    """The text with the first match of `right` replaced, in the first module whose name matches `module`."""
    body = re.search(rf"^module {module}\(.*?^endmodule", verilog, re.MULTILINE | re.DOTALL)
    assert body, f"no module {module}"
    changed = re.sub(right, wrong, body[0], count=1)
    assert changed != body[0], f"{module} has no {right}"
    return verilog[: body.start()] + changed + verilog[body.end() :]
