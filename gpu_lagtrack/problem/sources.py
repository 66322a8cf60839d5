"""Where, when and with what mass particles start."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array, dot, format_point, to_host
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..mesh.sampling import Region, face_tables
from .flow import Flow
from .rates import RateTable
from .sizes import Distribution, SizeList, Sizes

# The inward velocity at local points on boundary faces.
Inflow = Callable[[Array, Array], Array]


class Site(NamedTuple):
    """Where sources release: the flow at the start, and its ``inflow`` if that varies over a face."""

    flow: Flow
    inflow: Inflow | None

    @property
    def mesh(self) -> Mesh:
        return self.flow.mesh


class Release(TypedDict, total=False):
    """The keywords of every source.

    Args:
        start: When the release begins (s). Default: the start of the simulation.
        end: Until when particles are released, evenly (s). Default: all at `start`, as a puff.
        mass: In all (kg). Default: 1.
        rate: In kg/s from `start` to `end`, in place of `mass`. Or a `RateTable`, or its rows of time and rate,
            in place of all three.
        velocity: At release (m/s). Default: drawn from the flow and its turbulence.
        diameter: Of inertial particles (m): a number, a list, a `SizeList`, a `LogNormal` or a `RosinRammler`.
        name: In the output. Default: `source 1`, and so on.
    """

    start: float | None
    end: float | None
    mass: float | None
    rate: ArrayLike | RateTable | None
    velocity: ArrayLike | None
    diameter: ArrayLike | Sizes | None
    name: str | None


def with_release_keywords(docstring: str | None) -> str:
    """So that ``help`` on any source shows them too."""
    return "\n\n".join(inspect.cleandoc(text or "") for text in (docstring, Release.__doc__))


class Source:
    """``count`` particles, at once or evenly spaced from ``start`` to ``end``."""

    times: Array | None = None  # of each particle, in place of start and end
    masses: Array | None = None
    rates: RateTable | None = None

    def __init_subclass__(cls) -> None:
        cls.__doc__ = with_release_keywords(cls.__doc__)

    def __init__(self, count: float, release: Release) -> None:
        for key in release:
            checks.choice("keyword of a source:", key, Release.__annotations__)
        given: dict[str, Any] = {key: value for key, value in release.items() if value is not None}
        if isinstance(given.get("rate"), RateTable | list | tuple) or np.ndim(given.get("rate", 0)):
            self.rates = _rate_table(given)
            given |= {"start": self.rates.times[0], "end": self.rates.times[-1], "mass": self.rates.released()[-1]}
        self.count = checks.whole("count", count)
        self.name: str | None = given.get("name")
        self.start = checks.number("start", given["start"]) if "start" in given else None
        self.end = checks.number("end", given["end"]) if "end" in given else None
        self.mass = checks.positive("mass", given.get("mass", 1.0))
        self.rate = checks.positive("rate", given["rate"]) if "rate" in given else None
        self.velocity = checks.vector("velocity", given["velocity"]) if "velocity" in given else None
        if self.rate is not None and (self.end is None or "mass" in given):
            raise InputError("A source with a rate needs an end and no mass. For a puff give mass alone.")
        diameter = given.get("diameter")
        self.sizes: Sizes | None = (
            diameter if diameter is None or isinstance(diameter, SizeList | Distribution) else SizeList(diameter)
        )
        if isinstance(self.sizes, SizeList) and len(self.sizes.diameters) > self.count:
            raise InputError(f"count is {self.count}, fewer than the {len(self.sizes.diameters)} diameters listed.")

    def __repr__(self) -> str:
        shown = {key: value for key, value in vars(self).items() if value is not None and np.size(value) <= 3}
        parts = (
            f"{key}={format_point(v.ravel()) if isinstance(v, np.ndarray) else repr(v)}" for key, v in shown.items()
        )
        return f"{type(self).__name__}({', '.join(parts)})"


def _rate_table(given: dict[str, Any]) -> RateTable:
    if rivals := sorted({"start", "end", "mass"} & set(given)):
        raise InputError(f"A table of rates has its own times and mass, so {rivals[0]} cannot be given too.")
    if isinstance(rate := given.pop("rate"), RateTable):
        return RateTable(rate.times, rate.rates)
    if (rows := checks.numbers("rate", rate)).shape[1:] != (2,):
        raise InputError(f"rate must be a number, or rows of a time and a rate, not of the shape {rows.shape}.")
    return RateTable(*rows.T)


class PointSource(Source):
    """All at one point.

    Args:
        position: In m.
        count: Particles in all.
        **release: The keywords of every source.
    """

    def __init__(self, position: ArrayLike, count: float, **release: Unpack[Release]) -> None:
        self.position = checks.vector("position", position)
        super().__init__(count, release)


class VolumeSource(Source):
    """Uniform over the whole mesh.

    Args:
        count: Particles in all.
        **release: The keywords of every source.
    """

    def __init__(self, count: float, **release: Unpack[Release]) -> None:
        super().__init__(count, release)


class BoxSource(Source):
    """Uniform over the part of a box that is in the mesh. A flat box is a plane or a line.

    Args:
        lower, upper: Opposite corners (m).
        count: Particles in all.
        **release: The keywords of every source.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, count: float, **release: Unpack[Release]) -> None:
        self.lower, self.upper = checks.vector("lower", lower), checks.vector("upper", upper)
        if (self.upper < self.lower).any():
            raise InputError(f"The box's upper corner {format_point(self.upper)} is below its lower one. Swap them.")
        super().__init__(count, release)

    def region(self, mesh: Mesh) -> Region:
        lower = np.maximum(self.lower, np.minimum(mesh.bounds[0], self.upper))
        upper = np.minimum(self.upper, np.maximum(mesh.bounds[1], self.lower))
        return Region(lower, upper, lower, np.array(np.inf))

    def describe(self) -> str:
        return f"The box from {format_point(self.lower)} to {format_point(self.upper)}"


class SphereSource(Source):
    """Uniform over the part of a ball that is in the mesh.

    Args:
        center, radius: In m.
        count: Particles in all.
        **release: The keywords of every source.
    """

    def __init__(self, center: ArrayLike, radius: float, count: float, **release: Unpack[Release]) -> None:
        self.center, self.radius = checks.vector("center", center), checks.positive("radius", radius)
        super().__init__(count, release)

    def region(self, mesh: Mesh) -> Region:
        lower = np.maximum(self.center - self.radius, mesh.bounds[0])
        upper = np.minimum(self.center + self.radius, mesh.bounds[1])
        return Region(lower, np.maximum(upper, lower), self.center, np.array(self.radius))

    def describe(self) -> str:
        return f"The sphere at {format_point(self.center)}"


class PatchSource(Source):
    """On a patch of the boundary.

    Args:
        patch: Its name.
        count: Particles in all.
        by: Spread them by `"area"`, or by the inward `"flux"` of the flow at each one's time.
        **release: The keywords of every source.
    """

    def __init__(self, patch: str, count: float, *, by: str = "area", **release: Unpack[Release]) -> None:
        self.patch, self.by = patch, checks.choice("weighting (by)", by, ("area", "flux"))
        super().__init__(count, release)

    def faces_in(self, mesh: Mesh) -> Array:
        if not len(faces := mesh.patch(self.patch)):
            raise InputError(f"Patch '{self.patch}' has no faces. Use another patch.")
        return faces

    def tables(self, site: Site) -> tuple[Array, Array]:
        mesh, faces = site.mesh, self.faces_in(site.mesh)
        density = np.ones(len(faces))
        if self.by == "flux" and site.inflow is None:
            density = (-dot(to_host(site.flow.velocity)[mesh.owner[faces]], mesh.face_normals[faces])).clip(0)
        return face_tables(mesh, faces, density, site.inflow if self.by == "flux" else None)


class Seeds(Source):
    """One particle at each position.

    Args:
        positions: Shape (n, 3), in m.
        velocities: At release (m/s), in place of `velocity`.
        times: Of release (s), in place of `start` and `end`.
        masses: In kg, in place of `mass` and `rate`.
        **release: The keywords of every source.
    """

    def __init__(
        self,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        masses: ArrayLike | None = None,
        **release: Unpack[Release],
    ) -> None:
        self.positions = checks.vectors("positions", positions)
        if not len(self.positions):
            raise InputError("positions is empty. Give at least one seed.")
        super().__init__(len(self.positions), release)
        if velocities is not None:
            self.velocity = self._each("velocities", velocities, (3,), release, "velocity")
        if times is not None:
            self.times = self._each("times", times, (), release, "start", "end", *(["rate"] if self.rates else []))
        if masses is not None:
            self.masses = self._each("masses", masses, (), release, "mass", "rate")
            if self.masses.min() < 0 or not self.masses.any():
                raise InputError("masses must not be negative, nor all zero.")

    def _each(self, name: str, given: ArrayLike, shape: tuple[int, ...], release: Release, *rivals: str) -> Array:
        for rival in rivals:
            if release.get(rival) is not None:
                raise InputError(f"The seeds have their own {name}, so {rival} cannot be given too.")
        values = checks.numbers(name, given)
        if values.shape not in ((self.count, *shape), shape, (1, *shape), ()):
            raise InputError(f"{name} has the shape {values.shape}, and there are {self.count} positions.")
        return np.broadcast_to(values, (self.count, *shape))


def outside_error(mesh: Mesh, points: Array, cells: Array, what: str) -> InputError:
    """For points of which some have no cell."""
    first = int(cells.argmin())
    which = f" {first} (of {np.count_nonzero(cells < 0)} outside, counting from 0) at" if len(points) > 1 else ""
    return InputError(
        f"{what}{which} {format_point(points[first])} is outside the mesh, or inside a solid. {mesh.extent_note()}"
    )
