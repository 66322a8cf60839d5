"""Turn faces so that each points out of its owner, whatever order their corners came in."""

import numpy as np

from ..base.arrays import Array, chunks, dot, expand, sum_by
from ..errors import InputError


def orient(faces: Array, areas: Array, corners: Array, first_side: Array, sides: Array) -> None:
    """Reverse the faces that need it, in place."""
    counts = np.diff(first_side)
    outward = np.concatenate(
        [
            _points_outward(faces, areas, corners, counts[part], sides["face"][side_range])
            for part in chunks(len(counts), 16384)
            for side_range in [slice(first_side[part.start], first_side[part.stop])]
        ]
    )
    face, is_neighbour = np.divmod(sides["face"], 2)
    reverse = np.zeros(len(faces), bool)
    reverse[face[is_neighbour == 0]] = ~outward[is_neighbour == 0]
    clash = (is_neighbour == 1) & (outward != reverse[face]) & (areas[face] > 0)
    if clash.any():
        cell_of = np.repeat(np.arange(len(counts)), counts)
        cell = np.bincount(cell_of[np.isin(face, face[clash])]).argmax()
        raise InputError(
            f"Cell {cell} is inverted or tangled: it lies on the same side of a face as its neighbour. "
            "Mend the mesh there."
        )
    turned = faces[reverse]
    row, corner = expand(turned["first"], turned["count"])
    corners[corner] = corners[(2 * turned["first"].astype(np.int64) + turned["count"] - 1)[row] - corner]
    faces["normal"][reverse] *= -1


def _points_outward(faces: Array, areas: Array, corners: Array, counts: Array, codes: Array) -> Array:
    """For each side of some cells, whether its face, as listed, points out of the cell.

    Two faces of a cell agree if they run along their common edge in opposite directions. That holds
    in concave cells too, where the direction to the centre misleads.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    record, n = faces[codes // 2], len(codes)
    cell_of = np.repeat(np.arange(len(counts)), counts)
    side, corner = expand(record["first"], record["count"])
    start, end = corners[corner], corners[next_corner(record["first"][side], record["count"][side], corner)]
    side, start, end = side[start != end], start[start != end], end[start != end]
    edge = np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)
    order = np.lexsort((edge, cell_of[side]))
    same = (np.diff(edge[order]) == 0) & (np.diff(cell_of[side[order]]) == 0)
    pair = same & ~np.r_[False, same[:-1]] & ~np.r_[same[1:], False]
    a, b = order[:-1][pair], order[1:][pair]
    # Node s is side s as listed, and node n + s is side s reversed.
    other = side[b] + n * (start[a] == start[b])
    rows, columns = np.r_[side[a], side[a] + n], np.r_[other, (other + n) % (2 * n)]
    graph = coo_array((np.ones(len(rows), np.int8), (rows, columns)), shape=(2 * n, 2 * n))
    groups, label = connected_components(graph, directed=False)
    middle = sum_by(cell_of, record["center"], len(counts)) / counts[:, None]
    pyramid = dot(record["normal"], record["center"] - middle[cell_of]) * areas[codes // 2]
    outward: Array = sum_by(label, np.r_[pyramid, -pyramid], groups)[label[:n]] > 0
    return outward


def next_corner(first: Array, count: Array, corner: Array) -> Array:
    """The corner that follows each one round its face."""
    return np.where(corner + 1 == first + count, first, corner + 1)
