"""Gather the state of a run into ``Results``."""

import dataclasses

from ..base.cloud_sums import DECAYED, MASS
from ..base.exact_sums import FRACTION_BITS
from ..base.layout import Kind
from ..mesh.boundaries import describe
from ..tracking.run_loop import RunLoop
from ..version import __version__
from .results import Results


def unreleased_note(loop: RunLoop) -> list[str]:
    late = loop.engine.total - loop.counts.released
    return [f"{late:,} of {loop.engine.total:,} particles were not released: their time is after {loop.time:g} s."] * (
        late > 0
    )


def summarise(loop: RunLoop) -> Results:
    engine, history, time = loop.engine, loop.history, loop.time
    team, tallies = engine.team, engine.tallies
    kilograms = tallies.units.mass / 2**FRACTION_BITS
    cloud = loop.dropped + team.sum(history.cloud_sums())
    released = team.sum(engine.released_mass)
    period = float(tallies.period(engine.problem.start, time))
    is_open = (engine.boundaries.rules["kind"] == Kind.OPEN)[engine.boundaries.faces["patch"]]
    arrays = {
        **{f"cells/{name}": values for name, values in tallies.cell_fields(period).items()},
        **{f"faces/{name}": values for name, values in tallies.face_fields(is_open).items()},
        **history.arrays(time),
        "ages/edges": tallies.age_edges(),
        "ages/mass": tallies.read("ages") * tallies.kilograms,
    }
    if engine.problem.inertia is not None:
        arrays["sizes/diameter"] = engine.size_middles
        arrays["sizes/released"] = released.astype(float) * kilograms
        arrays["sizes/mass"] = tallies.read("sizes") * tallies.kilograms
    info = {
        "version": __version__,
        "backend": engine.backend.name,
        "seed": engine.problem.seed,
        "time": time,
        "averaging_period": period,
        "settings": engine.problem.settings() | {"dt": sorted({dt for _, dt, _ in loop.legs})},
        "counts": dataclasses.asdict(loop.counts),
        "boundaries": {name: describe(kind) for name, kind in engine.boundaries.kinds.items()},
        "fluid": engine.spheres and engine.spheres.fluid.describe(),
        "velocity_frame": "relative to the rotating zone that a particle is in"
        if engine.frames.nearer.zones.shape[0] > 1
        else "fixed",
        "notes": list(dict.fromkeys([*loop.notes, *unreleased_note(loop)])),
        "sources": engine.emitter.names,
        "probes": list(engine.problem.tally.probes) if engine.problem.tally else [],
        "mass": {
            "released": released.sum() * kilograms,
            "active": cloud[MASS] * kilograms,
            "decayed": cloud[DECAYED] * kilograms + float(tallies.read("decayed")[0]) * tallies.kilograms,
        },
    }
    return Results(engine.mesh, info, arrays)
