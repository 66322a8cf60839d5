"""The mesh that users see."""

import copy
import hashlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import cache, checks
from ..base.arrays import Array, format_point, offsets_of
from ..base.constants import FIRST_BOUNDARY
from ..errors import InputError
from . import generators
from .boundaries import Boundary
from .cores import build_cells
from .geometry import list_sides, measure_cells, measure_faces
from .gradient import LeastSquares
from .locate import Locator
from .orientation import orient
from .polyhedra import Polyhedra

UNNAMED = "boundary"
INFLOW, OUTFLOW = "-inflow", "-outflow"  # end the names of the openings that are found in a patch
FaceSelector = Callable[[Array, Array], Array]


class Mesh:
    """Polyhedral cells, given by their faces. Cells and faces keep the order they came in.

    `read_mesh` and the class methods are the usual ways to build one.

    Args:
        points: Shape (n, 3), in m.
        face_offsets: Where each face starts in `corners`, and where the last one ends.
        corners: The point numbers round each face, in either direction.
        owner: The cell on one side of each face.
        neighbour: The cell on the other side, or -1 on the boundary.
        patches: Boundary face numbers by name. Faces in no patch form the patch `boundary`.
        patch_kinds: The kinds of boundary that are known, by patch name.

    Attributes:
        n_cells, n_faces, n_points: Counts.
        bounds: The lower and the upper corner (m).
        cell_volumes, face_areas: In m3 and m2.
        boundary_faces: The numbers of the faces without a neighbour.
        owner, neighbour, patches, patch_kinds: As above.
    """

    def __init__(
        self,
        points: ArrayLike,
        face_offsets: Array,
        corners: Array,
        owner: Array,
        neighbour: Array,
        patches: Mapping[str, ArrayLike] | None = None,
        patch_kinds: Mapping[str, Boundary] | None = None,
    ) -> None:
        given = checks.vectors("The mesh's points", points)
        _check_topology(len(given), face_offsets, corners, owner, neighbour)
        self.owner, self.neighbour = owner.astype(np.int32), neighbour.astype(np.int32)
        self.n_faces, self.n_points = len(owner), len(given)
        self.n_cells = int(max(owner.max(), neighbour.max())) + 1
        self.bounds = np.stack([given.min(axis=0), given.max(axis=0)])
        # Far from the origin (map coordinates) work near zero, where doubles are dense.
        middle, extent = self.bounds.mean(axis=0), np.ptp(self.bounds, axis=0).max()
        self.origin = np.where(np.abs(middle) > 4 * extent, middle, 0.0)
        given -= self.origin

        corners, self.boundary_faces = corners.astype(np.int32), np.flatnonzero(self.neighbour < 0)
        self.cache_key = None
        if cache.is_worth_keeping(self.n_cells):
            self.cache_key = cache.key_of(self.origin, given, face_offsets, corners, self.owner, self.neighbour)
        measured = cache.kept(self.cache_key, "shape", lambda: self._measure(given, face_offsets, corners))
        self.face_areas, self.cell_volumes, self.local_centers = map(measured.pop, ("areas", "volumes", "centers"))
        self.shape = Polyhedra(**measured)
        self.patches = self._complete(patches or {})
        self.patch_kinds = dict(patch_kinds or {})

    @classmethod
    def from_faces(
        cls,
        points: ArrayLike,
        faces: Sequence[Sequence[int]] | Array,
        owner: ArrayLike,
        neighbour: ArrayLike,
        patches: Mapping[str, ArrayLike] | None = None,
    ) -> "Mesh":
        """A mesh from lists of points round each face.

        Args:
            points: Shape (n, 3), in m.
            faces: The point numbers of each face, in either direction.
            owner: The cell on one side of each face.
            neighbour: The cell on the other side, or -1 on the boundary.
            patches: Boundary face numbers by name.
        """
        if isinstance(faces, np.ndarray) and faces.ndim == 2:
            counts, corners = np.full(len(faces), faces.shape[1]), faces.ravel()
        else:
            counts = np.fromiter(map(len, faces), np.int64)
            corners = np.array(list(itertools.chain.from_iterable(faces)))
        return cls(points, offsets_of(counts), corners, np.asarray(owner), np.asarray(neighbour), patches)

    @classmethod
    def from_cells(cls, points: ArrayLike, cells: Mapping[str, ArrayLike]) -> "Mesh":
        """A mesh of standard cells.

        Args:
            points: Shape (n, 3), in m.
            cells: Point numbers in VTK's order, under `"tetra"`, `"pyramid"`, `"wedge"` or `"hexahedron"`.
        """
        return cls(points, *generators.connect_standard_cells(cells))

    @classmethod
    def box(cls, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> "Mesh":
        """Hexahedra, x fastest, with the patches `xmin` ... `zmax`.

        Args:
            x, y, z: The coordinates of the nodes (m), increasing.
        """
        return cls(*generators.box(x, y, z))

    @classmethod
    def annulus(cls, r_inner: float, r_outer: float, n_radial: int, n_azimuthal: int, height: float) -> "Mesh":
        """One layer round the z axis, radius fastest, with the patches `inner`, `outer`, `zmin` and `zmax`.

        Args:
            r_inner, r_outer: Radii (m).
            n_radial, n_azimuthal: Cells along a radius, and round the axis.
            height: From z = 0 (m).
        """
        return cls(*generators.annulus(r_inner, r_outer, n_radial, n_azimuthal, height))

    @property
    def points(self) -> Array:
        """Shape (n_points, 3), in m."""
        return self.from_local(self.shape.points)

    @property
    def cell_centers(self) -> Array:
        """The centroids (m)."""
        return self.from_local(self.local_centers)

    @property
    def face_centers(self) -> Array:
        """The centroids (m)."""
        return self.from_local(self.shape.faces["center"])

    @property
    def face_normals(self) -> Array:
        """Unit vectors out of each face's owner."""
        return self.shape.faces["normal"]

    def from_local(self, points: Array) -> Array:
        moved: Array = points + self.origin
        return moved

    def locate(self, points: ArrayLike) -> Array:
        """The cell that holds each point, or -1 outside the mesh.

        Args:
            points: Shape (n, 3), in m.
        """
        return self.locator(checks.vectors("points", points) - self.origin)

    def gradient(self, field: ArrayLike) -> Array:
        """The least-squares gradient, shape (n_cells, 3), in the field's unit per m.

        Args:
            field: One number for each cell.
        """
        values = checks.numbers("field", field)
        if values.shape != (self.n_cells,):
            raise InputError(f"field has the shape {values.shape}, and the mesh has {self.n_cells} cells.")
        return LeastSquares(self)(values)

    def patch(self, name: str) -> Array:
        return self.patches[checks.choice("patch", name, self.patches)]

    def with_patch(self, name: str, select: FaceSelector) -> "Mesh":
        """A copy in which some boundary faces form a patch.

        Args:
            name: Of a new patch, or of one to enlarge.
            select: A function of the faces' centres (m) and outward normals, true for those to take.
        """
        boundary = self.boundary_faces
        chosen = boundary[select(self.face_centers[boundary], self.face_normals[boundary])]
        if not len(chosen):
            raise InputError(f"The selection for patch '{name}' holds no boundary face. {self.extent_note()}")
        rest = {key: np.setdiff1d(faces, chosen) for key, faces in self.patches.items()}
        patches = {key: faces for key, faces in rest.items() if len(faces) or not len(self.patches[key])}
        return self.with_patches({**patches, name: np.union1d(chosen, rest.get(name, chosen))}, self.patch_kinds)

    def with_patches(self, patches: Mapping[str, ArrayLike], kinds: Mapping[str, Boundary]) -> "Mesh":
        """A copy that shares the geometry and has other patches."""
        other = copy.copy(self)
        other.patches = self._complete(patches)
        other.patch_kinds = {name: kind for name, kind in kinds.items() if name in other.patches}
        return other

    def extent_note(self) -> str:
        return f"The mesh spans {format_point(self.bounds[0])} to {format_point(self.bounds[1])}."

    @cached_property
    def cells(self) -> Array:
        """The records that the trackers read."""
        geometry = self.shape, self.local_centers, self.cell_volumes
        return cache.kept(self.cache_key, "cells", lambda: {"cells": build_cells(*geometry)})["cells"]

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.shape, self.cells, 4 * float(np.spacing(np.abs(self.bounds).max())), self.cache_key)

    @cached_property
    def digest(self) -> str:
        """Tells whether two meshes have the same points and cells."""
        state = hashlib.sha256()
        for array in self.origin, self.shape.points, self.shape.corners, self.owner, self.neighbour:
            state.update(array.data)
        return state.hexdigest()

    def __repr__(self) -> str:
        patches = ", ".join(f"{name} ({len(faces):,})" for name, faces in self.patches.items())
        return (
            f"<Mesh: {self.n_cells:,} cells, {self.n_faces:,} faces, "
            f"volume {self.cell_volumes.sum():.6g} m3; patches {patches}>"
        )

    def _measure(self, points: Array, face_offsets: Array, corners: Array) -> dict[str, Array]:
        faces, areas = measure_faces(points, face_offsets, corners)
        first_side, sides = list_sides(self.owner, self.neighbour, self.n_cells)
        volumes, centers, closed = measure_cells(faces, areas, first_side, sides)
        if not (closed.all() and volumes.min() > 0):
            orient(faces, areas, corners, first_side, sides)
            volumes, centers, closed = measure_cells(faces, areas, first_side, sides)
        faults = {
            "is open: its faces do not enclose it": ~closed,
            "is inverted or has no volume": volumes <= 0,
        }
        for fault, bad in faults.items():
            if bad.any():
                cell = int(bad.argmax())
                raise InputError(
                    f"Cell {cell}, near {format_point(self.from_local(centers[cell]))}, {fault} "
                    f"({np.count_nonzero(bad)} such cells in all). Mend the mesh there."
                )
        behind = np.stack([self.neighbour, self.owner], axis=1)
        behind[self.boundary_faces, 0] = FIRST_BOUNDARY - np.arange(len(self.boundary_faces))
        sides["link"] = behind.ravel()[sides["face"]]
        shape = vars(Polyhedra(points, corners, faces, first_side, sides))
        return shape | {"areas": areas, "volumes": volumes, "centers": centers}

    def _complete(self, patches: Mapping[str, Any]) -> dict[str, Array]:
        """Check the patches, and gather the boundary faces that are in none."""
        named = {name: np.array(faces, np.int64).ravel() for name, faces in patches.items()}
        unclaimed = self.neighbour < 0
        for name, faces in named.items():
            if ((faces < 0) | (faces >= self.n_faces)).any() or not unclaimed[faces].all():
                raise InputError(f"Patch '{name}' must list boundary faces that are in no other patch.")
            unclaimed[faces] = False
        if unclaimed.any():
            rest = np.flatnonzero(unclaimed)
            named[UNNAMED] = np.union1d(rest, named.get(UNNAMED, rest))
        return named


def _check_topology(n_points: int, offsets: Array, corners: Array, owner: Array, neighbour: Array) -> None:
    n_faces = len(offsets) - 1
    if n_faces < 1 or owner.shape != (n_faces,) or neighbour.shape != (n_faces,):
        raise InputError(
            f"The mesh has {n_faces} faces, {owner.size} owners and {neighbour.size} neighbours. "
            "Give one of each for every face, with neighbour -1 on the boundary."
        )
    if len(corners) >= 2**31:
        raise InputError(f"The faces have {len(corners):,} corners in all; the limit is {2**31 - 1:,}.")
    if offsets[0] != 0 or offsets[-1] != len(corners):
        raise InputError("The faces' offsets do not match their list of points.")
    if np.diff(offsets).min() < 3:
        raise InputError(f"Face {np.diff(offsets).argmin()} has fewer than 3 points.")
    ranges = (
        ("point", corners, 0, n_points),
        ("owner", owner, 0, n_faces),
        ("neighbour", neighbour, -1, n_faces),
    )
    for name, ids, low, high in ranges:
        if ids.dtype.kind not in "iu":
            raise InputError(f"The faces' {name} ids must be integers, not {ids.dtype}.")
        if ids.min() < low or ids.max() >= high:
            at = int(((ids < low) | (ids >= high)).argmax())
            face = np.searchsorted(offsets, at, "right") - 1 if name == "point" else at
            raise InputError(f"Face {face} has {name} {ids[at]}, which does not exist.")
    if (owner == neighbour).any():
        raise InputError(f"Face {(owner == neighbour).argmax()} has the same cell on both sides.")
