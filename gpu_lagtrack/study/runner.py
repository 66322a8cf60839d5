"""A run that writes its results to a folder, and survives being stopped."""

import os
import signal
import time as wall
from pathlib import Path

from ..base import checks
from ..base.ranks import world
from ..base.stops import stop_requests
from ..errors import InputError, InterruptedRunError
from ..results.results import Results
from ..simulation import Simulation, run_loop_of
from . import checkpoint
from .output import Output, clear, own_files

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
) -> Results:
    """Run a new simulation with files and checkpoints, and return its `Results`.

    A checkpoint is also written at the end, and on Ctrl-C or SIGTERM.

    Args:
        sim: A `Simulation` that has not run yet.
        folder: For the output.
        until, dt: The end time and the step (s).
        every: The time between samples (s). Default: about a tenth of the run.
        snapshots: Write the particles at each sample.
        plots: Draw pictures at the end.
        checkpoint_interval: Wall time between checkpoints (s).
        resume: Go on from the folder's checkpoint, also to a later `until`.
        overwrite: Replace the results that are there.
        progress: Show a progress bar.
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
    checks.number("checkpoint_interval", checkpoint_interval, 0)
    resuming = team.on_root(lambda: check_folder(folder, resume, overwrite))
    if every is None:
        every = (
            checkpoint.stored_identity(path)["every"]
            if resuming
            else dt * max(1, round((until - start) / dt / DEFAULT_SAMPLES))
        )
    run = {"dt": dt, "every": every, "snapshots": snapshots, "until": until if loop.options.batch_size else None}
    if resuming:
        checkpoint.adopt_edition(loop, path)
    identity = checkpoint.fingerprint(loop, run)
    if resuming:
        checkpoint.restore(loop, path, identity)
    team.on_root(lambda: clear(folder, keep_whole=resuming))
    output, saved_at = Output(loop, folder, snapshots), -float("inf")

    with stop_requests(signal.SIGINT, signal.SIGTERM) as asked_to_stop:

        def watch(sampled: bool) -> None:
            nonlocal saved_at
            if sampled:
                output.write_sample()
            stopping, due = map(
                any,
                zip(
                    *team.gather((asked_to_stop(), wall.monotonic() - saved_at >= checkpoint_interval)),
                    strict=True,
                ),
            )
            if stopping and loop.engine.mover.has_paused_tracks():  # which no checkpoint can hold
                raise InterruptedRunError(
                    f"Stopped. With --resume the run goes on from its last checkpoint in {folder}."
                )
            if stopping or due:
                checkpoint.save(loop, path, identity)
                saved_at = wall.monotonic()
            if stopping:
                team.gather(None)  # no rank may end the job before the checkpoint is whole
                raise InterruptedRunError(
                    f"Stopped at {sim.time:g} s, with a checkpoint in {folder}. Go on with --resume."
                )

        if not resuming:
            watch(False)
        if not loop.is_spent():
            loop.run(until, dt, every, progress, watch, asked_to_stop)
        checkpoint.save(loop, path, identity)
    return output.write_results(plots)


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
