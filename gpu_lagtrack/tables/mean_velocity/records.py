"""The fitted polynomials as the kernels' records, and as the inflow that sources see."""

import numpy as np

from ...base.arrays import Array, aligned_zeros, dot
from ...base.constants import LONGEST_CURVED, LONGEST_SLOPED
from ...base.layout import VARIATIONS
from ...mesh.mesh import Mesh
from ...problem.sources import Inflow
from .cell_fit import Polynomials


def variation_records(fitted: Polynomials, degree: int, free: Array) -> Array:
    """Rows of single-precision words. ``free`` projects out the empty directions."""
    count = len(fitted.value)
    records = aligned_zeros(count, VARIATIONS[degree].dtype)
    records["gradient"] = (free @ fitted.gradient).reshape(count, -1)
    records["longest"] = (LONGEST_SLOPED if degree == 1 else LONGEST_CURVED) / np.maximum(fitted.rate, 1e-30)
    if fitted.curvature is not None:
        records["curvature"] = (free @ fitted.curvature).reshape(count, -1)
    return records.view(np.float32).reshape(count, -1)


def along_boundary(mesh: Mesh, fitted: Polynomials) -> dict[str, Array]:
    """The polynomials of the boundary's cells, for ``inflow_of``."""
    cells = np.unique(mesh.owner[mesh.boundary_faces])
    return {"cells": cells} | {name: values[cells] for name, values in fitted._asdict().items() if values is not None}


def inflow_of(mesh: Mesh, kept: dict[str, Array]) -> Inflow:
    cells, outer = kept["cells"], Polynomials(kept["value"], kept["gradient"], kept.get("curvature"), kept["rate"])

    def inflow(faces: Array, points: Array) -> Array:
        owner = mesh.owner[faces]
        velocity = outer.at(np.searchsorted(cells, owner), points - mesh.cells["anchor"][owner])
        return -dot(velocity, mesh.face_normals[faces])

    return inflow
