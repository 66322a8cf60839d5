"""The tables from which the kernels draw points: in the whole mesh, on faces, and in a region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base import cache
from ..base.arrays import Array, chunks, cross, dot, norm, sum_by, take_vectors
from ..base.constants import BEYOND_SLAB, POSITION_BLOCK
from ..base.philox import uniforms
from .cores import PLANES
from .mesh import Mesh
from .tree import bounding_boxes

Locate = Callable[[Array], Array]  # from local points to cells

GLANCE = 64  # tries that tell whether a region is mostly fluid
SURVEY = 4000  # tries that tell whether there is enough fluid in its cover
ENOUGH = 1 / 3  # of the tries: a region that is hit less often gets a closer cover
LOOK = 256  # tries that tell whether a cover is close
CLOSE = 0.85  # of the tries
MANY = 100_000  # particles of one source, from which a closer cover may save more time than it takes
MANY_IN_A_CELL = 30
LEAST_HITS = 4  # of a survey
MOST_BOXES = 50_000  # of a cover
MOST_CUTS = 60  # of a box: then it is as small as round-off in every direction that matters


def volume_tables(mesh: Mesh) -> dict[str, Array]:
    """The members of ``Emission`` for a source by volume."""
    return cache.kept(mesh.cache_key, "volume", lambda: _tetrahedra(mesh))


def _tetrahedra(mesh: Mesh) -> dict[str, Array]:
    shape, face_cells = mesh.shape, np.stack([mesh.owner, mesh.neighbour], axis=1)
    first_corners = np.ascontiguousarray(shape.faces["first"])
    volumes = np.zeros((len(shape.corners), 2))
    for part in chunks(mesh.n_faces, 4096):
        fan = shape.fans(np.arange(part.start, part.stop))
        doubled = cross(fan.start - fan.center, fan.end - fan.center)
        for side, cells in enumerate(face_cells[part].T):
            height = shape.faces["center"][part] - take_vectors(mesh.cells["anchor"], cells)
            volumes[fan.corner, side] = np.abs(dot(doubled, take_vectors(height * (cells >= 0)[:, None], fan.row))) / 6
    totals = sum_by(face_cells.ravel() + 1, np.add.reduceat(volumes, first_corners).ravel(), mesh.n_cells + 1)[1:]
    hides_parts = totals > mesh.cell_volumes * (1 + 1e-6)
    cells = np.flatnonzero(hides_parts)
    row, codes = shape.sides_of(cells)
    face, reverse = np.divmod(shape.sides["face"][codes], 2)
    fan = shape.fans(face)
    volumes[fan.corner, reverse[fan.row]] *= (mesh.cell_volumes / totals)[cells[row[fan.row]]]
    return {
        "volume_weights": np.cumsum(volumes.ravel(), out=volumes.ravel()),
        "first_corners": first_corners,
        "face_cells": face_cells,
        "hides_parts": hides_parts.view(np.uint8),
    }


def face_tables(
    mesh: Mesh, faces: Array, density: Array, profile: Callable[[Array, Array], Array] | None
) -> tuple[Array, Array]:
    """Rows of face, corner and cell for the triangles of boundary faces; and their cumulative weights.

    The density is constant on each face. With a ``profile(faces, points)``, each vertex of a triangle has a weight.
    """
    fan = mesh.shape.fans(faces)
    doubled, own = cross(fan.start - fan.center, fan.end - fan.center), faces[fan.row]
    area = norm(doubled) * (dot(doubled, mesh.face_normals[own]) > 0)
    weight = density * mesh.face_areas[faces] / np.maximum(sum_by(fan.row, area, len(faces)), 1e-300)
    weights = (area * weight[fan.row])[:, None]
    if profile is not None:
        weights = weights * np.stack(
            [profile(own, vertex).clip(0) for vertex in (fan.center, fan.start, fan.end)], axis=1
        )
    return np.stack([own, fan.corner, mesh.owner[own]], axis=1), np.cumsum(weights)


class Region(NamedTuple):
    """What is both in a box and in a ball, as the user counts positions. Or many such, with a row for each."""

    lower: Array
    upper: Array
    center: Array
    radius: Array


class Cover(NamedTuple):
    """Boxes that do not overlap, and hold all the fluid in a region."""

    boxes: Array  # rows of the lower corner and the extent
    weights: Array  # cumulative


def covers(mesh: Mesh, regions: list[Region], counts: list[int], locate: Locate, refine: bool) -> list[Cover | None]:
    """None for a region with next to no fluid. Without ``refine``, a cover is the region's own box."""
    if not regions:
        return []
    each = Region(*(np.array(part)[:, None] for part in zip(*regions, strict=True)))
    points = each.lower + _draws(GLANCE)[:3].T * (each.upper - each.lower)
    hits, in_ball = _hits(mesh, each, points, locate).sum(axis=1), _in_ball(each, points).sum(axis=1)
    found: list[Cover | None] = []
    for region, count, hit, tried in zip(regions, counts, hits, in_ball, strict=True):
        is_worth_more = hit < CLOSE * tried and count >= MANY and count >= MANY_IN_A_CELL * len(_cells_in(mesh, region))
        plain = hit >= ENOUGH * GLANCE and not is_worth_more
        whole = _cover(region, region.lower[None], region.upper[None])
        cover = whole if plain or not refine else _close_cover(mesh, region, locate)
        found.append(cover if plain or _survey(mesh, region, cover, locate) >= LEAST_HITS else None)
    return found


def _draws(count: int) -> Array:
    return uniforms(0, np.arange(count), 0, POSITION_BLOCK)


def _in_ball(region: Region, points: Array) -> Array:
    return np.asarray(dot(points - region.center, points - region.center) <= region.radius**2)


def _cells_in(mesh: Mesh, region: Region) -> Array:
    return mesh.locator.tree.overlaps(region.lower[None] - mesh.origin, region.upper[None] - mesh.origin)[1]


def _hits(mesh: Mesh, region: Region, points: Array, locate: Locate) -> Array:
    hits = _in_ball(region, points)
    hits[hits] = locate(points[hits] - mesh.origin) >= 0
    return np.asarray(hits)


def _cover(region: Region, low: Array, high: Array) -> Cover:
    """A flat region is a plane or a line, and its boxes weigh by area or length."""
    return Cover(np.hstack([low, high - low]), np.cumsum((high - low)[:, region.upper > region.lower].prod(axis=1)))


def _survey(mesh: Mesh, region: Region, cover: Cover, locate: Locate, tries: int = SURVEY) -> int:
    if not len(cover.weights):
        return 0
    draws = _draws(tries)
    box = cover.boxes[np.searchsorted(cover.weights, draws[3] * cover.weights[-1])]
    return int(_hits(mesh, region, box[:, :3] + draws[:3].T * box[:, 3:], locate).sum())


def _close_cover(mesh: Mesh, region: Region, locate: Locate) -> Cover:
    """Shrink each box round the cells that it meets, and halve it, until enough of the cover is fluid."""
    cell, margin = _cells_in(mesh, region), 2 * mesh.locator.round_off
    low, high = (mesh.from_local(bound) for bound in bounding_boxes(mesh.shape, cell))
    low, high = np.maximum(low - margin, region.lower), np.minimum(high + margin, region.upper)
    box = np.zeros(len(cell), np.int64)  # each row is a cell's share of a box
    for _ in range(MOST_CUTS):
        kept = np.flatnonzero(_may_hold_fluid(mesh, region, cell, low, high))
        kept = kept[np.argsort(box[kept], kind="stable")]
        _, starts, box = np.unique(box[kept], return_index=True, return_inverse=True)
        cell, low, high = cell[kept], low[kept], high[kept]
        lower, upper = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        cover = _cover(region, lower, upper)
        if not 0 < len(starts) < MOST_BOXES or _survey(mesh, region, cover, locate, LOOK) >= CLOSE * LOOK:
            break
        is_cut = (np.arange(3) == (upper - lower).argmax(axis=1)[:, None])[box]
        middle = ((lower + upper) / 2)[box]
        low = np.concatenate([low, np.where(is_cut, np.maximum(low, middle), low)])
        high = np.concatenate([np.where(is_cut, np.minimum(high, middle), high), high])
        cell, box = np.tile(cell, 2), np.concatenate([2 * box, 2 * box + 1])
    return cover


def _may_hold_fluid(mesh: Mesh, region: Region, cell: Array, low: Array, high: Array) -> Array:
    """Whether each box has room, meets the ball, and is not wholly beyond one of its cell's slabs."""
    has_room = np.where(region.upper > region.lower, high > low, high >= low).all(axis=1)
    record, gap = mesh.cells[cell], region.center.clip(low, high) - region.center
    arms = [bound - mesh.origin - record["anchor"] for bound in (low, high)]
    least = sum(np.minimum(*(record[name] * arm[:, axis, None] for arm in arms)) for axis, name in enumerate(PLANES))
    is_beyond = ((least - 2 * record["thickness"]).max(axis=1) > 1 + BEYOND_SLAB) & (record["steepness"] >= 0)
    return np.asarray(has_room & (dot(gap, gap) <= region.radius**2) & ~is_beyond)
