"""Mean flow fields on a mesh, at one time or at a series of times."""

import dataclasses
import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, beside, format_point, is_on_device, to_host
from ..base.constants import C_MU, DEFAULT_C0, FASTEST
from ..errors import InputError
from ..mesh.boundaries import Boundary
from ..mesh.mesh import Mesh
from ..mesh.subset import subset
from .rotation import RotatingZone, frame_velocity, zone_numbers
from .surface_layer import SurfaceLayer, with_open_sides

WIDTHS = {"velocity": (3,), "stress": (6,)}
INDEFINITE = 0.05  # of its trace: a stress whose least variance is no further below zero is clipped
ROUND_OFF = 1e-8  # a negative value this small, relative to the field's largest, counts as zero


class Flow:
    """The mean flow in each cell. A scalar or one vector broadcasts; CuPy arrays stay on their device.

    Turbulence is `k` with `epsilon` or `omega`, or else `sigma` with `timescale`. Without it the flow is laminar.

    Args:
        mesh: The `Mesh`.
        velocity: Shape (n_cells, 3), in m/s.
        k: Turbulent kinetic energy (m2/s2).
        epsilon: Its rate of dissipation (m2/s3).
        omega: The specific rate of dissipation (1/s).
        pressure: Kinematic (m2/s2), or in Pa if `density` is given. Only `SimplifiedLangevin` uses it.
        sigma: The standard deviation of one velocity component (m/s).
        timescale: The Lagrangian time scale, T_L (s).
        density: Of the fluid (kg/m3). Where it varies, a tracer mixes to one mass fraction.
        stress: The Reynolds stress as xx, yy, zz, xy, yz, xz (m2/s2), in place of `k`.
        viscosity: Of the fluid, kinematic (m2/s). Inertial particles use it, and `density`.
        flux: The solver's volume flux through each face, along `mesh.face_normals` (m3/s). Default: reconstructed.
        wall_velocity: On each of `mesh.boundary_faces` (m/s), or NaN where it is not known.
        rotating: The `RotatingZone`s. `flux` is relative to them, and `wall_velocity` is in the frame of `velocity`.
        pressure_holds_k: Whether the pressure includes 2k/3, as an eddy-viscosity solver's does.
        pressure_is_kinematic: Whether it is so even though `density` is given.
        time: The solver's time (s), for information.

    Attributes:
        fields: The cell arrays that were given, by name.
        mesh, viscosity, flux, wall_velocity, rotating, time: As above.
    """

    def __init__(
        self,
        mesh: Mesh,
        velocity: ArrayLike,
        k: ArrayLike | None = None,
        epsilon: ArrayLike | None = None,
        omega: ArrayLike | None = None,
        pressure: ArrayLike | None = None,
        *,
        sigma: ArrayLike | None = None,
        timescale: ArrayLike | None = None,
        density: ArrayLike | None = None,
        stress: ArrayLike | None = None,
        viscosity: ArrayLike | None = None,
        flux: ArrayLike | None = None,
        wall_velocity: ArrayLike | None = None,
        rotating: Sequence[RotatingZone] = (),
        pressure_holds_k: bool = True,
        pressure_is_kinematic: bool = False,
        time: float | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, not {type(mesh).__name__}. See read_mesh and Mesh.box.")
        turbulence = {"k": k, "epsilon": epsilon, "omega": omega, "sigma": sigma, "timescale": timescale}
        if stress is not None:
            stress = _cell_field(mesh, "stress", stress)
            with beside(stress):
                turbulence["k"] = np.maximum(stress[:, :3].sum(axis=1) / 2, 0) if k is None else k
        named = [name for name, value in turbulence.items() if value is not None]
        if named not in ([], ["k", "epsilon"], ["k", "omega"], ["sigma", "timescale"]):
            raise InputError(
                f"The turbulence is given as {' and '.join(named)}. Give k (or stress) with epsilon or omega, or "
                "sigma with timescale; or none of them for a laminar flow."
            )
        self.mesh, self.time, self.pressure_holds_k = mesh, time, pressure_holds_k
        given = {"velocity": velocity, **turbulence, "pressure": pressure, "density": density, "stress": stress}
        self.fields = {
            name: _cell_field(mesh, name, value)
            for name, value in given.items()
            if value is not None or name == "velocity"
        }
        if self.is_on_device:
            self.fields = _on_one_device(self.fields)
        self.pressure_is_kinematic = pressure_is_kinematic or density is None
        self.viscosity = None if viscosity is None else _cell_field(mesh, "viscosity", viscosity)
        self.flux = None if flux is None else _face_field("flux", flux, (mesh.n_faces,))
        walls = len(mesh.boundary_faces), 3
        self.wall_velocity = None if wall_velocity is None else _face_field("wall_velocity", wall_velocity, walls)
        self.rotating = (rotating,) if isinstance(rotating, RotatingZone) else tuple(rotating)
        self.zone_numbers = zone_numbers(mesh, self.rotating) if self.rotating else None

    @classmethod
    def surface_layer(
        cls,
        mesh: Mesh,
        friction_velocity: float,
        roughness: float,
        obukhov_length: float = math.inf,
        *,
        direction: ArrayLike = (1.0, 0.0, 0.0),
        mixing_height: float = 1000.0,
    ) -> "Flow":
        """The wind and turbulence over flat ground at the mesh's lowest z, by similarity theory.

        Patches of unknown kind become mirrors if they are level, and open if not.

        Args:
            mesh: The `Mesh`. Its lowest cells' centres must be above the roughness.
            friction_velocity: u* (m/s).
            roughness: The roughness length, z0 (m).
            obukhov_length: In m: positive in stable air, negative in unstable air, infinite in neutral air.
            direction: That the wind blows towards, as a level vector.
            mixing_height: In unstable air, the depth of the mixed layer (m). The level eddies grow with it.
        """
        layer = SurfaceLayer(friction_velocity, roughness, obukhov_length, direction, mixing_height)
        fields: dict[str, Any] = layer.fields(mesh)
        return cls(with_open_sides(mesh), **fields)

    @property
    def velocity(self) -> Array:
        """In m/s."""
        return self.fields["velocity"]

    @property
    def is_on_device(self) -> bool:
        """Whether the cell fields are CuPy arrays. If one is given so, the others join it."""
        return any(map(is_on_device, self.fields.values()))

    def on_host(self) -> "Flow":
        """The same flow in NumPy arrays."""
        others = {name: getattr(self, name) for name in ("viscosity", "flux", "wall_velocity")}
        moved = {name: to_host(values) for name, values in (self.fields | others).items() if is_on_device(values)}
        return self.changed(**moved) if moved else self

    @property
    def is_turbulent(self) -> bool:
        """Whether turbulence was given."""
        return "k" in self.fields or "sigma" in self.fields

    @property
    def k(self) -> Array | None:
        """As given, or from `sigma` (m2/s2); None if laminar."""
        with beside(self.velocity):
            return 1.5 * self.fields["sigma"] ** 2 if "sigma" in self.fields else self.fields.get("k")

    @property
    def epsilon(self) -> Array | None:
        """As given, or from `omega`, or from `timescale` with the default C0 (m2/s3); None if laminar."""
        fields = self.fields
        with beside(self.velocity):
            if "sigma" in fields:
                return divide(2 * fields["sigma"] ** 2, DEFAULT_C0 * fields["timescale"])
            return dissipation(fields) if "k" in fields else None

    @property
    def stress(self) -> Array | None:
        """As given, or None."""
        return self.fields.get("stress")

    @property
    def pressure(self) -> Array | None:
        """As given, or None."""
        return self.fields.get("pressure")

    @property
    def boundaries(self) -> dict[str, Boundary]:
        """The kinds of the patches, as far as the file tells."""
        return self.mesh.patch_kinds

    def with_mesh(self, mesh: Mesh) -> "Flow":
        """The same fields on a mesh with other patches.

        Args:
            mesh: From `Mesh.with_patch`.
        """
        return self.changed(mesh=mesh)

    def with_rotating(self, zones: Sequence[RotatingZone]) -> "Flow":
        """The same fields, with other rotating zones.

        Args:
            zones: `RotatingZone`s, in place of those that the flow has.
        """
        return self.changed(rotating=zones)

    def within(self, cells: ArrayLike, patch: str = "free-surface") -> "Flow":
        """The flow in some of the cells, such as those of one phase, on a mesh of those alone.

        Args:
            cells: A mask of the cells to keep. They keep their order.
            patch: The name of the mirror that parts them from the rest.
        """
        kept = np.asarray(cells)
        if kept.dtype != bool or kept.shape != (self.mesh.n_cells,) or not kept.any():
            raise InputError(f"cells must be a mask of the {self.mesh.n_cells} cells, true for at least one.")
        mesh, faces = subset(self.mesh, kept, patch)
        changes: dict[str, Any] = {name: to_host(values)[kept] for name, values in self.fields.items()}
        if self.wall_velocity is not None:
            on_faces = np.full((self.mesh.n_faces, 3), np.nan)
            on_faces[self.mesh.boundary_faces] = to_host(self.wall_velocity)
            changes["wall_velocity"] = on_faces[faces[mesh.boundary_faces]]
        masks = ((zone, zone.mask(self.mesh)[kept]) for zone in self.rotating)
        changes["rotating"] = [dataclasses.replace(zone, cells=mask) for zone, mask in masks if mask.any()]
        viscosity = None if self.viscosity is None else to_host(self.viscosity)[kept]
        return self.changed(mesh=mesh, viscosity=viscosity, flux=None, **changes)

    def in_mesh_frame(self) -> "Flow":
        """With the velocities relative to the rotating zones."""
        if self.zone_numbers is None or all(zone.relative for zone in self.rotating):
            return self
        mesh, outer = self.mesh, self.mesh.boundary_faces
        numbers = self.zone_numbers * np.array([0, *(not zone.relative for zone in self.rotating)])[self.zone_numbers]
        changes = {"velocity": to_host(self.velocity) - frame_velocity(self.rotating, numbers, mesh.cell_centers)}
        if self.wall_velocity is not None:
            turning = frame_velocity(self.rotating, numbers[mesh.owner[outer]], mesh.face_centers[outer])
            changes["wall_velocity"] = to_host(self.wall_velocity) - turning
        return self.changed(rotating=[zone.as_relative() for zone in self.rotating], **changes)

    def changed(self, **changes: Any) -> "Flow":
        kept = [
            "mesh",
            "viscosity",
            "flux",
            "wall_velocity",
            "rotating",
            "pressure_holds_k",
            "pressure_is_kinematic",
            "time",
        ]
        arguments: dict[str, Any] = {**self.fields, **{name: getattr(self, name) for name in kept}, **changes}
        return Flow(**arguments)

    def digest(self) -> str:
        state = hashlib.sha256(str(self.pressure_holds_k).encode())
        for name, values in (
            self.fields | {"viscosity": self.viscosity, "flux": self.flux, "wall_velocity": self.wall_velocity}
        ).items():
            if values is not None:
                state.update(name.encode())
                state.update(to_host(values).tobytes())
        for zone in self.rotating:
            state.update(
                f"{zone.spin.tolist()} {zone.center} {zone.relative}".encode() + zone.mask(self.mesh).tobytes()
            )
        return state.hexdigest()

    def __repr__(self) -> str:
        when = "" if self.time is None else f" at time {self.time:g}"
        kind = "turbulent" if self.is_turbulent else "laminar"
        return f"<Flow{when}: {kind}, {self.mesh.n_cells:,} cells; fields {', '.join(self.fields)}>"


def check_same_mesh(flow: Flow, mesh: Mesh | None, what: str) -> None:
    if not isinstance(flow, Flow):
        raise InputError(f"{what} must be a Flow, not {type(flow).__name__}.")
    if mesh and flow.mesh.shape is not mesh.shape and flow.mesh.digest != mesh.digest:
        raise InputError(f"{what} is on another mesh. Moving and changing meshes are not supported.")


def check_speeds(flow: Flow) -> None:
    """Tracking through a diverged result would take for ever, and mean nothing."""
    speeds = {"mean speed": np.sqrt((flow.velocity**2).sum(axis=1))}
    if flow.k is not None:
        speeds["turbulent speed, sqrt(2k/3),"] = np.sqrt(flow.k * (2 / 3))
    for name, speed in speeds.items():
        if float(speed.max()) > FASTEST:
            cell = int(speed.argmax())
            raise InputError(
                f"The {name} is {float(speed[cell]):.3g} m/s in cell {cell}, at "
                f"{format_point(flow.mesh.cell_centers[cell])}. No converged result has more than {FASTEST:g}. "
                "Take a time at which the solver had converged, and check the field's unit."
            )


def dissipation(fields: dict[str, Array]) -> Array:
    return fields["epsilon"] if "epsilon" in fields else C_MU * fields["k"] * fields["omega"]


def divide(a: Array, b: Array) -> Array:
    """``a / b``, and 0 where ``b`` is 0."""
    quotient: Array = a / np.where(b > 0, b, np.inf)
    return quotient


def is_indefinite(stress: Array) -> Array:
    """Whether some direction has a variance further below zero than a solver's error explains."""
    trace = stress[:, :3].sum(axis=1)
    xx, yy, zz = (stress[:, axis] + INDEFINITE * np.abs(trace) + 1e-4 * np.abs(trace).max() for axis in range(3))
    xy, yz, xz = stress[:, 3], stress[:, 4], stress[:, 5]
    determinant = xx * (yy * zz - yz**2) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    indefinite: Array = (xx < 0) | (xx * yy < xy**2) | (determinant < 0)
    return indefinite


def _shaped(name: str, given: Any, shape: tuple[int, ...], rows: str) -> Array:
    """A copy in double precision, where the values are."""
    values: Array
    if is_on_device(given):
        import cupy

        values = cupy.asarray(given).astype(np.float64)
    else:
        try:
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"Field '{name}' must be an array of numbers: {error}") from None
    if values.shape not in (shape, shape[1:], ()):
        raise InputError(
            f"Field '{name}' has the shape {values.shape}, and the mesh has {shape[0]} {rows}. "
            f"Give an array of shape {shape}, or one value for all {rows}."
        )
    return values if values.shape == shape else np.broadcast_to(values, shape).copy()


def _on_one_device(fields: dict[str, Array]) -> dict[str, Array]:
    import cupy

    with beside(*fields.values()):
        return {name: cupy.asarray(values) for name, values in fields.items()}


def _where_given(check: Callable[..., Array]) -> Callable[..., Array]:
    """A field may be on another device than the current one, as under MPI."""

    def on_its_device(*arguments: Any) -> Array:
        with beside(*arguments):
            return check(*arguments)

    return on_its_device


@_where_given
def _face_field(name: str, given: Any, shape: tuple[int, ...]) -> Array:
    on_walls = name == "wall_velocity"
    values = _shaped(name, given, shape, "boundary faces" if on_walls else "faces")
    bad = np.abs(values) >= 1e30 if on_walls else ~(np.abs(values) < 1e30)
    if bad.any():
        row = int(bad.reshape(shape[0], -1).any(axis=1).argmax())
        raise InputError(f"Field '{name}' is {to_host(values[row])} in row {row}. Mend the field, or leave it out.")
    return values


@_where_given
def _cell_field(mesh: Mesh, name: str, given: Any) -> Array:
    values = _shaped(name, given, (mesh.n_cells, *WIDTHS.get(name, ())), "cells")

    def refuse(bad: Array, fault: str) -> None:
        if bad.any():
            cell = int(bad.reshape(mesh.n_cells, -1).any(axis=1).argmax())
            raise InputError(
                f"Field '{name}' is {fault} in cell {cell}, at {format_point(mesh.cell_centers[cell])}: "
                f"{to_host(values[cell])}. Mend the field, or take a time at which the solver had converged."
            )

    refuse(~np.isfinite(values), "NaN or infinite")
    refuse(np.abs(values) >= 1e30, "1e30 or more")
    if name in ("density", "viscosity"):
        refuse(values <= 0, "not positive")
    elif name == "stress":
        refuse(is_indefinite(values), "not positive in every direction (its order is xx, yy, zz, xy, yz, xz)")
    elif name not in ("velocity", "pressure"):
        refuse(values < -ROUND_OFF * np.abs(values).max(), "negative")
        values = np.maximum(values, 0)
    return values
