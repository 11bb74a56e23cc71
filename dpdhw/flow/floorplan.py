"""Gives every DSP block of an ECP5 netlist its site, before nextpnr places the rest.

With only a few pins to hold on to, nextpnr's placer starts from a heap and never untangles it. Fixed blocks
give it the design's shape.
"""

import json
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from dpdhw.errors import InputError
from dpdhw.flow.connectivity import DSP, connectivity
from dpdhw.flow.devices import ECP5_TILES, Device, nextpnr_options
from dpdhw.flow.netlist import Primitive
from dpdhw.flow.spreading import choose_sites
from dpdhw.flow.tools import run_tool

_SITE_ATTRIBUTE = "BEL"
_FIRST_OF_PAIR = ("MULT18_0", "MULT18_4")


@cache
def dsp_sites(device: Device) -> tuple[str, ...]:
    """Their names, such as X4/Y10/MULT18_0, which nextpnr tells by placing as many blocks as there are."""
    cells = {f"dsp{n}": {"type": DSP, "connections": {}} for n in range(device.capacity.dsp)}
    design = {"modules": {"top": {"attributes": {"top": "1"}, "cells": cells}}}
    with tempfile.TemporaryDirectory(prefix="dpdhw-") as scratch:
        Path(scratch, "full.json").write_text(json.dumps(design))
        arguments = f"{nextpnr_options(device)} --json full.json --no-route --write placed.json"
        run_tool("nextpnr-ecp5", arguments.split(), Path(scratch))
        (placed,) = json.loads(Path(scratch, "placed.json").read_bytes())["modules"].values()
    blocks = (cell for cell in placed["cells"].values() if cell["type"] == DSP)
    return tuple(sorted(cell["attributes"]["NEXTPNR_BEL"] for cell in blocks))


def _check(primitives: Sequence[Primitive], blocks: Sequence[Primitive], device: Device) -> None:
    if not blocks:
        raise InputError(f"the design has no {DSP} to place; synthesise it with synth_lattice -family ecp5")
    if len(blocks) > device.capacity.dsp:
        raise InputError(
            f"the design has {len(blocks)} DSP blocks, and {device.name} only {device.capacity.dsp}"
        )
    if any(primitive.kind == "ALU54B" for primitive in primitives):
        raise InputError(
            "the design has an ALU54B, which needs its multipliers beside it; place them by hand"
        )
    copies = Counter(id(block.attributes) for block in blocks)
    for block in blocks:
        if copies[id(block.attributes)] > 1:
            raise InputError(
                f"{block.name} lies in a module that is used more than once, so it cannot have a site of "
                "its own; let Yosys flatten that module"
            )


def _given_sites(blocks: Sequence[Primitive], sites: Sequence[str], device: Device) -> dict[int, str]:
    given: dict[int, str] = {}
    for number, block in enumerate(blocks):
        if (site := block.attributes.get(_SITE_ATTRIBUTE)) is None:
            continue
        if site not in sites:
            raise InputError(f"{block.name} is fixed at {site}, which is no DSP site of {device.name}")
        if site in given.values():
            raise InputError(f"{block.name} is fixed at {site}, and so is another DSP block")
        given[number] = site
    return given


def fix_dsp_blocks(primitives: Sequence[Primitive], device: Device, seed: int) -> dict[str, str]:
    """Write each block's site into its netlist, unless it has one, and return the sites by block."""
    blocks = [primitive for primitive in primitives if primitive.kind == DSP]
    _check(primitives, blocks, device)
    sites = dsp_sites(device)
    given = _given_sites(blocks, sites, device)
    if 2 * len(blocks) <= len(sites):  # then no two need share the wires around a pair of sites
        sites = tuple(site for site in sites if site.endswith(_FIRST_OF_PAIR) or site in given.values())
    tiles = np.array([re.findall(r"[XY](\d+)/", site) for site in sites], float)
    fixed = {block: sites.index(site) for block, site in given.items()}
    chosen = choose_sites(connectivity(primitives), tiles, ECP5_TILES[device.name], fixed, seed)
    for block, site in zip(blocks, chosen, strict=True):
        block.attributes[_SITE_ATTRIBUTE] = sites[site]
    return {block.name: block.attributes[_SITE_ATTRIBUTE] for block in blocks}
