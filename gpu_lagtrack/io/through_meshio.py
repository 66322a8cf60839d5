"""Standard cells, their fields and their named groups, through meshio."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, offsets_of
from ..errors import InputError
from .pieces import Piece

# The type of the linear cell: the corners come first in a cell of any order.
TYPES = {
    "vertex": 1,
    "line": 3,
    "triangle": 5,
    "polygon": 7,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 13,
    "pyramid": 14,
}
BOOKKEEPING = re.compile(r"gmsh:|medit:")


def read(path: Path, file_format: str) -> list[Piece]:
    import meshio

    try:
        # It prints, and it exits on some errors.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as remarks:
            data = meshio.read(path, file_format)
    except (Exception, SystemExit) as error:
        detail = str(error) if isinstance(error, Exception) else remarks.getvalue()
        raise InputError(
            f"It cannot be read as {file_format} ({type(error).__name__}: {detail.strip()[:200]}). "
            "If it is truncated or damaged, export it again."
        ) from None
    if "cannot handle" in remarks.getvalue() or "corrupt" in remarks.getvalue():
        raise InputError(f"meshio would leave out part of it: {' '.join(remarks.getvalue().split())[:200]}")
    return pieces_of(data)


def pieces_of(data: Any) -> list[Piece]:
    points = np.pad(data.points, ((0, 0), (0, 3 - data.points.shape[1])))
    top = max((block.dim for block in data.cells), default=0)
    body = [index for index, block in enumerate(data.cells) if block.dim == top]
    whole = _piece("", points, [(data.cells[index].type, data.cells[index].data) for index in body])
    for name, blocks in data.cell_data.items():
        if not BOOKKEEPING.match(name) and all(blocks[index] is not None for index in body):
            whole.cell_data[name] = np.concatenate([blocks[index] for index in body])
    whole.point_data = {name: values for name, values in data.point_data.items() if not BOOKKEEPING.match(name)}
    groups = [
        _piece(name, points, [(block.type, block.data[rows])])
        for index, block in enumerate(data.cells)
        if block.dim == top - 1
        for name, rows in _groups(data, index).items()
        if len(rows)
    ]
    return [whole, *groups]


def _piece(name: str, points: Array, blocks: list[tuple[str, Array]]) -> Piece:
    types, counts, corners = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0, int)]
    for kind, cells in blocks:
        if (family := kind.rstrip("0123456789")) not in TYPES:
            raise InputError(
                f"It has cells of type '{kind}', which only the vtk extra reads. Convert the file to .vtu."
            )
        types.append(np.full(len(cells), TYPES[family]))
        counts.append(np.full(len(cells), cells.shape[1]))
        corners.append(cells.ravel().astype(np.int64))
    return Piece(name, points, np.concatenate(types), offsets_of(np.concatenate(counts)), np.concatenate(corners))


def _groups(data: Any, index: int) -> dict[str, Array]:
    """The named groups among one block's cells."""
    if "gmsh:physical" in data.cell_data:
        tags, dimension = data.cell_data["gmsh:physical"][index], data.cells[index].dim
        names = {int(value[0]): name for name, value in data.field_data.items() if value[1] == dimension}
        return {names.get(tag, f"group{tag}"): np.flatnonzero(tags == tag) for tag in np.unique(tags).tolist() if tag}
    return {
        name: rows[index]
        for name, rows in data.cell_sets.items()
        if not BOOKKEEPING.match(name) and rows[index] is not None
    }
