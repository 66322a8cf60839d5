"""MED files, as Salome and code_saturne write them."""

from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array, offsets_of
from ..files import damage_as_error
from ..options import pick_time
from ..pieces import POLYGON, POLYHEDRON, Piece

# In the order in which MED numbers a mesh's cells. Those of higher order list their corners first.
TYPES = {"SE2": 3, "SE3": 21, "TR3": 5, "QU4": 9, "TR6": 22, "TR7": 34, "QU8": 23, "QU9": 28, "POG": POLYGON}
TYPES |= {"TE4": 10, "PY5": 14, "PE6": 13, "HE8": 12, "T10": 24, "P13": 27, "P15": 26, "P18": 32, "H20": 25, "H27": 29}
TYPES |= {"POE": POLYHEDRON}
LENGTHS = {"mm": 1e-3, "cm": 1e-2}


def read(path: Path, time: float | None) -> tuple[list[float], list[Piece]]:
    import h5py

    with damage_as_error("MED"), h5py.File(path, "r") as file:
        name, mesh = next(iter(file["ENS_MAA"].items()))
        step = mesh if "MAI" in mesh else next(iter(mesh.values()))
        points = step["NOE/COO"][()].reshape(int(mesh.attrs.get("ESP", mesh.attrs["DIM"])), -1).T
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        times = sorted({at for field in file.get("CHA", {}).values() for at in _steps(field) if at is not None})
        now = times[pick_time(times, time)] if times else None
        pieces = {key: _piece(step["MAI"][key], key, points) for key in TYPES if key in step["MAI"]}
        for key, piece in pieces.items():
            piece.cell_data, piece.point_data = _fields(file, f"MAI.{key}", now), _fields(file, "NOE", now)
            piece.length_unit = LENGTHS.get(_text(bytes(mesh.attrs.get("UNI", b""))[:16]).lower(), 1.0)
        dimension = 3 if any(len(piece.rows(3)) for piece in pieces.values()) else 2
        groups = [
            piece.part(label, np.flatnonzero(step["MAI"][key]["FAM"][()] == tag))
            for key, piece in pieces.items()
            if len(piece.rows(dimension - 1)) and "FAM" in step["MAI"][key]
            for tag, label in _families(file, name).items()
        ]
        return times, [piece for piece in pieces.values() if len(piece.rows(dimension))] + groups


def _text(raw: bytes) -> str:
    return raw.strip(b"\0 ").decode(errors="replace")


def _families(file: Any, mesh: str) -> dict[int, str]:
    return {
        int(family.attrs["NUM"]): _text(bytes(family["GRO/NOM"][0].astype(np.uint8)))
        for family in file.get(f"FAS/{mesh}/ELEME", {}).values()
        if "GRO" in family
    }


def _piece(group: Any, key: str, points: Array) -> Piece:
    corners, faces = group["NOD"][()].astype(np.int64) - 1, None
    if key == "POE":
        first_face, first_corner = group["IFN"][()] - 1, group["INN"][()] - 1
        faces = np.repeat(np.arange(len(first_face) - 1), np.diff(first_face)), np.diff(first_corner), corners
        counts = np.diff(first_corner[first_face])
    elif key == "POG":
        counts = np.diff(group["INN"][()])
    else:
        size = int("".join(filter(str.isdigit, key)))
        corners, counts = corners.reshape(size, -1).T.ravel(), np.full(len(corners) // size, size)
    return Piece("", points, np.full(len(counts), TYPES[key]), offsets_of(counts), corners, faces)


def _steps(field: Any) -> dict[float | None, Any]:
    """By time; None for values that belong to no step."""
    return {float(step.attrs["PDT"]) if step.attrs.get("NDT", -1) >= 0 else None: step for step in field.values()}


def _fields(file: Any, support: str, time: float | None) -> dict[str, Array]:
    """On all the cells of one type, or on the points."""
    fields, key = {}, f"{support}/MED_NO_PROFILE_INTERNAL/CO"
    for name, field in file.get("CHA", {}).items():
        steps = _steps(field)
        if key in (step := steps.get(time, steps.get(None, {}))):
            fields[name] = step[key][()].reshape(int(field.attrs["NCO"]), -1).T
    return fields
