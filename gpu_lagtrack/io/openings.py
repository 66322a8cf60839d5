"""Tell from a cell velocity where the flow passes through the boundary.

A wall cell's velocity may point at the wall too, as under a jet. But there it falls towards the wall, and the cell's
inner faces carry off what they bring. At an opening it holds up to the face, and the inner faces do not balance.
"""

import numpy as np

from ..base.arrays import Array, dot, expand, norm, sum_by, to_host
from ..errors import warn
from ..mesh.mesh import INFLOW, OUTFLOW, UNNAMED, Mesh
from ..problem.flow import Flow

STEEP = 0.05  # the least sine between the velocity and a face that it passes
LIKELY = 0.5  # of the flux that a cell's velocity implies: what both other estimates reach on a face
SURE = 0.25  # of that flux: how near they come over a whole opening
BRISK = 0.2  # of the flow's r.m.s. speed: some opening has this much
SHARE = 0.01  # of that opening's flux: the others have this much
MOSTLY = 0.5  # of a named patch's area


def boundary_flux(mesh: Mesh, velocity: Array, at_points: Array | None = None) -> Array:
    """Out of each boundary face that is part of an opening, and 0 elsewhere."""
    faces, areas = mesh.boundary_faces, mesh.face_areas[mesh.boundary_faces]
    cell, normal = mesh.owner[faces], mesh.face_normals[faces]
    flux = dot(velocity[cell], normal) * areas
    implied = sum_by(cell, flux, mesh.n_cells)[cell]
    extrapolated = (_extrapolated(mesh, velocity) if at_points is None else _from_corners(mesh, at_points)) * areas
    unbalanced = _imbalance(mesh, velocity)[cell]
    # In a corner cell, the imbalance is that of all its outer faces.
    balanced = unbalanced - implied + flux
    likely = np.abs(flux) > STEEP * norm(velocity[cell]) * areas
    likely &= (extrapolated * flux > LIKELY * flux**2) & (balanced * flux > LIKELY * flux**2)
    if not likely.any():
        return np.zeros(len(faces))
    region = _regions(mesh, faces[likely], flux[likely] > 0)
    total, area, *others = (np.abs(np.bincount(region, part[likely])) for part in (flux, areas, extrapolated, balanced))
    sure = np.abs(np.array(others) - total).max(axis=0) < SURE * total
    speed = np.sqrt(np.average(dot(velocity, velocity), weights=mesh.cell_volumes))
    brisk = sure & (total > BRISK * speed * area)
    likely[likely] = (sure & (total > SHARE * total[brisk].max(initial=0)) & brisk.any())[region]
    return np.asarray(flux * likely)


def _extrapolated(mesh: Mesh, velocity: Array) -> Array:
    """The normal velocity on the boundary faces, from each cell and those of its neighbours that lie deeper."""
    faces = mesh.boundary_faces
    cell, normal = mesh.owner[faces], mesh.face_normals[faces]
    row, side = mesh.shape.sides_of(cell)
    other = mesh.shape.sides["link"][side]
    row, other = row[other >= 0], other[other >= 0]
    step = mesh.local_centers[cell[row]] - mesh.local_centers[other]
    depth = dot(step, normal[row]).clip(0)
    weight = depth**3 / norm(step) ** 4
    rise = dot(velocity[cell[row]] - velocity[other], normal[row])
    slope = sum_by(row, weight * rise, len(faces)) / np.maximum(sum_by(row, weight * depth, len(faces)), 1e-3)
    height = dot(mesh.shape.faces["center"][faces] - mesh.local_centers[cell], normal)
    return np.asarray(dot(velocity[cell], normal) + slope * height)


def _from_corners(mesh: Mesh, at_points: Array) -> Array:
    """The normal velocity on the boundary faces, from their points."""
    record = mesh.shape.faces[mesh.boundary_faces]
    row, place = expand(record["first"], record["count"])
    return np.asarray(
        np.bincount(row, dot(at_points[mesh.shape.corners[place]], record["normal"][row])) / record["count"]
    )


def _imbalance(mesh: Mesh, velocity: Array) -> Array:
    """What flows into each cell through its inner faces."""
    inner = np.flatnonzero(mesh.neighbour >= 0)
    near, far, center = mesh.owner[inner], mesh.neighbour[inner], mesh.shape.faces["center"][inner]
    to_near, to_far = (norm(center - mesh.local_centers[cells])[:, None] for cells in (near, far))
    mean = (velocity[near] * to_far + velocity[far] * to_near) / (to_near + to_far)
    flux = dot(mean, mesh.face_normals[inner]) * mesh.face_areas[inner]
    return np.asarray(sum_by(far, flux, mesh.n_cells) - sum_by(near, flux, mesh.n_cells))


def _regions(mesh: Mesh, faces: Array, outward: Array) -> Array:
    """Numbers the groups of faces that touch, and that the flow passes in one sense."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    row, place = expand(mesh.shape.faces["first"][faces], mesh.shape.faces["count"][faces])
    point = len(faces) + 2 * mesh.shape.corners[place].astype(np.int64) + outward[row]
    graph = coo_array((np.ones(len(row)), (row, point)), shape=(point.max() + 1,) * 2)
    return np.unique(connected_components(graph, directed=False)[1][: len(faces)], return_inverse=True)[1]


def passes_through(mesh: Mesh, flux: Array, patch: str) -> bool:
    faces = mesh.patches[patch]
    passed = flux[np.searchsorted(mesh.boundary_faces, faces)] != 0
    return bool(mesh.face_areas[faces[passed]].sum() > MOSTLY * mesh.face_areas[faces].sum())


def with_openings(flow: Flow, guessed: frozenset[str], at_points: Array | None) -> Flow:
    """Opens the patches that the flow passes, unless the file calls them walls.

    Where no name tells the openings from the rest, they are cut out of their patch.
    """
    mesh, patches, kinds = flow.mesh, dict(flow.mesh.patches), dict(flow.mesh.patch_kinds)
    doubtful = [name for name in patches if name not in kinds or (name in guessed and kinds[name] == "mirror")]
    flux = boundary_flux(mesh, to_host(flow.velocity), at_points) if doubtful else np.zeros(0)
    if not ((flux > 0).any() and (flux < 0).any()) and not (flux.any() and "open" in kinds.values()):
        return flow  # what comes in must go out
    found = [name for name in doubtful if name != UNNAMED and passes_through(mesh, flux, name)]
    are_named = len(found) + list(kinds.values()).count("open") > 1
    for name in (name for name in doubtful if name not in kinds and name not in found):
        faces, kinds[name] = patches[name], "mirror"
        own = flux[np.searchsorted(mesh.boundary_faces, faces)] * (name == UNNAMED or not are_named)
        parts = {name + INFLOW: faces[own < 0], name + OUTFLOW: faces[own > 0]}
        parts = {key: np.r_[part, patches.get(key, part[:0])] for key, part in parts.items() if len(part)}
        patches |= {name: faces[own == 0]} | parts
        found = [*found, *parts]
    if found:
        listed = ", ".join(f"{name} ({len(patches[name]):,} faces)" for name in found)
        warn(f"The flow passes through these patches, so they are open: {listed}. Set boundaries to change that.")
    return flow.with_mesh(mesh.with_patches(patches, kinds | dict.fromkeys(found, "open")))
