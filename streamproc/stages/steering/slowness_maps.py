"""Spectra on a square grid of slowness vectors: at every node, or only where the highest may be."""

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Floats
from streamproc_kernels.cache_lines import on_line, zeros_on_line
from streamproc_kernels.fk import ROWS, Terms, slowness_maps
from streamproc_kernels.fk_tiles import LANES, TERMS_AT_ONCE, Pruning, Scratch, Tiles, highest_nodes
from streamproc_kernels.vectors import REGISTER

_AXIS_LOSS = 0.35  # The share of a wave's power, over the band, that a tile's centre may miss along one axis.
_SLACK = 0.09
_MOST_TILES = 48
_USUAL_TILES = 20  # Opened in a window, for weighing one size of tile against another.
_LONGEST_SIDE = 24


def _waves(angles: Floats, axis: int) -> NDArray[np.float32]:
    return np.stack([np.cos(angles), np.sin(angles)], axis=axis).astype(np.float32)


class FullMaps:
    """Evaluates an f-k spectrum at every node of a grid.

    `phases` is (frequencies, sensors, x and y), in radians a step. The nodes are `origin` + (columns, rows), where the
    rows go from -`rows_half` to `rows_half` times `row_step`.
    """

    def __init__(self, phases: Floats, columns: Floats, rows_half: int, row_step: int = 1, origin_y: float = 0) -> None:
        self._rows = 2 * rows_half + 1
        columns = np.pad(columns, (0, -len(columns) % REGISTER))
        rows = row_step * np.arange(-(-(rows_half + 1) // ROWS) * ROWS).reshape(-1, 1, ROWS)
        frequencies, sensors, _ = phases.shape
        self._east = zeros_on_line(frequencies, sensors, 2, len(columns))
        self._north = np.empty((frequencies, len(rows), sensors, 2 * ROWS), np.float32)
        for (x, y), east, north in zip(phases.transpose(0, 2, 1)[..., None], self._east, self._north, strict=True):
            east[:] = _waves(x * columns + y * origin_y, 1)
            north[:] = _waves(y * rows, 3).reshape(north.shape)

    def __call__(self, terms: Terms) -> NDArray[np.float32]:
        """Return the maps, (windows, rows, padded columns)."""
        _, groups, sensors, _ = self._north.shape
        maps = np.zeros((len(terms.vectors), self._rows, self._east.shape[3]), np.float32)
        steered, parts = (zeros_on_line(count, 2, REGISTER) for count in (sensors, groups * ROWS))
        slowness_maps(terms, self._east, self._north, steered, parts, maps)
        return maps


def _losses(phases: Floats, offset: Floats | tuple[float, float]) -> Floats:
    """Return the share of a plane wave's power that a beam this far from it lacks, at each frequency."""
    return np.asarray(1 - np.abs(np.exp(1j * phases @ offset).mean(axis=1)) ** 2)


def _tiles_across(half: int, side: int) -> int:
    return -(-(2 * half + 1) // side)


def _cost(half: int, sides: tuple[int, int]) -> float:
    """Return the multiply-adds for each sensor and frequency.

    They are padded to the widest vector, so that all machines choose alike.
    """
    columns, rows = -(-_tiles_across(half, sides[0]) // 16) * 16, _tiles_across(half, sides[1]) // 2 + 1
    opened = _USUAL_TILES * (4 * LANES * -(-sides[0] * sides[1] // (2 * LANES)) + 12) if max(sides) > 1 else 0
    return 4 * columns * (-(-rows // ROWS) * ROWS + 1) + 1.5 * opened


def tile_sides(phases: Floats, half: int) -> tuple[int, int]:
    """Return the nodes along a tile's x and y: the cheapest that the main lobe allows.

    They are (1, 1) if tiles would gain nothing.
    """
    longest = []
    for axis in np.eye(2):
        side = 1
        while side < min(_LONGEST_SIDE, half) and _losses(phases, axis * side / 2).mean() <= _AXIS_LOSS:
            side += 1
        longest.append(side)
    choices = [(x, y) for x in range(1, longest[0] + 1) for y in range(1, longest[1] + 1)]
    return min(choices, key=lambda sides: _cost(half, sides))


class TiledSearch:
    """Finds the highest node of a grid from -half to half steps, for a spectrum that is a sum of beam powers."""

    def __init__(self, phases: Floats, half: int, sides: tuple[int, int]) -> None:
        width, height = sides
        rows_half, origin_y = _tiles_across(half, height) // 2, (height - 1) / 2 % 1
        across = _tiles_across(half, width)
        columns = width * np.arange(across) + (width - 1) / 2 - width * across // 2
        rows: Floats = origin_y + height * np.arange(-rows_half, rows_half + 1, dtype=np.float64)
        self._centres = FullMaps(phases, columns, rows_half, height, origin_y)

        nodes = np.indices(sides).reshape(2, -1).T - (np.array(sides) - 1) / 2
        offsets = nodes[np.arange(-(-len(nodes) // (2 * LANES)) * LANES) % len(nodes)]
        terms = phases.reshape(-1, 2)
        x, y = np.pad(terms, ((0, -len(terms) % TERMS_AT_ONCE), (0, 0))).T
        self._tiles = Tiles(
            columns=columns,
            rows=rows,
            east=on_line(np.array([_waves(column * x, 0) for column in columns])),
            north=on_line(np.array([_waves(row * y, 0) for row in rows])),
            offsets=offsets,
            shifts=on_line(np.array([_waves(terms @ group.T, 1) for group in offsets.reshape(-1, LANES, 2)])),
            half=float(half),
        )
        corner = (width - 1) / 2, (height - 1) / 2
        losses = np.maximum(_losses(phases, corner), _losses(phases, (corner[0], -corner[1])))
        sensors = phases.shape[1]  # A wave's whole beam power is N / (N - 1) times its excess over noise.
        self._pruning = Pruning(np.maximum.accumulate(losses) * sensors / (sensors - 1), _SLACK, _MOST_TILES)

    def __call__(self, terms: Terms) -> Floats:
        """Return each window's highest node, (windows, x and y), in steps."""
        windows, frequencies, rank, _ = terms.vectors.shape
        shape, tiles = (rank, 2, self._tiles.east.shape[2]), len(self._tiles.columns) * len(self._tiles.rows)
        scratch = Scratch(
            values=zeros_on_line(*shape),
            steered=zeros_on_line(*shape),
            powers=np.empty((2, LANES), np.float32),
            by_frequency=np.empty(frequencies),
            candidates=np.empty(tiles, np.int64),
        )
        nodes = np.full((windows, 2), np.nan)
        highest_nodes(terms.vectors, self._centres(terms), self._tiles, self._pruning, scratch, nodes)
        return nodes
