"""The driver that users hold."""

from collections.abc import Iterable, Mapping
from typing import Any

from .base import checks
from .base.arrays import Array
from .base.ranks import Team
from .errors import InputError, warn
from .mesh.boundaries import Boundary
from .problem.flow import Flow, FlowSeries, check_same_mesh
from .problem.inertia import Inertia
from .problem.models import Model, WellMixed
from .problem.problem import Problem
from .problem.sources import Source
from .problem.tally import Tally
from .results.results import Results
from .results.summary import summarise
from .tracking.particles import Counts, Finished, Particles
from .tracking.replay import replay
from .tracking.run_loop import RunLoop, RunOptions


class Simulation:
    """Particles from ``sources`` in a ``flow``. ``docs/python.md`` describes every argument."""

    def __init__(
        self,
        flow: Flow | FlowSeries,
        sources: Iterable[Source] | Source,
        *,
        model: Model | None = None,
        boundaries: Mapping[str, Boundary] | None = None,
        scheme: str = "windowed",
        seed: int = 0,
        backend: str = "auto",
        threads: int | None = None,
        start: float | None = None,
        window: float = 0.25,
        inertia: Inertia | None = None,
        decay_rate: float = 0.0,
        tally: Tally | None = None,
        trajectories: int = 0,
        keep_finished: bool = False,
        max_lost: int = 10,
        batch_size: int | None = None,
        comm: Any = None,
    ) -> None:
        if start is None:
            start = flow.times[0] if isinstance(flow, FlowSeries) else 0.0
        problem = Problem(
            flow=flow,
            sources=list(sources) if isinstance(sources, Iterable) else [sources],
            model=model or WellMixed(),
            boundaries=boundaries or {},
            scheme=scheme,
            seed=checks.whole("seed", seed, 0, 2**64 - 1),
            start=checks.number("start", start),
            window=checks.positive("window", window),
            inertia=inertia,
            decay_rate=checks.number("decay_rate", decay_rate, 0),
            tally=tally,
        )
        options = RunOptions(
            backend=backend,
            threads=None if threads is None else checks.whole("threads", threads, 1, 4096),
            trajectories=checks.whole("trajectories", trajectories, 0, 100_000),
            keep_finished=keep_finished,
            max_lost=checks.whole("max_lost", max_lost, 0),
            batch_size=None if batch_size is None else checks.whole("batch_size", batch_size),
        )
        self._loop = RunLoop(problem, options, Team(comm))
        self._flow, self._flow_replaced = flow, False
        if (unknown := self._loop.engine.boundaries.unknown) and self._loop.team.rank == 0:
            warn(f"Patches of unknown kind are mirrors: {', '.join(unknown)}. Set boundaries to change that.")

    @property
    def flow(self) -> Flow | FlowSeries:
        return self._flow

    @property
    def time(self) -> float:
        return self._loop.time

    @property
    def backend(self) -> str:
        """``"cuda"``, ``"cpu"`` or ``"numpy"``: the one in use."""
        return self._loop.engine.backend.name

    @property
    def boundaries(self) -> dict[str, Boundary]:
        """The kind of every patch in this run."""
        return dict(self._loop.engine.boundaries.kinds)

    @property
    def counts(self) -> Counts:
        """Over all ranks."""
        return self._loop.counts

    @property
    def particles(self) -> Particles:
        """The active particles of this rank, by id."""
        if self._loop.options.batch_size is not None:
            raise InputError("A run in batches keeps no particles. Read its results(), or leave batch_size out.")
        return self._loop.particles()

    @property
    def finished(self) -> Finished:
        """Where and when this rank's particles ended."""
        if not self._loop.engine.keep_finished:
            raise InputError("Finished particles are kept only on request: Simulation(..., keep_finished=True).")
        return self._loop.finished()

    @property
    def lost(self) -> Finished:
        """The last state of this rank's particles that could not be tracked. See ``replay``."""
        return self._loop.lost()

    def run(self, until: float, dt: float, *, every: float | None = None, progress: bool = False) -> "Simulation":
        """Go on to the time ``until`` in steps of ``dt``, sampling the history ``every`` so many seconds."""
        self._loop.run(until, dt, every, progress)
        return self

    def results(self) -> Results:
        """The tallies and the history so far. Under MPI, every rank must call it."""
        return summarise(self._loop)

    def set_flow(self, flow: Flow) -> None:
        """Replace the fields, on the same mesh, from now on."""
        if isinstance(self._flow, FlowSeries) or self._loop.options.batch_size is not None:
            raise InputError("set_flow needs a simulation that began with one Flow and runs without batch_size.")
        check_same_mesh(flow, self._loop.engine.mesh, "The new flow")
        self._loop.replace_flow(flow)
        self._flow, self._flow_replaced = flow, True

    def replay(self, particle_id: int) -> Array:
        """Track one particle again, alone. Rows of time, x, y, z at birth and after each step, to its end."""
        if self._flow_replaced:
            raise InputError("A run that used set_flow cannot be replayed: its earlier flows are gone.")
        particle_id = checks.whole("The particle's id", particle_id, 0, self._loop.engine.total - 1)
        return replay(self._loop, particle_id)

    def __repr__(self) -> str:
        return f"<Simulation at {self._loop.time:g} s on {self._loop.engine.backend.describe()}: {self._loop.counts}>"


def run_loop_of(sim: Simulation) -> RunLoop:
    """For the layers above. It is no attribute, because it is no part of the public interface."""
    return sim._loop
