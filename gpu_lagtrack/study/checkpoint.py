"""Save and restore all that a simulation needs to go on bit for bit, on any number of ranks."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.base import Block
from ..base.arrays import to_host
from ..errors import InputError
from ..io.writers import hdf5
from ..problem.flow import FlowSeries
from ..problem.problem import as_json
from ..simulation import Simulation
from ..tracking.particle_blocks import active, size_of
from ..tracking.schedule import Grid

NAME = "checkpoint.h5"
VERSION = 1


def fingerprint(sim: Simulation, run: dict[str, Any]) -> dict[str, Any]:
    """What must not change between a checkpoint and the run that resumes it."""
    engine, flow = sim._engine, sim.flow
    fields = (
        [flow.times.tobytes().hex(), *(flow[i].digest() for i in range(len(flow)))]
        if isinstance(flow, FlowSeries)
        else [flow.digest()]
    )
    identity = {
        "mesh": engine.mesh.digest,
        "patches": as_json([engine.mesh.patches, engine.boundaries.kinds]),
        "flow": fields,
        **engine.problem.settings(),
        "trajectories": sim._history.trajectories,
        "keep_finished": engine.keep_finished,
        "batch_size": sim._batch_size,
        **run,
    }
    return dict(json.loads(json.dumps(identity)))


def save(sim: Simulation, path: Path, identity: dict[str, Any]) -> None:
    engine, history, team = sim._engine, sim._history, sim._team
    engine.store.compact()
    low, high = engine.tallies.words(team)
    info = {
        "identity": identity,
        "time": sim.time,
        "batch": sim._batch,
        "steps": None if sim._steps is None else [sim._steps.origin, sim._steps.spacing],
        "legs": sim._legs,
        "dropped": sim._dropped.tolist(),
        "next_turn": engine.next_turn,
        "last_turn": engine.last_turn,
        "counters": team.sum(np.array(engine.local_counters(), object)).tolist(),
        "released": sim.counts.released,
        "released_mass": team.sum(engine.released_mass).tolist(),
        "samples": [[time, sample.tolist()] for time, sample in history.samples.items()],
        "earlier_batches": history.earlier_batches.tolist(),
        "last_sample": float(history.last_time),
    }

    def write(blocks: Iterator[Block]) -> None:
        with hdf5.writing(path, "checkpoint", VERSION, info) as file:
            hdf5.put(
                file,
                {"low": low, "high": high, "tracks": np.concatenate([np.zeros((0, 5)), *history.tracks])},
            )
            hdf5.put_blocks(file, "particles", blocks)

    on_host = ({name: to_host(array) for name, array in active(block).items()} for block in engine.store.blocks)
    team.funnel((block for part in (on_host, engine.retired) for block in part), write)


def stored_identity(path: Path) -> dict[str, Any]:
    with hdf5.reading(path, "checkpoint", VERSION) as (_, info):
        return dict(info["identity"])


def restore(sim: Simulation, path: Path, identity: dict[str, Any]) -> None:
    engine, history, team = sim._engine, sim._history, sim._team
    with hdf5.reading(path, "checkpoint", VERSION) as (file, info):
        changed = [key for key, value in info["identity"].items() if identity.get(key) != value]
        if changed:
            raise InputError(
                f"{path} belongs to another run: {', '.join(changed)} changed. Undo the change to resume, "
                "or start again with --overwrite."
            )
        engine.store.blocks.clear()
        engine.retired.clear()
        for number, stored in enumerate(file["particles"].values()):
            first, stop = team.share(0, len(stored["id"]), number)
            block = {name: stored[name][..., first:stop] for name in engine.backend.features.particle_fields()}
            if size_of(block) and block["state"][0]:
                engine.retired.append(block)
            else:
                engine.store.add({name: engine.backend.upload(array) for name, array in block.items()})
        own = team.rank == 0  # sums are stored whole, and one rank carries them on
        for words, name in (engine.tallies.low, "low"), (engine.tallies.high, "high"):
            words[:] = engine.backend.upload(file[name][()] * np.uint64(own))
        history.tracks = [file["tracks"][()]]
    engine.counters[:] = engine.backend.upload(np.array(info["counters"], np.uint64) * np.uint64(own))
    engine.released, engine.released_mass = (
        info["released"] * own,
        np.array(info["released_mass"], object) * int(own),
    )
    engine.next_turn, engine.last_turn = info["next_turn"], info["last_turn"]
    engine.freed = engine.ended(engine.local_counters())
    history.samples = {time: np.array(sample, object) for time, sample in info["samples"]}
    history.earlier_batches, history.last_time = (
        np.array(info["earlier_batches"], object),
        info["last_sample"],
    )
    sim._time, sim._batch, sim._dropped = info["time"], info["batch"], np.array(info["dropped"], object)
    sim._steps = None if info["steps"] is None else Grid(*info["steps"])
    sim._legs = [tuple(leg) for leg in info["legs"]]
    engine.frames.seek(sim.time)
    sim._count()
