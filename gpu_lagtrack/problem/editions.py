"""A resumed run keeps the physics that it began with, whatever has become the default since.

A checkpoint records its edition; one without is of the first. Where code depends on it, it reads ``problem.edition``.

1. Checkpoint format 1. One velocity in each cell, inlets that let eddies out, no use of the density but for the
   pressure, isotropic turbulence, air as the fluid unless given, walls that catch every centre that reaches them,
   drops whose every swing is resolved, no added mass, no rotating zones, and patches of the kinds that were stored.
2. The present one.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..mesh.mesh import INFLOW, OUTFLOW, UNNAMED, Mesh
from .flow import Flow
from .problem import Problem
from .series import FlowSeries

FIRST_FIELDS = ("velocity", "k", "epsilon", "omega", "sigma", "timescale", "pressure", "density")
TURBULENCE = ("k", "epsilon", "omega")


def as_first_edition(problem: Problem, identity: Mapping[str, Any]) -> Problem:
    """The problem as the run with this stored identity saw it."""
    flow, digests = problem.flow, identity["flow"]

    mesh = _with_stored_patches(flow.mesh, *identity["patches"])
    digests = identity.get("first_digests", digests)

    def as_then(frame: Flow) -> Flow:
        """Readers dropped the density unless a pressure needed it, and did not know some names of turbulence."""
        fields: dict[str, Any] = {name: values for name, values in frame.fields.items() if name in FIRST_FIELDS}
        for dropped in (), ("density",), TURBULENCE, ("density", *TURBULENCE), ():
            kept = {name: values for name, values in fields.items() if name not in dropped}
            if (then := Flow(mesh, **kept, pressure_holds_k=frame.pressure_holds_k)).digest() in digests:
                break
        return then

    earlier = as_then(flow) if isinstance(flow, Flow) else FlowSeries(flow.times, lambda index: as_then(flow[index]))
    inertia = problem.inertia
    if inertia is not None:  # plain numbers do not give way to the flow's
        as_given: dict[str, Any] = {
            name: float(getattr(inertia, name)) for name in ("fluid_density", "viscosity", "mean_free_path")
        }
        inertia = dataclasses.replace(inertia, added_mass=False, **as_given)
    return dataclasses.replace(problem, flow=earlier, inertia=inertia, interpolation="constant", edition=1)


def _with_stored_patches(mesh: Mesh, names: Mapping[str, Any], kinds: Mapping[str, Any]) -> Mesh:
    """Patches that readers have since cut out go back to those that they were part of."""
    patches = {name: mesh.patches.get(name, np.zeros(0, int)) for name in names}
    gone = [name for name in names if name not in mesh.patches]
    for name in (name for name in mesh.patches if name not in names):
        is_flat = mesh.patch_kinds.get(name) == "empty"
        wholes = [
            name.removesuffix(INFLOW).removesuffix(OUTFLOW),
            *(n for n in gone if (kinds[n] == "empty") == is_flat),
        ]
        whole = next((whole for whole in (*wholes, UNNAMED) if whole in names), name)
        patches[whole] = np.union1d(patches.get(whole, mesh.patches[name]), mesh.patches[name])
    return mesh.with_patches(
        patches, mesh.patch_kinds | {n: kind for n, kind in kinds.items() if isinstance(kind, str)}
    )
