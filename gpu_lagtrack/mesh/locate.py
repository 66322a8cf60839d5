"""Find the cell that holds each of many points."""

from functools import cached_property
from typing import Any

import numpy as np

from ..base import cache
from ..base.arrays import Array, chunks, dot
from ..base.constants import OFF_ANCHOR, ON_SURFACE
from .cores import SKEW, plane_values
from .polyhedra import Polyhedra
from .tree import Tree, build_tree


class Locator:
    """In NumPy: a short walk from the nearest anchor settles most points, and the tree of boxes the rest."""

    def __init__(self, shape: Polyhedra, cells: Array, round_off: float, cache_key: str | None) -> None:
        self.shape, self.cells, self.round_off, self.cache_key = shape, cells, round_off, cache_key

    @cached_property
    def tree(self) -> Tree:
        return Tree(**cache.kept(self.cache_key, "tree", lambda: build_tree(self.shape, self.round_off)))

    @cached_property
    def _anchors(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.cells["anchor"], balanced_tree=False)

    def __call__(self, points: Array) -> Array:
        found = np.full(len(points), -1, np.int64)
        near = np.flatnonzero(np.abs(points).max(axis=1) <= 2 * np.abs(self.shape.points).max())
        for part in chunks(len(near), 32768):
            found[near[part]] = self._walk(points[near[part]])
        rest = near[found[near] < 0]
        for part in chunks(len(rest), 2048):
            found[rest[part]] = self._search(points[rest[part]])
        return found

    def contains(self, cells: Array, points: Array) -> Array:
        """The exact test. A point on the surface, to round-off, is inside."""
        size = self.cells["size"][cells].astype(np.float64)
        inward = self.cells["anchor"][cells] - points + OFF_ANCHOR * size[:, None] * SKEW
        slack = ON_SURFACE + 2 * self.round_off / size

        def encloses(rows: Array, direction: Array) -> Array:
            met = self.shape.crossings(cells[rows], size[rows], points[rows], direction)
            touching: Array = np.minimum(met.entry_ahead, met.exit_behind) <= slack[rows]
            return touching | (met.exit_ahead < met.entry_ahead)

        inside = encloses(np.arange(len(cells)), inward)
        # From a corner of a concave cell the line to the anchor may miss the cell.
        for signs in (1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1):
            again = np.flatnonzero(~inside & (self.cells["steepness"][cells] < 0))
            if len(again):
                inside[again] = encloses(again, size[again, None] * SKEW * signs)
        return inside

    def _walk(self, points: Array) -> Array:
        found = np.full(len(points), -1, np.int64)
        todo, cell = np.arange(len(points)), self._anchors.query(points)[1]
        for _ in range(12):
            record = self.cells[cell]
            values = plane_values(record, points[todo] - record["anchor"])
            has_core = record["steepness"] >= 0
            inside = (values.max(axis=1) < 1) & has_core
            inside[~has_core] = self._behind_all_faces(cell[~has_core], points[todo[~has_core]])
            found[todo[inside]] = cell[inside]
            link = record["link"][np.arange(len(cell)), values.argmax(axis=1)]
            onward = ~inside & has_core & (link >= 0)
            todo, cell = todo[onward], link[onward]
        return found

    def _behind_all_faces(self, cells: Array, points: Array) -> Array:
        row, side = self.shape.sides_of(cells)
        face, reverse = np.divmod(self.shape.sides["face"][side], 2)
        record = self.shape.faces[face]
        height = dot(record["normal"], points[row] - record["center"]) * (1 - 2 * reverse)
        clear: Array = np.bincount(row[height >= -record["warp"]], minlength=len(cells)) == 0
        return clear

    def _search(self, points: Array) -> Array:
        point, cell = self.tree.overlaps(points, points)
        found = np.full(len(points), -1, np.int64)
        for part in chunks(len(point), 4096):
            inside = self.contains(cell[part], points[point[part]])
            np.maximum.at(found, point[part][inside], cell[part][inside])
        return found
