"""Which parts of the kernels a problem needs."""

from ..base.layout import Features, Tallied
from ..errors import InputError
from ..problem.flow import FlowSeries
from ..problem.models import WellMixed
from ..problem.problem import SCHEMES, Problem
from .boundaries import BoundaryTables


def features_of(problem: Problem, tables: BoundaryTables, turbulent: bool) -> Features:
    well_mixed = isinstance(problem.model, WellMixed)
    for name, kind in tables.kinds.items():
        if kind == "wall-function" and well_mixed:
            raise InputError(f"Patch '{name}': wall-function needs the SimplifiedLangevin model. Or use mirror.")
    return Features(
        scheme=SCHEMES[problem.scheme],
        well_mixed=well_mixed,
        turbulent=turbulent,
        flat=tables.flat,
        periodic=bool(tables.pairs),
        unsteady=isinstance(problem.flow, FlowSeries),
        tally=Tallied(0 if problem.tally is None else 1 + problem.tally.motion),
        inertial=problem.inertia is not None,
    )
