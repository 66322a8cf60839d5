"""One rank's share of a run: the data on the backend, and the launches that move it in time."""

import dataclasses
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from .. import backends
from ..backends.base import Block, Kernel, Parameters
from ..backends.cpu import available_cores
from ..base import checks
from ..base.arrays import Array, norm, to_host
from ..base.exact_sums import exact_sum
from ..base.layout import Counter, Kind, State
from ..base.ranks import Team
from ..mesh.cores import without_directions
from ..problem.flow import Flow
from ..problem.problem import Problem
from ..problem.series import FlowSeries
from ..problem.sizes import size_classes
from ..problem.sources import Site
from ..tables.boundaries import BoundaryTables
from ..tables.coefficients import CoefficientBuilder
from ..tables.features import features_of
from ..tables.frames import Frames
from ..tables.near_walls import CATCHING
from ..tables.spheres import Spheres
from .emitter import Emitter, empty_block
from .mover import Mover
from .particle_blocks import BLOCK_SIZE, ParticleBlocks, active, select, size_of
from .paths import Paths
from .saved_state import SavedState
from .tallies import TallyArrays, Units

PATIENCE = 20_000  # fruitless hops before a particle is lost; a 0.01-degree corner takes as many
SUBSTEPS_BETWEEN_SORTS = 400  # for each particle; a sort costs about as much as three
BYTES_PER_CELL = 800  # of the mesh and the flow on a device


class Engine:
    def __init__(
        self, problem: Problem, backend: str, threads: int | None, team: Team, keep_finished: bool, paths: int = 0
    ) -> None:
        self.problem, self.team, self.keep_finished = problem, team, keep_finished
        flow = problem.flow
        first = flow.frame(flow.number_before(problem.start)) if isinstance(flow, FlowSeries) else flow
        self.mesh = first.mesh
        self.boundaries = BoundaryTables(self.mesh, problem.boundaries, inlets_return=problem.edition > 1)
        self.spheres = spheres = Spheres(problem, problem.inertia, self.boundaries, first) if problem.inertia else None
        features = features_of(problem, self.boundaries, first, spheres)
        paths = min(paths, sum(source.count for source in problem.sources)) * (problem.edition > 1)
        features = dataclasses.replace(features, recording=paths > 0)
        threads = threads or max(1, available_cores() // team.local_size)
        self.backend = backends.create(backend, features, threads, team.local_rank if team.size > 1 else None)
        self.bytes_per_particle = sum(array.nbytes for array in empty_block(features, 1).values())
        if self.backend.name == "cuda":
            self.check_memory("The mesh", BYTES_PER_CELL * self.mesh.n_cells, "Use a larger GPU, or backend='cpu'.")

        upload, shape = self.backend.upload, self.mesh.shape
        cells = without_directions(self.mesh.cells, self.boundaries.free) if features.flat else self.mesh.cells
        builder = CoefficientBuilder(self.boundaries, problem, features, spheres, cells["size"], upload)
        self.frames = Frames(flow, first, builder, problem.start)
        ids = np.cumsum([0, *(source.count for source in problem.sources)]).tolist()
        site = Site(first.in_mesh_frame(), self.frames.inflow)
        unsteady = self.frames if self.frames.series and problem.edition > 1 else None
        self.emitters = [
            Emitter(source, number, ids[number], site, problem.start, features.inertial, unsteady)
            for number, source in enumerate(problem.sources)
        ]
        self.total: int = ids[-1]
        sizes = [source.sizes for source in problem.sources if source.sizes is not None]
        self.size_edges, self.size_middles = size_classes(sizes)
        self.tallies = TallyArrays(
            self.mesh,
            problem.tally,
            len(self.emitters),
            len(self.size_edges),
            self._units(first, cells),
            self.backend,
            team,
        )
        self.paths = Paths(paths, self.total, self.backend, team)
        self.counters = upload(np.zeros(len(Counter), np.uint64))
        arrays = {name: getattr(shape, name) for name in ("points", "corners", "faces", "first_side", "sides")}
        arrays |= {"cells": cells, "boundary": self.boundaries.faces, "rules": self.boundaries.rules}
        arrays["facing"] = self.boundaries.facing
        self.parameters: Parameters = {
            **{name: upload(array) for name, array in arrays.items()},
            **self.tallies.parameters(),
            **self.paths.parameters(),
            **(spheres.parameters(upload) if spheres else {}),
            "size_edges": upload(self.size_edges),
            "size_classes": len(self.size_edges),
            "counters": self.counters,
            "seed": problem.seed,
            "tolerance": 64 * np.spacing(np.abs(shape.points).max()),
            "free": self.boundaries.free.ravel(),
            "c0": problem.model.c0,
            "decay": problem.decay_rate,
            "budget": self.backend.budget,
            "patience": PATIENCE,
        }

        has_exits = np.isin(self.boundaries.rules["kind"], [Kind.OPEN, *CATCHING]).any()
        self.mover = Mover(self.backend, partial(self.launch, "advance"), self.counters, self.mesh, bool(has_exits))
        self.store = ParticleBlocks(self._retire)
        self.retired: list[Block] = []  # on the host: the lost, and the others if they are kept
        self.released = 0
        self.released_mass = np.zeros(len(self.size_edges), object)  # by size class, as exact sums
        self.sorted_at = self.freed = 0
        self.restrict(0, self.total)

    def save(self, state: SavedState) -> None:
        self.compact()
        state.values |= {
            "next_turn": self.next_turn,
            "last_turn": self.last_turn,
            "counters": self.team.sum(np.array(self.local_counters(), object)).tolist(),
            "released": sum(self.team.gather(self.released)),
            "released_mass": self.team.sum(self.released_mass).tolist(),
        }
        on_host = ({name: to_host(array) for name, array in active(block).items()} for block in self.store.blocks)
        state.blocks = itertools.chain(on_host, self.retired)

    def restore(self, state: SavedState) -> None:
        self.store.blocks.clear()
        self.retired.clear()
        for number, stored in enumerate(state.blocks):
            first, stop = self.team.share(0, len(stored["id"]), number)
            block = {name: stored[name][..., first:stop] for name in self.backend.features.particle_fields()}
            if size_of(block) and block["state"][0] != State.ACTIVE:
                self.retired.append(block)
            else:
                self.store.add({name: self.backend.upload(array) for name, array in block.items()})
        values, share = state.values, int(self.team.rank == 0)
        self.next_turn, self.last_turn = values["next_turn"], values["last_turn"]
        self.counters[:] = self.backend.upload(np.array(values["counters"], np.uint64) * np.uint64(share))
        self.released = values["released"] * share
        self.released_mass = np.array(values["released_mass"], object) * share
        self.freed = self.ended(self.local_counters())

    def _units(self, flow: Flow, cells: Array) -> Units:
        energy = 0 if flow.k is None else float(flow.k.max())
        speed = float(norm(to_host(flow.velocity)).max() + np.sqrt(energy)) or 1.0
        mass = max(emitter.largest_mass() for emitter in self.emitters)
        return Units.near(mass, float(np.median(cells["size"])) / speed, speed, np.abs(self.mesh.shape.points).max())

    def check_memory(self, what: str, needed: float, cure: str) -> None:
        on_host = self.backend.name != "cuda"
        checks.fits_in_memory(what, needed * (self.team.local_size if on_host else 1), cure, self.backend.free_memory())

    def restrict(self, first: int, stop: int) -> None:
        """Release only this range of all the sources' turns, laid end to end."""
        self.next_turn = [int(np.clip(first - e.first_id, 0, e.source.count)) for e in self.emitters]
        self.last_turn = [int(np.clip(stop - e.first_id, 0, e.source.count)) for e in self.emitters]

    def launch(self, kernel: Kernel, block: Block, **changes: object) -> None:
        if self.frames.turbulent != self.backend.features.turbulent:
            self.backend.specialise(dataclasses.replace(self.backend.features, turbulent=True))
        self.backend.launch(kernel, {**self.parameters, **self.frames.parameters(), **changes}, block)

    def advance(self, now: float, until: float, origin: float, dt: float) -> None:
        """Release what is due and take every particle to ``until``, in steps that end at ``origin + k dt``."""
        self.mover.settle()
        while True:
            self.frames.seek(now)
            now = min(until, self.frames.leg_end)
            steps = {"origin": origin, "dt": dt, "until": now}
            self._run(self.store.blocks, steps)
            # Newcomers finish their first leg block by block, so memory follows the survivors.
            for block in self._newcomers(now):
                self._run([block], steps)
            if now >= until or self.frames.series is None or now >= self.frames.series.end:
                return

    def release(self, time: float) -> None:
        for _ in self._newcomers(time):
            pass

    def _run(self, blocks: list[Block], steps: dict[str, float]) -> None:
        if not blocks:
            return
        counters = [self.mover.move(block, steps) for block in blocks][-1]
        finished = self.ended(counters) - self.freed
        stale = counters[Counter.SUBSTEPS] - self.sorted_at > SUBSTEPS_BETWEEN_SORTS * self.store.slots
        if stale or 4 * finished > self.store.slots:
            self.compact(sort=stale)
            self.sorted_at = counters[Counter.SUBSTEPS] if stale else self.sorted_at

    def compact(self, sort: bool = False) -> None:
        self.mover.settle()
        self.store.compact(sort)

    def _newcomers(self, time: float) -> Iterator[Block]:
        """Add the particles born by this time to the store, and yield the blocks that they join."""
        pending = 0
        for number, emitter in enumerate(self.emitters):
            due = min(emitter.due(time), self.last_turn[number])
            while (first := self.next_turn[number]) < due:
                stop = min(due, first + BLOCK_SIZE * self.team.size)
                turns = np.arange(*self.team.share(first, stop, first + number))
                if pending and size_of(self.store.blocks[-1]) + len(turns) > BLOCK_SIZE:
                    pending = 0
                    yield self.store.blocks[-1]
                if len(turns):
                    self._admit(emitter.emit(self.problem.seed, turns, self.backend.features))
                self.next_turn[number] = stop
                pending += len(turns)
            if self.next_turn[number] == emitter.source.count:
                emitter.place = None  # its tables may be as large as the mesh
        if pending:
            yield self.store.blocks[-1]

    def _admit(self, block: Block) -> None:
        count = size_of(block)
        if count > BLOCK_SIZE // 16:
            what = f"After {self.store.slots:,} particles, {count:,} more"
            self.check_memory(what, 3 * count * self.bytes_per_particle, "Lower the count, or set batch_size.")
        mass = block["mass"] / self.tallies.units.mass
        sizes = np.searchsorted(self.size_edges[1:], block.get("diameter", mass[:1]), side="right")
        released = [exact_sum(mass * (sizes == size)) for size in range(len(self.size_edges))]
        block = {name: self.backend.upload(array) for name, array in block.items()}
        self.launch("release", block)
        self.store.add(block)
        self.released += count
        self.released_mass += np.array(released, object)

    def _retire(self, block: Block) -> None:
        state = block["state"]
        self.freed += int((state != int(State.ACTIVE)).sum())
        rows = np.flatnonzero(state != int(State.ACTIVE) if self.keep_finished else state == int(State.LOST))
        if len(rows):
            self.retired.append({name: to_host(array) for name, array in select(block, rows).items()})

    def replace_flow(self, flow: Flow) -> None:
        self.mover.settle()
        frame = self.frames.coefficients(flow)
        for block in self.store.blocks:
            self.launch("rebase", block, next_flow=frame.coefficients)
        self.frames.current = self.frames.following = frame

    @staticmethod
    def ended(counters: list[int]) -> int:
        return sum(counters[Counter.ESCAPED : Counter.LOST + 1])

    def local_counters(self) -> list[int]:
        counters: list[int] = to_host(self.counters).tolist()
        return counters

    def active_blocks(self) -> Iterator[Block]:
        self.mover.settle()
        return (self.completed(block) for block in map(active, self.store.blocks) if size_of(block))

    def completed(self, block: Block) -> Block:
        """With the velocities and the mass that follow from what is stored."""
        fluid = self.frames.eddy(block) + self.frames.followed_mean(block, self.parameters["cells"])
        mass = block["mass"] * np.exp(-self.problem.decay_rate * (block["clock"] - block["birth"]))
        return {**block, "fluid_velocity" if "velocity" in block else "velocity": fluid, "mass_now": mass}
