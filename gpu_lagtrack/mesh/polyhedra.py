"""The flat arrays that describe a mesh to the trackers, and the triangle test on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, cross, dot, expand, next_in_ring, norm, offsets_of, outer, rotate, sum_by, take_vectors
from ..base.constants import FOLDED, THIN_FOLD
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
        first, count = self.faces["first"][faces], self.faces["count"][faces]
        row, corner = expand(first, count)
        following = next_in_ring(corner, offsets_of(count))
        return Triangles(row, corner, *self._vertices(faces[row], corner, following))

    def spreads(self, faces: Array, frames: Array | None = None) -> Array:
        """The covariance of the points of each face, in its frame if it has one."""
        fan = self.fans(faces)
        start, end = fan.start - fan.center, fan.end - fan.center
        if frames is not None:
            start, end = rotate(frames[fan.row], start), rotate(frames[fan.row], end)
        area = norm(cross(start, end))
        moments = (outer(start, start) + outer(end, end) + outer(start + end, start + end)) * area[:, None, None] / 12
        total = np.maximum(sum_by(fan.row, area, len(faces)), 1e-300)[:, None, None]
        return np.asarray(sum_by(fan.row, moments, len(faces)) / total)

    def triangle(self, faces: Array, corner: Array) -> tuple[Array, Array, Array]:
        """The vertices of one triangle of each face."""
        return self._vertices(
            faces, corner, next_corner(self.faces["first"][faces], self.faces["count"][faces], corner)
        )

    def _vertices(self, faces: Array, corner: Array, following: Array) -> tuple[Array, Array, Array]:
        start, end = (take_vectors(self.points, self.corners[place]) for place in (corner, following))
        return take_vectors(self.faces["center"], faces), start, end

    def crossings(self, cells: Array, sizes: Array, origin: Array, direction: Array) -> Crossings:
        """The watertight test: both triangles on an edge get the same number for it."""
        line_of_side, side = self.sides_of(cells)
        face, reverse = np.divmod(self.sides["face"][side], 2)
        fan = self.fans(face)
        line = line_of_side[fan.row]
        right, up = (take_vectors(axis, line) for axis in _across(direction))
        start = take_vectors(origin, line)
        arms = [vertex - start for vertex in (fan.center, fan.start, fan.end)]
        x, y = [dot(arm, right) for arm in arms], [dot(arm, up) for arm in arms]
        weight = np.stack([x[i - 2] * y[i - 1] - y[i - 2] * x[i - 1] for i in range(3)])
        facing = (weight >= 0).all(axis=0).astype(np.int8) - (weight <= 0).all(axis=0)
        facing = facing * (1 - 2 * reverse[fan.row])
        hit = np.flatnonzero(facing)
        along = direction[line[hit]]
        depth = np.stack([dot(arm[hit], along) for arm in arms])
        t = (weight[:, hit] * depth).sum(axis=0) / (weight[:, hit].sum(axis=0) * dot(along, along))
        # Outside a concave face its triangles overlap, and cancel.
        balance, between = sum_by(fan.row[hit], np.c_[facing[hit], facing[hit] * t], len(face)).T
        thin = (THIN_FOLD * sizes / np.abs(direction).sum(axis=1))[line_of_side]
        real = ~((self.faces["slope"][face] == FOLDED) & (balance == 0) & (np.abs(between) <= thin))[fan.row[hit]]
        hit, t = hit[real], t[real]
        line, leaving = line[hit], facing[hit] > 0
        place = np.stack([side[fan.row[hit]], fan.corner[hit]], axis=1)

        def nearest(chosen: Array) -> tuple[Array, Array]:
            order = np.flatnonzero(chosen)
            order = order[np.argsort(np.abs(t[order]), kind="stable")]
            lines, first = np.unique(line[order], return_index=True)
            distance: Array = np.full(len(cells), np.inf)
            where: Array = np.zeros((len(cells), 2), np.int64)
            distance[lines], where[lines] = np.abs(t[order[first]]), place[order[first]]
            return distance, where

        exit_ahead, ahead = nearest(leaving & (t > 0))
        exit_behind, behind = nearest(leaving & (t <= 0))
        return Crossings(exit_ahead, nearest(~leaving & (t > 0))[0], exit_behind, ahead, behind)


def _across(direction: Array) -> tuple[Array, Array]:
    """Two axes that make a right-handed frame with the direction."""
    x, y, z = direction.T
    zero = np.zeros_like(x)
    right = np.where(np.abs(x) > np.abs(z), np.stack([-y, x, zero]), np.stack([zero, -z, y])).T
    return right, cross(direction, right)
