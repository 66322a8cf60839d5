"""The driver that users hold."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

from .base import checks
from .base.arrays import Array
from .base.ranks import Team
from .base.stops import deferred_ctrl_c, never
from .errors import InputError, warn
from .mesh.boundaries import Boundary, plain_kinds
from .problem.backward import reversed_flow, reversed_problem
from .problem.flow import Flow, check_same_mesh
from .problem.inertia import Inertia
from .problem.models import Model, WellMixed
from .problem.problem import Problem
from .problem.series import FlowSeries
from .problem.sources import Source
from .problem.tally import Tally
from .results.results import Results
from .results.summary import summarise
from .tracking.particles import Counts, Finished, Particles
from .tracking.replay import replay
from .tracking.run_loop import RunLoop, RunOptions


class Simulation:
    """Particles from some sources, in a flow.

    Args:
        flow: A `Flow`, or a `FlowSeries` if it is unsteady.
        sources: One source or several. Particle ids count up from 0 in their order.
        model: `WellMixed()`, the default, or `SimplifiedLangevin()`.
        boundaries: Kinds by patch name, over those in the file: `"mirror"`, `"open"`, `"stick"`, `"rebound"`,
            `"empty"`, `"wall-function"`, a `Stick`, an `Absorb`, a `Rebound` or a `Periodic`.
        scheme: `"windowed"`, or one of the paper's: `"cell-to-cell"`, `"single-step"`, `"anticipating"`.
        interpolation: Of the mean velocity. `"linear"`, the default for `windowed`, varies inside each cell,
            conserves mass and respects walls. `"constant"`, the default for the paper's schemes, is the cell's value.
        backward: The sources are receptors, and the tally maps what each cell gives them. Time still counts up from
            `start`, and an unsteady flow runs from its last time to its first.
        seed: Of the random streams. With a particle's id it decides the whole trajectory.
        backend: `"cuda"`, `"cpu"` or `"numpy"`; `"auto"` takes the first of them that works.
        threads: For `cpu`. Default: the cores, shared among the ranks.
        start: The clock's first reading (s). Default: 0, or an unsteady flow's first time.
        window: The longest window of the `windowed` scheme, in units of T_L.
        inertia: An `Inertia` for droplets or dust. Without it the particles are tracers.
        decay_rate: First-order loss of mass (1/s).
        tally: A `Tally`, for concentrations. Boundaries are always tallied.
        trajectories: How many particles' paths are recorded.
        keep_finished: Keep the last state of the particles that end, for `finished`.
        max_lost: The run stops when more particles than this cannot be tracked.
        batch_size: Particles in memory at once. Default: all.
        comm: An `mpi4py` communicator whose ranks share the particles.
    """

    def __init__(
        self,
        flow: Flow | FlowSeries,
        sources: Iterable[Source] | Source,
        *,
        model: Model | None = None,
        boundaries: Mapping[str, Boundary] | None = None,
        scheme: str = "windowed",
        interpolation: str | None = None,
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
        backward: bool = False,
    ) -> None:
        if start is None:
            start = flow.times[0] if isinstance(flow, FlowSeries) else 0.0
        problem = Problem(
            flow=flow,
            sources=list(sources) if isinstance(sources, Iterable) else [sources],
            model=model or WellMixed(),
            boundaries=plain_kinds(boundaries or {}),
            scheme=scheme,
            interpolation=("linear" if scheme == "windowed" else "constant")
            if interpolation is None
            else interpolation,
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
        self._loop = RunLoop(reversed_problem(problem) if backward else problem, options, Team(comm))
        self._flow, self._flow_replaced = flow, False
        if (unknown := self._loop.engine.boundaries.unknown) and self._loop.team.rank == 0:
            self._loop.notes.append(f"Patches of unknown kind are mirrors: {', '.join(unknown)}.")
            warn(f"{self._loop.notes[-1]} Set boundaries to change that.")

    @property
    def flow(self) -> Flow | FlowSeries:
        """The flow in force."""
        return self._flow

    @property
    def time(self) -> float:
        """The clock's reading (s)."""
        return self._loop.time

    @property
    def backend(self) -> str:
        """`"cuda"`, `"cpu"` or `"numpy"`: the one in use."""
        return self._loop.engine.backend.name

    @property
    def boundaries(self) -> dict[str, Boundary]:
        """The kind of every patch in this run."""
        return dict(self._loop.engine.boundaries.kinds)

    @property
    def counts(self) -> Counts:
        """The `Counts`, over all ranks."""
        return self._loop.counts

    @property
    def particles(self) -> Particles:
        """This rank's active `Particles`, by id. Reading them makes a copy."""
        if self._loop.options.batch_size is not None:
            raise InputError("A run in batches keeps no particles. Read its results(), or leave batch_size out.")
        return self._loop.particles()

    @property
    def finished(self) -> Finished:
        """This rank's `Finished` particles. It needs `keep_finished=True`."""
        if not self._loop.engine.keep_finished:
            raise InputError("Finished particles are kept only on request: Simulation(..., keep_finished=True).")
        return self._loop.finished()

    @property
    def lost(self) -> Finished:
        """This rank's particles that could not be tracked, as `Finished`. See `replay`."""
        return self._loop.lost()

    def run(self, until: float, dt: float, *, every: float | None = None, progress: bool = False) -> "Simulation":
        """Go on in time, and return the simulation. It may be called again.

        Args:
            until: The time to reach (s).
            dt: The step (s). With the default scheme the answer does not depend on it, and a longer one is cheaper.
            every: The time between samples of the history (s). Default: no samples.
            progress: Show a progress bar.
        """
        with deferred_ctrl_c() if self._loop.team.size == 1 else nullcontext(never) as asked_to_stop:
            self._loop.run(until, dt, every, progress, asked_to_stop=asked_to_stop)
        return self

    def results(self) -> Results:
        """The `Results` so far. Under MPI, every rank must call it."""
        return summarise(self._loop)

    def set_flow(self, flow: Flow) -> None:
        """Replace the fields from now on.

        Args:
            flow: A `Flow` on the same mesh. CuPy arrays stay on the device. Give a `flux` if you have one: without it,
                linear interpolation takes about three times as long to set up.
        """
        if isinstance(self._flow, FlowSeries) or self._loop.options.batch_size is not None:
            raise InputError("set_flow needs a simulation that began with one Flow and runs without batch_size.")
        check_same_mesh(flow, self._loop.engine.mesh, "The new flow")
        self._loop.replace_flow(reversed_flow(flow) if self._loop.problem.backward else flow)
        self._flow, self._flow_replaced = flow, True

    def replay(self, particle_id: int) -> Array:
        """Track one particle again, alone. Returns rows of time (s), x, y, z (m): at birth, and after each step.

        Args:
            particle_id: Its id.
        """
        if self._flow_replaced:
            raise InputError("A run that used set_flow cannot be replayed: its earlier flows are gone.")
        particle_id = checks.whole("The particle's id", particle_id, 0, self._loop.engine.total - 1)
        return replay(self._loop, particle_id)

    def __repr__(self) -> str:
        return f"<Simulation at {self._loop.time:g} s on {self._loop.engine.backend.describe()}: {self._loop.counts}>"


def run_loop_of(sim: Simulation) -> RunLoop:
    """For the layers above. It is no attribute, because it is no part of the public interface."""
    return sim._loop
