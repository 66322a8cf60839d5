"""The matter of inertial particles, and the fluid that drags them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array

BOLTZMANN = 1.380649e-23


@dataclass(frozen=True)
class Inertia:
    """Makes the particles spheres that drag and gravity act on. Each source gives their diameter.

    Args:
        density: Of the particles (kg/m3).
        fluid_density: In kg/m3; the default is air's at 20 C.
        viscosity: The fluid's dynamic viscosity (Pa s); the default is air's at 20 C.
        gravity: In m/s2. Its part in an empty direction is dropped.
        drag: `"schiller-naumann"` or `"stokes"`.
        crossing_trajectories: Whether falling particles leave their eddies sooner.
        brownian: Add molecular agitation and Cunningham's slip correction.
        temperature: For `brownian` (K).
        mean_free_path: For `brownian` (m); 0 in a liquid.
    """

    density: float
    fluid_density: float = 1.2
    viscosity: float = 1.8e-5
    gravity: ArrayLike = (0.0, 0.0, -9.81)
    drag: str = "schiller-naumann"
    crossing_trajectories: bool = True
    brownian: bool = False
    temperature: float = 293.15
    mean_free_path: float = 6.6e-8

    def __post_init__(self) -> None:
        for name in "density", "fluid_density", "viscosity", "temperature":
            checks.positive(name, getattr(self, name))
        checks.number("mean_free_path", self.mean_free_path, 0)
        checks.choice("drag", self.drag, ("schiller-naumann", "stokes"))
        object.__setattr__(self, "gravity", tuple(checks.vector("gravity", self.gravity).tolist()))

    def parameters(self, free: Array) -> dict[str, float | Array]:
        return {
            "gravity": free @ np.asarray(self.gravity) * (1 - self.fluid_density / self.density),
            "linear_drag": self.drag == "stokes",
            "crossing_trajectories": self.crossing_trajectories,
            "density": self.density,
            "fluid_density": self.fluid_density,
            "viscosity": self.viscosity,
            "thermal_energy": BOLTZMANN * self.temperature * self.brownian,
            "mean_free_path": self.mean_free_path * self.brownian,
        }
