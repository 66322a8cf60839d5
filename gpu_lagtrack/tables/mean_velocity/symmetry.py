"""Planes of symmetry, found from the flow: a profile that flattens towards a boundary is taken to be even about it.

From its one neighbour alone, the cell at such a plane would get twice its true slope, and overshoot the peak.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, dot, norm, outer, rotate, sum_by
from ...base.constants import EVEN_PROFILE, OPPOSITE, UNNOTICED
from .stencil import Stencil


class EvenProfiles(NamedTuple):
    """At a depth d below these boundary faces, the velocity is the face's plus ``bend d^2``."""

    walls: Array  # their places among the boundary faces
    bend: Array  # zero unless the flow is developed. Faces that make up one wall of a cell share it
    correction: Array  # to the velocity that a straight profile gives on the face


def even_profiles(stencil: Stencil, velocity: Array, gradient: Array, walls: Array) -> EvenProfiles:
    """Those of the ``walls`` that have one, judged by the next cell of a row that leads away from them."""
    mesh = stencil.mesh
    wall_faces = mesh.boundary_faces[walls]
    row, face, behind = stencil.sides(mesh.owner[wall_faces])
    cell, normal = mesh.owner[wall_faces][row], mesh.face_normals[wall_faces][row]
    cosine = dot(mesh.face_normals[face], normal) * np.where(mesh.owner[face] == cell, 1, -1)
    opposite = np.flatnonzero((cosine < -OPPOSITE) & (mesh.neighbour[face] >= 0))
    first = opposite[np.unique(row[opposite], return_index=True)[1]]
    row, cell, normal, behind = row[first], cell[first], normal[first], behind[first]

    depth = dot(normal, mesh.shape.faces["center"][wall_faces[row]] - stencil.centers[cell])[:, None]
    step = dot(normal, stencil.centers[cell] - stencil.centers[behind])[:, None]
    slope, next_slope = (-rotate(gradient[cells], normal) for cells in (cell, behind))
    slope -= dot(slope, normal)[:, None] * normal
    is_row = (depth > 0) & (step > 0)
    bend = slope / np.where(is_row, 2 * depth + step, np.inf)
    is_even = dot(next_slope - slope - EVEN_PROFILE * step * bend, bend) > 0
    share = (mesh.face_areas[wall_faces[row]] / mesh.face_areas[face[first]]).clip(max=1)[:, None]
    # A bend that changes along the flow would need cubic terms, and without them neighbours disagree and tracers unmix.
    own = velocity[cell]
    change, crossings = norm(rotate(gradient[cell], own)), norm(rotate(stencil.to_frame[cell], own)) / 2
    share *= (change <= UNNOTICED * norm(own) * crossings)[:, None]
    return EvenProfiles(walls[row][is_even], (share * bend)[is_even], (depth * (depth + step) * bend)[is_even])


class FaceBends:
    """The quadratic terms of the normal velocity along the faces of bent cells: the mean of both sides."""

    def __init__(self, stencil: Stencil, profiles: EvenProfiles) -> None:
        mesh = stencil.mesh
        wall_faces = mesh.boundary_faces[profiles.walls]
        row, face, _ = stencil.sides(mesh.owner[wall_faces])
        size = dot(profiles.bend[row], mesh.face_normals[face]) * np.where(mesh.neighbour[face] < 0, 1, 0.5)
        across = mesh.face_normals[wall_faces][row]
        self.faces, place = np.unique(face, return_inverse=True)
        self._matrices = np.zeros((len(self.faces) + 1, 3, 3))  # the last is for all other faces
        self._matrices[:-1] = sum_by(place, size[:, None, None] * outer(across, across), len(self.faces))
        self._places = np.full(mesh.n_faces, -1, np.int32)
        self._places[self.faces] = np.arange(len(self.faces))
        self.mean = (self._matrices[:-1] * mesh.shape.spreads(self.faces)).sum(axis=(1, 2))  # over each of `faces`

    def at(self, faces: Array) -> Array:
        return np.asarray(self._matrices[self._places[faces]])
