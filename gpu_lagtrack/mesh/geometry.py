"""Centres, areas and volumes. Every face is a fan of triangles round its centre."""

import numpy as np

from ..arrays import Array, aligned_zeros, chunks, dot, expand, norm, sum_by, unit
from ..errors import InputError
from ..layout import FACE, FOLDED, SIDE


def measure_faces(points: Array, offsets: Array, corners: Array) -> tuple[Array, Array]:
    """The face records and the areas."""
    counts = np.diff(offsets)
    faces, areas = aligned_zeros(len(counts), FACE.dtype), np.zeros(len(counts))
    faces["first"], faces["count"] = offsets[:-1], counts
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in chunks(len(alike), 8192):
            ids = alike[part]
            ring = points[corners[offsets[ids] + np.arange(count)[:, None]]]
            middle = ring.mean(axis=0)
            ring -= middle
            following = np.roll(ring, -1, axis=0)
            doubled = np.cross(ring, following)
            total = doubled.sum(axis=0)
            normal = unit(total)
            # Signed weights put the centre of a concave polygon in the right place.
            weight = dot(doubled, normal)
            area = norm(total)
            shift = np.einsum("cf,cfi->fi", weight, ring + following)
            shift /= 3 * np.where(area > 0, area, 1)[:, None]
            ring -= shift
            fan = np.cross(ring, following - shift)
            # The direction of a triangle without area is noise, and no line can meet it.
            fan = unit(fan) * (norm(fan) > 1e-12 * area)[..., None]
            along = dot(fan, normal)
            slope = norm(fan - along[..., None] * normal).max(axis=0)
            faces["center"][ids], faces["normal"][ids] = middle + shift, normal
            faces["warp"][ids] = np.abs(dot(ring, normal)).max(axis=0) * (1 + 1e-6)
            faces["slope"][ids] = np.where((along < 0).any(axis=0), FOLDED, slope + 1e-7)
            areas[ids] = area / 2
    return faces, areas


def list_sides(owner: Array, neighbour: Array, n_cells: int) -> tuple[Array, Array]:
    """Each cell's faces, as offsets and side records without their links."""
    cell = np.stack([owner, neighbour], axis=1).ravel()
    order = np.argsort(cell, kind="stable")[np.count_nonzero(cell < 0) :]
    sides = np.zeros(len(order), SIDE.dtype)
    sides["face"] = order
    return np.searchsorted(cell[order], np.arange(n_cells + 1)).astype(np.int32), sides


def measure_cells(faces: Array, areas: Array, first_side: Array, sides: Array) -> tuple[Array, Array, Array]:
    """Volumes, centroids, and whether each cell's oriented faces close it."""
    counts = np.diff(first_side)
    if counts.min() < 4:
        cell = int(counts.argmin())
        raise InputError(f"Cell {cell} is open: it has {counts[cell]} faces, and needs at least 4.")
    volumes, centers = np.zeros(len(counts)), np.zeros((len(counts), 3))
    closed = np.zeros(len(counts), bool)
    for part in chunks(len(counts), 8192):
        size = part.stop - part.start
        cell_of, side = expand(first_side[part], counts[part])
        face, reverse = np.divmod(sides["face"][side], 2)
        record, area = faces[face], areas[face]
        outward = record["normal"] * (area * (1 - 2 * reverse))[:, None]
        middle = sum_by(cell_of, record["center"], size) / counts[part, None]
        arm = record["center"] - middle[cell_of]
        pyramid = dot(outward, arm) / 3
        volume = volumes[part] = sum_by(cell_of, pyramid, size)
        divisor = np.where(volume == 0, 1, volume)[:, None]
        centers[part] = middle + 0.75 * sum_by(cell_of, pyramid[:, None] * arm, size) / divisor
        balanced = norm(sum_by(cell_of, outward, size)) <= 1e-6 * sum_by(cell_of, area, size)
        # The areas of a tube balance too. This tensor is the identity only if the ends are there.
        tensor = sum_by(cell_of, (outward[:, :, None] * arm[:, None]).reshape(-1, 9), size) / divisor
        closed[part] = balanced & ((np.linalg.det(tensor.reshape(-1, 3, 3)) > 0.01) | (volume == 0))
    return volumes, centers, closed
