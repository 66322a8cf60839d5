"""Join a file's pieces into a mesh with patches, and its fields into cell arrays."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ..base import checks
from ..base.arrays import Array, expand, next_in_ring, norm, offsets_of
from ..errors import InputError, warn
from ..mesh.boundaries import Boundary, Periodic
from ..mesh.connect import LooseFaces, connect
from ..mesh.mesh import UNNAMED, Mesh
from .field_names import holds_velocity, point_velocity
from .options import ReadOptions
from .pieces import LINES, POINTS, POLYHEDRON, SURFACES, VOLUMES, Piece
from .seams import Faces, join_hanging, repeated_points

FLAT_SIDES = "frontAndBack"
DEPTH = 1.0  # of an extruded 2-D mesh, in metres
WEDGE_DEGREES = 5.0
NAMED_KINDS = (
    ("mirror", re.compile(r"wall|symm|slip|ground|floor|ceiling|terrain|building", re.IGNORECASE)),
    ("open", re.compile(r"inlet|outlet|inflow|outflow|far.?field|opening|atmosphere", re.IGNORECASE)),
)


class Assembled(NamedTuple):
    mesh: Mesh
    fields: dict[str, Array]
    guessed: frozenset[str] = frozenset()  # the patches whose kind only their name suggests
    point_velocity: Array | None = None  # if the file has it


def assemble(pieces: list[Piece], options: ReadOptions) -> Assembled:
    for piece in pieces:
        _check(piece)
    dimension = 3 if any(len(piece.rows(3)) for piece in pieces) else 2
    bodies = _fluid([piece for piece in pieces if len(piece.rows(dimension))], options)
    surfaces = [
        piece
        for piece in pieces
        if piece.name and len(piece.rows(dimension - 1)) and not len(piece.rows(dimension))
        if piece.bounds in (None, *(body.name for body in bodies))
    ]
    scale = bodies[0].length_unit if options.length_scale == 1 else options.length_scale
    points, loose, kept = _merge(bodies, dimension)
    if dimension == 2:
        points, loose = _extrude(points, loose, DEPTH / scale)
    kinds: dict[str, Boundary] = {
        piece.name: kind for piece in surfaces if (kind := piece.kind or kind_by_name(piece.name))
    }
    faces, patches = _join(points, loose, surfaces, dimension, kinds)
    faces, patches = _split_baffles(faces, patches)
    kinds = {name: kind for name, kind in kinds.items() if name in patches}
    mesh = with_flat_sides(Mesh(points * scale, *faces, patches, kinds))
    at_points = [point_velocity(body.point_data, options) for body in bodies]
    parts = [piece.fields(piece.rows(dimension)) for piece in bodies]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    stored = {name: np.concatenate([part[name] for part in parts]) for name in shared}
    guessed = frozenset(piece.name for piece in surfaces if piece.kind is None)
    known = [values for values in at_points if values is not None]
    velocity = np.tile(np.concatenate(known)[kept], (4 - dimension, 1)) if len(known) == len(bodies) else None
    return Assembled(_as_wedge(mesh) if bodies[0].is_axisymmetric else mesh, stored, guessed, velocity)


def _fluid(bodies: list[Piece], options: ReadOptions) -> list[Piece]:
    """The region that is asked for; else all but the solids, which have no velocity."""
    if not bodies:
        raise InputError("The file holds no cells. Export the volume mesh.")
    if options.region is not None:
        checks.choice("region", options.region, [body.name for body in bodies if body.name] or ["(the file has none)"])
        return [body for body in bodies if body.name == options.region]
    is_fluid = [holds_velocity(body.cell_data | body.point_data, options) for body in bodies]
    if all(is_fluid) or not any(is_fluid):
        return bodies
    solids = (body.name or "(unnamed)" for body, fluid in zip(bodies, is_fluid, strict=True) if not fluid)
    warn(f"Zones without a velocity are taken as solid, and left out: {', '.join(solids)}.")
    return list(itertools.compress(bodies, is_fluid))


def _join(
    points: Array, loose: list[LooseFaces], surfaces: list[Piece], dimension: int, kinds: dict[str, Boundary]
) -> tuple[Faces, dict[str, Array]]:
    """Cells that touch where no named surface parts them are joined."""

    def unclaimed(faces: Faces) -> tuple[dict[str, Array], Array]:
        patches = _match(points, faces, surfaces, dimension, kinds)
        claimed = np.concatenate([np.zeros(0, int), *patches.values()])
        return patches, np.setdiff1d(np.flatnonzero(faces.neighbour < 0), claimed)

    faces = Faces(*connect(loose))
    patches, free = unclaimed(faces)
    before = len(faces.owner)
    if (first := repeated_points(points, faces, free)) is not None:
        faces = Faces(*connect([(cell, counts, first[corners]) for cell, counts, corners in loose]))
        patches, free = unclaimed(faces)
    if len(free) and (joined := join_hanging(points, faces, free)) is not None:
        faces, patches = joined, unclaimed(joined)[0]
    if len(faces.owner) < before:
        warn(
            f"{before - len(faces.owner):,} faces at repeated points or hanging nodes are joined. If some are a thin "
            "wall, export that as a named surface."
        )
    return faces, patches


def _split_baffles(faces: Faces, patches: dict[str, Array]) -> tuple[Faces, dict[str, Array]]:
    """A baffle is a wall between two cells: each gets a face of its own."""
    offsets, corners, owner, neighbour = faces
    claimed, counts = np.unique(np.concatenate([np.zeros(0, int), *patches.values()])), np.diff(offsets)
    baffles = claimed[neighbour[claimed] >= 0]
    corners = np.r_[corners, corners[expand(offsets[baffles], counts[baffles])[1]]]
    patches = {name: np.r_[own, len(owner) + np.flatnonzero(np.isin(baffles, own))] for name, own in patches.items()}
    owner, neighbour = np.r_[owner, neighbour[baffles]], np.r_[neighbour, np.full(len(baffles), -1)]
    neighbour[baffles] = -1
    return Faces(offsets_of(np.r_[counts, counts[baffles]]), corners, owner, neighbour), patches


def _as_wedge(slab: Mesh) -> Mesh:
    """A slab in the x-y plane, as a thin wedge round the x axis."""
    points, sides = slab.points, slab.patches[FLAT_SIDES]
    points[:, 2] *= 2 * np.tan(np.radians(WEDGE_DEGREES / 2)) * points[:, 1] / DEPTH
    patches = {name: faces for name, faces in slab.patches.items() if name != FLAT_SIDES}
    patches |= {"front": sides[slab.face_normals[sides, 2] > 0], "back": sides[slab.face_normals[sides, 2] < 0]}
    kinds = {name: kind for name, kind in slab.patch_kinds.items() if name != FLAT_SIDES}
    kinds |= {"front": Periodic("back"), "back": Periodic("front")}
    warn(f"The case is axisymmetric. It is read as a wedge of {WEDGE_DEGREES:g} degrees, which a source's mass is for.")
    offsets = offsets_of(slab.shape.faces["count"])
    return Mesh(points, offsets, slab.shape.corners, slab.owner, slab.neighbour, patches, kinds)


def kind_by_name(name: str) -> str | None:
    """None if the name suggests no kind, or both."""
    kinds = [kind for kind, pattern in NAMED_KINDS if pattern.search(name)]
    return kinds[0] if len(kinds) == 1 else None


def with_flat_sides(mesh: Mesh) -> Mesh:
    """A mesh that is one cell thick in one direction is 2-D, unless the file gave those sides a kind."""
    unknown = np.concatenate(
        [np.zeros(0, int), *(faces for name, faces in mesh.patches.items() if name not in mesh.patch_kinds)]
    )
    thin = []
    for axis in range(3):
        faces = unknown[np.abs(mesh.face_normals[unknown, axis]) > 1 - 1e-9]
        if len(faces) == 2 * mesh.n_cells and (np.bincount(mesh.owner[faces], minlength=mesh.n_cells) == 2).all():
            thin.append(faces)
    if len(thin) != 1:
        return mesh
    patches = dict(mesh.patches)
    if UNNAMED in patches and len(own := np.intersect1d(patches[UNNAMED], thin[0])) and FLAT_SIDES not in patches:
        del patches[UNNAMED]
        patches[FLAT_SIDES] = own
    flat = [name for name, faces in patches.items() if len(faces) and np.isin(faces, thin[0]).all()]
    return mesh.with_patches(patches, mesh.patch_kinds | dict.fromkeys(flat, "empty"))


def _check(piece: Piece) -> None:
    strange = np.setdiff1d(piece.types, [*POINTS, *LINES, *SURFACES, *VOLUMES, POLYHEDRON])
    if len(strange):
        raise InputError(
            f"It has cells of VTK type {strange[0]}, which is not read. Convert them to polyhedra or standard cells."
        )
    if len(piece.connectivity) and not 0 <= piece.connectivity.min() <= piece.connectivity.max() < len(piece.points):
        raise InputError("A cell refers to a point that does not exist. The file is damaged; export it again.")
    for fields, count, what in (
        (piece.cell_data, len(piece.types), "cells"),
        (piece.point_data, len(piece.points), "points"),
    ):
        for name, values in fields.items():
            if len(values) != count:
                raise InputError(f"Field '{name}' has {len(values)} values for {count} {what}. Export the file again.")
            fields[name] = values.reshape(count, -1) if values.size > count else values.ravel()


def _merge(bodies: list[Piece], dimension: int) -> tuple[Array, list[LooseFaces], Array]:
    """All points; the cells' faces or, in 2-D, their outlines; and the points' places among the bodies'."""
    loose: list[LooseFaces] = []
    first_cell = first_point = 0
    for piece in bodies:
        rows, own = piece.rows(dimension), piece.loose_faces(dimension)
        loose += [(cell + first_cell, counts, corners + first_point) for cell, counts, corners in own]
        first_cell, first_point = first_cell + len(rows), first_point + len(piece.points)
    points = np.concatenate([piece.points for piece in bodies]).astype(np.float64)
    kept = np.arange(len(points))
    if len(bodies) > 1 or bodies[0].seamed:
        points, kept, merged = np.unique(points, axis=0, return_index=True, return_inverse=True)
        loose = [(cell, counts, merged[corners]) for cell, counts, corners in loose]
    return points, loose, kept


def _extrude(points: Array, outlines: list[LooseFaces], depth: float) -> tuple[Array, list[LooseFaces]]:
    spans = np.ptp(points, axis=0)
    if spans.min() > 1e-6 * spans.max():
        raise InputError("The file holds surfaces but no volume cells. Export the volume mesh.")
    step, n = np.eye(3)[int(spans.argmin())] * depth / 2, len(points)
    loose = []
    for cell, counts, corners in outlines:
        following = next_in_ring(corners, offsets_of(counts))
        walls = np.c_[corners, following, following + n, corners + n].ravel()
        loose += [
            (cell, counts, corners),
            (cell, counts, corners + n),
            (np.repeat(cell, counts), np.full(len(corners), 4), walls),
        ]
    return np.r_[points - step, points + step], loose


def _middles(points: Array, counts: Array, corners: Array) -> tuple[Array, Array]:
    """The mean of each face's points, and its least distance to one of them."""
    starts, at = offsets_of(counts)[:-1], points[corners].astype(np.float64)
    middle = np.add.reduceat(at, starts) / counts[:, None]
    return middle, np.minimum.reduceat(norm(at - np.repeat(middle, counts, axis=0)), starts)


def _match(
    points: Array, whole: Faces, surfaces: list[Piece], dimension: int, kinds: dict[str, Boundary]
) -> dict[str, Array]:
    """The faces of each named surface; inner ones only if they are walls."""
    from scipy.spatial import cKDTree

    patches: dict[str, Array] = {}
    if not surfaces:
        return patches
    offsets, corners, _, neighbour = whole
    tree = cKDTree(_middles(points, np.diff(offsets), corners)[0], balanced_tree=False)
    found = []
    for piece in surfaces:
        middle, radius = _middles(piece.points, *piece.outlines(piece.rows(dimension - 1)))
        distance, faces = tree.query(middle, k=2)
        near = distance <= 1e-4 * radius[:, None] + 2e-7 * np.abs(middle).max()
        near[:, 1] &= distance[:, 1] <= 1.01 * distance[:, 0]  # the two sides of a split baffle
        found.append(faces[near] if near[:, 0].mean() > 0.5 else faces[:0, 0])
    twice = np.bincount(np.concatenate(found), minlength=len(neighbour)) > 1
    free = np.ones(len(neighbour), bool)
    for piece, faces in zip(surfaces, found, strict=True):
        faces = np.unique(
            faces[free[faces] & ((neighbour[faces] < 0) | twice[faces] | (kinds.get(piece.name) == "mirror"))]
        )
        free[faces] = False
        if len(faces):
            patches[piece.name] = np.r_[patches.get(piece.name, faces[:0]), faces]
    return patches
