"""The results file. ``docs/output.md`` describes the format."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...base.arrays import Array, offsets_of
from ...mesh.mesh import Mesh
from . import hdf5

NAME = "results.h5"
VERSION = 2


def write(
    path: str | os.PathLike[str],
    mesh: Mesh,
    info: dict[str, Any],
    arrays: dict[str, Array],
    particles: Iterable[dict[str, Array]],
) -> None:
    with hdf5.writing(path, "results", VERSION, {**info, "patches": list(mesh.patches)}) as file:
        hdf5.put(file.create_group("arrays"), arrays)
        geometry = {
            "points": mesh.points,
            "face_offsets": offsets_of(mesh.shape.faces["count"]),
            "corners": mesh.shape.corners,
            "owner": mesh.owner,
            "neighbour": mesh.neighbour,
        }
        hdf5.put(file.create_group("mesh"), geometry)
        hdf5.put(
            file.create_group("patches"),
            {str(number): faces for number, faces in enumerate(mesh.patches.values())},
        )
        hdf5.put_blocks(file, "particles", particles)


def read(path: str) -> tuple[Mesh, dict[str, Any], dict[str, Array]]:
    with hdf5.reading(path, "results", VERSION) as (file, info):
        patches = {name: file["patches"][str(number)][()] for number, name in enumerate(info.pop("patches"))}
        geometry: dict[str, Any] = hdf5.get(file["mesh"])
        mesh, arrays = Mesh(**geometry, patches=patches), hdf5.get(file["arrays"])
        if file.attrs["format_version"] == 1:  # its walls caught every hit, so the expected deposit is the real one
            on_walls = [faces for name, faces in patches.items() if info["boundaries"][name] != "open"]
            arrays["faces/deposition"] = arrays["faces/mass"] * np.isin(
                mesh.boundary_faces, np.concatenate([[], *on_walls])
            )
        return mesh, info, arrays


def read_particles(path: str) -> dict[str, Array]:
    with hdf5.reading(path, "results", VERSION) as (file, _):
        blocks = [hdf5.get(block) for block in file["particles"].values()]
    if not blocks:
        return {"id": np.zeros(0, np.int64), "position": np.zeros((0, 3)), "velocity": np.zeros((0, 3))}
    order = np.argsort(np.concatenate([block["id"] for block in blocks]))
    return {name: np.concatenate([block[name] for block in blocks])[order] for name in blocks[0]}
