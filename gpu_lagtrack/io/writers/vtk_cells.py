"""A mesh, its boundary, particles and paths as VTK's cell arrays."""

import numpy as np

from ...base import cache
from ...base.arrays import Array, chunks, expand, offsets_of
from ...mesh.mesh import Mesh
from ..pieces import POLYGON, POLYHEDRON

VERTEX, POLYLINE, TETRA, HEXAHEDRON = 1, 4, 10, 12


def plain_cells(kind: int, counts: Array, connectivity: Array) -> dict[str, Array]:
    return {
        "connectivity": connectivity,
        "offsets": np.cumsum(counts, dtype=np.int64),
        "types": np.full(len(counts), kind, np.uint8),
    }


def boundary_cells(mesh: Mesh) -> tuple[Array, dict[str, Array]]:
    faces = mesh.shape.faces[mesh.boundary_faces]
    used, corners = np.unique(mesh.shape.corners[expand(faces["first"], faces["count"])[1]], return_inverse=True)
    return mesh.points[used], plain_cells(POLYGON, faces["count"], corners)


def volume_parts(mesh: Mesh) -> dict[str, Array]:
    """Tetrahedra and hexahedra as such, which ParaView handles faster; all else as polyhedra, with their faces."""
    return cache.kept(mesh.cache_key, "vtk", lambda: _volume_parts(mesh))


def _volume_parts(mesh: Mesh) -> dict[str, Array]:
    shape, n = mesh.shape, mesh.n_cells
    n_sides, sizes = np.diff(shape.first_side), shape.faces["count"][shape.sides["face"] // 2]
    least, most = (bound.reduceat(sizes, shape.first_side[:-1]) for bound in (np.minimum, np.maximum))
    types = np.full(n, POLYHEDRON, np.uint8)
    cell_parts, point_parts = [], []
    for kind, sides, size, corners in (TETRA, 4, 3, 4), (HEXAHEDRON, 6, 4, 8):
        alike = np.flatnonzero((n_sides == sides) & (least == size) & (most == size))
        for part in chunks(len(alike), 16384):
            ids = alike[part]
            points = _standard_corners(_outward_faces(mesh, ids)[2].reshape(len(ids), sides, size))[:, :corners]
            regular = (np.diff(np.sort(points, axis=1), axis=1) > 0).all(axis=1)
            types[ids[regular]] = kind
            cell_parts.append(np.repeat(ids[regular], corners))
            point_parts.append(points[regular].ravel())

    ids = np.flatnonzero(types == POLYHEDRON)
    row, counts, corners_of_faces = _outward_faces(mesh, ids)
    cell, point = np.divmod(np.unique(np.repeat(ids[row], counts) * mesh.n_points + corners_of_faces), mesh.n_points)
    cell, point = np.concatenate([*cell_parts, cell]), np.concatenate([*point_parts, point])
    cells = plain_cells(0, np.bincount(cell, minlength=n), point[np.argsort(cell, kind="stable")]) | {"types": types}
    first_face = offsets_of(n_sides * (types == POLYHEDRON))
    return cells | {"face_corners": corners_of_faces, "face_offsets": offsets_of(counts), "first_face": first_face}


def volume_cells(mesh: Mesh) -> dict[str, Array]:
    """With the polyhedra's faces in one stream, as a ``.vtu`` file has them."""
    cells = volume_parts(mesh)
    corners, offsets, first_face = map(cells.pop, ("face_corners", "face_offsets", "first_face"))
    if len(ids := np.flatnonzero(cells["types"] == POLYHEDRON)):
        stream = np.insert(corners.astype(np.int64), offsets[:-1], np.diff(offsets))
        starts = (offsets + np.arange(len(offsets)))[first_face]
        cells["faces"] = np.insert(stream, starts[ids], np.diff(first_face)[ids])
        cells["faceoffsets"] = np.full(mesh.n_cells, -1, np.int64)
        cells["faceoffsets"][ids] = starts[ids + 1] + np.arange(1, len(ids) + 1)
    return cells


def _outward_faces(mesh: Mesh, cells: Array) -> tuple[Array, Array, Array]:
    """The row, the number of corners and the corners of each side of the cells."""
    row, side = mesh.shape.sides_of(cells)
    face, reverse = np.divmod(mesh.shape.sides["face"][side], 2)
    first, counts = mesh.shape.faces["first"][face].astype(np.int64), mesh.shape.faces["count"][face]
    of, corner = expand(first, counts)
    return (
        row,
        counts,
        mesh.shape.corners[np.where(reverse[of], (2 * first + counts - 1)[of] - corner, corner)],
    )


def _standard_corners(faces: Array) -> Array:
    """The first face seen from inside, then the far end of the edge that rises from each of its corners."""
    base = faces[:, 0, ::-1]
    start, end = faces.reshape(len(faces), -1), np.roll(faces, -1, axis=2).reshape(len(faces), -1)
    rises = (start[:, None] == base[..., None]) & (end[..., None] != base[:, None]).all(axis=2)[:, None]
    return np.asarray(np.c_[base, np.take_along_axis(end, rises.argmax(axis=2), axis=1)])
