"""The loop that takes a run through its batches, steps and samples, and the state that it needs for that."""

import math
import time as wall
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backends.base import select
from ..base import checks
from ..base.arrays import format_point
from ..base.constants import CLOUD_SUMS
from ..base.layout import Counter, State
from ..base.progress import progress_bar
from ..base.ranks import Team
from ..base.stops import StoppedError, StopRequest, never
from ..errors import InputError, LostParticlesError, warn
from ..problem.flow import Flow
from ..problem.problem import Problem
from ..problem.series import FlowSeries
from .engine import Engine
from .history import History
from .particles import Counts, Finished, Particles, active_particles, finished_particles
from .saved_state import Resumable, SavedState
from .schedule import Grid

LEG_SECONDS = 0.5  # between two looks at a run that is watched
MOST_SAMPLES = 10**6


@dataclass(frozen=True)
class RunOptions:
    """How a problem is run. None of these changes a trajectory."""

    backend: str
    threads: int | None
    trajectories: int
    keep_finished: bool
    max_lost: int
    batch_size: int | None


class RunLoop:
    """A new piece of state goes into ``save`` and ``restore`` of the part that holds it; a new part into ``_parts``."""

    def __init__(self, problem: Problem, options: RunOptions, team: Team) -> None:
        self.options, self.team = options, team
        self.notes: list[str] = []  # all that the user was told, for the results
        self.first_digests: list[str] = []  # of the flows, if the run began in the first edition
        self.begin(problem)

    def begin(self, problem: Problem) -> None:
        """Start from the beginning, with this problem."""
        options, self.problem = self.options, problem
        self.engine = Engine(
            problem, options.backend, options.threads, self.team, options.keep_finished, options.trajectories
        )
        self.history = History(self.engine, options.trajectories)
        self.time, self._batch = problem.start, 0
        self._steps: Grid | None = None
        self._ahead = self.time  # after a stop in the middle of a step, some particles are this far
        self.legs: list[tuple[float, float, float]] = []  # origin, dt and end: what a replay repeats
        self.dropped = np.zeros(CLOUD_SUMS, object)  # the survivors of earlier batches
        self._particles: Particles | None = None
        self._notes_told = 0
        self._check_memory()
        self._start_batch()

    def _parts(self) -> list[Resumable]:
        return [self.engine, self.engine.tallies, self.engine.paths, self.history]

    def save(self, state: SavedState) -> None:
        for part in self._parts():
            part.save(state)
        state.values |= {
            "time": self.time,
            "ahead": self._ahead,
            "batch": self._batch,
            "steps": None if self._steps is None else [self._steps.origin, self._steps.spacing],
            "legs": self.legs,
            "dropped": self.dropped.tolist(),
        }

    def restore(self, state: SavedState) -> None:
        for part in self._parts():
            part.restore(state)
        values = state.values
        self.time, self._batch = values["time"], values["batch"]
        self._ahead = values.get("ahead", self.time)
        self._steps = None if values["steps"] is None else Grid(*values["steps"])
        self.legs = [tuple(leg) for leg in values["legs"]]
        self.dropped = np.array(values["dropped"], object)
        self.engine.frames.seek(self.time)
        self._count()

    def particles(self) -> Particles:
        if self._particles is None:
            self._particles = active_particles(self.engine)
        return self._particles

    def finished(self) -> Finished:
        self.engine.compact()
        return finished_particles(self.engine, self.engine.store.retired)

    def lost(self) -> Finished:
        self.engine.compact()
        blocks = [select(block, np.flatnonzero(block["state"] == State.LOST)) for block in self.engine.store.retired]
        return finished_particles(self.engine, blocks)

    def replace_flow(self, flow: Flow) -> None:
        self.engine.replace_flow(flow)
        self._particles = None
        self._tell_notes()

    def _check_memory(self) -> None:
        engine = self.engine
        starts = engine.emitter.sources["start"]
        puffs = engine.emitter.due(starts, engine.next_turn, engine.last_turn)
        at_once = int(max(puffs[starts == self.problem.start].sum(), puffs.max()))
        at_once = min(at_once, self.options.batch_size or at_once)
        cure = "Lower the count, set batch_size, or use more MPI ranks."
        engine.check_memory(f"{at_once:,} particles", at_once / self.team.size * engine.bytes_per_particle, cure)

    def _start_batch(self) -> None:
        engine, size = self.engine, self.options.batch_size or self.engine.total
        self.time = self.problem.start
        engine.restrict(self._batch * size, (self._batch + 1) * size)
        engine.frames.seek(self.time)
        engine.release(self.time)
        self._count()

    def _count(self) -> None:
        totals = self.team.sum(np.array([*self.engine.local_counters(), self.engine.released], object)).tolist()
        ended = totals[Counter.ESCAPED : Counter.LOST + 1]
        self.counts: Counts = Counts(totals[-1], totals[-1] - sum(ended), *ended, *totals[Counter.SUBSTEPS : -1])
        self._particles = None
        self._note_bounces()
        self._tell_notes()

    def _note_bounces(self) -> None:
        spheres = self.engine.spheres
        if spheres and spheres.default_mirrors and self.counts.crossings:
            bounced = dict(zip(self.engine.mesh.patches, self.engine.tallies.read("bounces"), strict=True))
            if names := [name for name in spheres.default_mirrors if bounced[name]]:
                spheres.default_mirrors = [name for name in spheres.default_mirrors if name not in names]
                self.engine.frames.build.notes.append(
                    f"Particles bounce off walls that are only mirrors: {', '.join(names)}. None is deposited there. "
                    'Set them "stick" or "rebound"; or "mirror", if that is meant.'
                )

    def _tell_notes(self) -> None:
        notes = self.engine.frames.build.notes
        notes[:] = dict.fromkeys(notes)  # each new flow may repeat them
        for note in notes[self._notes_told :] if self.team.rank == 0 else ():
            warn(note)
        self.notes += notes[self._notes_told :]
        self._notes_told = len(notes)

    def is_spent(self) -> bool:
        return self.options.batch_size is not None and self._batch * self.options.batch_size >= self.engine.total

    def check_run(self, until: float, dt: float, every: float | None) -> Grid:
        dt = checks.positive("dt", dt)
        if checks.number("until", until) < self.time - 1e-9 * abs(self.time):
            raise InputError(f"until is {until:g} s, and the simulation is already at {self.time:g} s.")
        if self._ahead > self.time and until < self._ahead - 1e-9 * abs(self._ahead):
            raise InputError(f"until is {until:g} s, and the run was stopped with some particles at {self._ahead:g} s.")
        flow = self.problem.flow
        if isinstance(flow, FlowSeries) and until > flow.end + 1e-9 * np.ptp(flow.times):
            raise InputError(f"until is {until:g} s, and the unsteady flow ends at {flow.times[-1]:g} s.")
        if every is not None and until - self.time > MOST_SAMPLES * checks.positive("every", every):
            raise InputError(f"every = {every:g} s would give more than {MOST_SAMPLES:,} samples. Lengthen it.")
        if self.is_spent():
            raise InputError("A run in batches cannot go on: its particles are gone. Start one with a later until.")
        steps = self._steps
        # Going on along the same grid makes two runs identical to one.
        if steps is None or steps.spacing != dt or not (steps.holds(self.time) or every is not None):
            steps = Grid(self.time, dt)
        steps.check("dt", until)
        return steps

    def run(
        self,
        until: float,
        dt: float,
        every: float | None,
        progress: bool,
        watch: Callable[[bool], None] | None = None,
        asked_to_stop: StopRequest = never,
        look_at: float = -math.inf,
    ) -> None:
        """``watch`` is called between legs, on all ranks, and told whether a sample was just taken. A leg ends at
        ``look_at``, which is the end of a step.

        A run on one rank meets a request to stop within a step: it calls ``watch`` once more, and returns.
        Ranks would each stop somewhere else, so they leave it to ``watch``.
        """
        self.engine.backend.asked_to_stop = asked_to_stop if self.team.size == 1 else never
        try:
            self._run(until, dt, every, progress, watch, look_at)
        except StoppedError:
            if watch:
                watch(False)
        finally:
            self.engine.backend.asked_to_stop = never

    def _run(
        self,
        until: float,
        dt: float,
        every: float | None,
        progress: bool,
        watch: Callable[[bool], None] | None,
        look_at: float,
    ) -> None:
        self._steps = steps = self.check_run(until, dt, every)
        start, until = self.problem.start, max(float(until), self.time)
        samples = None if every is None else Grid(start, float(every))
        batches = math.ceil(self.engine.total / (self.options.batch_size or self.engine.total))
        began = self.time if self.options.batch_size is None else start
        stride = 1 if any(self.team.gather(bool(progress or watch))) else None
        with progress_bar(progress and self.team.rank == 0) as report:
            while True:
                if samples is not None and self.time == start:
                    self.history.record(start)
                    if watch:
                        watch(True)
                while self.time < until:
                    sample = (
                        until
                        if samples is None or samples.after(self.time) >= samples.snap(until)
                        else samples.after(self.time)
                    )
                    stride, sampled = self._leg(steps, sample, stride, look_at)
                    if sampled and samples is not None:
                        self.history.record(self.time)
                    share = (self._batch + (self.time - began) / (until - began)) / batches
                    report(share, f"t = {self.time:.4g} s, {self.counts.active:,} active")
                    if watch:
                        watch(sampled)
                if self.options.batch_size is None or not self._next_batch(batches):
                    return

    def _leg(self, steps: Grid, goal: float, stride: int | None, look_at: float) -> tuple[int | None, bool]:
        """Advance by ``stride`` steps at most. Returns the next stride, and whether the goal was reached."""
        end, clock = steps.snap(goal), wall.perf_counter()
        stop = end if stride is None else min(end, steps.after(self.time, stride))
        stop = look_at if self.time < look_at < stop else stop
        try:
            self.engine.advance(self.time, stop, steps.origin, steps.spacing)
        except (KeyboardInterrupt, StoppedError):
            self._ahead = max(self._ahead, stop)
            if self.team.size == 1:
                self._count()  # some particles are ahead of the others, and another run takes up the rest
            raise
        self.time = goal if stop == end else stop
        if self._batch == 0:
            same = (
                bool(self.legs) and self.legs[-1][:2] == (steps.origin, steps.spacing) and steps.holds(self.legs[-1][2])
            )
            self.legs[len(self.legs) - same :] = [(steps.origin, steps.spacing, stop)]
        lost_before = self.counts.lost
        self._count()
        if self.counts.lost > lost_before:
            self._report_lost()
        if stride is not None:
            seconds = max(self.team.gather(wall.perf_counter() - clock))
            stride = max(1, min(int(stride * min(4, LEG_SECONDS / seconds)), 2**40 if stop < end else stride))
        return stride, stop == end

    def _next_batch(self, batches: int) -> bool:
        self.dropped += self.team.sum(self.history.cloud_sums())
        self.engine.compact()
        self.engine.store.blocks.clear()
        self.history.start_batch()
        self._batch += 1
        if self._batch < batches:
            self._start_batch()
        return self._batch < batches

    def _report_lost(self) -> None:
        lost = self.lost()
        rows = zip(lost.id[:5], lost.time, lost.position, lost.cell, strict=False)
        own = [f"id {i} at {t:g} s, at {format_point(x)} from cell {cell}" for i, t, x, cell in rows]
        listed = "; ".join([line for lines in self.team.gather(own) for line in lines][:5])
        message = (
            f"{self.counts.lost} particles could not be tracked: {listed}. Check the mesh there; "
            f"replay(id) repeats one."
        )
        if self.counts.lost > self.options.max_lost:
            raise LostParticlesError(f"{message} The run stops, as max_lost is {self.options.max_lost}.")
        warn(message)
