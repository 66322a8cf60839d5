"""Track one particle of a run again, alone."""

import numpy as np

from ..base.arrays import Array
from ..base.ranks import Team
from .engine import Engine
from .particles import active_particles, finished_particles
from .run_loop import RunLoop
from .schedule import Grid


def replay(loop: RunLoop, particle_id: int) -> Array:
    """Rows of time, x, y, z: at birth, after each step, and where the particle ended."""
    alone = Engine(loop.problem, loop.engine.backend.name, 1, Team(), keep_finished=True)
    number, turn = alone.emitter.turns_of(np.array([particle_id]))
    place = int((alone.emitter.sources["first_id"][number] + turn)[0])
    alone.restrict(place, place + 1)
    now = float(alone.emitter.births(number, turn)[0])
    alone.frames.seek(now)
    alone.release(now)
    path = [np.r_[now, active_particles(alone).position[0]]]
    for origin, dt, end in loop.legs:
        while now < end:
            before, now = now, min(Grid(origin, dt).after(now), end)
            alone.advance(before, now, origin, dt)
            alone.compact()
            if alone.store.retired:
                last = finished_particles(alone, alone.store.retired)
                return np.array([*path, np.r_[last.time, last.position[0]]])
            path.append(np.r_[now, active_particles(alone).position[0]])
    return np.array(path)
