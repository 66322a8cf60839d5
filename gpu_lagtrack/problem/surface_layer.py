"""The atmosphere near flat ground, by Monin and Obukhov's similarity theory."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array, unit
from ..base.constants import KARMAN
from ..errors import InputError, warn
from ..mesh.mesh import Mesh

SIGMA_ALONG, SIGMA_ACROSS, SIGMA_UP = 2.4, 1.92, 1.25  # over u*, in neutral and stable air
VERY_STABLE = 5.0  # L (m). The profiles hold up to a height of about L, so below this hardly anywhere
CONVECTIVE = 0.5  # Panofsky's: unstable air adds this times z_i / |L| to the cubes of the level deviations


class SurfaceLayer:
    def __init__(
        self,
        friction_velocity: float,
        roughness: float,
        obukhov_length: float,
        direction: ArrayLike,
        mixing_height: float,
    ) -> None:
        self.friction = checks.positive("friction_velocity", friction_velocity)
        self.roughness = checks.positive("roughness", roughness)
        self.mixing_height = checks.positive("mixing_height", mixing_height)
        if obukhov_length not in (math.inf, -math.inf) and checks.number("obukhov_length", obukhov_length) == 0:
            raise InputError("obukhov_length must not be 0. In neutral air it is infinite: leave it out.")
        if 0 < obukhov_length < VERY_STABLE:
            warn(
                f"The air is very stable (obukhov_length = {obukhov_length:g} m). The profiles hold only up to about "
                "that height, and concentrations near the ground may be ten or more times too high."
            )
        self.stability = 1 / obukhov_length
        self.direction = unit(checks.vector("direction", direction))
        if self.direction[2] or not self.direction.any():
            raise InputError(f"direction must be a level vector, such as (1, 0, 0), not {direction!r}.")

    def fields(self, mesh: Mesh) -> dict[str, Array]:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, not {type(mesh).__name__}. See Mesh.box.")
        z = mesh.cell_centers[:, 2] - mesh.bounds[0, 2]
        if z.min() <= self.roughness:
            raise InputError(
                f"The roughness ({self.roughness:g} m) is not below the centre of the lowest cell ({z.min():g} m above "
                f"the ground), where the wind would blow backward. Make that cell over {2 * self.roughness:g} m high."
            )
        s = z * self.stability
        if self.stability >= 0:
            correction, up, dissipation = 5 * s, SIGMA_UP + 0 * s, 1 + 4 * s
        else:
            x = (1 - 16 * s) ** 0.25
            correction = -np.log((1 + x) ** 2 * (1 + x**2) / 8) + 2 * np.arctan(x) - np.pi / 2
            up, dissipation = SIGMA_UP * np.cbrt(1 - 3 * s), 1 / x - s
        speed = (np.log(z / self.roughness) + correction).clip(0) * self.friction / KARMAN
        stirring = CONVECTIVE * self.mixing_height * max(-self.stability, 0)
        along, across = np.cbrt(np.array([SIGMA_ALONG, SIGMA_ACROSS]) ** 3 + stirring) ** 2
        cos, sin, _ = self.direction
        stress = np.zeros((mesh.n_cells, 6))
        stress[:, 0], stress[:, 1] = along * cos**2 + across * sin**2, along * sin**2 + across * cos**2
        stress[:, 2], stress[:, 3] = up**2, (along - across) * cos * sin
        return {
            "velocity": np.outer(speed, self.direction),
            "stress": stress * self.friction**2,
            "epsilon": dissipation * self.friction**3 / (KARMAN * z),
        }


def with_open_sides(mesh: Mesh) -> Mesh:
    """Gives a kind to each patch that has none, if it is wholly level or wholly upright."""
    kinds = {}
    for name, faces in mesh.patches.items():
        level = np.abs(mesh.face_normals[faces, 2]) > 0.5
        if level.all() or not level.any():
            kinds[name] = "mirror" if level.all() else "open"
    return mesh.with_patches(mesh.patches, kinds | mesh.patch_kinds)


def graded_box(lower: ArrayLike, upper: ArrayLike, cells: ArrayLike, first_height: float) -> Mesh:
    """Even cells along x and y. From ``first_height`` at the ground, each layer is a constant factor higher."""
    from scipy.optimize import brentq

    low, high = checks.vector("lower", lower), checks.vector("upper", upper)
    nx, ny, nz = (checks.whole("cells", count) for count in checks.vector("cells", cells))
    if (high <= low).any():
        raise InputError("upper must be above lower in x, y and z.")
    depth = high[2] - low[2]
    heights = np.full(nz, depth / nz)
    if nz > 1 and checks.positive("first_height", first_height) < depth / nz:
        most = (depth / first_height) ** (1 / (nz - 1))
        heights = first_height * brentq(
            lambda r: first_height * (r ** np.arange(nz)).sum() - depth, 1, most
        ) ** np.arange(nz)
    z = low[2] + np.r_[0, np.cumsum(heights)[:-1], depth]
    return Mesh.box(np.linspace(low[0], high[0], nx + 1), np.linspace(low[1], high[1], ny + 1), z)
