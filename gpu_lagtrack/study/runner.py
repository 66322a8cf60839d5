"""A run that writes its results to a folder, and survives being stopped."""

import math
import os
import signal
import time as wall
from pathlib import Path
from typing import Any

from ..base import checks
from ..base.ranks import world
from ..base.stops import StopRequest, stop_requests
from ..errors import InputError, InterruptedRunError, warn
from ..results.results import Results
from ..results.summary import unreleased_note
from ..simulation import Simulation, run_loop_of
from ..tracking.run_loop import RunLoop
from ..tracking.schedule import Grid
from . import checkpoint
from .lock import locked
from .output import CELL_FORMATS, Output, clear, own_files

DEFAULT_SAMPLES = 10


def run_study(
    sim: Simulation,
    folder: str | os.PathLike[str],
    *,
    until: float,
    dt: float,
    every: float | None = None,
    snapshots: bool = True,
    plots: bool = True,
    checkpoint_interval: float = 300.0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    cell_format: str = "pvd",
) -> Results:
    """Run a new simulation with files and checkpoints, and return its `Results`.

    A checkpoint is also written at the end, and on Ctrl-C or SIGTERM.

    Args:
        sim: A `Simulation` that has not run yet.
        folder: For the output.
        until, dt: The end time and the step (s).
        every: The time between samples (s). Default: about a tenth of the run.
        snapshots: Write the particles at each sample.
        plots: Draw pictures at the end, and write `report.html`.
        checkpoint_interval: Wall time between checkpoints (s).
        resume: Go on from the folder's checkpoint, also to a later `until`.
        overwrite: Replace the results that are there.
        progress: Show a progress bar.
        cell_format: Of the cell fields: `"pvd"` writes the mesh again at each sample, `"xdmf"` and `"vtkhdf"` once.
    """
    loop = run_loop_of(sim)
    folder, team, start = Path(folder), loop.team, loop.problem.start
    path = folder / checkpoint.NAME
    if sim.time != start or loop.legs:
        raise InputError(
            "run_study needs a simulation that has not run yet. Use sim.results().save(path) for this one."
        )
    if team.size == 1 and team.comm is None and world() is not None:
        raise InputError("Every MPI rank would write the same files. Pass comm=MPI.COMM_WORLD to Simulation.")
    loop.check_run(until, dt, every)
    checks.choice("cell_format", cell_format, CELL_FORMATS)
    checks.number("checkpoint_interval", checkpoint_interval, 0)
    team.on_root(lambda: check_folder(folder, resume, overwrite))
    with locked(folder, team):
        resuming = team.on_root(lambda: check_folder(folder, resume, overwrite))
        if every is None:
            usual = dt * max(1, round((until - start) / dt / DEFAULT_SAMPLES))
            every = checkpoint.stored_identity(path)["every"] if resuming else usual
        run = {"dt": dt, "every": every, "snapshots": snapshots, "until": until if loop.options.batch_size else None}
        if resuming:
            checkpoint.adopt_edition(loop, path)
        identity = checkpoint.fingerprint(loop, run | {"cell_format": cell_format})
        if resuming:
            checkpoint.restore(loop, path, identity)
        team.on_root(lambda: clear(folder, keep_whole=resuming))
        output = Output(loop, folder, snapshots, cell_format)
        with stop_requests(signal.SIGINT, signal.SIGTERM) as asked_to_stop:
            keeper = _Keeper(loop, output, identity, checkpoint_interval, asked_to_stop)
            keeper.run(until, dt, every, progress, is_new=not resuming)
        for note in unreleased_note(loop) if team.rank == 0 else ():
            warn(note)
        return output.write_results(plots)


class _Keeper:
    """Writes the samples and the checkpoints of a run.

    A longer run would not stop at an end that is no sample's time. So the last checkpoint is then from before that
    step, and a run that goes on from it has the bits of an unbroken one.
    """

    def __init__(
        self, loop: RunLoop, output: Output, identity: dict[str, Any], interval: float, asked_to_stop: StopRequest
    ) -> None:
        self.loop, self.output, self.identity = loop, output, identity
        self.interval, self.asked_to_stop, self.saved_at = interval, asked_to_stop, -math.inf
        self.last_step = self.odd_end = math.inf

    def run(self, until: float, dt: float, every: float, progress: bool, is_new: bool) -> None:
        loop = self.loop
        if not (loop.options.batch_size or Grid(loop.problem.start, every).holds(until)):
            steps = loop.check_run(until, dt, every)
            self.last_step, self.odd_end = steps.after(until, -steps.holds(until)), until
        if is_new:
            self._watch(False)
        if not loop.is_spent():
            loop.run(until, dt, every, progress, self._watch, self.asked_to_stop, self.last_step)
        self._save()

    def _save(self) -> None:
        if self.loop.time < self.odd_end:
            checkpoint.save(self.loop, self.output.folder / checkpoint.NAME, self.identity)
        self.saved_at = wall.monotonic()

    def _watch(self, sampled: bool) -> None:
        loop, folder = self.loop, self.output.folder
        if sampled:
            self.output.write_sample()
        is_due = wall.monotonic() - self.saved_at >= self.interval or loop.time >= self.last_step
        stopping, due = map(any, zip(*loop.team.gather((self.asked_to_stop(), is_due)), strict=True))
        if stopping and loop.engine.mover.has_paused_tracks():  # which no checkpoint can hold
            raise InterruptedRunError(f"Stopped. With --resume the run goes on from its last checkpoint in {folder}.")
        if stopping or due:
            self._save()
        if stopping:
            loop.team.gather(None)  # no rank may end the job before the checkpoint is whole
            raise InterruptedRunError(
                f"Stopped at {loop.time:g} s, with a checkpoint in {folder}. Go on with --resume."
            )


def check_folder(folder: Path, resume: bool, overwrite: bool) -> bool:
    """Whether there is a checkpoint to resume. Refuses to touch results unless asked."""
    if resume and overwrite:
        raise InputError("Choose --resume or --overwrite, not both.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"The output folder {folder} is a file. Choose another.")
    if resume and (folder / checkpoint.NAME).exists():
        return True
    if (files := own_files(folder)) and not overwrite:
        cure = "There is no checkpoint to resume; use" if resume else "Use --resume to go on,"
        raise InputError(
            f"{folder} already holds results ({files[0].name}). {cure} --overwrite to replace them, or another folder."
        )
    return False
