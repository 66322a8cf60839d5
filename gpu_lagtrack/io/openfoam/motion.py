"""Zones that turn (MRF and SRF), and meshes that really move."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, warn
from ...mesh.mesh import Mesh
from ...problem.rotation import RotatingZone
from .folders import Part
from .parser import Dictionary, FoamFile, find, word
from .units import quantity

OFF = ("no", "off", "false", "0")


def properties(part: Part, name: str) -> tuple[Path, Dictionary]:
    path = part.case / "constant" / part.region / name
    return path, FoamFile(path, part.case).dictionary() if find(path) else {}


def single_frame(part: Part, relative: bool, length_scale: float) -> list[RotatingZone]:
    path, entries = properties(part, "SRFProperties")
    if not entries:
        return []
    details = entries["rpmCoeffs"] if isinstance(entries.get("rpmCoeffs"), dict) else {}
    return [_zone(path, entries | details, length_scale, None, relative)]


def multiple_frames(
    part: Part, cells_of: Callable[[str], Array], length_scale: float
) -> list[tuple[RotatingZone, list[str]]]:
    """Each zone, with the patches in it that do not turn."""
    path, entries = properties(part, "MRFProperties")
    zones = []
    for entry in (entry for entry in entries.values() if isinstance(entry, dict)):
        if word(entry, "active") not in OFF:
            is_all = "all" in (word(entry, key) for key in ("cellZone", "select", "selectionMode"))
            cells = None if is_all else cells_of(word(entry, "cellZone"))
            fixed = [name.strip('"') for name in entry.get("nonRotatingPatches", []) if isinstance(name, str)]
            zones.append((_zone(path, entry, length_scale, cells, False), fixed))
    return zones


def _zone(path: Path, entry: Dictionary, length_scale: float, cells: Array | None, relative: bool) -> RotatingZone:
    rpm, axis = quantity(entry.get("rpm")), quantity(entry.get("axis"), 3)
    omega = [rpm[0] * math.pi / 30] if rpm else quantity(entry.get("omega"))
    center = quantity(entry.get("origin", ["0"] * 3), 3)
    if not (omega and axis and center):
        raise InputError(f"{path}: a rotating zone needs a constant omega or rpm, an axis and an origin, as numbers.")
    # Fields are not scaled with the mesh, so the rate of turning that they belong to is.
    return RotatingZone(omega[0] / length_scale, axis, np.array(center) * length_scale, cells, relative=relative)


def turn_walls(mesh: Mesh, walls: Array, zone: RotatingZone, patches: list[str]) -> None:
    """The walls of an MRF zone turn with it, whatever their condition says."""
    faces = np.concatenate([np.zeros(0, int), *(mesh.patches[name] for name in patches)])
    faces = faces[zone.mask(mesh)[mesh.owner[faces]]]
    walls[np.searchsorted(mesh.boundary_faces, faces)] = zone.velocity_at(mesh.face_centers[faces])


def check_mesh_stands_still(part: Part, has_run: bool, is_frozen: bool) -> None:
    path, entries = properties(part, "dynamicMeshDict")
    mover = word(entries["mover"], "type") if isinstance(entries.get("mover"), dict) else ""
    mover = mover or word(entries, "dynamicFvMesh")
    if mover in ("", "none", "staticFvMesh", "dynamicRefineFvMesh") or is_frozen:
        return
    if has_run:
        raise InputError(
            f"{path}: this is a moving mesh ({mover}), which is not supported. To track in this one time with the mesh "
            "and its walls frozen, set frozen_mesh=True (--frozen-mesh; or under [flow] in the case file)."
        )
    warn(f"{path} describes a moving mesh, which is not supported. These are its initial fields, before it has moved.")
