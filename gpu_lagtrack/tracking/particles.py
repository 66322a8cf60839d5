"""What users read of the particles: copies on the host, in the order of their ids."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.base import Block, join, select
from ..base.arrays import Array
from ..base.layout import State
from .engine import Engine
from .particle_blocks import on_host


@dataclass(frozen=True)
class Counts:
    """Numbers of particles, and the work done.

    Attributes:
        released: The sum of the next four.
        active, escaped, deposited, lost: By their state.
        substeps, crossings: Sub-steps taken and faces crossed, by all particles.
    """

    released: int
    active: int
    escaped: int
    deposited: int
    lost: int
    substeps: int
    crossings: int


@dataclass(frozen=True, repr=False)
class Particles:
    """The active particles, as arrays with one row each.

    Attributes:
        id, source, cell: Numbers, from 0.
        position: In m.
        unwrapped_position: As if periodic boundaries led on to copies of the mesh (m).
        velocity: In m/s.
        mass: After decay (kg).
        age: In s.
        diameter: In m; None for tracers.
        fluid_velocity: That inertial particles see (m/s); None for tracers.
    """

    id: Array
    position: Array
    velocity: Array
    cell: Array
    mass: Array
    age: Array
    source: Array
    diameter: Array | None
    fluid_velocity: Array | None
    unwrapped_position: Array
    _origins: Callable[[], Array] = field(compare=False)

    @cached_property
    def displacement(self) -> Array:
        """From the point of release to the unwrapped position (m)."""
        moved: Array = self.unwrapped_position - self._origins()
        return moved

    def __len__(self) -> int:
        return len(self.id)

    def __repr__(self) -> str:
        return f"<Particles: {len(self):,} active>"


@dataclass(frozen=True, repr=False)
class Finished:
    """The last state of particles that have ended, as arrays with one row each.

    Attributes:
        id, cell: Numbers, from 0.
        position: In m.
        time, age: In s.
        fate: `"escaped"`, `"deposited"` or `"lost"`.
        face, patch: Where it ended; -1 and `""` if lost.
        diameter: In m; None for tracers.
    """

    id: Array
    position: Array
    time: Array
    age: Array
    fate: Array
    face: Array
    patch: Array
    cell: Array
    diameter: Array | None

    def __len__(self) -> int:
        return len(self.id)

    def __repr__(self) -> str:
        return f"<Finished: {len(self):,} particles>"


def columns(engine: Engine, block: Block) -> dict[str, Array]:
    """A completed block under the names of ``Particles``, sorted by id."""
    order = np.argsort(block["id"])

    def column(name: str) -> Array:
        return np.take(block[name].T, order, axis=0)

    named: dict[str, Array] = {
        name: column(name)
        for name in ("id", "position", "velocity", "cell", "source", "diameter", "fluid_velocity")
        if name in block
    }
    named |= {"mass": column("mass_now"), "age": column("clock") - column("birth")}
    if "turns" in block:
        named["unwrapped_position"] = engine.mesh.from_local(
            engine.boundaries.unwrap(named["position"], column("turns"))
        )
    named["position"] = engine.mesh.from_local(named["position"])
    return named


def no_columns(engine: Engine) -> dict[str, Array]:
    return columns(engine, engine.completed(engine.backend.new_block(0)))


def active_particles(engine: Engine) -> Particles:
    parts = [columns(engine, block) for block in engine.active_blocks()] or [no_columns(engine)]
    named = parts[0]
    if len(parts) > 1:
        order = np.argsort(np.concatenate([part["id"] for part in parts]), kind="stable")
        named = {name: np.concatenate([part.pop(name) for part in parts])[order] for name in list(named)}

    def origins() -> Array:
        return engine.mesh.from_local(engine.emitter.origins(engine.parameters, named["id"]))

    absent: dict[str, Any] = {"diameter": None, "fluid_velocity": None, "unwrapped_position": named["position"]}
    return Particles(**(absent | named), _origins=origins)


def finished_particles(engine: Engine, blocks: list[Block]) -> Finished:
    block = join([on_host(engine.backend.new_block(0)), *blocks])
    block = select(block, np.argsort(block["id"]))
    lost, mesh = block["state"] == State.LOST, engine.mesh
    boundary = engine.boundaries.faces[np.where(lost, 0, block["cell"])]
    return Finished(
        id=block["id"],
        position=mesh.from_local(block["position"].T),
        time=block["clock"],
        age=block["clock"] - block["birth"],
        fate=np.array([state.name.lower() for state in State])[block["state"]],
        face=np.where(lost, -1, boundary["face"]),
        patch=np.where(lost, "", np.array(list(mesh.patches))[boundary["patch"]]),
        cell=np.where(lost, block["cell"], mesh.owner[boundary["face"]]),
        diameter=block.get("diameter"),
    )
