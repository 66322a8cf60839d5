"""Some of a mesh's cells, as a mesh."""

import numpy as np

from ..base.arrays import Array, expand, offsets_of
from .mesh import Mesh


def subset(mesh: Mesh, kept: Array, patch: str) -> tuple[Mesh, Array]:
    """The faces to the other cells form a mirror of this name. Also returns each face's number in the whole mesh."""
    number = np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1]
    near, far = number[mesh.owner], number[mesh.neighbour]
    faces = np.flatnonzero((near >= 0) | (far >= 0))
    near, far, record = near[faces], far[faces], mesh.shape.faces[faces]
    owner, neighbour = np.where(near < 0, far, near), np.where(near < 0, -1, far)
    patches = {name: np.flatnonzero(np.isin(faces, own)) for name, own in mesh.patches.items()}
    patches[patch] = np.union1d(
        patches.get(patch, faces[:0]), np.flatnonzero((neighbour < 0) & (mesh.neighbour[faces] >= 0))
    )
    used, corners = np.unique(mesh.shape.corners[expand(record["first"], record["count"])[1]], return_inverse=True)
    kinds = mesh.patch_kinds | {patch: "mirror"}
    return Mesh(mesh.points[used], offsets_of(record["count"]), corners, owner, neighbour, patches, kinds), faces
