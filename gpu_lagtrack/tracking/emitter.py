"""Turn a source into blocks of new particles, in the order of their release."""

import bisect

import numpy as np

from ..backends.base import Block
from ..base.arrays import Array, chunks
from ..base.constants import VELOCITY_GIVEN
from ..base.layout import Features
from ..base.philox import DIAMETER_BLOCK, uniforms
from ..errors import InputError
from ..problem.series import FlowSeries
from ..problem.sizes import SizeList
from ..problem.sources import PatchSource, Placer, Site, Source
from ..tables.frames import Frames


class Emitter:
    """A particle's ``row`` is its number within the source, and its ``turn`` its place in time."""

    def __init__(
        self,
        source: Source,
        number: int,
        first_id: int,
        site: Site,
        start: float,
        inertial: bool,
        frames: Frames | None = None,
    ) -> None:
        """With the ``frames`` of an unsteady flow, a release by flux follows them."""
        self.frames = frames if isinstance(source, PatchSource) and source.by == "flux" else None
        self.source, self.number, self.first_id, self.site = source, number, first_id, site
        self.run_start = start
        self.name = source.name or f"source {number + 1}"
        self.order = None if source.times is None else np.argsort(source.times, kind="stable")
        self.times = None if source.times is None else source.times[self.order]
        self.start = float(self.times[0]) if self.times is not None else start if source.start is None else source.start
        self.duration = 0.0 if source.end is None else source.end - self.start
        self.total_mass = source.mass if source.rate is None else source.rate * self.duration
        try:
            self._check(start, inertial)
            self.place: Placer | None = source.placer(site) if self.frames is None else None
            if isinstance(source, PatchSource):
                source.faces_in(site.mesh)
        except InputError as error:
            raise InputError(f"{type(source).__name__} '{self.name}': {error}") from None

    def _check(self, start: float, inertial: bool) -> None:
        if self.start < start:
            raise InputError(f"It starts at {self.start:g} s, before the simulation does ({start:g} s).")
        if self.source.end is not None and self.duration <= 0:
            raise InputError(f"Its end ({self.source.end:g} s) must be after its start ({self.start:g} s).")
        if inertial and self.source.sizes is None:
            raise InputError("Inertial particles need a diameter. Give the source one, in metres.")
        if not inertial and self.source.sizes is not None:
            raise InputError("It has a diameter, but the particles are tracers. Set inertia, with their density.")

    def birth(self, turns: Array) -> Array:
        if self.times is not None:
            return self.times[turns]
        if self.source.rates is not None:
            return self.source.rates.time_of((turns + 0.5) / self.source.count)
        return self.start + (turns + 0.5) * (self.duration / self.source.count)

    def due(self, time: float) -> int:
        """How many particles are born by this time."""
        if self.times is not None:
            return int(np.searchsorted(self.times, time, side="right"))
        if self.source.rates is not None:
            return bisect.bisect_right(
                range(self.source.count), time, key=lambda turn: float(self.birth(np.array(turn)))
            )
        if not self.duration:
            return self.source.count * (time >= self.start)
        guess = int(np.clip((time - self.start) / self.duration, 0, 1) * self.source.count)
        near = np.arange(max(guess - 2, 0), min(guess + 2, self.source.count))
        return int(near[0]) + int(np.count_nonzero(self.birth(near) <= time))

    def turn_of(self, particle_id: int) -> int:
        row = particle_id - self.first_id
        return row if self.order is None else int(np.flatnonzero(self.order == row)[0])

    def mass(self, rows: Array) -> Array:
        source, sizes = self.source, self.source.sizes
        if source.masses is not None:
            return source.masses[rows]
        if not isinstance(sizes, SizeList):
            return np.full(len(rows), self.total_mass / source.count)
        kind, kinds = rows % len(sizes.weights), len(sizes.weights)
        mass: Array = self.total_mass * sizes.weights[kind] / ((source.count - kind + kinds - 1) // kinds)
        return mass

    def largest_mass(self) -> float:
        sizes = self.source.sizes
        distinct = len(sizes.weights) if isinstance(sizes, SizeList) else 1
        return float(self.mass(np.arange(distinct if self.source.masses is None else self.source.count)).max())

    def origins(self, seed: int, rows: Array) -> tuple[Array, Array]:
        """Local positions and cells at birth."""
        if self.frames and self.frames.series and isinstance(self.source, PatchSource):
            return self._origins_by_flux(self.source, self.frames, self.frames.series, seed, rows)
        self.place = self.place or self.source.placer(self.site)
        points, cells = np.empty((3, len(rows))).T, np.empty(len(rows), np.int32)
        for part in chunks(len(rows), 2**14):
            points[part], cells[part] = self.place(seed, self.first_id + rows[part], rows[part])
        return points, cells

    def _origins_by_flux(
        self, source: PatchSource, frames: Frames, series: FlowSeries, seed: int, rows: Array
    ) -> tuple[Array, Array]:
        """The inflow is linear between two frames, so each particle takes one of them, by its share of it."""
        points, cells = np.empty((3, len(rows))).T, np.empty(len(rows), np.int32)
        ids, birth, waiting = self.first_id + rows, self.birth(rows), np.arange(len(rows))
        while len(waiting):
            first = birth[waiting].min()
            number = series.number_before(np.nextafter(first, -np.inf) if first > self.run_start else first)
            start, end = series.time_of(number), series.time_of(number + 1)
            is_due = (birth[waiting] <= end) | (end >= series.end)
            own, waiting = waiting[is_due], waiting[~is_due]
            samplers = [source.sampler(frames.site_of(series, frame)) for frame in (number, number + 1)]
            before, after = (sampler.cumulative[-1] for sampler in samplers)
            if not before + after > 0:
                raise InputError(
                    f"Patch '{source.patch}' has no inflow from {start:g} to {end:g} s, when '{self.name}' releases. "
                    "Use by='area', or a table of rates that is zero then."
                )
            share = (birth[own] - start) / (end - start)
            draw = uniforms(seed, ids[own], 0, DIAMETER_BLOCK)[1]  # the diameter takes the first of these
            is_later = (draw * ((1 - share) * before + share * after) < share * after) | (before == 0)
            for sampler, chosen in zip(samplers, (own[~is_later], own[is_later]), strict=True):
                if len(chosen):
                    points[chosen], cells[chosen] = sampler(seed, ids[chosen])
        return points, cells

    def emit(self, seed: int, turns: Array, features: Features) -> Block:
        """New particles, sorted by cell. The release kernel completes their velocities."""
        source, rows = self.source, turns if self.order is None else self.order[turns]
        points, cells = self.origins(seed, rows)
        order = np.sort(cells.astype(np.int64) << 32 | np.arange(len(cells))) & 0xFFFFFFFF  # beats argsort
        rows = rows[order]
        block = empty_block(features, len(rows))
        block["id"][:], block["source"][:], block["mass"][:] = (
            self.first_id + rows,
            self.number,
            self.mass(rows),
        )
        np.take(points.T, order, axis=1, out=block["position"], mode="clip")
        block["cell"][:] = cells[order]
        block["birth"][:] = block["clock"][:] = self.birth(turns[order])
        if source.velocity is not None:
            given = source.velocity[rows].T if source.velocity.ndim == 2 else source.velocity[:, None]
            block["velocity" if features.inertial else "fluctuation"][:], block["draws"][:] = given, VELOCITY_GIVEN
        if isinstance(source.sizes, SizeList):
            block["diameter"][:] = source.sizes.diameters[rows % len(source.sizes.diameters)]
        elif source.sizes is not None:
            block["diameter"][:] = source.sizes.quantile(uniforms(seed, block["id"], 0, DIAMETER_BLOCK)[0])
        return block


def empty_block(features: Features, count: int = 0) -> Block:
    return {
        name: np.zeros((width, count) if width > 1 else count, dtype)
        for name, (dtype, width) in features.particle_fields().items()
    }
