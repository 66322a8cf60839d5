"""k and epsilon for a result that lacks them, from its eddy viscosity.

Whatever k is, epsilon = C_mu k^2 / nu_t keeps the particles' diffusivity at the solver's. k only sets how soon a cloud
reaches it.
"""

import numpy as np

from ..base.arrays import Array
from ..base.constants import C_MU
from ..errors import warn
from ..mesh.mesh import Mesh
from ..problem.flow import divide

C_K = 0.094  # of the one-equation subgrid model: nu_t = C_k width sqrt(k)
LARGEST_EDDY = 0.1  # of the mesh's middle extent: bounds the mixing length where there is no strain


def close(mesh: Mesh, velocity: Array, k: Array | None, viscosity: Array | None, is_les: bool) -> dict[str, Array]:
    """At least one of ``k`` and the kinematic eddy ``viscosity`` is given; both, unless it is an LES."""
    if viscosity is None:
        assert k is not None
        viscosity, origin = C_K * _filter_width(mesh) * np.sqrt(k.clip(0)), "its k and the cell size"
    elif k is not None:
        origin = "its k and eddy viscosity"
    elif is_les:
        k, origin = (
            (viscosity / (C_K * _filter_width(mesh))) ** 2,
            "its eddy viscosity and the cell size, as for an LES",
        )
    else:
        gradient = np.stack([mesh.gradient(component) for component in velocity.T], axis=1)
        strain = np.sqrt(((gradient + gradient.transpose(0, 2, 1)) ** 2).sum(axis=(1, 2)) / 2)
        length = LARGEST_EDDY * np.median(np.ptp(mesh.bounds, axis=0))
        k = np.maximum(viscosity * strain, (viscosity / length) ** 2) / np.sqrt(C_MU)
        origin = "its eddy viscosity and the strain, as for Spalart-Allmaras"
    warn(f"The result has no usable k with epsilon or omega. The unresolved turbulence is taken from {origin}.")
    return {"k": k * (viscosity > 0), "epsilon": divide(C_MU * k**2, viscosity)}


def _filter_width(mesh: Mesh) -> Array:
    """The cube root of the volume; in 2-D, the square root of the area."""
    flat = [mesh.patches[name] for name, kind in mesh.patch_kinds.items() if kind == "empty"]
    faces = np.concatenate([np.zeros(0, int), *flat])
    if len(faces) != 2 * mesh.n_cells:
        return np.cbrt(mesh.cell_volumes)
    return np.sqrt(np.bincount(mesh.owner[faces], mesh.face_areas[faces], mesh.n_cells) / 2)
