"""A resumed run keeps the physics that it began with, whatever has become the default since.

A checkpoint records its edition; one without is of the first. Where code depends on it, it reads ``problem.edition``.

1. Checkpoint format 1. One velocity in each cell, inlets that let eddies out, no use of the density but for the
   pressure, isotropic turbulence, air as the fluid unless given, walls that catch every centre that reaches them, and
   drops whose every swing is resolved.
2. The present one.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .flow import Flow, FlowSeries
from .problem import Problem

FIRST_FIELDS = ("velocity", "k", "epsilon", "omega", "sigma", "timescale", "pressure", "density")


def as_first_edition(problem: Problem, identity: Mapping[str, Any]) -> Problem:
    """The problem as the run with this stored identity saw it."""
    flow, digests = problem.flow, identity["flow"]

    def as_then(frame: Flow) -> Flow:
        fields: dict[str, Any] = {name: values for name, values in frame.fields.items() if name in FIRST_FIELDS}
        then = Flow(frame.mesh, **fields, pressure_holds_k=frame.pressure_holds_k)
        if "density" in fields and then.digest() not in digests:  # readers dropped it unless a pressure needed it
            del then.fields["density"]
            then.pressure_is_kinematic = True
        return then

    earlier = as_then(flow) if isinstance(flow, Flow) else FlowSeries(flow.times, lambda index: as_then(flow[index]))
    inertia = problem.inertia
    if inertia is not None:  # plain numbers do not give way to the flow's
        as_given: dict[str, Any] = {
            name: float(getattr(inertia, name)) for name in ("fluid_density", "viscosity", "mean_free_path")
        }
        inertia = dataclasses.replace(inertia, **as_given)
    return dataclasses.replace(problem, flow=earlier, inertia=inertia, interpolation="constant", edition=1)
