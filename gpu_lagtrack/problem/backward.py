"""Backward tracking. `WellMixed` in the reversed flow is its own adjoint, so receptors take the place of sources."""

import dataclasses

from ..base.arrays import Array, beside
from ..errors import InputError
from .flow import Flow
from .models import WellMixed
from .problem import Problem
from .series import FlowSeries

EVEN_DENSITY = 0.02  # of its mean: the most that the density may vary by


def reversed_problem(problem: Problem) -> Problem:
    obstacles = {
        "inertial particles": problem.inertia is not None,
        "SimplifiedLangevin": not isinstance(problem.model, WellMixed),
        "a source with a velocity": any(source.velocity is not None for source in problem.sources),
    }
    for name in (name for name, is_present in obstacles.items() if is_present):
        raise InputError(f"backward=True cannot reverse {name}. Use tracers with WellMixed, or run forward.")
    flow = problem.flow
    if isinstance(flow, Flow):
        return dataclasses.replace(problem, flow=reversed_flow(flow), backward=True)
    times = flow.times[0] + (flow.times[-1] - flow.times[::-1])
    series = FlowSeries(times, lambda index: reversed_flow(flow[len(flow) - 1 - index]), period=flow.period)
    return dataclasses.replace(problem, flow=series, backward=True)


def reversed_flow(flow: Flow) -> Flow:
    if "density" in flow.fields and _varies(flow.fields["density"]):
        raise InputError(
            "backward=True cannot reverse a flow whose density varies. Run forward; or, to take the density as "
            "uniform, give read_flow one number for it."
        )
    given = {"velocity": flow.velocity, "flux": flow.flux, "wall_velocity": flow.wall_velocity}
    zones = [dataclasses.replace(zone, omega=-zone.omega) for zone in flow.rotating]
    return flow.changed(
        rotating=zones, **{name: _minus(values) for name, values in given.items() if values is not None}
    )


def _varies(density: Array) -> bool:
    with beside(density):
        return bool(density.max() - density.min() > EVEN_DENSITY * density.mean())


def _minus(values: Array) -> Array:
    with beside(values):
        return -values
