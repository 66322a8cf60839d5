"""What the cells' linear fields say about the flow through each face, and how far they can be trusted."""

import numpy as np

from ...base.arrays import Array, chunks, dot, norm, rotate
from ...base.constants import GEOMETRIC_ERROR
from .stencil import CHUNK, Stencil
from .symmetry import EvenProfiles, FaceBends


class FaceFlow:
    """The mean of the two sides' linear fields.

    ``flux`` is out of each face's owner, and ``slope`` is the normal velocity's gradient along the face. ``error`` is
    that of each cell's velocity: by how much it and its neighbours disagree on their faces.
    """

    def __init__(self, stencil: Stencil, velocity: Array, gradient: Array) -> None:
        self.stencil, count = stencil, stencil.mesh.n_faces
        self.flux, self.slope, self._disagreement = np.zeros(count), np.zeros((count, 3)), np.zeros(count)
        self.bends: FaceBends | None = None
        self.update(velocity, gradient, np.arange(count))

    def update(self, velocity: Array, gradient: Array, faces: Array) -> None:
        stencil, mesh = self.stencil, self.stencil.mesh
        values, gradients = stencil.with_ghosts(velocity), stencil.with_ghosts(gradient)
        for part in chunks(len(faces), CHUNK):
            ids = faces[part]
            center, normal, near = mesh.shape.faces["center"][ids], mesh.face_normals[ids], mesh.owner[ids]
            far = np.where(stencil.behind[ids] < 0, near, stencil.behind[ids])
            near_gradient, far_gradient = gradients.take(near, axis=0), gradients.take(far, axis=0)
            near_rise = rotate(near_gradient, center - stencil.centers.take(near, axis=0))
            far_rise = rotate(far_gradient, center - stencil.centers.take(far, axis=0))
            mine, theirs = values.take(near, axis=0) + near_rise, values.take(far, axis=0) + far_rise
            self.flux[ids] = dot(mine + theirs, normal) * mesh.face_areas[ids] / 2
            self.slope[ids] = rotate((near_gradient + far_gradient).transpose(0, 2, 1), normal) / 2
            self._disagreement[ids] = norm(mine - theirs) + GEOMETRIC_ERROR * np.maximum(
                norm(near_rise), norm(far_rise)
            )
        self.error = stencil.largest(self._disagreement)

    def add_bends(self, profiles: EvenProfiles) -> None:
        self.bends = FaceBends(self.stencil, profiles)
        self.flux[self.bends.faces] += self.bends.mean * self.stencil.mesh.face_areas[self.bends.faces]

    def close(self, faces: Array) -> None:
        self.flux[faces] = self.slope[faces] = 0
