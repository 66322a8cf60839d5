"""Make face fluxes free of divergence, by one Poisson solve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...base.arrays import Array, norm, sum_by
from .stencil import Stencil

TOLERANCE = 1e-7  # of the first residual, which is itself a discretisation error
MOST_ITERATIONS = 100  # multigrid takes 10 to 20; what is left after these stays in the cells, as their divergence
GROUNDING = 1e-10  # of the diagonal: makes the matrix of a closed vessel regular


class Projection:
    """No flux is added to the ``closed`` boundary faces. The other boundary faces take what they must."""

    def __init__(self, stencil: Stencil, closed: Array) -> None:
        from pyamg import ruge_stuben_solver
        from scipy.sparse import coo_array, csr_matrix
        from scipy.sparse.csgraph import connected_components

        mesh, n = stencil.mesh, stencil.mesh.n_cells
        self.stencil, self.closed = stencil, closed
        linked, inner = stencil.behind >= 0, mesh.neighbour >= 0
        far = np.where(linked[:, None], stencil.centers[stencil.behind], mesh.shape.faces["center"])
        self.conductance = mesh.face_areas / np.maximum(norm(far - stencil.centers[mesh.owner]), 1e-300)
        self.conductance[mesh.boundary_faces[closed]] = 0
        self.conductance /= self.conductance.max() or 1
        self.far_cell = np.r_[np.arange(n), stencil.twins, n][stencil.behind]  # n: outside, where the potential is 0
        diagonal = sum_by(np.r_[mesh.owner, mesh.neighbour[inner]], np.r_[self.conductance, self.conductance[inner]], n)
        rows = np.r_[mesh.owner[linked], mesh.neighbour[inner], np.arange(n)].astype(np.int32)
        columns = np.r_[self.far_cell[linked], mesh.owner[inner], np.arange(n)].astype(np.int32)
        entries = np.r_[
            -self.conductance[linked], -self.conductance[inner], diagonal * (1 + GROUNDING) + (diagonal == 0)
        ]
        self.matrix = csr_matrix(coo_array((entries, (rows, columns)), shape=(n, n)))
        _, self.vessel = connected_components(self.matrix, directed=False)
        self.sealed = np.bincount(self.vessel[mesh.owner], self.conductance * ~linked) == 0
        self.multigrid = ruge_stuben_solver(self.matrix, coarse_solver="splu")

    def correction(self, flux: Array) -> Array:
        """The least flux to add."""
        excess = self.stencil.outflow(flux)
        excess -= (self.sealed * np.bincount(self.vessel, excess) / np.bincount(self.vessel))[self.vessel]
        potential = np.r_[_conjugate_gradients(self.matrix, self.multigrid.aspreconditioner().matvec, -excess), 0]
        return np.asarray(self.conductance * (potential[self.stencil.mesh.owner] - potential[self.far_cell]))


def _conjugate_gradients(matrix: Any, precondition: Callable[[Array], Array], load: Array) -> Array:
    """SciPy's takes its scalar products from BLAS, whose bits change with the number of threads."""
    solution, residual, direction = np.zeros_like(load), load.copy(), np.zeros_like(load)
    enough, previous = TOLERANCE * np.abs(load).max(), np.inf
    for _ in range(MOST_ITERATIONS):
        if np.abs(residual).max() <= enough:
            break
        smoothed = precondition(residual)
        size = (residual * smoothed).sum()
        direction = smoothed + size / previous * direction
        image = matrix @ direction
        if not size > 0 < (curvature := (direction * image).sum()):  # round-off has taken over
            break
        solution += size / curvature * direction
        residual -= size / curvature * image
        previous = size
    return solution
