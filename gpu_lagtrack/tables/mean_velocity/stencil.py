"""What lies behind each face, and a frame for each cell in which it is about a cube."""

import numpy as np

from ...base.arrays import Array, chunks, inverse_and_determinant, rotate, sum_by, sum_of_outer
from ...base.layout import Kind
from ..boundaries import BoundaryTables

CHUNK = 8192  # cells or faces at a time: their temporary arrays stay in the cache


class Stencil:
    """Behind a periodic face lies a ghost: its twin cell, carried to this side. Ghosts are numbered after the cells."""

    def __init__(self, boundaries: BoundaryTables) -> None:
        self.mesh = mesh = boundaries.mesh
        self.free = boundaries.free
        rules, outer_faces = boundaries.rules[boundaries.faces["patch"]], mesh.boundary_faces
        periodic = rules["kind"] == Kind.PERIODIC
        self.twins = boundaries.faces["twin"][periodic]
        self.turns_back = rules["rotation"][periodic].reshape(-1, 3, 3).transpose(0, 2, 1)
        ghosts = rotate(self.turns_back, mesh.local_centers[self.twins] - rules["shift"][periodic])
        self.centers = np.r_[mesh.local_centers, ghosts]
        self.behind = mesh.neighbour.copy()  # of each face, from its owner; -1 where the fluid ends
        self.behind[outer_faces[periodic]] = mesh.n_cells + np.arange(len(ghosts))
        self.patch_names = list(mesh.patches)
        self.patch = boundaries.faces["patch"]  # of each boundary face
        self.is_empty = np.array([kind == "empty" for kind in boundaries.kinds.values()])[self.patch]
        self.is_wall = ~periodic & ~np.isin(rules["kind"], (Kind.OPEN, Kind.COUPLED)) & ~self.is_empty
        self.from_frame = np.concatenate([self._frames(part) for part in chunks(mesh.n_cells, CHUNK)])
        self.to_frame = inverse_and_determinant(self.from_frame)[0]

    def _frames(self, part: slice) -> Array:
        """In its frame, the centres of a hexahedron's faces are one unit from its centre, at right angles."""
        shape, cells = self.mesh.shape, np.arange(part.start, part.stop)
        row, side = shape.sides_of(cells)
        arms = shape.faces["center"][shape.sides["face"][side] >> 1] - self.centers[cells][row]
        spread = sum_of_outer(row, arms, arms, len(cells)) * (3 / np.bincount(row))[:, None, None]
        floor = 1e-15 * np.trace(spread, axis1=1, axis2=2)  # keeps a sliver's factor real
        return np.linalg.cholesky(spread + floor[:, None, None] * np.eye(3))

    def with_ghosts(self, values: Array) -> Array:
        """Scalars, vectors or gradients of the cells, and then of the ghosts."""
        if not len(self.twins):
            return values
        ghosts = values[self.twins]
        if values.ndim == 2:
            ghosts = rotate(self.turns_back, ghosts)
        elif values.ndim == 3:
            ghosts = self.turns_back @ ghosts @ self.turns_back.transpose(0, 2, 1)
        return np.concatenate([values, ghosts])

    def sides(self, cells: Array) -> tuple[Array, Array, Array]:
        """For every side of some cells: its cell's row, its face, and the cell or ghost behind it (or -1)."""
        row, side = self.mesh.shape.sides_of(cells)
        face, reverse = np.divmod(self.mesh.shape.sides["face"][side], 2)
        return row, face, np.where(reverse, self.mesh.owner[face], self.behind[face])

    def outflow(self, flux: Array) -> Array:
        """The net flux out of each cell."""
        mesh = self.mesh
        inflow = sum_by(mesh.neighbour + 1, flux, mesh.n_cells + 1)[1:]
        return np.asarray(sum_by(mesh.owner, flux, mesh.n_cells) - inflow)

    def spread(self, values: Array) -> Array:
        """The largest value of each cell and its neighbours."""
        far = np.where(self.behind < 0, self.mesh.owner, self.behind)
        return self.largest(np.maximum(values[self.mesh.owner], self.with_ghosts(values)[far]))

    def largest(self, values: Array) -> Array:
        """The largest value on each cell's faces."""
        shape = self.mesh.shape
        return np.asarray(np.maximum.reduceat(values[shape.sides["face"] >> 1], shape.first_side[:-1]))
