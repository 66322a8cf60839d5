"""One rank's share of a run: the data on the backend, and the launches that move it in time."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from .. import backends
from ..backends.base import Block, Parameters, size_of
from ..backends.cpu import available_cores
from ..backends.geometry import Geometry
from ..base import checks
from ..base.arrays import Array, norm, offsets_of, to_host
from ..base.constants import SLOTS
from ..base.job_layout import Place
from ..base.layout import Counter, Kind, State
from ..base.ranks import Team
from ..mesh.cores import used_slots, without_directions
from ..mesh.jumps import jump_records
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
from .emitter import Emitter
from .mover import Mover
from .new_flow.frames import NewFlows
from .particle_blocks import BLOCK_SIZE, COPIES, ParticleBlocks, active, block_size, on_host
from .paths import Paths
from .saved_state import SavedState
from .tallies import TallyArrays, Units

PATIENCE = 20_000  # fruitless hops before a particle is lost; a 0.01-degree corner takes as many
SUBSTEPS_BETWEEN_SORTS = 400  # for each particle; a sort costs about as much as three
SMALL_MESH = 5000  # cells: up to here all meshes share one kernel, so that trials do not wait for the compiler
BYTES_PER_CELL = 800  # of the mesh and the flow on a device


class Engine:
    def __init__(
        self, problem: Problem, backend: str, threads: int | None, team: Team, keep_finished: bool, paths: int = 0
    ) -> None:
        self.problem, self.team, self.keep_finished = problem, team, keep_finished
        flow = problem.flow
        first = flow.frame(flow.number_before(problem.start)) if isinstance(flow, FlowSeries) else flow
        first = first.on_host()
        self.mesh = first.mesh
        self.boundaries = BoundaryTables(self.mesh, problem.boundaries, inlets_return=problem.edition > 1)
        self.spheres = spheres = Spheres(problem, problem.inertia, self.boundaries, first) if problem.inertia else None
        features = features_of(problem, self.boundaries, first, spheres)
        paths = min(paths, sum(source.count for source in problem.sources)) * (problem.edition > 1)
        cells = without_directions(self.mesh.cells, self.boundaries.free) if features.flat else self.mesh.cells
        slots = used_slots(cells) if len(cells) > SMALL_MESH else SLOTS
        features = dataclasses.replace(features, recording=paths > 0, slots=slots)
        threads = threads or max(1, available_cores() // team.local_size)
        self.backend = backends.create(backend, features, threads, team.local_rank if team.size > 1 else None)
        self.bytes_per_particle = sum(array.nbytes for array in self.backend.new_block(1).values())
        if self.backend.name == "cuda":
            self.check_memory("The mesh", BYTES_PER_CELL * self.mesh.n_cells, "Use a larger GPU, or backend='cpu'.")

        upload, shape = self.backend.upload, self.mesh.shape
        builder = CoefficientBuilder(self.boundaries, problem, features, spheres, cells["size"], upload)
        self.frames = Frames(flow, first, builder, problem.start)
        self.geometry = Geometry(self.mesh, self.backend)
        self.emitter = Emitter(problem, Site(first.in_mesh_frame(), self.frames.inflow), self.frames, self.geometry)
        self.total = self.emitter.total
        sizes = [source.sizes for source in problem.sources if source.sizes is not None]
        self.size_edges, self.size_middles = size_classes(sizes)
        self.tallies = TallyArrays(
            self.mesh,
            problem.tally,
            len(problem.sources),
            len(self.size_edges),
            self._units(first, cells),
            self.backend,
            team,
        )
        self.paths = Paths(paths, self.total, self.backend, team)
        self.counters = upload(np.zeros(len(Counter), np.uint64))
        boundaries = self.boundaries
        arrays = {"boundary": boundaries.faces, "rules": boundaries.rules, "facing": boundaries.facing}
        arrays |= {"jumps": jump_records(boundaries.pairs)} | ({"cells": cells} if features.flat else {})
        self.parameters: Parameters = {
            **self.geometry.parameters,
            **{name: upload(array) for name, array in arrays.items()},
            "pairs": len(boundaries.pairs),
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

        self.new_flows = NewFlows(builder, self.geometry, self.parameters)
        has_exits = np.isin(self.boundaries.rules["kind"], [Kind.OPEN, *CATCHING]).any()
        self.mover = Mover(self.backend, self._launch, self.counters, self.mesh, bool(has_exits))
        size = min(team.gather(block_size(self.backend, self.total / team.size, self.bytes_per_particle)))
        self.store = ParticleBlocks(self.backend, self.mesh.n_cells, keep_finished, size)
        self.released = 0
        self.released_mass = np.zeros(len(self.size_edges), object)  # by size class, as exact sums
        self.sorted_at = 0
        self.restrict(0, self.total)

    def save(self, state: SavedState) -> None:
        self.compact()
        state.values |= {
            "next_turn": self.next_turn.tolist(),
            "last_turn": self.last_turn.tolist(),
            "counters": self.team.sum(np.array(self.local_counters(), object)).tolist(),
            "released": sum(self.team.gather(self.released)),
            "released_mass": self.team.sum(self.released_mass).tolist(),
        }
        state.blocks = itertools.chain(map(on_host, self.store.blocks), self.store.retired)

    def restore(self, state: SavedState) -> None:
        self.store.blocks.clear()
        self.store.retired.clear()
        for number, stored in enumerate(state.blocks):
            first, stop = self.team.share(0, len(stored["id"]), number)
            block = {name: stored[name][..., first:stop] for name in self.backend.features.particle_fields()}
            if size_of(block) and block["state"][0] != State.ACTIVE:
                self.store.retired.append(block)
            else:
                self.store.add({name: self.backend.upload(array) for name, array in block.items()})
        values, share = state.values, int(self.team.rank == 0)
        self.next_turn, self.last_turn = np.array(values["next_turn"]), np.array(values["last_turn"])
        self.backend.write(self.counters, np.array(values["counters"], np.uint64) * np.uint64(share))
        self.released = values["released"] * share
        self.released_mass = np.array(values["released_mass"], object) * share
        self.store.freed = self.ended(self.local_counters())

    def _units(self, flow: Flow, cells: Array) -> Units:
        energy = 0 if flow.k is None else float(flow.k.max())
        speed = float(norm(to_host(flow.velocity)).max() + np.sqrt(energy)) or 1.0
        mass = self.emitter.tables.largest_mass
        return Units.near(mass, float(np.median(cells["size"])) / speed, speed, np.abs(self.mesh.shape.points).max())

    def check_memory(self, what: str, needed: float, cure: str) -> None:
        on_host = self.backend.name != "cuda"
        checks.fits_in_memory(what, needed * (self.team.local_size if on_host else 1), cure, self.backend.free_memory())

    def restrict(self, first: int, stop: int) -> None:
        """Release only this range of all the sources' turns, laid end to end."""
        first_ids, counts = self.emitter.sources["first_id"], self.emitter.counts
        self.next_turn = (first - first_ids).clip(0, counts)
        self.last_turn = (stop - first_ids).clip(0, counts)

    def arguments(self, **changes: object) -> Parameters:
        """The parameters with the flow that is in force, for which the backend is then compiled."""
        if self.frames.turbulent != self.backend.features.turbulent:
            self.backend.specialise(dataclasses.replace(self.backend.features, turbulent=True))
        return {**self.parameters, **self.frames.parameters(), **changes}

    def run_job(self, job: str, block: Block, **arguments: object) -> None:
        """On each particle of a block."""
        self.backend.run(job, self.arguments(), block, {"count": size_of(block), **arguments})

    def _launch(self, block: Block, **steps: float) -> None:
        self.backend.advance(self.arguments(**steps), block)

    def advance(self, now: float, until: float, origin: float, dt: float) -> None:
        """Release what is due and take every particle to ``until``, in steps that end at ``origin + k dt``."""
        self.mover.settle()
        while True:
            self.frames.seek(now)
            now = min(until, self.frames.leg_end)
            steps = {"origin": origin, "dt": dt, "per_dt": 1 / dt, "until": now}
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
        finished = self.ended(counters) - self.store.freed
        stale = counters[Counter.SUBSTEPS] - self.sorted_at > SUBSTEPS_BETWEEN_SORTS * self.store.slots
        if stale or 4 * finished > self.store.slots:
            self.compact(sort=stale)
            self.sorted_at = counters[Counter.SUBSTEPS] if stale else self.sorted_at

    def compact(self, sort: bool = False) -> None:
        self.mover.settle()
        self.store.compact(sort)

    def _newcomers(self, time: float) -> Iterator[Block]:
        """Add the particles born by this time to the store, and yield the blocks that they join."""
        if (self.next_turn == self.last_turn).all():
            return
        due = self.emitter.due(time, self.next_turn, self.last_turn)
        while (waiting := due - self.next_turn).any():
            room = self.store.size * self.team.size - offsets_of(waiting)[:-1]
            stop = self.next_turn + np.minimum(waiting, room.clip(0))
            own = self.team.share(self.next_turn, stop, self.next_turn + np.arange(len(stop)))
            if count := int((own[1] - own[0]).sum()):
                self._admit(count, *own)
            self.next_turn = stop
            if count:
                yield self.store.blocks[-1]
        if (self.next_turn == self.emitter.counts)[self.emitter.sources["place"] == Place.VOLUME].all():
            self.emitter.forget_volume()

    def _admit(self, count: int, first: Array, stop: Array) -> None:
        if count > BLOCK_SIZE // 16:
            what = f"After {self.store.slots:,} particles, {count:,} more"
            self.check_memory(what, COPIES * count * self.bytes_per_particle, "Lower the count, or set batch_size.")
        block, mass = self.emitter.emit(self.parameters, first, stop)
        self.run_job("release", block)
        self.store.add(block)
        self.released += count
        self.released_mass += mass[: len(self.size_edges)]

    def replace_flow(self, flow: Flow) -> None:
        self.mover.settle()
        frame = self.new_flows(flow)
        self.frames.turbulent |= flow.is_turbulent
        for block in self.store.blocks:
            self.backend.run("rebase", self.arguments(next_flow=frame.coefficients), block, {"count": size_of(block)})
        self.frames.current = self.frames.following = frame

    @staticmethod
    def ended(counters: list[int]) -> int:
        return sum(counters[Counter.ESCAPED : Counter.LOST + 1])

    def local_counters(self) -> list[int]:
        counters: list[int] = to_host(self.counters).tolist()
        return counters

    def active_blocks(self) -> Iterator[Block]:
        self.mover.settle()
        return filter(size_of, map(self.completed, self.store.blocks))

    def completed(self, block: Block) -> Block:
        """Its active particles on the host, with the velocities and the mass that follow from what is stored."""
        fluid, mass = self.backend.empty((3, size_of(block))), self.backend.empty(size_of(block))
        self.run_job("complete", block, fluid_velocity=fluid, mass=mass)
        return active(
            on_host({**block, "fluid_velocity" if "velocity" in block else "velocity": fluid, "mass_now": mass})
        )
