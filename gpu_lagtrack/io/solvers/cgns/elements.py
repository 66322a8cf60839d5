"""The cells of a zone: a structured block, or sections of numbered elements."""

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array, expand, offsets_of
from ....errors import InputError
from ...pieces import POLYGON, POLYHEDRON, Piece
from .tree import Node

MIXED, NGON, NFACE = 20, 22, 23
# By VTK's type of the linear cell: its corners, and the point count of each of CGNS's types of that shape.
SHAPES = {
    1: (1, {2: 1}),
    3: (2, {3: 2, 4: 3, 24: 4, 40: 5}),
    5: (3, {5: 3, 6: 6, 25: 9, 26: 10, 41: 12, 42: 15}),
    9: (4, {7: 4, 8: 8, 9: 9, 27: 12, 28: 16, 43: 16, 44: 25}),
    10: (4, {10: 4, 11: 10, 29: 16, 30: 20, 45: 22, 46: 34, 47: 35}),
    14: (5, {12: 5, 13: 14, 21: 13, 31: 21, 32: 29, 33: 30, 48: 29, 49: 50, 50: 55}),
    13: (6, {14: 6, 15: 15, 16: 18, 34: 24, 35: 38, 36: 40, 51: 33, 52: 66, 53: 75}),
    12: (8, {17: 8, 18: 20, 19: 27, 37: 32, 38: 56, 39: 64, 54: 44, 55: 98, 56: 125}),
}
TYPES = {code: (kind, corners, size) for kind, (corners, sizes) in SHAPES.items() for code, size in sizes.items()}


class Section(NamedTuple):
    name: str
    numbers: Array
    types: Array
    counts: Array
    entries: Array  # points; or, of a polyhedron, the numbers of its faces


def structured(name: str, points: Array, shape: tuple[int, ...]) -> Piece:
    """``shape`` counts the points, with i last."""
    grid = np.arange(len(points)).reshape(shape)
    low, high = slice(None, -1), slice(1, None)
    ring = [(low, low), (low, high), (high, high), (high, low)]
    places = [(k, *corner) for k in (low, high) for corner in ring] if len(shape) == 3 else ring
    cells = np.stack([grid[place].ravel() for place in places], axis=1)
    types = np.full(len(cells), 12 if len(shape) == 3 else 9)
    return Piece(name, points, types, offsets_of(np.full(len(cells), len(places))), cells.ravel())


def read_section(node: Node) -> Section:
    code, (first, last) = int(node.data.ravel()[0]), node["ElementRange"].data.ravel().tolist()
    entries, count = node["ElementConnectivity"].data.ravel().astype(np.int64), last - first + 1
    if not 0 <= count <= len(entries):
        raise InputError(f"Its section '{node.name}' claims {count:,} elements. The file is damaged.")
    offsets = node.child("ElementStartOffset")
    if code in (NGON, NFACE):
        bounds = _walk(entries, count, None) if offsets is None else offsets.data.ravel().astype(np.int64)
        starts = bounds[:-1] + (offsets is None)  # before version 4 each list begins with its length
        types, counts = np.full(count, POLYGON if code == NGON else POLYHEDRON), bounds[1:] - starts
    else:
        if code == MIXED:
            starts = (_walk(entries, count, TYPES) if offsets is None else offsets.data.ravel())[:-1] + 1
        else:
            starts = np.arange(count) * TYPES[code][2]
        codes, which = np.unique(entries[starts - 1] if code == MIXED else np.full(count, code), return_inverse=True)
        types, counts = np.array([TYPES[own][:2] for own in codes.tolist()], int).reshape(-1, 2)[which].T
    if len(counts) != count or counts.min(initial=1) < 1 or counts.sum() > len(entries):
        raise InputError(f"The offsets of its section '{node.name}' do not fit. The file is damaged.")
    own = entries[expand(starts, counts)[1]]
    return Section(node.name, first + np.arange(count), types, counts, np.abs(own) if code == NFACE else own - 1)


def _walk(entries: Array, count: int, types: dict[int, tuple[int, int, int]] | None) -> Array:
    """Where each element starts, when only its first entry tells its length."""
    words, bounds = entries.tolist(), [0]
    for _ in range(count):
        word = words[bounds[-1]]
        bounds.append(bounds[-1] + 1 + (word if types is None else types[word][2]))
    return np.array(bounds)


class Elements:
    """All the sections of a zone, in the order of their numbers."""

    def __init__(self, sections: list[Section], points: Array) -> None:
        self.sections = sorted(sections, key=lambda section: section.numbers[:1].tolist())
        self.numbers, self.types, self.counts, self.entries = (
            np.concatenate([section[column] for section in self.sections]) for column in range(1, 5)
        )
        self.offsets, self.points = offsets_of(self.counts), points

    def rows(self, numbers: Array) -> Array:
        rows: Array = np.searchsorted(self.numbers, numbers).clip(0, len(self.numbers) - 1)
        if (self.numbers[rows] != numbers).any():
            raise InputError("It refers to an element that does not exist. Export it again.")
        return rows

    def _lists(self, rows: Array) -> Array:
        return self.entries[expand(self.offsets[rows], self.counts[rows])[1]]

    def piece(self, name: str, rows: Array) -> Piece:
        types, counts, entries = self.types[rows], self.counts[rows], self._lists(rows)
        is_face, cell = np.repeat(types == POLYHEDRON, counts), np.repeat(np.arange(len(rows)), counts)
        if not is_face.any():
            return Piece(name, self.points, types, offsets_of(counts), entries)
        faces = self.rows(entries[is_face])
        loose = cell[is_face], self.counts[faces], self._lists(faces)
        own = np.unique(np.repeat(loose[0], loose[1]) << 32 | loose[2])  # each polyhedron's points, once
        cell, entries = np.r_[cell[~is_face], own >> 32], np.r_[entries[~is_face], own & 0xFFFFFFFF]
        offsets = offsets_of(np.bincount(cell, minlength=len(rows)))
        return Piece(name, self.points, types, offsets, entries[np.argsort(cell, kind="stable")], loose)
