"""How long a window may last in each cell."""

import numpy as np

from ..base.arrays import Array, dot, norm
from ..base.constants import NEGLIGIBLE_SPREAD
from ..base.layout import Kind
from ..problem.flow import Flow
from .boundaries import BoundaryTables

SAFE_DEVIATIONS = 4.0  # between a particle and the nearest change in the flow
MOST_MIRROR_PLANES = 12
CALM_SHARE = 0.25  # of the cells: if no more are in uniform flow, longer windows there gain little


def window_bounds(timescale: Array, sigma: Array, sizes: Array, clearance: Array | float, factor: Array) -> Array:
    """``factor * T_L``, or the time to spread over a distance that does not matter, if that is longer."""
    harmless = np.maximum(NEGLIGIBLE_SPREAD * sizes, clearance / SAFE_DEVIATIONS)
    diffusivity = sigma**2 * timescale
    bounds: Array = np.maximum(factor * timescale, harmless**2 / np.maximum(2 * diffusivity, 1e-200))
    return np.minimum(bounds, 1e38)


def distance_to_change(flow: Flow, boundaries: BoundaryTables) -> Array:
    """For each cell, a lower bound on the distance to a face at which the flow is not uniform."""
    mesh = flow.mesh
    changing = _changing_faces(flow, boundaries)
    touched = np.zeros(mesh.n_cells + 1, bool)
    touched[mesh.owner[changing]] = touched[mesh.neighbour[changing]] = True
    calm = np.flatnonzero(~touched[:-1])
    distance = np.full(mesh.n_cells, 0.0 if len(changing) else 1e30)
    if len(changing) and len(calm) > CALM_SHARE * mesh.n_cells:
        from scipy.spatial import cKDTree

        free, shape = boundaries.free, mesh.shape
        fan = shape.fans(changing)
        face_radius = norm((fan.start - fan.center) @ free).max()
        arms = shape.faces["center"][shape.sides["face"] // 2] - np.repeat(
            mesh.local_centers, np.diff(shape.first_side), 0
        )
        cell_radius = 3 * np.maximum.reduceat(norm(arms @ free), shape.first_side[:-1])  # exact for a tetrahedron
        tree = cKDTree(shape.faces["center"][changing] @ free)
        nearest = tree.query(mesh.local_centers[calm] @ free, eps=0.2)[0] / 1.2
        distance[calm] = (nearest - face_radius - cell_radius[calm]).clip(0)
    # Across a periodic seam the nearest change may be on the other side.
    return distance * 0 if boundaries.pairs and len(changing) else distance


def _changing_faces(flow: Flow, boundaries: BoundaryTables) -> Array:
    mesh = flow.mesh
    outer, rules = mesh.boundary_faces, boundaries.rules[boundaries.faces["patch"]]
    periodic = rules["kind"] == Kind.PERIODIC
    behind = np.where(mesh.neighbour < 0, mesh.owner, mesh.neighbour)
    behind[outer[periodic]] = boundaries.faces["twin"][periodic]
    changing = np.zeros(mesh.n_faces, bool)
    for name, values in flow.fields.items():
        for component in values.reshape(mesh.n_cells, -1).T:
            limit = 0 if name == "pressure" else 1e-9 * np.abs(values).max()
            changing |= np.abs(component[mesh.owner] - component[behind]) > limit
    if changing.mean() > 0.75:
        return np.arange(mesh.n_faces)

    # The method of images makes flat mirrors along the flow invisible, and likewise plain periodicity.
    normals = mesh.face_normals[outer]
    velocity = flow.velocity[mesh.owner[outer]] @ boundaries.free
    mirror = (rules["kind"] == Kind.MIRROR) & (np.abs(dot(velocity, normals)) <= 1e-9 * norm(velocity))
    real = mirror & (norm(normals @ boundaries.free) > 0.5)
    invisible = mirror & (~real | _bound_a_convex_region(mesh.shape.points, mesh.shape.faces[outer[real]]))
    turned = dot(rules["rotation"].reshape(-1, 3, 3), velocity[:, None])
    invisible |= periodic & (norm(turned - velocity) <= 1e-9 * norm(velocity))
    changing[outer[~invisible]] = True
    return np.flatnonzero(changing)


def _bound_a_convex_region(points: Array, faces: Array) -> bool:
    directions, which = np.unique(faces["normal"].round(7) + 0.0, axis=0, return_inverse=True)
    if len(directions) > MOST_MIRROR_PLANES:
        return False
    farthest = np.array([(points @ direction).max() for direction in directions])
    depth = farthest[which] - dot(faces["center"], directions[which])
    return bool((depth <= 1e-6 * np.ptp(points, axis=0).max()).all())
