"""Fluent's legacy case files. VTK reads the cells and the fields, but not the faces of the zones."""

import re
from pathlib import Path

import numpy as np

from ..base.arrays import offsets_of
from . import through_vtk
from .files import read_bytes
from .pieces import POLYGON, Piece

ZONE = re.compile(rb"^\((?:39|45) \((\d+) (\S+) ([^\s()]+)", re.MULTILINE)
FACES = re.compile(rb"^\(13 ?\(([0-9a-f]+) [0-9a-f]+ [0-9a-f]+ ([0-9a-f]+) ([0-9a-f]+)\)\s*\(([^)]*)\)", re.MULTILINE)
INTERIOR = 2


def read(path: Path) -> list[Piece]:
    pieces = through_vtk.read(path, "fluent")[1]
    # VTK also gives the cells next to each zone of faces, as if they were zones of cells.
    bodies = [piece for piece in pieces if piece.name.rpartition(":")[2] in ("fluid", "")] or pieces[:1]
    text = read_bytes(path)
    zones = {int(number): (kind.decode(), name.decode(errors="replace")) for number, kind, name in ZONE.findall(text)}
    surfaces = []
    for number, condition, shape, body in FACES.findall(text) if bodies else []:
        if int(condition, 16) == INTERIOR or int(number, 16) not in zones:
            continue
        rows = [[int(word, 16) - 1 for word in line.split()] for line in body.splitlines() if line.strip()]
        faces = [row[int(shape, 16) in (0, 5) : -2] for row in rows]
        counts = np.array([len(face) for face in faces])
        kind, name = zones[int(number, 16)]
        boundary = (
            "mirror"
            if kind in ("wall", "symmetry", "axis")
            else "open"
            if re.search("let|flow|far-field|fan$", kind)
            else None
        )
        types = np.where(counts == 2, 3, POLYGON)
        surfaces.append(Piece(name, bodies[0].points, types, offsets_of(counts), np.concatenate(faces), kind=boundary))
    return bodies + surfaces
