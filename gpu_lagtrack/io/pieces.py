"""The form in which every cell-based reader hands over a file: named pieces of VTK-typed cells."""

from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Array, expand, sum_by
from ..mesh.connect import LooseFaces

POLYGON, PIXEL, POLYHEDRON = 7, 8, 42
# VTK's cell types, with the corners of the linear cell: higher orders list theirs first.
VOLUMES = {
    **dict.fromkeys((10, 24, 71), ("tetra", [0, 1, 2, 3])),
    **dict.fromkeys((14, 27, 37), ("pyramid", [0, 1, 2, 3, 4])),
    **dict.fromkeys((13, 26, 31, 32, 73), ("wedge", [0, 1, 2, 3, 4, 5])),
    **dict.fromkeys((12, 25, 29, 33, 72), ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7])),
    11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
SURFACES = {**dict.fromkeys((5, 22, 34, 69), 3), **dict.fromkeys((PIXEL, 9, 23, 28, 70), 4), POLYGON: 0}
LINES = dict.fromkeys((3, 21, 35, 68), 2)
POINTS = (0, 1, 2, 4)


@dataclass
class Piece:
    name: str
    points: Array
    types: Array
    offsets: Array
    connectivity: Array
    polyhedra: LooseFaces | None = None  # the faces of the cells of type POLYHEDRON
    cell_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)
    kind: str | None = None  # of boundary, if the format tells
    seamed: bool = False  # made of parts that repeat the points between them

    def rows(self, dimension: int) -> Array:
        """The cells that are lines (1), polygons (2) or volumes (3)."""
        return np.flatnonzero(np.isin(self.types, [[*LINES], [*SURFACES], [*VOLUMES, POLYHEDRON]][dimension - 1]))

    def outlines(self, rows: Array) -> tuple[Array, Array]:
        """The corner counts and the corners of lines or polygons."""
        counts = np.diff(self.offsets)[rows]
        for kind, linear in (LINES | SURFACES).items():
            counts[(self.types[rows] == kind) & (linear > 0)] = linear
        row, place = expand(self.offsets[rows], counts)
        within = place - self.offsets[rows][row]
        place += (self.types[rows][row] == PIXEL) * ((within == 2).astype(int) - (within == 3))
        return counts, self.connectivity[place]

    def fields(self, rows: Array) -> dict[str, Array]:
        """Cell values; a field that is given only at points is averaged over each cell's points."""
        counts = np.diff(self.offsets)[rows]
        row, place = expand(self.offsets[rows], counts)
        averaged = {
            name: (sum_by(row, values[self.connectivity[place]], len(rows)).T / counts).T
            for name, values in self.point_data.items()
            if name not in self.cell_data
        }
        return {name: values[rows] for name, values in self.cell_data.items()} | averaged
