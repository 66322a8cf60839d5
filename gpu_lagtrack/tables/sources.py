"""All of a run's sources as ``Source`` records, and the tables that those point into."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, offsets_of
from ..base.job_layout import SOURCE, Place, Sized
from ..errors import InputError
from ..mesh.sampling import Cover, Locate, covers
from ..problem.problem import Problem
from ..problem.sizes import LogNormal, RosinRammler, SizeList
from ..problem.sources import BoxSource, PatchSource, PointSource, Seeds, Site, Source, SphereSource, outside_error

Members = dict[str, Any]
UNSET: Members = {name: -1 if name.endswith("_at") else int(name.endswith("_count")) for name in SOURCE.offsets}


class _Shelf:
    """Tables laid end to end."""

    def __init__(self) -> None:
        self.tables: list[Array] = []
        self.size = 0

    def put(self, table: ArrayLike) -> int:
        self.tables.append(np.asarray(table, np.float64).ravel())
        self.size += len(self.tables[-1])
        return self.size - len(self.tables[-1])

    def joined(self) -> Array:
        return np.concatenate([np.zeros(0), *self.tables])


class SourceTables:
    """If ``follows_flux``, a release by flux has room in ``face_values`` for the weights of two frames."""

    def __init__(self, problem: Problem, site: Site, locate: Locate, follows_flux: bool) -> None:
        self.problem, self.site, self.follows_flux, self.sources = problem, site, follows_flux, problem.sources
        self.names = [source.name or f"source {number}" for number, source in enumerate(self.sources, 1)]
        self.first_ids = offsets_of(np.array([source.count for source in self.sources]))
        self.largest_mass = 0.0
        self._shelf, self._face_shelf = _Shelf(), _Shelf()
        self._patches: dict[tuple[str, str], Members] = {}
        self._cells = self._locate_sites(locate)
        bounded = [source for source in self.sources if isinstance(source, BoxSource | SphereSource)]
        regions, counts = [source.region(site.mesh) for source in bounded], [source.count for source in bounded]
        self._covers = iter(covers(site.mesh, regions, counts, locate, refine=problem.edition > 1))
        rows = []
        for number, source in enumerate(self.sources):
            with self._named(number):
                members = {"first_id": self.first_ids[number], "count": source.count, **self._times(source)}
                members |= self._contents(source) | self._places(source)
            rows.append(tuple((UNSET | members).values()))
        self.records = np.array(rows, SOURCE.dtype)
        self.values, self.face_values = self._shelf.joined(), self._face_shelf.joined()
        del self._shelf, self._face_shelf, self._cells, self._covers

    @contextmanager
    def _named(self, number: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{type(self.sources[number]).__name__} '{self.names[number]}': {error}") from None

    def _locate_sites(self, locate: Locate) -> Iterator[Array]:
        """The cells of each source that lists its places, found all at once."""
        sites = [_sites(source) for source in self.sources if isinstance(source, PointSource | Seeds)]
        cells = locate(np.concatenate(sites) - self.site.mesh.origin) if sites else np.zeros(0)
        return iter(np.split(cells, np.cumsum([len(points) for points in sites[:-1]], dtype=np.int64)))

    def _times(self, source: Source) -> Members:
        run_start, put, members = self.problem.start, self._shelf.put, {}
        start = run_start if source.start is None else source.start
        if source.times is not None:
            order = np.argsort(source.times, kind="stable")
            start, members = source.times[order[0]], {"order_at": put(order), "times_at": put(source.times[order])}
        elif (rates := source.rates) is not None:
            members = {"rates_at": put([rates.times, rates.rates, rates.released()]), "rate_count": len(rates.times)}
        if start < run_start:
            raise InputError(f"It starts at {start:g} s, before the simulation does ({run_start:g} s).")
        if source.end is not None and source.end <= start:
            raise InputError(f"Its end ({source.end:g} s) must be after its start ({start:g} s).")
        duration = 0.0 if source.end is None else source.end - start
        masses = _masses(source, source.mass if source.rate is None else source.rate * duration)
        self.largest_mass = max(self.largest_mass, float(masses.max()))
        timing = {"start": start, "spacing": duration / source.count}
        return members | timing | {"masses_at": put(masses), "mass_count": len(masses)}

    def _contents(self, source: Source) -> Members:
        """Velocities and sizes."""
        sizes, put, members = source.sizes, self._shelf.put, {}
        if self.problem.inertia is not None and sizes is None:
            raise InputError("Inertial particles need a diameter. Give the source one, in metres.")
        if self.problem.inertia is None and sizes is not None:
            raise InputError("It has a diameter, but the particles are tracers. Set inertia, with their density.")
        if source.velocity is not None:
            members = {"velocities_at": put(source.velocity), "velocity_count": source.velocity.size // 3}
        if isinstance(sizes, SizeList):
            return members | {
                "sized": Sized.IN_TURN,
                "sizes_at": put(sizes.diameters),
                "size_count": len(sizes.diameters),
            }
        if isinstance(sizes, LogNormal):
            median = sizes.quantile(np.array(0.5))
            return {**members, "sized": Sized.LOG_NORMAL, "size_scale": median, "size_shape": math.log(sizes.gsd)}
        if isinstance(sizes, RosinRammler):
            return {**members, "sized": Sized.ROSIN_RAMMLER, "size_scale": sizes.scale, "size_shape": 1 / sizes.shape}
        return members

    def _places(self, source: Source) -> Members:
        mesh = self.site.mesh
        if isinstance(source, PointSource | Seeds):
            points, cells = _sites(source), next(self._cells)
            if cells.min() < 0:
                raise outside_error(
                    mesh, points, cells, "Seed" if isinstance(source, Seeds) else "The source's position"
                )
            table = np.column_stack([points - mesh.origin, cells])
            return {"place": Place.SITES, "places_at": self._shelf.put(table), "place_count": len(table)}
        if isinstance(source, BoxSource | SphereSource):
            return self._region(source, next(self._covers))
        if isinstance(source, PatchSource):
            if (source.patch, source.by) not in self._patches:
                self._patches[source.patch, source.by] = self._patch(source)
            return self._patches[source.patch, source.by]
        return {"place": Place.VOLUME}

    def _region(self, source: BoxSource | SphereSource, cover: Cover | None) -> Members:
        mesh, put = self.site.mesh, self._shelf.put
        if cover is None:
            raise InputError(
                f"{source.describe()} lies outside the mesh, or nearly all of it does. {mesh.extent_note()}"
            )
        region, count = source.region(mesh), len(cover.weights)
        tables = {
            "places_at": put(cover.boxes),
            "place_count": count,
            "weights_at": put(cover.weights),
            "weight_count": count,
        }
        return {"place": Place.REGION, "center": region.center, "radius": region.radius, **tables}

    def _patch(self, source: PatchSource) -> Members:
        (triangles, weights), put = source.tables(self.site), self._face_shelf.put
        members = {"place": Place.FACES, "places_at": put(triangles), "place_count": len(triangles)}
        members |= {"weights_at": put(weights), "weight_count": len(weights)}
        if self.follows_flux and source.by == "flux":
            members["later_weights_at"] = put(weights)
        elif not weights[-1] > 0:
            raise InputError(f"Patch '{source.patch}' has no inflow. Use by='area', or another patch.")
        return members

    def follow_flux(self, numbers: Array, sites: Sequence[Site], start: float, end: float) -> None:
        """Give these sources the weights of two frames, at these times."""
        starts, firsts = np.unique(self.records["weights_at"][numbers], return_index=True)
        for first, number in zip(starts, numbers[firsts], strict=True):
            source = self.sources[number]
            assert isinstance(source, PatchSource)
            before, after = (source.tables(site)[1] for site in sites)
            if not before[-1] + after[-1] > 0:
                raise InputError(
                    f"Patch '{source.patch}' has no inflow from {start:g} to {end:g} s, when '{self.names[number]}' "
                    "releases. Use by='area', or a table of rates that is zero then."
                )
            self.face_values[first : first + 2 * len(before)] = np.concatenate([before, after])


def _sites(source: PointSource | Seeds) -> Array:
    return source.position[None] if isinstance(source, PointSource) else source.positions


def _masses(source: Source, total: float) -> Array:
    """The rows take them in turn."""
    if source.masses is not None:
        return source.masses
    if not isinstance(source.sizes, SizeList):
        return np.array([total / source.count])
    kinds = len(source.sizes.weights)
    return np.asarray(total * source.sizes.weights / ((source.count - np.arange(kinds) + kinds - 1) // kinds))
