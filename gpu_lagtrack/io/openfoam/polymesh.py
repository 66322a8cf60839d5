"""The ``polyMesh`` folder, whole or in one piece for each processor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base.arrays import Array, expand, offsets_of
from ...errors import InputError
from ...mesh.mesh import Mesh
from .folders import Part
from .parser import Dictionary, FoamFile, word

MESH_FILES = ("points", "faces", "owner", "neighbour", "boundary")


@dataclass
class PolyMesh:
    points: Array
    offsets: Array
    corners: Array
    owner: Array
    neighbour: Array  # -1 on the boundary
    patches: dict[str, Array]
    entries: dict[str, Dictionary]  # of the boundary file

    @property
    def n_cells(self) -> int:
        return int(max(self.owner.max(), self.neighbour.max())) + 1

    def build(self, length_scale: float) -> Mesh:
        return Mesh(self.points * length_scale, self.offsets, self.corners, self.owner, self.neighbour, self.patches)


def read_polymesh(part: Part, folders: dict[str, str]) -> PolyMesh:
    """``folders`` says where each file is."""

    def opened(name: str) -> FoamFile:
        return part.open(folders[name], f"polyMesh/{name}")

    points, (offsets, corners) = opened("points").numbers("vector"), opened("faces").faces()
    owner, inner = (opened(name).numbers("label") for name in ("owner", "neighbour"))
    n_faces = len(offsets) - 1
    if len(owner) != n_faces or len(inner) > n_faces or not n_faces:
        raise InputError(
            f"{opened('owner').path}: there are {n_faces} faces, {len(owner)} owners and {len(inner)} neighbours. "
            "The files are not of one mesh; write it again."
        )
    file = opened("boundary")
    file.binary = False
    file.count()
    file.expect("(")
    entries, patches = {}, {}
    while (name := file.next().strip('"')) != ")":
        file.expect("{")
        entries[name] = entry = file.dictionary(closed=True)
        start, count = word(entry, "startFace"), word(entry, "nFaces")
        if not (start.isdecimal() and count.isdecimal() and int(start) + int(count) <= n_faces):
            raise file.error(
                f"patch '{name}' has startFace '{start}' and nFaces '{count}', and the mesh has {n_faces} faces"
            )
        patches[name] = int(start) + np.arange(int(count))
    neighbour = np.r_[inner, np.full(n_faces - len(inner), -1)]
    if (listed := sum(map(len, patches.values()))) != np.count_nonzero(neighbour < 0):
        raise file.error(
            f"the patches hold {listed} faces, and the neighbour file leaves "
            f"{np.count_nonzero(neighbour < 0)} on the boundary"
        )
    return PolyMesh(points, offsets, corners, owner, neighbour, patches, entries)


def reconstruct(pieces: list[PolyMesh], parts: list[Part], folder: str) -> tuple[PolyMesh, list[Array], list[Array]]:
    """Join the processors' meshes.

    Also returns the whole mesh's numbers of each piece's cells, and of its faces: from 1, negative if turned over.
    """
    names = [f"polyMesh/{name}ProcAddressing" for name in ("point", "face", "cell")]
    case = parts[0].case
    if all(part.has(folder, name) for part in parts for name in names):
        points_at, faces_at, cells_at = ([part.open(folder, name).numbers("label") for part in parts] for name in names)
    else:
        points_at, faces_at, cells_at = _invent_addressing(pieces, case)
    for piece, part, *maps in zip(pieces, parts, points_at, faces_at, cells_at, strict=True):
        if list(map(len, maps)) != [len(piece.points), len(piece.owner), piece.n_cells]:
            raise InputError(
                f"{part.path(folder)}: the ProcAddressing files do not fit the mesh. Run decomposePar again."
            )
    if max(at.max() for at in cells_at) + 1 != sum(map(len, cells_at)):
        raise InputError(f"{case}: the processor folders hold only part of the mesh. Copy all of them.")
    points = np.zeros((max(at.max() for at in points_at) + 1, 3))
    n_faces = max(np.abs(at).max() for at in faces_at)
    (owner, neighbour), counts = np.full((2, n_faces), -1), np.zeros(n_faces, np.int64)
    for piece, face_at in zip(pieces, faces_at, strict=True):
        counts[np.abs(face_at) - 1] = np.diff(piece.offsets)
    offsets = offsets_of(counts)
    corners = np.zeros(offsets[-1], np.int64)
    patches: dict[str, list[Array]] = {}
    for piece, point_at, face_at, cell_at in zip(pieces, points_at, faces_at, cells_at, strict=True):
        points[point_at] = piece.points
        face, own, inner = np.abs(face_at) - 1, face_at > 0, piece.neighbour >= 0
        for cells, rows, is_owner in (piece.owner, np.ones_like(own), own), (piece.neighbour, inner, ~own):
            owner[face[rows & is_owner]] = cell_at[cells[rows & is_owner]]
            neighbour[face[rows & ~is_owner]] = cell_at[cells[rows & ~is_owner]]
        kept = own | inner
        source = expand(piece.offsets[:-1][kept], counts[face[kept]])[1]
        corners[expand(offsets[face[kept]], counts[face[kept]])[1]] = point_at[piece.corners[source]]
        for name, entry in piece.entries.items():
            if word(entry, "type") != "processor":
                patches.setdefault(word(entry, "referPatch") or name, []).append(face[piece.patches[name]])
    joined = {name: np.sort(np.concatenate(shares)) for name, shares in patches.items()}
    entries = {name: pieces[0].entries[name] for name in joined}
    return PolyMesh(points, offsets, corners, owner, neighbour, joined, entries), cells_at, faces_at


def _invent_addressing(pieces: list[PolyMesh], case: Path) -> tuple[list[Array], list[Array], list[Array]]:
    """For a mesh that was made in parallel: both sides list a processor patch's faces in one order."""
    _, merged = np.unique(np.concatenate([piece.points for piece in pieces]), axis=0, return_inverse=True)
    points_at = np.split(merged, offsets_of(np.array([len(piece.points) for piece in pieces]))[1:-1])
    faces_at: list[Array] = []
    cells_at: list[Array] = []
    seams: dict[tuple[int, int], Array] = {}
    n_faces = 0
    for number, piece in enumerate(pieces):
        other = {n: int(word(e, "neighbProcNo")) for n, e in piece.entries.items() if word(e, "type") == "processor"}
        if max(other.values(), default=0) >= len(pieces):
            raise InputError(f"{case}: the folder processor{max(other.values())} is missing. Copy all of them.")
        face_at = np.zeros(len(piece.owner), np.int64)
        for name in (name for name in other if other[name] < number):
            face_at[piece.patches[name]] = -seams[other[name], number]
        fresh = np.flatnonzero(face_at == 0)
        face_at[fresh] = n_faces + 1 + np.arange(len(fresh))
        n_faces += len(fresh)
        seams |= {(number, other[name]): face_at[piece.patches[name]] for name in other}
        faces_at.append(face_at)
        cells_at.append(sum(map(len, cells_at)) + np.arange(piece.n_cells))
    return points_at, faces_at, cells_at
