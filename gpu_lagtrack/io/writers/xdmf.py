"""Cell fields over time as XDMF 3, with the mesh written once. ParaView opens its polyhedra, unlike VTKHDF's.

The series is a small XML file that points to the mesh's file and to one for each sample. So a new sample changes none
of those, and every file is whole or absent.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from ..files import atomic
from ..pieces import POLYHEDRON
from .hdf5 import writing_plain
from .vtk_cells import HEXAHEDRON, TETRA, volume_cells
from .vtu import without_controls

CODES = {TETRA: 6, HEXAHEDRON: 9, POLYHEDRON: 16}  # of the kinds of cells
# By the shape of a cell's value. Not Tensor6, whose components have another order.
FIELD_KINDS = {(): "Scalar", (3,): "Vector", (6,): "Matrix"}


def write_mesh(path: Path, mesh: Mesh) -> None:
    with writing_plain(path) as file:
        file.update({"points": mesh.points, "cells": _mixed_topology(volume_cells(mesh))})
        file.attrs["cell_count"] = mesh.n_cells


def write_sample(path: Path, fields: Mapping[str, Array]) -> None:
    """The arrays go by number, as readers take some characters of a name for separators."""
    with writing_plain(path) as file:
        for number, (name, values) in enumerate(fields.items()):
            file.create_dataset(str(number), data=values).attrs["name"] = without_controls(name)


def write_series(path: Path, mesh: str, samples: Mapping[float, str]) -> None:
    """The names of the files are relative to the series' folder."""
    import h5py

    root = Element("Xdmf", Version="3.0")
    series = SubElement(SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal")
    with h5py.File(path.parent / mesh) as stored, h5py.File(path.parent / samples[max(samples)]) as latest:
        topology = Element("Topology", TopologyType="Mixed", NumberOfElements=str(stored.attrs["cell_count"]))
        topology.append(_item(mesh, stored["cells"]))
        geometry = Element("Geometry", GeometryType="XYZ")
        geometry.append(_item(mesh, stored["points"]))
        fields = [(values.attrs["name"], values) for values in latest.values()]
        for time, sample in samples.items():
            grid = SubElement(series, "Grid", Name="cells")
            grid.extend([Element("Time", Value=f"{time:.15g}"), topology, geometry])
            for name, values in fields:
                field = SubElement(grid, "Attribute", Name=name, AttributeType=FIELD_KINDS[values.shape[1:]])
                field.set("Center", "Cell")
                field.append(_item(sample, values))
    indent(root)
    with atomic(path) as stream:
        ElementTree(root).write(stream, "UTF-8", xml_declaration=True)


def _item(file: str, array: Any) -> Element:
    item = Element("DataItem", Format="HDF", Dimensions=" ".join(map(str, array.shape)))
    item.attrib |= {"DataType": "Float" if array.dtype.kind == "f" else "Int", "Precision": str(array.dtype.itemsize)}
    item.text = f"{file}:{array.name}"
    return item


def _mixed_topology(cells: Mapping[str, Array]) -> Array:
    """For each cell its code, and then its corners; or, of a polyhedron, its faces as a ``.vtu`` file lists them."""
    is_polyhedron, corners = cells["types"] == POLYHEDRON, np.diff(cells["offsets"], prepend=0)
    lengths, faces = corners.copy(), np.empty(0, np.int32)
    if is_polyhedron.any():
        lengths[is_polyhedron], faces = np.diff(cells["faceoffsets"][is_polyhedron], prepend=0), cells["faces"]
    in_polyhedron = np.repeat(is_polyhedron, lengths)
    stream = np.empty(len(in_polyhedron), np.int32)
    stream[in_polyhedron] = faces
    stream[~in_polyhedron] = cells["connectivity"][np.repeat(~is_polyhedron, corners)]
    codes = np.select([cells["types"] == kind for kind in CODES], list(CODES.values()))
    return np.insert(stream, np.cumsum(lengths) - lengths, codes)
