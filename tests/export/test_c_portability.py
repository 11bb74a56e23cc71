"""The delivered C and device trees, on the machines that they are meant for."""

import re
import shutil
import subprocess

import pytest

from tests.export.c_library import CORES, STRICT, sources


def tool(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def folder(tmp_path):
    for config in CORES.values():
        shutil.copytree(sources(config), tmp_path, dirs_exist_ok=True)
    return tmp_path


def test_the_drivers_are_freestanding_c_and_link_together_and_with_cpp(folder):
    bare = [
        "-ffreestanding",
        "-nostdlib",
        "-mgeneral-regs-only",
        "-fno-stack-protector",
        "-r",
        "-o",
        "drivers.o",
    ]
    assert tool(folder, "gcc", *STRICT, "-O2", *bare, *(f"{name}_driver.c" for name in CORES)) == (0, "")
    symbols = [line.split()[-2] for line in tool(folder, "nm", "drivers.o")[1].splitlines()]
    assert set(symbols) <= set("Ttr"), "it needs a library, or has state"
    (folder / "main.cpp").write_text(
        "".join(f'#include "{name}_driver.h"\n#include "{name}.h"\n' for name in CORES)
        + "int main() { return example_calibrate(0) != EXAMPLE_ERR_NO_ACQUISITION"
        + " || full_start(0) != FULL_ERR_ARGUMENT || plain_start(0) != PLAIN_ERR_NO_ADAPTATION; }"
    )
    assert tool(folder, "sh", "-c", "g++ -Wall -Werror main.cpp drivers.o && ./a.out") == (0, "")


def test_no_mask_is_as_narrow_as_an_int(folder):
    """Where an int has 16 bits, ~0xFFFFu is 0, and a range check by it passes everything."""
    header, driver = ((folder / f"full{part}").read_text() for part in (".h", "_driver.c"))
    masks = re.findall(r"#define \w+_(?:MASK|RESET) (\S+)", header)
    assert len(masks) > 100 and all(mask.startswith("UINT32_C(") for mask in masks)
    assert "~UINT32_C(" in driver and not re.search(r"~\(?\d", driver)


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="no compiler with an int of 16 bits is installed")
def test_it_compiles_where_an_int_has_16_bits(folder):
    (folder / "mask.c").write_text(
        '#include "full.h"\nchar wide[~FULL_SLACK_VALUE_MASK == 0xFFFFF000 ? 1 : -1];\n'
    )
    files = ["mask.c", *(f"{name}_driver.c" for name in CORES)]
    assert tool(folder, "avr-gcc", "-mmcu=atmega2560", *STRICT, "-Os", "-c", *files) == (0, "")


@pytest.mark.skipif(not shutil.which("dtc"), reason="the device-tree compiler is not installed")
@pytest.mark.parametrize(
    ("suffix", "cells", "base", "controller"), [("", 1, "43c00000", "intc"), ("_64bit", 2, "a0000000", "gic")]
)
def test_the_overlays_of_several_cores_apply_to_one_board(folder, suffix, cells, base, controller):
    sizes = f"#address-cells = <{cells}>; #size-cells = <{cells}>;"
    interrupts = (
        f"{controller}: controller {{ interrupt-controller; #interrupt-cells = <3>; #address-cells = <0>; }};"
    )
    (folder / "board.dts").write_text(f"/dts-v1/; / {{ {sizes} {interrupts} axi {{ {sizes} ranges; }}; }};")
    bases, high = {"example": base, "full": "80400000"}, "0 " * (cells - 1)
    for name, own in bases.items():
        text = (path := folder / f"{name}{suffix}.dtso").read_text().replace(base, own)
        path.write_text(re.sub(r"(?s)/\* irq is.*?add:(.*?)\*/", r"\1", text) if name == "full" else text)
        assert tool(folder, "sh", "-c", re.search(r"dtc .*", text)[0]) == (0, "")
    overlays = [f"{name}{suffix}.dtbo" for name in bases]
    assert tool(folder, "dtc", "-@", "-o", "board.dtb", "board.dts") == (0, "")
    assert tool(folder, "fdtoverlay", "-i", "board.dtb", "-o", "all.dtb", *overlays) == (0, "")
    assert tool(folder, "dtc", "-o", "all.dts", "all.dtb") == (0, "")
    assert tool(folder, "fdtget", "all.dtb", "/axi", "#address-cells") == (0, f"{cells}\n")
    assert tool(folder, "fdtget", "-tx", "all.dtb", "/axi/example", "reg") == (
        0,
        f"{high}{base} {high}400000\n",
    )
    assert tool(folder, "fdtget", "-tx", "all.dtb", "/axi/full", "reg")[1].startswith(f"{high}80400000 ")
    assert tool(folder, "fdtget", "all.dtb", "/axi/full", "interrupts")[1].endswith(" 4\n")
