"""Cell fields over time as VTKHDF, with the mesh written once.

The series is a small file of links to the mesh's file and to one for each sample. So a new sample changes none of
those, and every file is whole or absent.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...mesh.mesh import Mesh
from .hdf5 import writing_plain
from .vtk_cells import volume_parts
from .vtu import without_controls

PLAIN_VERSION, POLYHEDRAL_VERSION = (2, 0), (2, 5)
# What a step adds to its place in each of the mesh's arrays: nothing, as all steps have the one mesh.
MESH_OFFSETS = "PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets"
FACE_OFFSETS = "FaceConnectivityOffsets", "FaceOffsetsOffsets", "PolyhedronToFaceIdOffsets"


def write_mesh(path: Path, mesh: Mesh) -> None:
    points, cells = mesh.points, volume_parts(mesh)
    arrays = {"Points": points, "Connectivity": cells["connectivity"], "Offsets": np.r_[0, cells["offsets"]]}
    arrays["Types"] = cells["types"]
    counts = {"Points": len(points), "Cells": len(cells["types"]), "ConnectivityIds": len(cells["connectivity"])}
    if faces := len(cells["face_offsets"]) - 1:
        arrays |= {"FaceConnectivity": cells["face_corners"], "FaceOffsets": cells["face_offsets"]}
        arrays |= {"PolyhedronToFaces": np.arange(faces), "PolyhedronOffsets": cells["first_face"]}
        counts |= {"Faces": faces, "PolyhedronToFaceIds": faces, "FaceConnectivityIds": len(cells["face_corners"])}
    with writing_plain(path) as file:
        file.update(arrays | {f"NumberOf{name}": [count] for name, count in counts.items()})


def write_sample(path: Path, fields: Mapping[str, Array]) -> None:
    with writing_plain(path) as file:
        file.update({_allowed(name): values for name, values in fields.items()})


def write_series(path: Path, mesh: str, samples: Mapping[float, str]) -> None:
    """The names of the files are relative to the series' folder."""
    import h5py

    count = len(samples)
    with h5py.File(path.parent / mesh) as stored:
        parts, cells = list(stored), len(stored["Types"])
    with h5py.File(path.parent / samples[max(samples)]) as stored:
        fields = {name: (values.shape, values.dtype) for name, values in stored.items()}
    has_faces = "FaceOffsets" in parts
    with writing_plain(path) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = POLYHEDRAL_VERSION if has_faces else PLAIN_VERSION
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")
        root.update({name: h5py.ExternalLink(mesh, name) for name in parts})
        steps = root.create_group("Steps")
        steps.attrs["NSteps"] = count
        steps.update({"Values": np.array(list(samples), float), "NumberOfParts": np.ones(count, np.int64)})
        steps.update({name: np.zeros(count, np.int64) for name in MESH_OFFSETS + FACE_OFFSETS * has_faces})
        for name, (shape, dtype) in fields.items():
            layout = h5py.VirtualLayout((count * cells, *shape[1:]), dtype)
            for step, sample in enumerate(samples.values()):
                # In a source's name HDF5 takes % for the start of a pattern.
                layout[step * cells : (step + 1) * cells] = h5py.VirtualSource(sample, name.replace("%", "%%"), shape)
            root.require_group("CellData").create_virtual_dataset(name, layout, fillvalue=np.nan)
            steps.require_group("CellDataOffsets")[name] = cells * np.arange(count)


def _allowed(name: str) -> str:
    """HDF5 would take a slash for a folder."""
    return without_controls(name).replace("/", "\N{DIVISION SLASH}")
