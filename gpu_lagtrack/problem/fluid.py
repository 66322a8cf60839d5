"""Which fluid drags the particles: what the user says, else what the flow says, else a guess that is reported."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, to_host, unit
from .flow import Flow
from .inertia import AIR_DENSITY, AIR_VISCOSITY, BOLTZMANN, Assumed, Inertia

WATER_DENSITY, WATER_VISCOSITY = 998.0, 1e-3  # at 20 C
LIQUID = 100.0  # kg/m3: no gas of ordinary pressure is as dense
GAS_LIKE, WATER_LIKE = (8e-6, 3e-5), (2e-7, 2e-6)  # kinematic viscosities (m2/s): air from -50 to 150 C; liquid water
HEAVY = 100.0  # times the fluid's density: added mass and the pressure force then change a path by under 1.5%
UNIFORM = 0.2  # a property that varies by a smaller share of its mean is taken as constant without a word


@dataclass(frozen=True)
class Fluid:
    """``origin`` says where each property is from, and ``doubts`` what the user should check."""

    density: float
    viscosity: float  # dynamic
    origin: tuple[str, str]
    doubts: tuple[str, ...] = ()

    def describe(self) -> str:
        density = f"density {self.density:.4g} kg/m3 ({self.origin[0]})"
        return f"{density}, viscosity {self.viscosity:.4g} Pa s ({self.origin[1]})"


def fluid_of(inertia: Inertia, flow: Flow) -> Fluid:
    doubts: list[str] = []

    def mean(name: str, values: Array | None) -> float | None:
        if values is None:
            return None
        values = to_host(values)
        average = float(values[0] if np.ptp(values) == 0 else np.average(values, weights=flow.mesh.cell_volumes))
        if np.ptp(values) > UNIFORM * average:
            doubts.append(
                f"The fluid's {name} ranges from {values.min():.3g} to {values.max():.3g}; drag uses its mean."
            )
        return average

    has_viscosity = not isinstance(inertia.viscosity, Assumed)
    kinematic = None if has_viscosity else mean("kinematic viscosity", flow.viscosity)
    if not isinstance(inertia.fluid_density, Assumed):
        density, from_density = float(inertia.fluid_density), "given"
    elif (own := mean("density", flow.fields.get("density"))) is not None:
        density, from_density = own, "from the flow"
    else:
        hint = math.nan if flow.viscosity is None else float(np.median(to_host(flow.viscosity)))
        is_water = WATER_LIKE[0] <= hint <= WATER_LIKE[1]
        density, from_density = (WATER_DENSITY, "water's") if is_water else (float(AIR_DENSITY), "air's")
        if not (math.isnan(hint) or GAS_LIKE[0] <= hint <= GAS_LIKE[1]):
            doubts.append(
                f"The flow has a kinematic viscosity of {hint:.3g} m2/s and no density, so {from_density} is used "
                f"({density:g} kg/m3). Set fluid_density to change that."
            )
    if has_viscosity:
        viscosity, from_viscosity = float(inertia.viscosity), "given"
    elif kinematic is not None:
        viscosity, from_viscosity = kinematic * density, "from the flow"
    elif density > LIQUID:
        viscosity, from_viscosity = WATER_VISCOSITY, "water's"
        doubts.append(
            f"The fluid is a liquid ({density:.4g} kg/m3) of unknown viscosity, so water's is used. "
            "Set viscosity to change that."
        )
    else:
        viscosity, from_viscosity = float(AIR_VISCOSITY), "air's"
    return Fluid(density, viscosity, (from_density, from_viscosity), tuple(doubts))


def drag_parameters(inertia: Inertia, fluid: Fluid, free: Array) -> dict[str, float | Array]:
    """For the kernels. ``free`` projects out the empty directions."""
    has_added_mass = inertia.density < HEAVY * fluid.density if inertia.added_mass is None else inertia.added_mass
    density = inertia.density + has_added_mass * fluid.density / 2
    gravity = free @ np.asarray(inertia.gravity) * (inertia.density / density - fluid.density / density)
    no_free_path = isinstance(inertia.mean_free_path, Assumed) and fluid.density > LIQUID
    return {
        "gravity": gravity,
        "down": unit(gravity),
        "most_drag": 1.0 if inertia.drag == "stokes" else 1e30,
        "density": density,
        "beta": has_added_mass * 1.5 * fluid.density / density,
        "fluid_density": fluid.density,
        "viscosity": fluid.viscosity,
        "brownian": inertia.brownian,
        "thermal_energy": BOLTZMANN * inertia.temperature,
        "mean_free_path": 0.0 if no_free_path else float(inertia.mean_free_path),
    }
