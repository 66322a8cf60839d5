"""The matter of inertial particles, and the fluid that drags them."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..base import checks

BOLTZMANN = 1.380649e-23


class Assumed(float):
    """A default, which gives way to what the flow says."""


AIR_DENSITY, AIR_VISCOSITY, AIR_FREE_PATH = Assumed(1.2), Assumed(1.8e-5), Assumed(6.6e-8)  # at 20 C


@dataclass(frozen=True)
class Inertia:
    """Makes the particles spheres that drag and gravity act on. Each source gives their diameter.

    Args:
        density: Of the particles (kg/m3).
        fluid_density: In kg/m3. If not given: the flow's, or else air's at 20 C.
        viscosity: The fluid's dynamic viscosity (Pa s). If not given: the flow's, or else air's at 20 C.
        gravity: In m/s2. Its part in an empty direction is dropped.
        drag: `"schiller-naumann"` or `"stokes"`.
        crossing_trajectories: Whether falling particles leave their eddies sooner.
        brownian: Add molecular agitation and Cunningham's slip correction.
        temperature: Of the fluid (K), for `brownian` and for diffusion through a wall's sublayer.
        mean_free_path: Of its molecules (m), likewise. If not given: air's, or 0 in a liquid.
        added_mass: Add that, and the force of the mean flow's pressure. Default: if the particles are under a hundred
            times as dense as the fluid.
    """

    density: float
    fluid_density: float = AIR_DENSITY
    viscosity: float = AIR_VISCOSITY
    gravity: ArrayLike = (0.0, 0.0, -9.81)
    drag: str = "schiller-naumann"
    crossing_trajectories: bool = True
    brownian: bool = False
    temperature: float = 293.15
    mean_free_path: float = AIR_FREE_PATH
    added_mass: bool | None = None

    def __post_init__(self) -> None:
        for name in "density", "fluid_density", "viscosity", "temperature":
            checks.positive(name, getattr(self, name))
        checks.number("mean_free_path", self.mean_free_path, 0)
        checks.choice("drag", self.drag, ("schiller-naumann", "stokes"))
        object.__setattr__(self, "gravity", tuple(checks.vector("gravity", self.gravity).tolist()))
