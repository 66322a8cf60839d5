"""The flat arrays that describe a mesh to the trackers, and the triangle test on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, dot, expand, offsets_of, sum_by
from ..layout import FOLDED
from .orientation import next_corner


class Triangles(NamedTuple):
    """The fans round some faces. ``row`` numbers the faces; vertices run as the face lists them."""

    row: Array
    corner: Array
    center: Array
    start: Array
    end: Array


class Crossings(NamedTuple):
    """Where lines ``origin + t * direction`` meet the surface of their cells; infinite if nowhere."""

    exit_ahead: Array  # the first exit with t > 0
    entry_ahead: Array  # the first entry with t > 0
    exit_behind: Array  # the last exit with t <= 0, as -t
    ahead: Array  # (side, corner) of the exits
    behind: Array


@dataclass(frozen=True)
class Polyhedra:
    """Points are relative to the mesh's origin."""

    points: Array
    corners: Array
    faces: Array
    first_side: Array
    sides: Array

    def sides_of(self, cells: Array) -> tuple[Array, Array]:
        """Row and side number of every side of the cells."""
        first = self.first_side[cells]
        return expand(first, self.first_side[cells + 1] - first)

    def fans(self, faces: Array) -> Triangles:
        record = self.faces[faces]
        row, corner = expand(record["first"], record["count"])
        following = corner + 1
        following[offsets_of(record["count"])[1:] - 1] = record["first"]
        start, end = self.points[self.corners[corner]], self.points[self.corners[following]]
        return Triangles(row, corner, record["center"][row], start, end)

    def triangle(self, faces: Array, corner: Array) -> tuple[Array, Array, Array]:
        """The vertices of one triangle of each face."""
        record = self.faces[faces]
        end = self.corners[next_corner(record, corner)]
        return record["center"], self.points[self.corners[corner]], self.points[end]

    def crossings(self, cells: Array, origin: Array, direction: Array) -> Crossings:
        """The watertight test: both triangles on an edge get the same number for it."""
        line_of_side, side = self.sides_of(cells)
        face, reverse = np.divmod(self.sides["face"][side], 2)
        fan = self.fans(face)
        line = line_of_side[fan.row]
        right, up = (axis[line] for axis in _across(direction))
        arms = [vertex - origin[line] for vertex in (fan.center, fan.start, fan.end)]
        x, y = [dot(arm, right) for arm in arms], [dot(arm, up) for arm in arms]
        weight = np.stack([x[i - 2] * y[i - 1] - y[i - 2] * x[i - 1] for i in range(3)])
        facing = (weight >= 0).all(axis=0).astype(np.int8) - (weight <= 0).all(axis=0)
        facing = facing * (1 - 2 * reverse[fan.row])
        # Outside a concave face its overlapping triangles cancel.
        cancelled = (self.faces["slope"][face] == FOLDED) & (sum_by(fan.row, facing, len(face)) == 0)
        hit = np.flatnonzero((facing != 0) & ~cancelled[fan.row])
        line, leaving, along = line[hit], facing[hit] > 0, direction[line[hit]]
        depth = np.stack([dot(arm[hit], along) for arm in arms])
        t = (weight[:, hit] * depth).sum(axis=0) / (weight[:, hit].sum(axis=0) * dot(along, along))
        place = np.stack([side[fan.row[hit]], fan.corner[hit]], axis=1)

        def nearest(chosen: Array) -> tuple[Array, Array]:
            order = np.flatnonzero(chosen)
            order = order[np.argsort(np.abs(t[order]), kind="stable")]
            lines, first = np.unique(line[order], return_index=True)
            distance, where = np.full(len(cells), np.inf), np.zeros((len(cells), 2), np.int64)
            distance[lines], where[lines] = np.abs(t[order[first]]), place[order[first]]
            return distance, where

        exit_ahead, ahead = nearest(leaving & (t > 0))
        exit_behind, behind = nearest(leaving & (t <= 0))
        return Crossings(exit_ahead, nearest(~leaving & (t > 0))[0], exit_behind, ahead, behind)

    def encloses(self, cells: Array, points: Array, direction: Array, slack: Array | float = 0.0) -> Array:
        """Whether points are in their cells, or within ``slack`` directions of the surface."""
        met = self.crossings(cells, points, direction)
        inside: Array = met.exit_ahead < met.entry_ahead
        return inside | (np.minimum(met.entry_ahead, met.exit_behind) <= slack)


def _across(direction: Array) -> tuple[Array, Array]:
    """Two axes that make a right-handed frame with the direction."""
    x, y, z = direction.T
    zero = np.zeros_like(x)
    right = np.where((np.abs(x) > np.abs(z))[:, None], np.c_[-y, x, zero], np.c_[zero, -z, y])
    return right, np.cross(direction, right)
