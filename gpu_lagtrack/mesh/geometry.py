"""Centres, areas and volumes. Every face is a fan of triangles round its centre."""

import numpy as np

from ..base.arrays import Array, aligned_zeros, chunks, cross, dot, norm, take_vectors, unit
from ..base.constants import FOLDED
from ..base.layout import FACE, SIDE
from ..errors import InputError


def measure_faces(points: Array, offsets: Array, corners: Array) -> tuple[Array, Array]:
    """The face records and the areas."""
    counts = np.diff(offsets)
    faces, areas = aligned_zeros(len(counts), FACE.dtype), np.zeros(len(counts))
    faces["first"], faces["count"] = offsets[:-1], counts
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in chunks(len(alike), 4096):
            ids = alike[part]
            ring = take_vectors(points, corners[offsets[ids] + np.arange(count)[:, None]])
            for name, values in _measure_rings(ring).items():
                (areas if name == "area" else faces[name])[ids] = values
    return faces, areas


def _measure_rings(ring: Array) -> dict[str, Array]:
    """``ring`` has the shape (corner, face, 3)."""
    middle = ring.mean(axis=0)
    ring -= middle
    following = np.roll(ring, -1, axis=0)
    doubled = cross(ring, following)
    total = doubled.sum(axis=0)
    normal, size = unit(total), norm(doubled)
    # Signed weights put the centre of a concave polygon in the right place, but would throw that of a
    # twisted one far away.
    flat = np.abs(dot(ring, normal)).max(axis=0) <= 1e-9 * np.sqrt(norm(total))
    weight = np.where(flat, dot(doubled, normal), size)
    shift = (weight[..., None] * (ring + following)).sum(axis=0) / (3 * weight.sum(axis=0).clip(1e-300))[:, None]
    ring -= shift
    fan = cross(ring, following - shift)
    # The direction of a triangle without area is noise, and no line can meet it.
    fan_size = norm(fan)
    fan_size[fan_size <= 1e-12 * size.sum(axis=0)] = np.inf
    slope = (norm(cross(fan, normal)) / fan_size).max(axis=0) + 1e-7
    backward = (dot(fan, normal) / fan_size < 0).any(axis=0)
    return {
        "center": middle + shift,
        "normal": normal,
        "warp": np.abs(dot(ring, normal)).max(axis=0) * (1 + 1e-6),
        "slope": np.where(backward, FOLDED, slope),
        "area": norm(total) / 2,
    }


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
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in chunks(len(alike), 4096):
            ids = alike[part]
            code = sides["face"][first_side[ids] + np.arange(count)[:, None]]
            area, arm = areas[code >> 1], take_vectors(faces["center"], code >> 1)
            outward = take_vectors(faces["normal"], code >> 1) * (area * (1 - 2 * (code & 1)))[..., None]
            middle = arm.mean(axis=0)
            arm -= middle
            pyramid = dot(outward, arm) / 3
            volume = volumes[ids] = pyramid.sum(axis=0)
            divisor = np.where(volume == 0, 1, volume)[:, None]
            centers[ids] = middle + 0.75 * (pyramid[..., None] * arm).sum(axis=0) / divisor
            balanced = norm(outward.sum(axis=0)) <= 1e-6 * area.sum(axis=0)
            # The areas of a tube balance too, but without its ends this tensor is singular.
            x, y, z = ((outward * arm[..., axis, None]).sum(axis=0) / divisor for axis in range(3))
            closed[ids] = balanced & ((np.abs(dot(x, cross(y, z))) > 1e-3) | (volume == 0))
    return volumes, centers, closed
