"""A coarse placement of a whole design, which decides the site of each DSP block.

Wires pull the nodes together, and crowding pushes them apart as like charges do (the idea of ePlace, by
Lu and others). The push starts weak and grows, so the design unfolds from one point in the order of its
connections. Meanwhile each DSP block is drawn ever harder to the site that an optimal matching gives it.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from dpdhw.flow.connectivity import Graph

Points = NDArray[np.floating]  # rows of (column, row), in tiles

_STEPS = 600
_PUSH = (2e-4, 0.6)  # at the first step and at the last
_SOFTNESS = (20.0, 1.0)  # likewise: a wire shorter than so many tiles pulls in proportion to its length
_SITE_PULL = 400  # times the push
_PUSH_STIFFNESS = 4
_MOMENTUM, _STEP_SIZE = 0.92, 0.9
_AREA_PER_TILE = 5.5  # of eight LUTs; the rest is the router's room
_FILLER_AREA = 8.0
_BIN_TILES = 2


class _Crowding:
    """The slope of the potential that areas have as charges on a grid of bins."""

    def __init__(self, tiles: tuple[int, int], areas: NDArray[np.float64]) -> None:
        self._areas = areas
        self._shape = columns, rows = tuple(-(-side // _BIN_TILES) for side in tiles)
        across, down = (np.pi * np.arange(bins) / bins for bins in (columns, rows))
        self._laplacian = across[:, None] ** 2 + down**2
        self._laplacian[0, 0] = np.inf  # an even spread pushes nowhere

    def slope(self, points: Points) -> Points:
        columns, rows = self._shape
        in_bins = np.clip(points / _BIN_TILES, 0, np.array(self._shape) - 1.001)
        (column, row), (right, below) = (part.T for part in np.divmod(in_bins, 1))
        first = (column * rows + row).astype(np.intp)
        shares = {
            0: (1 - right) * (1 - below),
            1: (1 - right) * below,
            rows: right * (1 - below),
            rows + 1: right * below,
        }
        charge = np.sum(
            [np.bincount(first + n, share * self._areas, columns * rows) for n, share in shares.items()],
            axis=0,
        )
        density = charge.reshape(self._shape) / (_AREA_PER_TILE * _BIN_TILES**2)
        potential = fft.idctn(fft.dctn(density) / self._laplacian)
        field = np.stack(np.gradient(potential), axis=-1).reshape(-1, 2) * _BIN_TILES
        felt = np.sum([field[first + n] * share[:, None] for n, share in shares.items()], axis=0)
        return self._areas[:, None] * felt


def _match(blocks: Points, sites: Points, fixed: Mapping[int, int]) -> NDArray[np.intp]:
    cost = cdist(blocks, sites, "sqeuclidean")
    for block, site in fixed.items():
        cost[block] = np.where(np.arange(len(sites)) == site, 0, np.inf)
    return linear_sum_assignment(cost)[1]


def choose_sites(
    graph: Graph, sites: Points, tiles: tuple[int, int], fixed: Mapping[int, int], seed: int
) -> list[int]:
    """For each of `graph.dsps`, a row of `sites`. `fixed` holds those that are decided, by their position."""
    random, nodes, dsps = np.random.default_rng(seed), len(graph.areas), graph.dsps
    # Unconnected fillers take the spare room, or a small design would be stretched over the whole chip.
    fillers = max(0, int((_AREA_PER_TILE * np.prod(tiles) - graph.areas.sum()) / _FILLER_AREA))
    areas = np.concatenate([graph.areas, np.full(fillers, _FILLER_AREA)])
    points = np.concatenate(
        [sites.mean(axis=0) + random.normal(size=(nodes, 2)), random.uniform(0, tiles, (fillers, 2))]
    )
    wires = len(graph.ends)
    difference = sparse.csr_array(
        (np.tile([1.0, -1.0], wires), graph.ends.ravel(), 2 * np.arange(wires + 1)), shape=(wires, len(areas))
    )
    gather = sparse.csr_array(difference.T @ sparse.diags_array(graph.weights))
    degrees, crowding = abs(gather).sum(axis=1), _Crowding(tiles, areas)

    velocity = np.zeros_like(points)
    for push, softness in zip(np.geomspace(*_PUSH, _STEPS), np.geomspace(*_SOFTNESS, _STEPS), strict=True):
        spans = difference @ points
        slope = gather @ (spans / np.sqrt(spans**2 + softness**2)) + push * crowding.slope(points)
        stiffness = degrees / softness + _PUSH_STIFFNESS * push * areas
        slope[dsps] += _SITE_PULL * push * (points[dsps] - sites[_match(points[dsps], sites, fixed)])
        stiffness[dsps] += _SITE_PULL * push
        velocity = _MOMENTUM * velocity - _STEP_SIZE * slope / stiffness[:, None]
        points = np.clip(points + velocity, 0, tiles)
    return _match(points[dsps], sites, fixed).tolist()
