"""Save and restore all that a simulation needs to go on bit for bit, on any number of ranks."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..errors import InputError, warn
from ..io.writers import hdf5
from ..problem.editions import as_first_edition
from ..problem.problem import as_json
from ..problem.series import FlowSeries
from ..tracking.run_loop import RunLoop
from ..tracking.saved_state import SavedState

NAME = "checkpoint.h5"
VERSION = 2


def fingerprint(loop: RunLoop, run: dict[str, Any]) -> dict[str, Any]:
    """What must not change between a checkpoint and the run that resumes it."""
    engine, flow = loop.engine, loop.problem.flow
    fields = ["series", flow.period] if isinstance(flow, FlowSeries) else [flow.digest()]
    identity = {
        "mesh": engine.mesh.digest,
        "patches": as_json([engine.mesh.patches, engine.boundaries.kinds]),
        "flow": fields,
        **engine.problem.settings(),
        "fluid": engine.spheres and [engine.spheres.fluid.density, engine.spheres.fluid.viscosity],
        "trajectories": loop.history.trajectories,
        "keep_finished": engine.keep_finished,
        "batch_size": loop.options.batch_size,
        **run,
    }
    if loop.problem.edition == 1:  # by which a later resume finds again the fields that its readers gave
        identity["first_digests"] = loop.first_digests
    return dict(json.loads(json.dumps(identity)))


def save(loop: RunLoop, path: Path, identity: dict[str, Any]) -> None:
    state = SavedState()
    loop.save(state)
    state.values["frames"] = loop.engine.frames.digests()

    def write(blocks: Iterator[Mapping[str, Array]]) -> None:
        with hdf5.writing(path, "checkpoint", VERSION, {"identity": identity, **state.values}) as file:
            hdf5.put(file, state.arrays)
            hdf5.put_blocks(file, "particles", blocks)

    loop.team.funnel(state.blocks, write)


def stored_identity(path: Path) -> dict[str, Any]:
    with hdf5.reading(path, "checkpoint", VERSION) as (_, info):
        return dict(info["identity"])


def adopt_edition(loop: RunLoop, path: Path) -> None:
    """Begin again with the physics of the checkpoint's run, if that is older."""
    identity = stored_identity(path)
    if identity.get("edition", 1) < loop.problem.edition:
        loop.first_digests = identity.get("first_digests", identity["flow"])
        if loop.team.rank == 0:
            warn(
                f"{path} was begun by an earlier release, and goes on with its physics and defaults. "
                "For the present ones, start again with --overwrite."
            )
        loop.begin(as_first_edition(loop.problem, identity))


def _agrees(stored: Any, present: Any) -> bool:
    """A class may have gained an attribute since."""
    if isinstance(stored, dict) and isinstance(present, dict):
        is_object = isinstance(stored.get("type"), str)
        return (is_object or stored.keys() == present.keys()) and all(
            _agrees(stored[k], present.get(k)) for k in stored
        )
    if isinstance(stored, list) and isinstance(present, list):
        return len(stored) == len(present) and all(map(_agrees, stored, present))
    return bool(stored == present)


def _has_frames(series: FlowSeries, frames: list[tuple[float, str]]) -> bool:
    """The two that the run was between. Earlier ones no longer matter, and later ones may have been added."""
    first = series.number_before(frames[0][0])
    return [(series.time_of(n), series.frame(n).digest()) for n in (first, first + 1)] == list(map(tuple, frames))


def restore(loop: RunLoop, path: Path, identity: dict[str, Any]) -> None:
    with hdf5.reading(path, "checkpoint", VERSION) as (file, info):
        stored, flow = {"cell_format": "pvd"} | info["identity"], loop.problem.flow
        if "frames" not in info and len(stored["flow"]) > 1:  # format 1 has all the times, and every frame's digest
            times = np.frombuffer(bytes.fromhex(stored["flow"][0]))
            first = int(np.clip(np.searchsorted(times, info["time"], side="right") - 1, 0, len(times) - 2))
            info["frames"] = list(zip(times.tolist(), stored["flow"][1:], strict=True))[first : first + 2]
            stored["flow"] = ["series", None]
        changed = [key for key, value in stored.items() if not _agrees(value, identity.get(key))]
        if isinstance(flow, FlowSeries) and not changed and not _has_frames(flow, info["frames"]):
            changed = ["flow"]
        if changed:
            raise InputError(
                f"{path} belongs to another run: {', '.join(changed)} changed. Undo the change to resume, "
                "or start again with --overwrite."
            )
        arrays = {name: file[name][()] for name in file if name not in ("info", "particles")}
        loop.restore(SavedState(info, arrays, file["particles"].values()))
