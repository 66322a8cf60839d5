"""Turn the sources into blocks of new particles, where the backend computes."""

from functools import cached_property

import numpy as np

from ..backends.base import Block, Parameters
from ..backends.geometry import Geometry
from ..base.arrays import Array, chunks, offsets_of, partition_points, to_host
from ..base.births import births
from ..base.constants import LIMBS, MOST_CLASSES, MOST_TRIES
from ..base.exact_sums import exact_totals
from ..base.job_layout import RUN, Place
from ..errors import InputError
from ..mesh.sampling import volume_tables
from ..problem.problem import Problem
from ..problem.sources import Site
from ..tables.frames import Frames
from ..tables.sources import SourceTables

ORIGINS_AT_ONCE = 2**20


class Emitter:
    """A particle's ``row`` is its number within its source, and its ``turn`` its place in time."""

    def __init__(self, problem: Problem, site: Site, frames: Frames, geometry: Geometry) -> None:
        self.frames, self.geometry, self.backend, self.run_start = frames, geometry, geometry.backend, problem.start
        follows_flux = frames.series is not None and problem.edition > 1
        self.tables = tables = SourceTables(problem, site, geometry.locate, follows_flux)
        self.names, self.sources, self.counts = tables.names, tables.records, tables.records["count"]
        self.total = int(tables.first_ids[-1])
        arrays = {"sources": tables.records, "values": tables.values, "face_values": tables.face_values}
        self._tables: Parameters = {name: self.backend.upload(array) for name, array in arrays.items()}

    def births(self, numbers: Array, turns: Array) -> Array:
        return births(self.sources[numbers], self.tables.values, turns)

    def due(self, times: Array | float, first: Array, stop: Array) -> Array:
        """For each source, the first of its turns from ``first`` to ``stop`` that comes after the time."""
        due, limit = first.copy(), np.broadcast_to(times, len(first))
        numbers = np.flatnonzero(first < stop)
        numbers = numbers[self.births(numbers, first[numbers]) <= limit[numbers]]
        due[numbers] = stop[numbers]
        numbers = numbers[self.births(numbers, stop[numbers] - 1) > limit[numbers]]
        if len(numbers):
            own, begin, until = self.sources[numbers], first[numbers], limit[numbers]
            due[numbers] = begin + partition_points(
                stop[numbers] - begin, lambda k: births(own, self.tables.values, begin + k) <= until
            )
        return due

    def turns_of(self, ids: Array) -> tuple[Array, Array]:
        """The sources and the turns of some particles."""
        numbers = np.searchsorted(self.tables.first_ids, ids, side="right") - 1
        turns = ids - self.tables.first_ids[numbers]
        for number in np.unique(numbers[self.sources["order_at"][numbers] >= 0]):
            order = self.tables.values[self.sources["order_at"][number] :][: self.counts[number]]
            turns[numbers == number] = np.argsort(order)[turns[numbers == number]]
        return numbers, turns

    def emit(self, parameters: Parameters, first: Array, stop: Array) -> tuple[Block, Array]:
        """These turns of each source, which the present frames must cover; and their exact mass in each size class."""
        numbers = np.flatnonzero(stop > first)
        runs = _runs(numbers, first[numbers], (stop - first)[numbers])
        return self._emit(parameters, runs, self.frames.index, sort=bool(self._are_spread[numbers].any()))

    def origins(self, parameters: Parameters, ids: Array) -> Array:
        """The local positions at which these particles were born."""
        points = np.empty((len(ids), 3))
        numbers, turns = self.turns_of(ids)
        frames = self._frames_at_birth(numbers, turns)
        for frame in np.unique(frames):
            rows = np.flatnonzero(frames == frame)
            for part in chunks(len(rows), ORIGINS_AT_ONCE):
                own = rows[part]
                block, _ = self._emit(parameters, _runs(numbers[own], turns[own], np.ones_like(own)), int(frame), False)
                points[own] = to_host(block["position"]).T
        return points

    def _frames_at_birth(self, numbers: Array, turns: Array) -> Array:
        """The frame before each particle's birth, where that decides its place."""
        frames, series = np.zeros_like(numbers), self.frames.series
        waiting = np.flatnonzero(self.sources["later_weights_at"][numbers] >= 0)
        birth = self.births(numbers[waiting], turns[waiting])
        while series is not None and len(waiting):
            first = birth.min()
            frame = series.number_before(np.nextafter(first, -np.inf) if first > self.run_start else first)
            is_later = (birth > series.time_of(frame + 1)) & (series.time_of(frame + 1) < series.end)
            frames[waiting] = frame
            waiting, birth = waiting[is_later], birth[is_later]
        return frames

    @cached_property
    def _are_spread(self) -> Array:
        return np.asarray((self.sources["place"] != Place.SITES) | (self.sources["place_count"] > 1))

    @cached_property
    def _volume_tables(self) -> Parameters:
        return {name: self.backend.upload(array) for name, array in volume_tables(self.geometry.mesh).items()}

    def forget_volume(self) -> None:
        """Its tables are a third of the mesh's memory."""
        vars(self).pop("_volume_tables", None)

    def _emit(self, parameters: Parameters, runs: Array, frame: int, sort: bool) -> tuple[Block, Array]:
        backend, mesh, numbers, count = (
            self.backend,
            self.geometry.mesh,
            runs["source"][:-1],
            int(runs[-1]["first_index"]),
        )
        parameters = parameters | self.geometry.parameters | self._follow_flux(numbers, frame)
        job: Parameters = self._tables | {
            "count": count,
            "tree": self.geometry.tree,
            "runs": backend.upload(runs),
            "sums": backend.zeros((MOST_CLASSES + 1, LIMBS), np.int64),
            "turn_rows": backend.features.turn_rows,
            "may_overlap": backend.features.coupled,
            "run_count": len(numbers),
            "cell_count": mesh.n_cells,
            "face_count": mesh.n_faces,
            "corner_count": len(mesh.shape.corners),
            "origin": mesh.origin,
        }
        if (self.sources["place"][numbers] == Place.VOLUME).any():
            job |= self._volume_tables
        if sort:
            job["keys"] = backend.empty(count, np.uint16)
            backend.run("key_newcomers", parameters, {}, job)
            job["order"] = backend.argsort(job["keys"])
        block = backend.new_block(count)
        backend.run("emit", parameters, block, job)
        sums = exact_totals(to_host(job["sums"]))
        if sums[MOST_CLASSES]:
            name = self.names[to_host(block["source"])[to_host(block["cell"]).argmin()]]
            raise InputError(f"Source '{name}' found no fluid in {MOST_TRIES:,} tries. Move it further into the mesh.")
        return block, sums[:MOST_CLASSES]

    def _follow_flux(self, numbers: Array, frame: int) -> Parameters:
        """Give the sources that release by an unsteady flux the weights of this frame and the next."""
        series, numbers = self.frames.series, numbers[self.sources["later_weights_at"][numbers] >= 0]
        if series is None or not len(numbers):
            return {}
        start, end = series.time_of(frame), series.time_of(frame + 1)
        self.tables.follow_flux(numbers, [self.frames.site_of(series, n) for n in (frame, frame + 1)], start, end)
        self.backend.write(self._tables["face_values"], self.tables.face_values)
        return {"frame_start": start, "frame_end": end}


def _runs(numbers: Array, first_turns: Array, counts: Array) -> Array:
    runs = np.zeros(len(numbers) + 1, RUN.dtype)
    runs["first_index"], runs["first_turn"][:-1], runs["source"][:-1] = offsets_of(counts), first_turns, numbers
    return runs
