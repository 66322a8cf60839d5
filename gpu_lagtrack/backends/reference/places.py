"""Random points in the mesh's volume, on faces and in regions. Each function gives local points and their cells."""

from types import SimpleNamespace

import numpy as np

from ...base.arrays import Array, dot, partition_points
from ...base.constants import DIAMETER_BLOCK, FOLDED, MOST_REDRAWS, MOST_TRIES, POSITION_BLOCK
from ...base.philox import uniforms, words
from ...mesh.tree import bounding_boxes
from .context import Context


def rows_at(values: Array, first: Array, row: Array, width: int) -> Array:
    """One row from each of many tables, which start at ``first``."""
    return np.asarray(values[(first + width * row)[:, None] + np.arange(width)])


def _fine_uniforms(seed: int, ids: Array) -> tuple[Array, Array]:
    """One number with the resolution to choose among billions, and three of 24 bits."""
    first, *rest = words(seed, ids, 0, POSITION_BLOCK)
    fine = first << 16 | (rest[0] & 255) << 8 | rest[1] & 255
    return (fine + 0.5) * 2.0**-48, ((np.stack(rest) >> 8) + 0.5) * 2.0**-24


def _choose(values: Array, first: Array, count: Array, share: Array) -> Array:
    """From tables of cumulative weights. Never an entry without weight, as ``share`` is above 0."""
    wanted = share * values[first + count - 1]
    return partition_points(count, lambda k: values[first + k] < wanted)


def _on_triangles(vertices: Array, u: Array, v: Array) -> Array:
    apex, start, end = vertices
    return np.asarray(apex + np.sqrt(u)[:, None] * (start - apex + v[:, None] * (end - start)))


def in_volume(p: Context, job: SimpleNamespace, ids: Array) -> tuple[Array, Array]:
    share, (u, v, w) = _fine_uniforms(p.seed, ids)
    corner, side = np.divmod(np.searchsorted(job.volume_weights, share * job.volume_weights[-1]), 2)
    face = np.searchsorted(job.first_corners, corner.astype(np.int32), side="right") - 1
    cells = job.face_cells[face, side]
    anchors = p.cells["anchor"][cells]
    points = anchors + np.cbrt(w)[:, None] * (_on_triangles(np.stack(p.shape.triangle(face, corner)), u, v) - anchors)
    # Where the anchor does not see all of a cell its tetrahedra overlap: try points in its box.
    rows = np.flatnonzero(job.hides_parts[cells])
    points[rows] = anchors[rows]
    for attempt in range(1, MOST_REDRAWS):
        if not len(rows):
            break
        low, high = bounding_boxes(p.shape, cells[rows])
        tried = low + uniforms(p.seed, ids[rows], attempt, POSITION_BLOCK)[:3].T * (high - low)
        inside = p.locator.contains(cells[rows], tried)
        points[rows[inside]], rows = tried[inside], rows[~inside]
    return points, cells


def _weights_for(p: Context, job: SimpleNamespace, source: Array, ids: Array, birth: Array) -> Array:
    """An unsteady inflow is linear between two frames, so a particle takes one of them, by its share of it."""
    first, rows = source["weights_at"].copy(), np.flatnonzero(source["later_weights_at"] >= 0)
    if len(rows):
        own = source[rows]
        before, after = (
            job.face_values[own[at] + own["weight_count"] - 1] for at in ("weights_at", "later_weights_at")
        )
        share = (birth[rows] - p.frame_start) / (p.frame_end - p.frame_start)
        draw = uniforms(p.seed, ids[rows], 0, DIAMETER_BLOCK)[1]  # the diameter takes the first of these
        is_later = (draw * ((1 - share) * before + share * after) < share * after) | (before == 0)
        first[rows[is_later]] = own["later_weights_at"][is_later]
    return np.asarray(first)


def on_faces(p: Context, job: SimpleNamespace, source: Array, ids: Array, birth: Array) -> tuple[Array, Array]:
    share, (u, v, _) = _fine_uniforms(p.seed, ids)
    chosen = _choose(job.face_values, _weights_for(p, job, source, ids, birth), source["weight_count"], share)
    is_peaked = source["weight_count"] > source["place_count"]
    triangle, peak = np.divmod(chosen, np.where(is_peaked, 3, 1))
    faces, corners, cells = rows_at(job.face_values, source["places_at"], triangle, 3).astype(np.int64).T
    vertices = np.stack(p.shape.triangle(faces, corners))[(peak + np.arange(3)[:, None]) % 3, np.arange(len(ids))]
    way = 0.5 + np.sin(np.arcsin(2 * u - 1) / 3)  # from the peak, with the density 6 s (1 - s)
    points = _on_triangles(vertices, np.where(is_peaked, way**2, u), v)
    rows = np.flatnonzero(p.faces["slope"][faces] == FOLDED)  # the fan of a concave face reaches beyond it
    for attempt in range(1, MOST_REDRAWS):
        if not len(rows):
            break
        rows = rows[~p.locator.contains(cells[rows], points[rows])]
        points[rows] = _on_triangles(vertices[:, rows], *uniforms(p.seed, ids[rows], attempt, POSITION_BLOCK)[:2])
    return points, cells


def in_region(p: Context, job: SimpleNamespace, source: Array, ids: Array) -> tuple[Array, Array]:
    points, cells = np.zeros((len(ids), 3)), np.full(len(ids), -1)
    for attempt in range(MOST_TRIES):
        if not len(rows := np.flatnonzero(cells < 0)):
            break
        own, draws = source[rows], uniforms(p.seed, ids[rows], attempt, POSITION_BLOCK)
        box = rows_at(
            job.values, own["places_at"], _choose(job.values, own["weights_at"], own["weight_count"], draws[3]), 6
        )
        tried = box[:, :3] + draws[:3].T * box[:, 3:]
        in_ball = dot(tried - own["center"], tried - own["center"]) <= own["radius"] ** 2
        points[rows] = tried - job.origin
        cells[rows[in_ball]] = p.locator(points[rows[in_ball]])
    return points, cells
