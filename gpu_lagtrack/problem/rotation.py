"""Zones of the mesh that turn, as round an impeller."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array, cross, dot, norm, unit
from ..errors import InputError
from ..mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class RotatingZone:
    """Cells whose walls turn, though they stand still in the mesh (MRF, SRF, a frozen rotor).

    In them, the velocities of particles and of sources are relative to the zone.

    Args:
        omega: The rate of turning (rad/s), anticlockwise round `axis`.
        axis, center: The direction of the axis, and a point on it (m).
        cells: Their numbers, or a mask. Default: those within `radius` and `extent`.
        radius: Of a cylinder round the axis (m). Default: no limit.
        extent: Where that cylinder begins and ends along the axis, from `center` (m). Default: no limit.
        relative: Whether the flow's velocity in the zone is relative to it already. Mostly it is absolute.
    """

    omega: float
    axis: ArrayLike = (0.0, 0.0, 1.0)
    center: ArrayLike = (0.0, 0.0, 0.0)
    cells: ArrayLike | None = None
    radius: float | None = None
    extent: tuple[float, float] | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        checks.number("omega", self.omega)
        for name in "axis", "center":
            object.__setattr__(self, name, tuple(checks.vector(name, getattr(self, name)).tolist()))
        if not np.any(self.axis):
            raise InputError("The axis of a rotating zone must not be zero.")
        if self.radius is not None:
            checks.positive("radius", self.radius)
        if self.extent is not None and checks.numbers("extent", self.extent).shape != (2,):
            raise InputError(f"extent must be two numbers, not {self.extent!r}.")
        if self.cells is not None:
            object.__setattr__(self, "cells", np.array(self.cells))

    @property
    def spin(self) -> Array:
        return self.omega * unit(np.array(self.axis))

    def velocity_at(self, points: Array) -> Array:
        return cross(self.spin[None], points - np.array(self.center))

    def mask(self, mesh: Mesh) -> Array:
        axis, arm = unit(np.array(self.axis)), mesh.cell_centers - np.array(self.center)
        low, high = (-np.inf, np.inf) if self.extent is None else sorted(self.extent)
        inside = (norm(cross(arm, axis[None])) <= (self.radius or np.inf)) & (low <= dot(arm, axis))
        inside &= dot(arm, axis) <= high
        if self.cells is not None:
            try:
                listed = np.arange(mesh.n_cells)[np.asarray(self.cells)]
            except IndexError:
                raise InputError(f"A zone's cells must be numbers below {mesh.n_cells}, or a mask of them.") from None
            inside &= np.bincount(listed, minlength=mesh.n_cells) > 0
        if not inside.any():
            raise InputError(f"A rotating zone holds no cell. Check its center and radius. {mesh.extent_note()}")
        return np.asarray(inside)

    def as_relative(self) -> "RotatingZone":
        return dataclasses.replace(self, relative=True)


def zone_numbers(mesh: Mesh, zones: Sequence[RotatingZone]) -> Array:
    """Of each cell, from 1; 0 where it stands still."""
    numbers = np.zeros(mesh.n_cells, np.int32)
    for number, zone in enumerate(zones, 1):
        if not isinstance(zone, RotatingZone):
            raise InputError(f"rotating must list RotatingZones, not {zone!r}.")
        inside = zone.mask(mesh)
        if numbers[inside].any():
            raise InputError(f"Rotating zones {numbers[inside].max()} and {number} overlap. Give each its own cells.")
        numbers[inside] = number
    return numbers


def frame_velocity(zones: Sequence[RotatingZone], numbers: Array, points: Array) -> Array:
    """At some points, with the number of each one's zone."""
    velocity = np.zeros_like(points)
    for number, zone in enumerate(zones, 1):
        velocity[numbers == number] = zone.velocity_at(points[numbers == number])
    return velocity
