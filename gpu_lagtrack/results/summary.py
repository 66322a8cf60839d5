"""Gather the state of a run into ``Results``."""

import dataclasses

from ..base.arrays import Array
from ..base.exact_sums import FRACTION_BITS
from ..mesh.boundaries import describe
from ..tracking.engine import Engine
from ..tracking.history import DECAYED, MASS, History
from ..tracking.particles import Counts
from ..version import __version__
from .results import Results


def summarise(
    engine: Engine,
    history: History,
    time: float,
    counts: Counts,
    dropped: Array,
    legs: list[tuple[float, float, float]],
) -> Results:
    team, tallies = engine.team, engine.tallies
    kilograms = tallies.units.mass / 2**FRACTION_BITS
    cloud = dropped + team.sum(history.cloud_sums(moments=False))
    released = team.sum(engine.released_mass)
    period = float(tallies.period(engine.problem.start, time))
    arrays = {
        **{f"cells/{name}": values for name, values in tallies.cell_fields(team, period).items()},
        **{f"faces/{name}": values for name, values in tallies.face_fields(team).items()},
        **history.arrays(),
        "ages/edges": tallies.age_edges(),
        "ages/mass": tallies.read("ages", team) * tallies.kilograms,
    }
    if engine.problem.inertia is not None:
        arrays["sizes/diameter"] = engine.size_middles
        arrays["sizes/released"] = released.astype(float) * kilograms
        arrays["sizes/mass"] = tallies.read("sizes", team) * tallies.kilograms
    info = {
        "version": __version__,
        "backend": engine.backend.name,
        "seed": engine.problem.seed,
        "time": time,
        "averaging_period": period,
        "settings": engine.problem.settings() | {"dt": sorted({dt for _, dt, _ in legs})},
        "counts": dataclasses.asdict(counts),
        "boundaries": {name: describe(kind) for name, kind in engine.boundaries.kinds.items()},
        "sources": [emitter.name for emitter in engine.emitters],
        "probes": list(engine.problem.tally.probes) if engine.problem.tally else [],
        "mass": {
            "released": released.sum() * kilograms,
            "active": cloud[MASS] * kilograms,
            "decayed": cloud[DECAYED] * kilograms + float(tallies.read("decayed", team)[0]) * tallies.kilograms,
        },
    }
    return Results(engine.mesh, info, arrays)
