"""Verilog to machine code, with Verilator and one run of the C++ compiler.

Verilator's own makefiles would compile its runtime and parse its headers again for every design, which
takes longer than a small design itself, and they fail in paths with spaces. Both are cached here instead.
"""

import hashlib
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from dpdhw.errors import CheckError, MissingToolError
from dpdhw.native import tools
from dpdhw.native.cache import cached
from dpdhw.progress import note

_RUNTIME = ("verilated.cpp", "verilated_threads.cpp", "verilated_dpi.cpp", "verilated_vpi.cpp")
_HEADERS = ("verilated.h", "verilated_dpi.h", "verilated_vpi.h")
_VERILATOR_OPTIONS = (
    *("--cc", "--prefix", "Vtop", "-Mdir", "model", "--timescale", "1ns/1ps", "--no-timing"),
    *("--default-language", "1364-2005", "-Wno-fatal", "-Wno-lint", "-Wno-style", "--no-decoration"),
    # The optimiser's time grows faster than a function's length.
    *("--output-split", "0", "--output-split-cfuncs", "2000"),
)


def _includes(names: Sequence[str]) -> str:
    return "".join(f'#include "{name}"\n' for name in names)


def _for_this_processor() -> list[str]:
    """Options that let the compiler use all its instructions, which saves a tenth of a model's time.

    The macro names them, so that machines which share a cache do not share these builds.
    """
    macros = tools.run([*tools.compiler(), "-march=native", "-dM", "-E", "-x", "c++", os.devnull])
    digest = hashlib.sha256(repr(sorted(macros.stdout.splitlines())).encode()).hexdigest()
    return [] if macros.returncode else ["-march=native", f"-DPROCESSOR_{digest[:16]}"]


def _compile_command(optimisation: int) -> list[str]:
    include = tools.verilator_root() / "include"
    options = ["-std=gnu++17", f"-O{optimisation}", "-w", "-pipe", "-fPIC", "-fno-semantic-interposition"]
    options += _for_this_processor() if optimisation > 1 else []
    return [*tools.compiler(), *options, "-pthread", f"-I{include}", f"-I{include / 'vltstd'}"]


def _verilator() -> str:
    return str(tools.verilator_root() / "bin" / "verilator_bin")


def _versions() -> list[str]:
    return [tools.version(_verilator(), "--version"), tools.version(*tools.compiler(), "--version")]


def _compile(command: Sequence[str | Path], folder: Path) -> None:
    result = tools.run(command, folder)
    if result.returncode:
        raise MissingToolError(
            f"the C++ compiler {command[0]} failed; it must support C++17 (g++ 8 or later), and it needs "
            f"free memory and free space in {folder.parent}:\n{tools.first_errors(result.stdout)}"
        )


def _precompiled(kind: str, source: str, names: Sequence[str], product: str, optimisation: int) -> Path:
    command = [*_compile_command(optimisation), "-c", source, "-o", product]

    def build(folder: Path) -> None:
        note(f"Compiling Verilator's {kind} (once)")
        (folder / source).write_text(_includes(names))
        _compile(command, folder)

    return cached(kind, [_versions(), command, names], build)


def _verilate(folder: Path, top: str, options: Sequence[str]) -> list[str]:
    command = [_verilator(), *_VERILATOR_OPTIONS, *options, "--top-module", top, "public.vlt", "design.v"]
    result = tools.run(command, folder, {**os.environ, "VERILATOR_ROOT": str(tools.verilator_root())})
    if result.returncode:
        raise CheckError(f"Verilator cannot compile {top}:\n{tools.first_errors(result.stdout)}")
    return sorted(f"model/{path.name}" for path in (folder / "model").glob("*.cpp"))


def build_model(
    verilog: str,
    top: str,
    cpp_source: str,
    *,
    optimisation: int,
    link: Sequence[str],
    options: Sequence[str] = (),
    public: str = "",
) -> Path:
    """The program or library made of the class `Vtop` and `cpp_source`. `public` is Verilator's config."""
    command = _compile_command(optimisation)

    def build(folder: Path) -> None:
        (folder / "design.v").write_text(verilog, encoding="utf-8")
        (folder / "public.vlt").write_text(f"`verilator_config\n{public}")
        sources = _verilate(folder, top, options)
        runtime = _precompiled("runtime", "runtime.cpp", _RUNTIME, "runtime.o", 1) / "runtime.o"
        headers = _precompiled("headers", "all.hpp", _HEADERS, "all.hpp.gch", optimisation) / "all.hpp"
        note(f"Compiling {top} for simulation")
        (folder / "main.cpp").write_text(_includes(sources) + '#line 1 "main.cpp"\n' + cpp_source)
        _compile(
            [*command, "-include", headers, "-Imodel", "main.cpp", runtime, "-o", "binary", "-s", *link],
            folder,
        )
        shutil.rmtree(folder / "model")
        (folder / "design.v").unlink()

    ingredients = [_versions(), _VERILATOR_OPTIONS, command, options, link, public, top, cpp_source, verilog]
    return cached("model", ingredients, build) / "binary"
