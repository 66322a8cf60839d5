"""Write ``.vtu`` files piece by piece, and the ``.pvd`` lists that make time series of them."""

import base64
import html
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...base.arrays import Array, chunks
from ..files import atomic

BLOCK_BYTES = 2**20
SAMPLED_ROWS, WORTH_COMPRESSING = 512, 0.7  # of an array; and the share of its size that they must shrink to


@dataclass
class Grid:
    points: Array
    cells: Mapping[str, Array]  # connectivity, offsets, types; faces and faceoffsets for polyhedra
    point_data: Mapping[str, Array] = field(default_factory=dict)
    cell_data: Mapping[str, Array] = field(default_factory=dict)


def write_vtu(path: Path, pieces: Iterable[Grid]) -> None:
    with atomic(path) as stream:
        stream.write(
            b'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            b'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        )
        for piece in pieces:
            stream.write(
                f'<Piece NumberOfPoints="{len(piece.points)}" NumberOfCells="{len(piece.cells["types"])}">\n'.encode()
            )
            sections = {
                "Points": {"Points": piece.points},
                "Cells": piece.cells,
                "PointData": piece.point_data,
                "CellData": piece.cell_data,
            }
            for tag, arrays in sections.items():
                stream.write(f"<{tag}>\n".encode())
                stream.writelines(_data_array(name, values) for name, values in arrays.items())
                stream.write(f"</{tag}>\n".encode())
            stream.write(b"</Piece>\n")
        stream.write(b"</UnstructuredGrid>\n</VTKFile>\n")


def write_pvd(path: Path, files: Mapping[float, str]) -> None:
    rows = [f'<DataSet timestep="{time:.15g}" file="{html.escape(name)}"/>' for time, name in files.items()]
    with atomic(path) as stream:
        lines = [
            '<?xml version="1.0"?>',
            '<VTKFile type="Collection" version="1.0"><Collection>',
            *rows,
            "</Collection></VTKFile>\n",
        ]
        stream.write("\n".join(lines).encode())


def without_controls(name: str) -> str:
    """Neither XML nor HDF5 can hold all control characters in a field's name."""
    return re.sub(r"[\x00-\x1f]", " ", name)


def _data_array(name: str, values: Array) -> bytes:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.dtype.itemsize)
    raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    # Random positions, velocities and ages do not compress, and trying takes most of the time.
    sample = values[:: max(1, len(values) // SAMPLED_ROWS)].tobytes()
    level = int(len(zlib.compress(sample, 1)) < WORTH_COMPRESSING * len(sample))
    blocks = [zlib.compress(raw[part], level) for part in chunks(len(raw), BLOCK_BYTES)]
    header = np.array([len(blocks), BLOCK_BYTES, len(raw) % BLOCK_BYTES, *map(len, blocks)], "<u8")
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    label = html.escape(without_controls(name))
    start = f'<DataArray type="{kind}" Name="{label}"{components} format="binary">'.encode()
    return start + base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks)) + b"</DataArray>\n"
