"""MED files that hold polyhedra, which meshio does not read."""

from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, offsets_of
from ..errors import InputError
from . import through_meshio
from .pieces import POLYGON, POLYHEDRON, Piece

# In the order in which MED numbers a mesh's cells.
TYPES = {"TR3": 5, "QU4": 9, "POG": POLYGON, "TE4": 10, "PY5": 14, "PE6": 13, "HE8": 12, "POE": POLYHEDRON}


def read(path: Path) -> list[Piece]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            name, mesh = next(iter(file["ENS_MAA"].items()))
            step = mesh if "MAI" in mesh else next(iter(mesh.values()))
            if "POE" in step["MAI"]:
                return _read_polyhedral(file, name, step)
    except (OSError, KeyError, ValueError, IndexError, StopIteration) as error:
        raise InputError(f"It is not a whole MED file ({error}). Export it again.") from None
    return through_meshio.read(path, "med")


def _read_polyhedral(file: Any, name: str, step: Any) -> list[Piece]:
    points = step["NOE/COO"][()].reshape(3, -1).T
    families = {
        int(family.attrs["NUM"]): bytes(family["GRO/NOM"][0].astype(np.uint8)).rstrip(b"\0 ").decode(errors="replace")
        for family in file.get(f"FAS/{name}/ELEME", {}).values()
        if "GRO" in family
    }
    pieces = []
    for key in (key for key in TYPES if key in step["MAI"]):
        group = step["MAI"][key]
        corners, faces = group["NOD"][()].astype(np.int64) - 1, None
        if key == "POE":
            first_face, first_corner = group["IFN"][()] - 1, group["INN"][()] - 1
            faces = (
                np.repeat(np.arange(len(first_face) - 1), np.diff(first_face)),
                np.diff(first_corner),
                corners,
            )
            counts = np.diff(first_corner[first_face])
        elif key == "POG":
            counts = np.diff(group["INN"][()])
        else:
            corners = corners.reshape(int(key[2]), -1).T.ravel()
            counts = np.full(len(corners) // int(key[2]), int(key[2]))
        if TYPES[key] >= 10:
            types = np.full(len(counts), TYPES[key])
            pieces.append(
                Piece(
                    "",
                    points,
                    types,
                    offsets_of(counts),
                    corners,
                    faces,
                    _fields(file, f"MAI.{key}"),
                    _fields(file, "NOE"),
                )
            )
            continue
        tags = group["FAM"][()] if "FAM" in group else np.zeros(len(counts))
        for tag, label in families.items():
            own = tags == tag
            pieces.append(
                Piece(
                    label,
                    points,
                    np.full(own.sum(), POLYGON),
                    offsets_of(counts[own]),
                    corners[np.repeat(own, counts)],
                )
            )
    return pieces


def _fields(file: Any, support: str) -> dict[str, Array]:
    """At the last time, on all the cells of one type or on the points."""
    fields = {}
    for name, field in file.get("CHA", {}).items():
        last = field[max(field)] if len(field) else {}
        if f"{support}/MED_NO_PROFILE_INTERNAL" in last:
            fields[name] = last[f"{support}/MED_NO_PROFILE_INTERNAL/CO"][()].reshape(int(field.attrs["NCO"]), -1).T
    return fields
