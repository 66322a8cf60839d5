"""Make face fluxes free of divergence, by one Poisson solve."""

from typing import Any

import numpy as np

from ...base.arrays import Array, norm, sum_by
from .stencil import Stencil

TOLERANCE = 1e-7  # of the first residual, which is itself a discretisation error
MOST_ITERATIONS = 50  # with each multigrid; one that suits the mesh takes 10 to 20
GROUNDING = 1e-10  # of the diagonal: makes the matrix of a closed vessel regular


class Projection:
    """No flux is added to the ``closed`` boundary faces. The other boundary faces take what they must."""

    def __init__(self, stencil: Stencil, closed: Array) -> None:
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
        self._multigrids: dict[bool, Any] = {}

    def multigrid(self, is_thorough: bool) -> Any:
        """The quick one can stall on stretched cells. The thorough one takes up to three times its memory in 3-D."""
        from pyamg import ruge_stuben_solver

        if is_thorough not in self._multigrids:
            splitting = "RS", {"second_pass": is_thorough}
            self._multigrids[is_thorough] = ruge_stuben_solver(self.matrix, CF=splitting, coarse_solver="splu")
        return self._multigrids[is_thorough]

    def correction(self, flux: Array) -> tuple[Array, bool]:
        """The least flux to add, and whether the solve has converged.

        The quick multigrid always goes first, so that the result does not depend on earlier flows.
        """
        excess = self.stencil.outflow(flux)
        excess -= (self.sealed * np.bincount(self.vessel, excess) / np.bincount(self.vessel))[self.vessel]
        potential, residual, enough = np.zeros(len(excess) + 1), -excess, TOLERANCE * np.abs(excess).max()
        converged = any(self._improve(potential[:-1], residual, enough, is_thorough) for is_thorough in (False, True))
        return self.conductance * (potential[self.stencil.mesh.owner] - potential[self.far_cell]), converged

    def _improve(self, solution: Array, residual: Array, enough: float, is_thorough: bool) -> bool:
        """In place, by conjugate gradients. Returns whether nothing is left to gain.

        SciPy's takes its scalar products from BLAS, whose bits change with the number of threads.
        """
        precondition = self.multigrid(is_thorough).aspreconditioner().matvec
        direction, previous = np.zeros_like(residual), np.inf
        for _ in range(MOST_ITERATIONS):
            if np.abs(residual).max() <= enough:
                return True
            smoothed = precondition(residual)
            size = (residual * smoothed).sum()
            direction = smoothed + size / previous * direction
            image = self.matrix @ direction
            if not size > 0 < (curvature := (direction * image).sum()):  # round-off has taken over
                return True
            solution += size / curvature * direction
            residual -= size / curvature * image
            previous = size
        return False
