"""The cell records: a few planes that settle most face crossings without any triangle."""

import numpy as np

from ..arrays import Array, aligned_zeros, chunks, dot, expand, norm, unit
from ..layout import CELL, NO_LINK, SLOTS
from ..single import madd
from .polyhedra import Polyhedra

SINGLE_PRECISION = 1e-6  # covers the rounding of a plane test, relative to the cell's extent
MILD_WARP = 2e-3  # in half-widths: beyond this a crossing is placed on the triangle, not the plane
SKEW = np.array([0.5377, 0.3129, 0.7829])  # a direction that meshes are not aligned with


def build_cells(shape: Polyhedra, centers: Array, volumes: Array) -> Array:
    cells = aligned_zeros(len(centers), CELL.dtype)
    cells["anchor"], cells["link"] = centers, NO_LINK
    n_sides = np.diff(shape.first_side).astype(np.int64)
    n_corners = np.add.reduceat(shape.faces["count"][shape.sides["face"] // 2], shape.first_side[:-1])
    signature = n_sides << 32 | n_corners
    order = np.argsort(signature, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(signature[order])) + 1):
        batch = max(1, 400_000 // int(n_sides[alike[0]] * n_corners[alike[0]]))
        for part in chunks(len(alike), batch):
            _fill(cells, shape, alike[part], int(n_sides[alike[0]]), volumes)
    _move_anchors_inside(cells, shape)
    return cells


def _fill(cells: Array, shape: Polyhedra, ids: Array, n_sides: int, volumes: Array) -> None:
    """Fill the records of cells that have equally many faces and corners."""
    n, rows = len(ids), np.arange(len(ids))[:, None]
    sides = shape.sides[shape.first_side[ids, None] + np.arange(n_sides)]
    faces = shape.faces[sides["face"] // 2]
    normal = faces["normal"] * (1 - 2 * (sides["face"] % 2))[..., None]
    anchor = cells["anchor"][ids, None]
    distance = dot(normal, faces["center"] - anchor)
    side_of, corner = expand(faces["first"].ravel(), faces["count"].ravel())
    vertices = shape.points[shape.corners[corner]].reshape(n, -1, 3) - anchor
    extent = np.abs(vertices).max(axis=1)

    # Faces in one plane (round a hanging node) share the slot of the first of them.
    alike = (normal @ normal.transpose(0, 2, 1) > 0.999) | np.eye(n_sides, dtype=bool)
    alike &= np.abs(distance[:, :, None] - distance[:, None]) <= 0.05 * np.abs(distance[:, None])
    leader = alike.argmax(axis=2)
    members = leader[:, None, :] == np.arange(n_sides)[:, None]
    used = members.any(axis=2) & normal.any(axis=2)
    height = normal @ vertices.transpose(0, 2, 1) - distance[..., None]
    own = leader.ravel()[side_of].reshape(n, 1, -1) == np.arange(n_sides)[:, None]
    thickness = np.where(own, np.abs(height), height).max(axis=2).clip(0)
    thickness += SINGLE_PRECISION * dot(np.abs(normal), extent[:, None])
    inner = distance - thickness
    has_core = (used.sum(axis=1) <= SLOTS) & ((inner > 0.05 * np.abs(distance)) | ~used).all(axis=1)

    slope = faces["slope"] + norm(normal - normal[rows, leader]) + SINGLE_PRECISION
    steepness = (slope / np.where(used, thickness, np.inf)[rows, leader]).max(axis=1)
    direct = used & (members.sum(axis=2) == 1) & (faces["warp"] <= MILD_WARP * distance)
    per_inner = 1 / np.where(used & has_core[:, None], inner, np.inf)
    slots = rows, np.argsort(~used, axis=1, kind="stable")[:, :SLOTS]
    filled = ids, slice(0, min(n_sides, SLOTS))
    for axis, name in enumerate(("nx", "ny", "nz")):
        cells[name][filled] = (normal[..., axis] * per_inner)[slots]
    cells["thickness"][filled] = (thickness * per_inner)[slots]
    cells["link"][filled] = np.where(direct, sides["link"], NO_LINK)[slots]
    cells["steepness"][ids] = np.where(has_core, steepness, -1)
    # A cell without a core gets the planes of its bounding box, which measure lengths only.
    for axis, name in enumerate(("nx", "ny", "nz")):
        cells[name][ids[~has_core], axis] = 1 / extent[~has_core, axis]
    half_width = np.where(used, np.abs(distance), np.inf).min(axis=1)
    mean_width = volumes[ids] / (4 * extent.prod(axis=1) / extent.min(axis=1))
    cells["size"][ids] = np.where(has_core, 2 * half_width, np.maximum(2 * half_width, mean_width))


def _move_anchors_inside(cells: Array, shape: Polyhedra) -> None:
    """Where a centroid is outside its cell, anchor half-way across the cell from a large triangle."""
    doubtful = np.flatnonzero(cells["steepness"] < 0)
    for part in chunks(len(doubtful), 2048):
        ids = doubtful[part]
        met = shape.crossings(ids, cells["anchor"][ids], np.tile(SKEW, (len(ids), 1)))
        ids = ids[(met.exit_ahead >= met.entry_ahead) | (met.exit_ahead < 1e-6 * cells["size"][ids])]
        if not len(ids):
            continue
        row, side = shape.sides_of(ids)
        face, reverse = np.divmod(shape.sides["face"][side], 2)
        fan = shape.fans(face)
        doubled = np.cross(fan.start - fan.center, fan.end - fan.center)
        area = dot(doubled, shape.faces["normal"][face[fan.row]]) / (1 + 1e3 * shape.faces["slope"][face[fan.row]])
        order = np.argsort(-area, kind="stable")
        best = order[np.unique(row[fan.row[order]], return_index=True)[1]]
        inward = unit(doubled[best]) * ((2 * reverse[fan.row[best]] - 1) * cells["size"][ids])[:, None]
        foot = (fan.center + fan.start + fan.end)[best] / 3 + 1e-6 * inward
        depth = shape.crossings(ids, foot, inward).exit_ahead
        cells["anchor"][ids] = foot + np.where(np.isfinite(depth), depth / 2, 0)[:, None] * inward


def plane_values(cells: Array, vectors: Array) -> Array:
    """``n . v`` for each slot of each record, in single precision as in the kernels."""
    x, y, z = vectors.astype(np.float32).T[:, :, None]
    return madd(cells["nx"], x, madd(cells["ny"], y, cells["nz"] * z))


def without_directions(cells: Array, free: Array) -> Array:
    """A copy of the records without the planes across which nothing moves."""
    copy = aligned_zeros(len(cells), CELL.dtype)
    copy[:] = cells
    planes = np.stack([cells["nx"], cells["ny"], cells["nz"]], axis=2)
    length = norm(planes)
    kept = norm(planes @ free.astype(np.float32)) > 1e-5 * length
    for name in "nx", "ny", "nz", "thickness":
        copy[name] *= kept
    sharpest = (length * kept).max(axis=1)
    copy["size"] = np.where(sharpest > 0, 2 / np.where(sharpest > 0, sharpest, 1), cells["size"])
    return copy
