"""Gradients of cell fields."""

from typing import Protocol

import numpy as np

from ..base.arrays import Array, dot, sum_by
from .polyhedra import Polyhedra


class Cells(Protocol):
    """What the operators need of a mesh."""

    n_cells: int
    owner: Array
    neighbour: Array
    face_areas: Array
    cell_volumes: Array
    local_centers: Array
    shape: Polyhedra


class _Stencil:
    """The pairs of cells that share a face."""

    def __init__(self, mesh: Cells) -> None:
        self.n_cells = mesh.n_cells
        self.faces = np.flatnonzero(mesh.neighbour >= 0)
        self.owner, self.neighbour = mesh.owner[self.faces], mesh.neighbour[self.faces]

    def gather(self, field: Array, for_owner: Array, for_neighbour: Array) -> Array:
        """Sum, over each cell's faces, the field's jump times a vector."""
        if not len(self.faces):
            return np.stack([0 * field] * 3, axis=1)
        jump = (field[self.neighbour] - field[self.owner])[:, None]
        total: Array = sum_by(self.owner, jump * for_owner, self.n_cells)
        return total + sum_by(self.neighbour, jump * for_neighbour, self.n_cells)


class LeastSquares(_Stencil):
    """Exact for linear fields; zero in directions in which a cell has no neighbour."""

    def __init__(self, mesh: Cells) -> None:
        super().__init__(mesh)
        owner, neighbour = mesh.owner[self.faces], mesh.neighbour[self.faces]
        step = mesh.local_centers[neighbour] - mesh.local_centers[owner]
        weighted = step / dot(step, step)[:, None]
        moments = np.zeros((mesh.n_cells, 3, 3))
        for axis in range(3):
            products = weighted * step[:, axis, None]
            moments[:, axis] = sum_by(owner, products, mesh.n_cells) + sum_by(neighbour, products, mesh.n_cells)
        regular = np.linalg.det(moments) > 1e-3
        moments[regular] = np.linalg.inv(moments[regular])
        moments[~regular] = np.linalg.pinv(moments[~regular], rcond=1e-4, hermitian=True)
        self.weighted, self.inverse = weighted, moments

    def __call__(self, field: Array) -> Array:
        gradient: Array = (self.inverse * self.gather(field, self.weighted, self.weighted)[:, None]).sum(axis=2)
        return gradient


class Gauss(_Stencil):
    """Conservative: over the cells along a path it adds up to the jumps at their faces."""

    def __init__(self, mesh: Cells) -> None:
        super().__init__(mesh)
        faces = mesh.shape.faces
        self.half_area = faces["normal"][self.faces] * mesh.face_areas[self.faces, None] / 2
        self.volumes = mesh.cell_volumes

    def __call__(self, field: Array) -> Array:
        gradient: Array = self.gather(field, self.half_area, self.half_area) / self.volumes[:, None]
        return gradient
