"""What both of Fluent's formats hold: faces with a cell on either side, in zones. From there to pieces."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array, expand, offsets_of
from ....errors import InputError, warn
from ....mesh.boundaries import Boundary, Periodic, Unsupported
from ...pieces import POLYGON, POLYHEDRON, Piece

THREAD = re.compile(rb"\((?:39|45) ?\((\d{1,9}) ([^\s()]{1,80}) ([^\s()]{1,400})")
INSIDE = ("interior", "fan", "porous-jump", "radiator")
OPEN = re.compile("let|flow|far-field|fan$")
# A file without names still has these numbers.
CONDITIONS = {2: "interior", 3: "wall", 4: "pressure-inlet", 5: "pressure-outlet", 7: "symmetry", 8: "shadow"}
CONDITIONS |= {9: "pressure-far-field", 10: "velocity-inlet", 12: "periodic", 14: "fan", 20: "mass-flow-inlet"}
CONDITIONS |= {24: "interface", 31: "interior", 36: "outflow", 37: "axis"}


class Range(NamedTuple):
    """The cells or faces of a zone, counted from 0."""

    first: int
    stop: int
    condition: int = 0


@dataclass
class Case:
    points: Array  # with two columns in 2-D
    counts: Array
    corners: Array
    sides: Array  # the two cells of each face; -1 where there is none
    cell_zones: dict[int, Range]
    face_zones: dict[int, Range]
    settings: bytes  # Scheme's lists, with the zones' names and the models
    names: dict[int, str] = field(default_factory=dict)
    shadows: dict[int, int] = field(default_factory=dict)  # the two zones of each periodic pair
    refined_faces: Array = field(default_factory=lambda: np.zeros(0, int))  # whose children stand for them

    @property
    def n_cells(self) -> int:
        return max(zone.stop for zone in self.cell_zones.values())

    def is_on(self, *switches: str) -> bool:
        return any(f"({switch}? . #t)".encode() in self.settings for switch in switches)


def pieces_of(case: Case, fields: dict[str, Array]) -> list[Piece]:
    threads = {
        int(n): (kind.decode(), name.decode(errors="replace")) for n, kind, name in THREAD.findall(case.settings)
    }
    threads |= {n: (threads.get(n, ("", ""))[0], name) for n, name in case.names.items()}
    points = np.pad(case.points, ((0, 0), (0, 3 - case.points.shape[1])))
    case.sides[case.refined_faces] = -1
    if case.corners.min() < 0 or case.corners.max() >= len(points) or case.sides.max() >= case.n_cells:
        raise InputError("A face refers to a point or a cell that does not exist. The file is damaged.")
    _warn_of_motion(case)
    pieces = []
    for number, zone in case.cell_zones.items():
        kind, name = threads.get(number, ("fluid", f"zone-{number}"))
        if kind != "solid" and (body := _body(case, points, name, zone, fields)) is not None:
            pieces.append(body)
    names = {number: threads.get(number, ("", f"zone-{number}"))[1] for number in case.face_zones}
    partners = case.shadows | {shadow: zone for zone, shadow in case.shadows.items()}
    for number, zone in case.face_zones.items():
        kind = threads.get(number, ("",))[0] or CONDITIONS.get(zone.condition, "")
        faces = zone.first + np.flatnonzero(case.sides[zone.first : zone.stop].max(axis=1) >= 0)
        if kind in INSIDE or not len(faces):
            continue
        counts, corners = _lists(case, faces)
        piece = Piece(names[number], points, np.where(counts == 2, 3, POLYGON), offsets_of(counts), corners)
        piece.kind = _kind(kind, names.get(partners.get(number, 0)))
        cell = case.sides[faces[0]].max()
        own = next((n for n, cells in case.cell_zones.items() if cells.first <= cell < cells.stop), 0)
        piece.bounds = threads.get(own, ("", f"zone-{own}"))[1]
        pieces.append(piece)
    return pieces


def _warn_of_motion(case: Case) -> None:
    if case.is_on("mgrid-motion", "rp-dynamic-mesh"):
        warn("The mesh moves, which is not supported: this one time is frozen, its walls too.")
    if case.is_on("mrf-motion"):
        warn("The case has a moving frame (MRF), which is not read. Declare its zone: see RotatingZone.")


def _kind(kind: str, partner: str | None) -> Boundary | None:
    if kind in ("wall", "symmetry", "axis"):
        return "mirror"
    if kind in ("periodic", "shadow"):
        return Periodic(partner) if partner else Unsupported("periodic, with no partner in the file")
    if kind in ("interface", "overset"):
        return Unsupported(f"of type {kind}")
    return "open" if OPEN.search(kind) else None


def _lists(case: Case, faces: Array) -> tuple[Array, Array]:
    counts = case.counts[faces]
    return counts, case.corners[expand(offsets_of(case.counts)[faces], counts)[1]]


def _body(case: Case, points: Array, name: str, zone: Range, fields: dict[str, Array]) -> Piece | None:
    faces, side = np.nonzero((case.sides >= zone.first) & (case.sides < zone.stop))
    if not len(faces):
        return None
    used, cell = np.unique(case.sides[faces, side], return_inverse=True)  # a refined cell has no faces left
    counts, corners = _lists(case, faces)
    if case.points.shape[1] == 3:
        types, offsets = np.full(len(used), POLYHEDRON), np.zeros(len(used) + 1, int)
        body = Piece(name, points, types, offsets, corners[:0], (cell, counts, corners))
    else:
        edges = corners.reshape(-1, 2)
        start, end = np.where(side[:, None], edges[:, ::-1], edges).T
        body = Piece(name, points, np.full(len(used), POLYGON), *_rings(cell, start, end))
        body.is_axisymmetric = case.is_on("rp-axi")
    body.cell_data = {key: values[used] for key, values in fields.items() if not np.isnan(values[used]).all()}
    return body


def _rings(cell: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Offsets and corners of polygons, from their directed edges in any order."""
    order = np.argsort(cell << 32 | start)
    keys, start, end = (cell << 32 | start)[order], start[order], end[order]
    following = np.searchsorted(keys, cell[order] << 32 | end).clip(0, len(keys) - 1)
    if (start[following] != end).any():
        raise InputError("The edges of a cell do not close it. The file is damaged.")
    counts = np.bincount(cell)
    offsets, corners = offsets_of(counts), np.zeros(len(cell), np.int64)
    live, edge = np.arange(len(counts)), offsets[:-1]
    for place in range(counts.max()):
        live, edge = live[counts[live] > place], edge[counts[live] > place]
        corners[offsets[live] + place], edge = start[edge], following[edge]
    return offsets, corners
