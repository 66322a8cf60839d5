"""Join cells that touch but do not share a face: their points are repeated, or one side has hanging nodes."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, cross, dot, expand, next_in_ring, norm, offsets_of, sum_by, unit

SAME_POINT = 1e-4  # of the shortest edge that ends there
OPPOSED = -0.9  # the cosine between the normals of faces that lie against each other
OFF_PLANE = 0.1  # of a small face's width: how far it may lie from the large one, as on a curved surface
UNCOVERED = 1e-3  # of a large face's area


class Faces(NamedTuple):
    offsets: Array
    corners: Array
    owner: Array
    neighbour: Array

    def edges(self, faces: Array) -> tuple[Array, Array, Array, Array]:
        """For each corner of these faces: its face's row, its place, its point and the next one."""
        counts = np.diff(self.offsets)[faces]
        row, place = expand(self.offsets[faces], counts)
        return row, place, self.corners[place], next_in_ring(self.corners[place], offsets_of(counts))


def repeated_points(points: Array, faces: Faces, free: Array) -> Array | None:
    """For each point, the first one at its place; None if the ``free`` faces have no two at one place."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    _, _, start, end = faces.edges(free)
    length, shortest = norm(points[end] - points[start]), np.full(len(points), np.inf)
    for ends in start, end:
        np.minimum.at(shortest, ends[length > 0], length[length > 0])
    used = np.flatnonzero(np.isfinite(shortest))
    if len(used) < 2:
        return None
    distance, other = cKDTree(points[used]).query(points[used], k=min(8, len(used)))
    row, column = np.nonzero(distance <= SAME_POINT * shortest[used, None])
    if len(row) == len(used):
        return None
    graph = coo_array((np.ones(len(row)), (used[row], used[other[row, column]])), shape=(len(points),) * 2)
    group = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(group, return_index=True)[1][group])


def join_hanging(points: Array, faces: Faces, free: Array) -> Faces | None:
    """Replace each of the ``free`` faces that smaller ones cover by those. None if there is no such face."""
    large, small = _covered(points, faces, free)
    if not len(large):
        return None
    neighbour = faces.neighbour.copy()
    neighbour[small] = faces.owner[large]
    counts, corners = _with_points_on_edges(faces, *_hanging_points(points, faces, large, small))
    kept = ~np.isin(np.arange(len(counts)), large)
    return Faces(offsets_of(counts[kept]), corners[np.repeat(kept, counts)], faces.owner[kept], neighbour[kept])


def _covered(points: Array, faces: Faces, free: Array) -> tuple[Array, Array]:
    """Pairs of a large face and one of the small faces on it."""
    from scipy.sparse import coo_array
    from scipy.spatial import cKDTree

    row, _, start, end = faces.edges(free)
    counts = np.bincount(row, minlength=len(free))
    middle = sum_by(row, points[start], len(free)) / counts[:, None]
    area = sum_by(row, cross(points[start] - middle[row], points[end] - middle[row]), len(free)) / 2
    area *= np.sign(dot(area, middle - _cell_middles(points, faces)[faces.owner[free]]))[:, None]
    size, normal = norm(area), unit(area)
    touching = coo_array((np.ones(len(row), bool), (row, start)), shape=(len(free), len(points))).tocsr()
    first, second = (touching @ touching.T).nonzero()
    seeds = np.unique(first[(dot(normal[first], normal[second]) < OPPOSED) & (size[first] > size[second])])
    if not len(seeds):
        return seeds, seeds
    radius = np.maximum.reduceat(norm(points[start] - middle[row]), offsets_of(counts)[:-1])
    near = cKDTree(middle).query_ball_point(middle[seeds], radius[seeds])
    large, small = np.repeat(seeds, [len(found) for found in near]), np.concatenate(near).astype(int)
    height = np.abs(dot(middle[small] - middle[large], normal[large]))
    fits = (dot(normal[large], normal[small]) < OPPOSED) & (height < OFF_PLANE * np.sqrt(size[small]))
    fits &= (size[small] < size[large]) & (faces.owner[free[large]] != faces.owner[free[small]])
    large, small = large[fits], small[fits]
    pair, _, start, end = faces.edges(free[large])
    along = points[end] - points[start]
    sides = [dot(cross(along, middle[rows[pair]] - points[start]), normal[large[pair]]) for rows in (large, small)]
    inside = np.bincount(pair, sides[0] * sides[1] < 0, len(large)) == 0
    large, small = large[inside], small[inside]
    whole = norm(area + sum_by(large, area[small], len(free)))[large] <= UNCOVERED * size[large]
    return free[large[whole]], free[small[whole]]


def _cell_middles(points: Array, faces: Faces) -> Array:
    counts = np.diff(faces.offsets)
    middles = np.add.reduceat(points[faces.corners], faces.offsets[:-1]) / counts[:, None]
    cells = np.r_[faces.owner, faces.neighbour] + 1
    return np.asarray(sum_by(cells, np.r_[middles, middles], cells.max() + 1) / np.bincount(cells).clip(1)[:, None])[1:]


def _edge_keys(start: Array, end: Array) -> Array:
    return np.asarray(np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end))


def _hanging_points(points: Array, faces: Faces, large: Array, small: Array) -> tuple[Array, Array]:
    """The edges of the large faces and the points on them, sorted by edge and from its lower end."""
    pair, _, start, end = faces.edges(small)
    edges, uses = np.unique(np.c_[large[pair], _edge_keys(start, end)], axis=0, return_counts=True)
    face, key = edges[uses == 1].T
    face, point = np.unique(np.r_[np.c_[face, key >> 32], np.c_[face, key & 0xFFFFFFFF]], axis=0).T
    row, _, start, end = faces.edges(face)
    start, end = np.minimum(start, end), np.maximum(start, end)
    along, arm = points[end] - points[start], points[point[row]] - points[start]
    share = (dot(arm, along) / dot(along, along)).clip(0, 1)
    order = np.lexsort((norm(arm - share[:, None] * along), row))
    nearest = order[np.unique(row[order], return_index=True)[1]]
    hangs = (point != start[nearest]) & (point != end[nearest])
    nearest, point = nearest[hangs], point[hangs]
    key = _edge_keys(start, end)[nearest]
    once = np.unique(np.c_[key, point], axis=0, return_index=True)[1]
    order = once[np.lexsort((share[nearest[once]], key[once]))]
    return key[order], point[order]


def _with_points_on_edges(faces: Faces, keys: Array, hanging: Array) -> tuple[Array, Array]:
    """Counts and corners. Every face on such an edge gets its points, so that the cells stay watertight."""
    row, _, start, end = faces.edges(np.arange(len(faces.owner)))
    first, stop = (np.searchsorted(keys, _edge_keys(start, end), side) for side in ("left", "right"))
    corner, place = expand(first, stop - first)
    place = np.where(start[corner] < end[corner], place, (first + stop - 1)[corner] - place)
    counts = np.diff(faces.offsets) + np.bincount(row[corner], minlength=len(faces.owner))
    return counts, np.insert(faces.corners, corner + 1, hanging[place])
