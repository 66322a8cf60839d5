"""From cells that each list their own faces to faces that cells share."""

import numpy as np

from ..base.arrays import Array, expand, next_in_ring, offsets_of
from ..errors import InputError

# Outward faces of the standard cells, in VTK's order of corners.
CELL_FACES = {
    "tetra": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
CORNER_COUNTS = {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}

# Faces as cells list them: the cell of each, its number of corners, and all the corners.
LooseFaces = tuple[Array, Array, Array]


def standard_faces(kind: str, cell_ids: Array, connectivity: Array) -> LooseFaces:
    pattern = CELL_FACES[kind]
    counts = np.tile([len(face) for face in pattern], len(cell_ids))
    return np.repeat(cell_ids, len(pattern)), counts, connectivity[:, np.concatenate(pattern)].ravel()


def connect(parts: list[LooseFaces]) -> tuple[Array, Array, Array, Array]:
    """Offsets, corners, owner and neighbour of the distinct faces."""
    cell, counts, corners = (np.concatenate(column) for column in zip(*parts, strict=True))
    cell, counts, corners = _without_collapsed(cell, counts, corners)
    offsets = offsets_of(counts)
    twin = np.full(len(cell), -1)
    for count in np.unique(counts):
        ids = np.flatnonzero(counts == count)
        keys = np.sort(corners[offsets[ids, None] + np.arange(count)], axis=1)
        order = np.lexsort(keys.T)
        ids, keys = ids[order], keys[order]
        same = (keys[1:] == keys[:-1]).all(axis=1)
        crowded = same[1:] & same[:-1]
        if crowded.any():
            culprits = cell[ids[crowded.argmax() :][:3]].tolist()
            raise InputError(f"Cells {culprits} share one face. Remove the duplicate cell.")
        twin[ids[:-1][same]], twin[ids[1:][same]] = ids[1:][same], ids[:-1][same]
    kept = np.flatnonzero((twin < 0) | (twin > np.arange(len(cell))))
    neighbour = np.where(twin[kept] < 0, -1, cell[twin[kept]])
    return offsets_of(counts[kept]), corners[expand(offsets[kept], counts[kept])[1]], cell[kept], neighbour


def _without_collapsed(cell: Array, counts: Array, corners: Array) -> LooseFaces:
    """Solvers write prisms as hexahedra with repeated points: drop the repeats and the dead faces."""
    offsets = offsets_of(counts)
    distinct = corners != next_in_ring(corners, offsets)
    if distinct.all():
        return cell, counts, corners
    remaining = np.add.reduceat(distinct.astype(np.int64), offsets[:-1])
    alive = remaining >= 3
    return cell[alive], remaining[alive], corners[distinct & np.repeat(alive, counts)]
