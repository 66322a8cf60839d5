"""The cell records: a few planes that settle most face crossings without any triangle."""

import numpy as np

from ..base.arrays import Array, aligned_zeros, chunks, dot, expand, norm, take_vectors, unit
from ..base.constants import NO_LINK, SKEW_X, SKEW_Y, SKEW_Z, SLOTS
from ..base.float32 import madd, single
from ..base.layout import CELL
from .polyhedra import Polyhedra

SINGLE_PRECISION = 1e-6  # covers the rounding of a plane test, relative to the cell's extent
MILD_WARP = 1e-2  # in half-widths: beyond this a crossing is placed on the triangle, not the plane
FEWEST_SLOTS = 4
PLANES = ("nx", "ny", "nz")
SKEW = np.array([SKEW_X, SKEW_Y, SKEW_Z])


def build_cells(shape: Polyhedra, centers: Array, volumes: Array) -> Array:
    cells = aligned_zeros(len(centers), CELL.dtype)
    n_sides = np.diff(shape.first_side).astype(np.int64)
    n_corners = np.add.reduceat(shape.faces["count"][shape.sides["face"] // 2], shape.first_side[:-1])
    signature = n_sides << 32 | n_corners
    order = np.argsort(signature, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(signature[order])) + 1):
        for part in chunks(len(alike), max(1, 50_000 // int(n_corners[alike[0]]))):
            cells[alike[part]] = _records(shape, alike[part], int(n_sides[alike[0]]), centers, volumes)
    _move_anchors_inside(cells, shape)
    return cells


def _records(shape: Polyhedra, ids: Array, n_sides: int, centers: Array, volumes: Array) -> Array:
    """For cells that have equally many faces and corners. Arrays have the shape (face or corner, cell)."""
    n, own = len(ids), np.arange(n_sides)[:, None]
    columns, side = np.arange(n), shape.first_side[ids] + own
    code = shape.sides["face"][side]
    face, anchor = code >> 1, take_vectors(centers, ids)
    warp, slope, first, count = (shape.faces[name][face] for name in ("warp", "slope", "first", "count"))
    normal = take_vectors(shape.faces["normal"], face) * (1.0 - 2 * (code & 1))[..., None]
    distance = dot(normal, take_vectors(shape.faces["center"], face) - anchor)
    side_of, corner = (np.ascontiguousarray(a.reshape(n, -1).T) for a in expand(first.T.ravel(), count.T.ravel()))
    vertices = single(take_vectors(shape.points, shape.corners[corner]) - anchor)
    extent, coarse = np.abs(vertices).max(axis=0).astype(np.float64), single(normal)

    # Faces in one plane (round a hanging node) share the slot of the first of them.
    leader = own + 0 * columns
    for earlier in reversed(range(n_sides - 1)):
        later = slice(earlier + 1, None)
        alike = np.abs(distance[later] - distance[earlier]) <= 0.05 * np.abs(distance[earlier])
        leader[later][alike & (dot(coarse[later], coarse[earlier]) > 0.999)] = earlier
    members = np.bincount((leader * n + columns).ravel(), minlength=leader.size).reshape(leader.shape)
    used = (members > 0) & (dot(coarse, coarse) > 0)
    direct = (members == 1) & (leader == own)
    thickness = SINGLE_PRECISION * dot(np.abs(normal), extent)
    for slot in range(n_sides):
        height = dot(vertices, coarse[slot]) - single(distance[slot])
        if not direct[slot].all():
            height = np.where(leader[side_of % n_sides, columns] == slot, np.abs(height), height)
        thickness[slot] += np.maximum(height.max(axis=0), warp[slot])
    inner = distance - thickness
    has_core = (used.sum(axis=0) <= SLOTS) & ((inner > 0.05 * np.abs(distance)) | ~used).all(axis=0)

    records = np.zeros(n, CELL.dtype)
    records["anchor"], records["link"] = anchor, NO_LINK
    tilt = 0 if direct.all() else norm(normal - normal[leader, columns])
    steepness = (slope + tilt + SINGLE_PRECISION) / np.where(used, thickness, np.inf)[leader, columns]
    records["steepness"] = np.where(has_core, steepness.max(axis=0), -1)
    per_inner = 1 / np.where(used & has_core, inner, np.inf)
    slotted = {name: normal[..., axis] * per_inner for axis, name in enumerate(PLANES)}
    slotted["thickness"] = thickness * per_inner
    slotted["link"] = np.where(used & direct & (warp <= MILD_WARP * distance), shape.sides["link"][side], NO_LINK)
    slots = slice(SLOTS) if used.all() else (np.argsort(~used, axis=0, kind="stable")[:SLOTS], columns)
    for name, values in slotted.items():
        records[name][:, :n_sides] = values[slots].T
    # A cell without a core gets the planes of its bounding box, which measure lengths only.
    for axis, name in enumerate(PLANES):
        records[name][~has_core, axis] = 1 / extent[~has_core, axis]
    width = 2 * np.where(used, np.abs(distance), np.inf).min(axis=0)
    mean_width = volumes[ids] / (4 * extent.prod(axis=1) / extent.min(axis=1))
    records["size"] = np.where(has_core, width, np.maximum(width, mean_width))
    return records


def _move_anchors_inside(cells: Array, shape: Polyhedra) -> None:
    """Where a centroid is outside its cell, anchor half-way across the cell from a large triangle."""
    doubtful = np.flatnonzero(cells["steepness"] < 0)
    for part in chunks(len(doubtful), 2048):
        ids = doubtful[part]
        met = shape.crossings(ids, cells["size"][ids], cells["anchor"][ids], np.tile(SKEW, (len(ids), 1)))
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
        depth = shape.crossings(ids, cells["size"][ids], foot, inward).exit_ahead
        cells["anchor"][ids] = foot + np.where(np.isfinite(depth), depth / 2, 0)[:, None] * inward


def plane_values(cells: Array, vectors: Array) -> Array:
    """``n . v`` for each slot of each record, in single precision as in the kernels."""
    x, y, z = vectors.astype(np.float32).T[:, :, None]
    return madd(cells["nx"], x, madd(cells["ny"], y, cells["nz"] * z))


def used_slots(cells: Array) -> int:
    """4, 6 or 8: as for tetrahedra or quadrilaterals, for hexahedra, and for all else."""
    for count in range(SLOTS, FEWEST_SLOTS, -2):
        if any(cells[name][:, count - 2 : count].any() for name in PLANES):
            return count
    return FEWEST_SLOTS


def without_directions(cells: Array, free: Array) -> Array:
    """A copy of the records without the planes across which nothing moves."""
    copy = aligned_zeros(len(cells), CELL.dtype)
    copy[:] = cells
    planes = np.stack([cells[name] for name in PLANES], axis=2)
    length = norm(planes)
    kept = norm(planes @ free.astype(np.float32)) > 1e-5 * length
    order = np.argsort(~kept, axis=1, kind="stable")  # the kernels skip the slots at the end that no cell uses
    for name in *PLANES, "thickness":
        copy[name] = np.take_along_axis(cells[name] * kept, order, axis=1)
    copy["link"] = np.take_along_axis(cells["link"], order, axis=1)
    sharpest = (length * kept).max(axis=1)
    copy["size"] = np.where(sharpest > 0, 2 / np.where(sharpest > 0, sharpest, 1), cells["size"])
    return copy
