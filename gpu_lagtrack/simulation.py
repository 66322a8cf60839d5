"""The driver that users hold."""

import math
import time as wall
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .base import checks
from .base.arrays import Array, format_point
from .base.layout import Counter, State
from .base.progress import progress_bar
from .base.ranks import Team
from .errors import InputError, LostParticlesError, warn
from .mesh.boundaries import Boundary
from .problem.flow import Flow, FlowSeries, check_same_mesh
from .problem.inertia import Inertia
from .problem.models import Model, WellMixed
from .problem.problem import Problem
from .problem.sources import Source
from .problem.tally import Tally
from .results.results import Results
from .results.summary import summarise
from .tracking.engine import Engine
from .tracking.history import CLOUD_SUMS, History
from .tracking.particle_blocks import select
from .tracking.particles import Counts, Finished, Particles, active_particles, finished_particles
from .tracking.schedule import Grid

LEG_SECONDS = 0.5  # between two looks at a run that is watched
MOST_SAMPLES = 10**6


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
        threads = None if threads is None else checks.whole("threads", threads, 1, 4096)
        self._max_lost = checks.whole("max_lost", max_lost, 0)
        self._batch_size = None if batch_size is None else checks.whole("batch_size", batch_size)
        self._team = Team(comm)
        self._engine = engine = Engine(problem, backend, threads, self._team, keep_finished)
        self._history = History(engine, checks.whole("trajectories", trajectories, 0, 100_000))
        self._time, self._batch = problem.start, 0
        self._steps: Grid | None = None
        self._legs: list[tuple[float, float, float]] = []  # origin, dt and end: what a replay repeats
        self._dropped = np.zeros(CLOUD_SUMS, object)  # the survivors of earlier batches
        self._flow, self._flow_replaced = flow, False
        self._particles: Particles | None = None
        if engine.boundaries.unknown and self._team.rank == 0:
            warn(
                f"Patches of unknown kind are mirrors: {', '.join(engine.boundaries.unknown)}. "
                f"Set boundaries to change that."
            )
        self._check_memory()
        self._start_batch()

    @property
    def flow(self) -> Flow | FlowSeries:
        return self._flow

    @property
    def time(self) -> float:
        return self._time

    @property
    def backend(self) -> str:
        """``"cuda"``, ``"cpu"`` or ``"numpy"``: the one in use."""
        return self._engine.backend.name

    @property
    def boundaries(self) -> dict[str, Boundary]:
        """The kind of every patch in this run."""
        return dict(self._engine.boundaries.kinds)

    @property
    def counts(self) -> Counts:
        """Over all ranks."""
        return self._counts

    @property
    def particles(self) -> Particles:
        """The active particles of this rank, by id."""
        if self._batch_size is not None:
            raise InputError("A run in batches keeps no particles. Read its results(), or leave batch_size out.")
        if self._particles is None:
            self._particles = active_particles(self._engine)
        return self._particles

    @property
    def finished(self) -> Finished:
        """Where and when this rank's particles ended."""
        if not self._engine.keep_finished:
            raise InputError("Finished particles are kept only on request: Simulation(..., keep_finished=True).")
        self._engine.store.compact()
        return finished_particles(self._engine, self._engine.retired)

    @property
    def lost(self) -> Finished:
        """The last state of this rank's particles that could not be tracked. See ``replay``."""
        self._engine.store.compact()
        blocks = [select(block, np.flatnonzero(block["state"] == State.LOST)) for block in self._engine.retired]
        return finished_particles(self._engine, blocks)

    def run(self, until: float, dt: float, *, every: float | None = None, progress: bool = False) -> "Simulation":
        """Go on to the time ``until`` in steps of ``dt``, sampling the history ``every`` so many seconds."""
        self._run(until, dt, every, progress)
        return self

    def results(self) -> Results:
        """The tallies and the history so far. Under MPI, every rank must call it."""
        return summarise(self._engine, self._history, self._time, self._counts, self._dropped, self._legs)

    def set_flow(self, flow: Flow) -> None:
        """Replace the fields, on the same mesh, from now on."""
        if isinstance(self._flow, FlowSeries) or self._batch_size is not None:
            raise InputError("set_flow needs a simulation that began with one Flow and runs without batch_size.")
        check_same_mesh(flow, self._engine.mesh, "The new flow")
        self._engine.replace_flow(flow)
        self._flow, self._flow_replaced, self._particles = flow, True, None

    def replay(self, particle_id: int) -> Array:
        """Track one particle again, alone. Rows of time, x, y, z at birth and after each step, to its end."""
        if self._flow_replaced:
            raise InputError("A run that used set_flow cannot be replayed: its earlier flows are gone.")
        particle_id = checks.whole("The particle's id", particle_id, 0, self._engine.total - 1)
        alone = Engine(self._engine.problem, self.backend, 1, Team(), keep_finished=True)
        emitter = next(e for e in reversed(alone.emitters) if e.first_id <= particle_id)
        turn = emitter.turn_of(particle_id)
        alone.restrict(emitter.first_id + turn, emitter.first_id + turn + 1)
        now = float(emitter.birth(np.array([turn]))[0])
        alone.frames.seek(now)
        alone.release(now)
        path = [np.r_[now, active_particles(alone).position[0]]]
        for origin, dt, end in self._legs:
            while now < end:
                before, now = now, min(Grid(origin, dt).after(now), end)
                alone.advance(before, now, origin, dt)
                alone.store.compact()
                if alone.retired:
                    last = finished_particles(alone, alone.retired)
                    return np.array([*path, np.r_[last.time, last.position[0]]])
                path.append(np.r_[now, active_particles(alone).position[0]])
        return np.array(path)

    def __repr__(self) -> str:
        return f"<Simulation at {self._time:g} s on {self._engine.backend.describe()}: {self._counts}>"

    def _check_memory(self) -> None:
        engine = self._engine
        at_once = sum(e.due(e.start) for e in engine.emitters if e.start == engine.problem.start)
        at_once = max(at_once, *(e.due(e.start) for e in engine.emitters))
        at_once = min(at_once, self._batch_size or at_once)
        cure = "Lower the count, set batch_size, or use more MPI ranks."
        engine.check_memory(f"{at_once:,} particles", at_once / self._team.size * engine.bytes_per_particle, cure)

    def _start_batch(self) -> None:
        engine, size = self._engine, self._batch_size or self._engine.total
        self._time = engine.problem.start
        engine.restrict(self._batch * size, (self._batch + 1) * size)
        engine.frames.seek(self._time)
        engine.release(self._time)
        self._count()

    def _count(self) -> None:
        totals = self._team.sum(np.array([*self._engine.local_counters(), self._engine.released], object)).tolist()
        ended = totals[Counter.ESCAPED : Counter.LOST + 1]
        self._counts: Counts = Counts(totals[-1], totals[-1] - sum(ended), *ended, *totals[Counter.SUBSTEPS : -1])
        self._particles = None

    def _is_spent(self) -> bool:
        return self._batch_size is not None and self._batch * self._batch_size >= self._engine.total

    def _check_run(self, until: float, dt: float, every: float | None) -> Grid:
        dt = checks.positive("dt", dt)
        if checks.number("until", until) < self._time - 1e-9 * abs(self._time):
            raise InputError(f"until is {until:g} s, and the simulation is already at {self._time:g} s.")
        if isinstance(self._flow, FlowSeries) and until > self._flow.times[-1] + 1e-9 * np.ptp(self._flow.times):
            raise InputError(f"until is {until:g} s, and the unsteady flow ends at {self._flow.times[-1]:g} s.")
        if every is not None and until - self._time > MOST_SAMPLES * checks.positive("every", every):
            raise InputError(f"every = {every:g} s would give more than {MOST_SAMPLES:,} samples. Lengthen it.")
        if self._is_spent():
            raise InputError("A run in batches cannot go on: its particles are gone. Start one with a later until.")
        steps = self._steps
        # Going on along the same grid makes two runs identical to one.
        if steps is None or steps.spacing != dt or not (steps.holds(self._time) or every is not None):
            steps = Grid(self._time, dt)
        steps.check("dt", until)
        return steps

    def _run(
        self,
        until: float,
        dt: float,
        every: float | None,
        progress: bool,
        watch: Callable[[bool], None] | None = None,
    ) -> None:
        """``watch`` is called between legs, on all ranks, and told whether a sample was just taken."""
        self._steps = steps = self._check_run(until, dt, every)
        start, until = self._engine.problem.start, max(float(until), self._time)
        samples = None if every is None else Grid(start, float(every))
        batches = math.ceil(self._engine.total / (self._batch_size or self._engine.total))
        began = self._time if self._batch_size is None else start
        stride = 1 if any(self._team.gather(bool(progress or watch))) else None
        with progress_bar(progress and self._team.rank == 0) as report:
            while True:
                if samples is not None and self._time == start:
                    self._history.record(start)
                    if watch:
                        watch(True)
                while self._time < until:
                    sample = (
                        until
                        if samples is None or samples.after(self._time) >= samples.snap(until)
                        else samples.after(self._time)
                    )
                    stride, sampled = self._leg(steps, sample, stride)
                    if sampled and samples is not None:
                        self._history.record(self._time)
                    share = (self._batch + (self._time - began) / (until - began)) / batches
                    report(share, f"t = {self._time:.4g} s, {self._counts.active:,} active")
                    if watch:
                        watch(sampled)
                if self._batch_size is None or not self._next_batch(batches):
                    return

    def _leg(self, steps: Grid, goal: float, stride: int | None) -> tuple[int | None, bool]:
        """Advance by ``stride`` steps at most. Returns the next stride, and whether the goal was reached."""
        end, clock = steps.snap(goal), wall.perf_counter()
        stop = end if stride is None else min(end, steps.after(self._time, stride))
        try:
            self._engine.advance(self._time, stop, steps.origin, steps.spacing)
        except KeyboardInterrupt:
            if self._team.size == 1:
                self._count()  # some particles are ahead of the others, and another run takes up the rest
            raise
        self._time = goal if stop == end else stop
        if self._batch == 0:
            same = (
                bool(self._legs)
                and self._legs[-1][:2] == (steps.origin, steps.spacing)
                and steps.holds(self._legs[-1][2])
            )
            self._legs[len(self._legs) - same :] = [(steps.origin, steps.spacing, stop)]
        lost_before = self._counts.lost
        self._count()
        if self._counts.lost > lost_before:
            self._report_lost()
        if stride is not None:
            seconds = max(self._team.gather(wall.perf_counter() - clock))
            stride = max(1, min(int(stride * min(4, LEG_SECONDS / seconds)), 2**40 if stop < end else stride))
        return stride, stop == end

    def _next_batch(self, batches: int) -> bool:
        self._dropped += self._team.sum(self._history.cloud_sums(moments=False))
        self._engine.store.compact()
        self._engine.store.blocks.clear()
        self._history.start_batch()
        self._batch += 1
        if self._batch < batches:
            self._start_batch()
        return self._batch < batches

    def _report_lost(self) -> None:
        lost = self.lost
        rows = zip(lost.id[:5], lost.time, lost.position, lost.cell, strict=False)
        own = [f"id {i} at {t:g} s, at {format_point(x)} from cell {cell}" for i, t, x, cell in rows]
        listed = "; ".join([line for lines in self._team.gather(own) for line in lines][:5])
        message = (
            f"{self._counts.lost} particles could not be tracked: {listed}. Check the mesh there; "
            f"replay(id) repeats one."
        )
        if self._counts.lost > self._max_lost:
            raise LostParticlesError(f"{message} The run stops, as max_lost is {self._max_lost}.")
        warn(message)
