"""The form in which every cell-based reader hands over a file: named pieces of VTK-typed cells."""

from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Array, expand, next_in_ring, offsets_of, sum_by
from ..mesh.boundaries import Boundary
from ..mesh.connect import LooseFaces, connect, standard_faces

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
    kind: Boundary | None = None  # of boundary, if the format tells
    seamed: bool = False  # made of parts that repeat the points between them
    bounds: str | None = None  # the name of the piece that this one is a surface of, if the format tells
    length_unit: float = 1.0  # in metres
    is_axisymmetric: bool = False  # round the x axis, if it is 2-D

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

    def part(self, name: str, rows: Array) -> "Piece":
        """Some of the lines or polygons, without their fields."""
        counts = np.diff(self.offsets)[rows]
        corners = self.connectivity[expand(self.offsets[rows], counts)[1]]
        return Piece(name, self.points, self.types[rows], offsets_of(counts), corners)

    def loose_faces(self, dimension: int) -> list[LooseFaces]:
        """The faces of the cells, numbered among those of this dimension; or, in 2-D, their outlines."""
        rows = self.rows(dimension)
        if dimension == 2:
            return [(np.arange(len(rows)), *self.outlines(rows))]
        loose = []
        for kind in np.unique(self.types[rows]).tolist():
            if kind in VOLUMES:
                chosen, (shape, order) = np.flatnonzero(self.types[rows] == kind), VOLUMES[kind]
                places: Array = self.offsets[rows[chosen], None] + order
                loose.append(standard_faces(shape, chosen, self.connectivity[places]))
            elif self.polyhedra is not None:
                loose.append((np.searchsorted(rows, self.polyhedra[0]), *self.polyhedra[1:]))
        return loose

    def outer_faces(self, dimension: int) -> tuple[Array, Array]:
        """Counts and corners of the faces, or edges, that only one cell has."""
        if dimension == 2:
            counts, corners = self.outlines(self.rows(2))
            edges = np.sort(np.c_[corners, next_in_ring(corners, offsets_of(counts))], axis=1)
            edges, uses = np.unique(edges, axis=0, return_counts=True)
            return np.full(np.count_nonzero(uses == 1), 2), edges[uses == 1].ravel()
        offsets, corners, _, neighbour = connect(self.loose_faces(3))
        return np.diff(offsets)[neighbour < 0], corners[np.repeat(neighbour < 0, np.diff(offsets))]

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
