"""The fitted polynomials as the kernels' records, and as the inflow that sources see."""

import numpy as np

from ...base.arrays import Array, aligned_zeros, dot
from ...base.layout import VARIATIONS
from ...mesh.mesh import Mesh
from ...problem.sources import Inflow
from .cell_fit import Polynomials

# By degree: the longest sub-step, times the rate at which the velocity changes. A laminar path round a vortex then
# lags by 0.3%, and a turbulent one by 1%; and below 1, a step towards a wall cannot reach it.
LONGEST_CHANGE = {1: 0.5, 2: 0.25}


def variation_records(fitted: Polynomials, degree: int, free: Array) -> Array:
    """Rows of single-precision words. ``free`` projects out the empty directions."""
    count = len(fitted.value)
    records = aligned_zeros(count, VARIATIONS[degree].dtype)
    records["gradient"] = (free @ fitted.gradient).reshape(count, -1)
    records["longest"] = LONGEST_CHANGE[degree] / np.maximum(fitted.rate, 1e-30)
    if fitted.curvature is not None:
        records["curvature"] = (free @ fitted.curvature).reshape(count, -1)
    return records.view(np.float32).reshape(count, -1)


def inflow_of(mesh: Mesh, fitted: Polynomials) -> Inflow:
    """It keeps the boundary's cells only."""
    cells = np.unique(mesh.owner[mesh.boundary_faces])
    curvature = None if fitted.curvature is None else fitted.curvature[cells]
    outer = Polynomials(fitted.value[cells], fitted.gradient[cells], curvature, fitted.rate[cells])

    def inflow(faces: Array, points: Array) -> Array:
        owner = mesh.owner[faces]
        velocity = outer.at(np.searchsorted(cells, owner), points - mesh.cells["anchor"][owner])
        return -dot(velocity, mesh.face_normals[faces])

    return inflow
