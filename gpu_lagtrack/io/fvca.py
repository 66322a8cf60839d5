"""The polyhedral meshes of the FVCA6 benchmark."""

import re
from pathlib import Path

import numpy as np

from ..base.arrays import Array, expand, offsets_of
from ..errors import InputError
from ..mesh.mesh import Mesh
from .files import read_bytes

SIGNATURE = re.compile(rb"(Number of|Nombre de) (vertices|sommets)", re.IGNORECASE)
TITLE = re.compile(r"^[ \t]*([A-Za-z][A-Za-z >-]*?)[ \t]+(\d+)[ \t\r]*$", re.MULTILINE)
SECTIONS = {
    "points": r"vertices+|sommets",
    "faces": r"faces->(vertices+|sommets)",
    "cells": r"faces->.*volumes.*",
}


def read(path: Path, length_scale: float) -> Mesh:
    parts = TITLE.split(read_bytes(path).decode(errors="replace"))
    sections = {}
    for title, count, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        for key, pattern in SECTIONS.items():
            if re.fullmatch(pattern, title.lower()):
                sections[key] = int(count), body.split()
    try:
        points = np.array(sections["points"][1], float).reshape(sections["points"][0], 3)
        cells = np.array(sections["cells"][1], np.int64).reshape(sections["cells"][0], 2) - 1
        offsets, corners = _counted_lists(np.array(sections["faces"][1], np.int64), len(cells))
    except (KeyError, ValueError, IndexError):
        raise InputError(
            "This FVCA6 mesh is truncated or damaged: a section is missing or has the wrong length."
        ) from None
    cells = np.where(cells[:, :1] < 0, cells[:, ::-1], cells).clip(-1)
    return Mesh(points * length_scale, offsets, corners - 1, cells[:, 0], cells[:, 1])


def _counted_lists(numbers: Array, count: int) -> tuple[Array, Array]:
    starts, values = [0], numbers.tolist()
    for _ in range(count - 1):
        starts.append(starts[-1] + values[starts[-1]] + 1)
    return offsets_of(numbers[starts]), numbers[expand(np.array(starts) + 1, numbers[starts])[1]]
