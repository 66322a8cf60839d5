"""Which parts of the kernels a problem needs."""

import numpy as np

from ..base.arrays import dot, to_host
from ..base.layout import Features, Tallied
from ..errors import InputError
from ..problem.flow import Flow
from ..problem.models import WellMixed
from ..problem.problem import SCHEMES, Problem
from ..problem.series import FlowSeries
from .boundaries import BoundaryTables
from .spheres import Spheres

CALM = 1e-3  # of the mean speed: turbulence below this does not count
CALM_VOLUME = 0.1


def features_of(problem: Problem, tables: BoundaryTables, first: Flow, spheres: Spheres | None) -> Features:
    well_mixed = isinstance(problem.model, WellMixed)
    for name, kind in tables.kinds.items():
        if kind == "wall-function" and well_mixed:
            raise InputError(f"Patch '{name}': wall-function needs the SimplifiedLangevin model. Or use mirror.")
    return Features(
        scheme=SCHEMES[problem.scheme],
        well_mixed=well_mixed,
        turbulent=first.is_turbulent,
        flat=tables.flat,
        periodic=len(tables.pairs),
        coupled=len(tables.facing) > 0,
        unsteady=isinstance(problem.flow, FlowSeries),
        tally=Tallied(0 if problem.tally is None else 1 + problem.tally.motion),
        inertial=problem.inertia is not None,
        falling=bool(spheres and spheres.are_falling),
        pushed=bool(spheres and (spheres.drag["beta"] or first.rotating)),
        anisotropic=well_mixed and "stress" in first.fields,
        degree=0 if problem.interpolation == "constant" else 2 if _is_calm(first) else 1,
    )


def _is_calm(flow: Flow) -> bool:
    """Whether much of the flow has too little turbulence to hide the small errors of a path."""
    if flow.k is None:
        return True
    volumes, velocity = flow.mesh.cell_volumes, to_host(flow.velocity)
    calm = to_host(flow.k) < CALM**2 * np.average(dot(velocity, velocity), weights=volumes)
    return bool(np.average(calm, weights=volumes) > CALM_VOLUME)
