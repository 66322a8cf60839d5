"""The rigid map from a patch onto its partner, and which faces meet under it."""

import numpy as np

from ..base.arrays import Array, dot, norm, unit
from ..errors import InputError
from ..mesh.boundaries import Coupled, Periodic
from ..mesh.mesh import Mesh

FACING = -0.5  # the largest cosine between the normals of two faces that meet
GAP = 0.5  # of the larger of their cells' widths: the most that may lie between them


def match(mesh: Mesh, name: str, kind: Periodic) -> tuple[Array, Array, Array]:
    """The rigid map from a patch onto its partner, and each face's twin."""
    from scipy.spatial import cKDTree

    here, there = mesh.patches[name], mesh.patches[kind.partner]
    centers, normals, areas = mesh.shape.faces["center"], mesh.face_normals, mesh.face_areas
    if len(here) == len(there):
        middle = [np.average(centers[faces], axis=0, weights=areas[faces]) for faces in (here, there)]
        leaving, entering = (unit(areas[faces] @ normals[faces]) for faces in (here, there))
        tree = cKDTree(centers[there])
        for rotation in _rotations(kind, leaving, -entering, np.array(middle) + mesh.origin):
            shift = middle[1] - rotation @ middle[0]
            gap, twins = tree.query(centers[here] @ rotation.T + shift)
            opposed = dot(normals[here] @ rotation.T, normals[there[twins]]) < -1 + 1e-5
            fitting = np.isclose(areas[here], areas[there[twins]], rtol=1e-2, atol=0)
            if (opposed & fitting & (gap < 1e-3 * np.sqrt(areas[here]))).all() and len(np.unique(twins)) == len(here):
                return rotation, shift, twins
        # The sides of a wedge are in the same cells, however few digits their points have.
        twins = np.argsort(mesh.owner[there])[np.argsort(np.argsort(mesh.owner[here]))]
        turned = dot(normals[here] @ rotation.T, normals[there[twins]])
        if len(here) == mesh.n_cells and (mesh.owner[here] == mesh.owner[there[twins]]).all() and turned.max() < -0.999:
            return rotation, shift, twins
    raise InputError(
        f"The faces of the periodic patches '{name}' ({len(here)}) and '{kind.partner}' ({len(there)}) do "
        "not match one to one under a translation or rotation. For a rotation give its axis and center; "
        "for a non-conformal pair use Coupled ('coupled' in the case file)."
    )


def _rotations(kind: Periodic, start: Array, end: Array, middles: Array) -> list[Array]:
    """Candidates that turn ``start`` into ``end``, the likeliest first."""
    from scipy.spatial.transform import Rotation

    axis = unit(np.cross(start, end) if kind.axis is None else np.array(kind.axis))
    spokes = [(start, end)]
    if kind.center is not None:
        spokes.insert(0, (middles[0] - np.array(kind.center), middles[1] - np.array(kind.center)))
    turns = []
    for first, second in spokes:
        angle = np.arctan2(axis @ np.cross(first, second), first @ second - (first @ axis) * (second @ axis))
        turns.append(Rotation.from_rotvec(axis * angle).as_matrix())
    return [np.eye(3), *turns] if kind.axis is None and norm(start - end) < 1e-4 else turns


def couple(mesh: Mesh, name: str, kind: Coupled, free: Array) -> tuple[Array, Array, Array, Array]:
    """The map, and the pairs of faces that may overlap under it."""
    for rotation, shift in _maps(mesh, name, kind):
        here, there = _facing(mesh, mesh.patches[name], mesh.patches[kind.partner], rotation, shift, free)
        if len(here):
            return rotation, shift, here, there
    raise InputError(
        f"The coupled patches '{name}' and '{kind.partner}' do not face each other. Give the shift, or the axis, "
        "center and angle, that carries one onto the other."
    )


def _maps(mesh: Mesh, name: str, kind: Coupled) -> list[tuple[Array, Array]]:
    from scipy.spatial.transform import Rotation

    if kind.shift is not None:
        return [(np.eye(3), np.array(kind.shift))]
    sides, areas = (mesh.patches[name], mesh.patches[kind.partner]), mesh.face_areas
    if not len(sides[1]):
        return []
    middle = np.array([np.average(mesh.shape.faces["center"][own], axis=0, weights=areas[own]) for own in sides])
    leaving, entering = (unit(areas[own] @ mesh.face_normals[own]) for own in sides)
    if kind.angle is None:
        rotations = _rotations(kind, leaving, -entering, middle + mesh.origin)
    else:
        rotations = [Rotation.from_rotvec(unit(np.array(kind.axis)) * kind.angle, degrees=True).as_matrix()]
    start, end = middle if kind.center is None else [np.array(kind.center) - mesh.origin] * 2
    maps = [(rotation, end - rotation @ start) for rotation in rotations]
    return maps if kind.angle is not None else [(np.eye(3), np.zeros(3)), *maps]


def _facing(mesh: Mesh, here: Array, there: Array, rotation: Array, shift: Array, free: Array) -> tuple[Array, Array]:
    from scipy.spatial import cKDTree

    def radius(faces: Array) -> Array:
        fan = mesh.shape.fans(faces)
        return np.maximum.reduceat(
            norm((fan.start - fan.center) @ free), np.searchsorted(fan.row, np.arange(len(faces)))
        )

    centers, normals, sizes = mesh.shape.faces["center"], mesh.face_normals, mesh.cells["size"][mesh.owner]
    mapped, near, far = centers[here] @ rotation.T + shift, radius(here), radius(there)
    if not len(there):
        return there, there
    found = cKDTree(centers[there]).query_ball_point(mapped, 1.5 * (near + far.max()), return_sorted=True)
    row, column = np.repeat(np.arange(len(here)), [len(own) for own in found]), np.concatenate(found).astype(int)
    apart, here, there = centers[there[column]] - mapped[row], here[row], there[column]
    meets = (norm(apart) <= 1.5 * (near[row] + far[column])) & (
        dot(normals[here] @ rotation.T, normals[there]) < FACING
    )
    # On a curved interface the middle of a wide face lies off the other side by a share of its width.
    bulge = norm(normals[here] @ rotation.T + normals[there]) * (near[row] + far[column])
    meets &= np.abs(dot(apart, normals[there])) <= GAP * np.maximum(sizes[here], sizes[there]) + bulge
    return here[meets], there[meets]
