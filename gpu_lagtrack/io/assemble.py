"""Join a file's pieces into a mesh with patches, and its fields into cell arrays."""

import re

import numpy as np

from ..base.arrays import Array, expand, next_in_ring, norm, offsets_of
from ..errors import InputError
from ..mesh.boundaries import Boundary
from ..mesh.connect import LooseFaces, connect, standard_faces
from ..mesh.mesh import UNNAMED, Mesh
from .pieces import LINES, POINTS, POLYHEDRON, SURFACES, VOLUMES, Piece

FLAT_SIDES = "frontAndBack"
DEPTH = 1.0  # of an extruded 2-D mesh, in metres
NAMED_KINDS = (
    ("mirror", re.compile(r"wall|symm|slip|ground|floor|ceiling|terrain|building", re.IGNORECASE)),
    ("open", re.compile(r"inlet|outlet|inflow|outflow|far.?field|opening|atmosphere", re.IGNORECASE)),
)


def assemble(pieces: list[Piece], length_scale: float) -> tuple[Mesh, dict[str, Array]]:
    for piece in pieces:
        _check(piece)
    dimension = 3 if any(len(piece.rows(3)) for piece in pieces) else 2
    bodies = [piece for piece in pieces if len(piece.rows(dimension))]
    if not bodies:
        raise InputError("The file holds no cells. Export the volume mesh.")
    points, loose = _merge(bodies, dimension)
    if dimension == 2:
        points, loose = _extrude(points, loose, DEPTH / length_scale)
    offsets, corners, owner, neighbour = connect(loose)
    surfaces = [
        piece for piece in pieces if piece.name and len(piece.rows(dimension - 1)) and not len(piece.rows(dimension))
    ]
    kinds: dict[str, Boundary] = {
        piece.name: kind for piece in surfaces if (kind := piece.kind or kind_by_name(piece.name))
    }
    patches, baffles = _match(points, offsets, corners, neighbour, surfaces, dimension, kinds)

    # A baffle is a wall between two cells: each gets a face of its own.
    counts = np.diff(offsets)
    corners = np.r_[corners, corners[expand(offsets[baffles], counts[baffles])[1]]]
    for name, faces in patches.items():
        patches[name] = np.r_[faces, len(owner) + np.flatnonzero(np.isin(baffles, faces))]
    owner, neighbour = np.r_[owner, neighbour[baffles]], np.r_[neighbour, np.full(len(baffles), -1)]
    neighbour[baffles] = -1
    mesh = Mesh(
        points * length_scale,
        offsets_of(np.r_[counts, counts[baffles]]),
        corners,
        owner,
        neighbour,
        patches,
        kinds,
    )

    parts = [piece.fields(piece.rows(dimension)) for piece in bodies]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return with_flat_sides(mesh), {name: np.concatenate([part[name] for part in parts]) for name in shared}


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


def _merge(bodies: list[Piece], dimension: int) -> tuple[Array, list[LooseFaces]]:
    """All points, and the cells' faces; or, in 2-D, the cells' outlines."""
    loose: list[LooseFaces] = []
    first_cell = first_point = 0
    for piece in bodies:
        rows = piece.rows(dimension)
        own = [(np.arange(len(rows)), *piece.outlines(rows))] if dimension == 2 else []
        for kind in np.unique(piece.types[rows]).tolist() if dimension == 3 else []:
            if kind in VOLUMES:
                chosen, (shape, order) = np.flatnonzero(piece.types[rows] == kind), VOLUMES[kind]
                places: Array = piece.offsets[rows[chosen], None] + order
                own.append(standard_faces(shape, chosen, piece.connectivity[places]))
            elif piece.polyhedra is not None:
                own.append((np.searchsorted(rows, piece.polyhedra[0]), *piece.polyhedra[1:]))
        loose += [(cell + first_cell, counts, corners + first_point) for cell, counts, corners in own]
        first_cell, first_point = first_cell + len(rows), first_point + len(piece.points)
    points = np.concatenate([piece.points for piece in bodies]).astype(np.float64)
    if len(bodies) > 1 or bodies[0].seamed:
        points, merged = np.unique(points, axis=0, return_inverse=True)
        loose = [(cell, counts, merged[corners]) for cell, counts, corners in loose]
    return points, loose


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
    points: Array,
    offsets: Array,
    corners: Array,
    neighbour: Array,
    surfaces: list[Piece],
    dimension: int,
    kinds: dict[str, Boundary],
) -> tuple[dict[str, Array], Array]:
    """The faces of each named surface, and the inner faces among them that are walls."""
    from scipy.spatial import cKDTree

    patches: dict[str, Array] = {}
    if not surfaces:
        return patches, np.zeros(0, int)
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
    for name in set(kinds) - set(patches):
        del kinds[name]
    return patches, np.flatnonzero(~free & (neighbour >= 0))
