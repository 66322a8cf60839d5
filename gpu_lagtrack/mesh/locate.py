"""Find the cell that holds each of many points."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, chunks, dot
from .cores import SKEW, plane_values
from .polyhedra import Polyhedra

FAN_OUT = 4


class Locator:
    """A short walk from the nearest anchor settles most points; a tree of boxes settles the rest."""

    def __init__(self, shape: Polyhedra, cells: Array, round_off: float) -> None:
        from scipy.spatial import cKDTree

        self.shape, self.cells, self.round_off = shape, cells, round_off
        self.tree = cKDTree(cells["anchor"], balanced_tree=False)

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
        inward = self.cells["anchor"][cells] - points + 1e-3 * size[:, None] * SKEW
        slack = 1e-10 + 2 * self.round_off / size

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
        todo, cell = np.arange(len(points)), self.tree.query(points)[1]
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
        point, node = np.arange(len(points)), np.zeros(len(points), np.int64)
        for low, high in self._boxes:
            point, node = np.repeat(point, FAN_OUT), (FAN_OUT * node[:, None] + np.arange(FAN_OUT)).ravel()
            within = ((points[point] >= low[node]) & (points[point] <= high[node])).all(axis=1)
            point, node = point[within], node[within]
        found = np.full(len(points), -1, np.int64)
        for part in chunks(len(point), 4096):
            cell = self.tree.indices[node[part]]
            inside = self.contains(cell, points[point[part]])
            np.maximum.at(found, point[part][inside], cell[inside])
        return found

    @cached_property
    def _boxes(self) -> list[tuple[Array, Array]]:
        """Bounding boxes, from the root's children down to the cells in the k-d tree's order."""
        parts = [bounding_boxes(self.shape, self.tree.indices[part]) for part in chunks(len(self.cells), 8192)]
        low, high = (np.concatenate(bound) for bound in zip(*parts, strict=True))
        margin = 1e-9 * (high - low) + 2 * self.round_off
        low, high = low - margin, high + margin
        levels: list[tuple[Array, Array]] = []
        while not levels or len(low) > 1:
            padding = np.full((-len(low) % FAN_OUT, 3), np.inf)
            low, high = np.r_[low, padding], np.r_[high, -padding]
            levels.insert(0, (low, high))
            low, high = low.reshape(-1, FAN_OUT, 3).min(axis=1), high.reshape(-1, FAN_OUT, 3).max(axis=1)
        return levels


def bounding_boxes(shape: Polyhedra, cells: Array) -> tuple[Array, Array]:
    row, side = shape.sides_of(cells)
    fan = shape.fans(shape.sides["face"][side] // 2)
    starts = np.searchsorted(row[fan.row], np.arange(len(cells)))
    return np.minimum.reduceat(fan.start, starts), np.maximum.reduceat(fan.start, starts)
