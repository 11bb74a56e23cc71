import re
from itertools import combinations
from xml.etree import ElementTree

import pytest

from dpdhw.report.diagram import structure_diagram
from dpdhw.spec.structure import Structure


@pytest.mark.parametrize(
    "keys",
    [
        {"amplifiers": 1, "nu": 0, "groups": (25,)},
        {"amplifiers": 8},
        {"amplifiers": 6, "ratio": "1/3"},
        {"amplifiers": 256},
        {"amplifiers": 256, "nu": 0, "groups": (1,) * 10},
        {"amplifiers": 32, "nu": 5, "groups": (10,), "subarrays": 128, "inputs": 2},
    ],
)
def test_every_pa_is_accounted_for_in_boxes_that_do_not_overlap(keys):
    structure = Structure(**keys)
    svg = ElementTree.fromstring(structure_diagram(structure).content)
    covered = []
    for text in svg.itertext():
        if match := re.search(r"PAs? (\d+)(?: to (\d+))?", text):
            covered += range(int(match[1]), int(match[2] or match[1]) + 1)
    assert covered == list(range(structure.total_amplifiers))

    _, _, width, height = map(float, svg.get("viewBox").split())
    assert width < 1250
    assert height < 700
    boxes = [[float(box.get(key)) for key in ("x", "y", "width", "height")] for box in svg.findall("{*}rect")]
    assert all(x + w <= width and y + h <= height for x, y, w, h in boxes)
    for (x, y, w, h), (other_x, other_y, other_w, other_h) in combinations(boxes, 2):
        assert x + w <= other_x or other_x + other_w <= x or y + h <= other_y or other_y + other_h <= y
