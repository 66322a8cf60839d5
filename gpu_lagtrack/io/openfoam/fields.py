"""The values in a field's file: in the cells, on the faces, and on the patches."""

import re
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, suggest
from .parser import Dictionary, FoamFile, word
from .polymesh import PolyMesh
from .units import parse_unit, split_unit

AT_REST = ("noSlip",)
FIXING = (
    "fixedValue",
    "SRFWallVelocity",
    "MRFnoSlip",
    "movingWallVelocity",
    "rotatingWallVelocity",
    "translatingWallVelocity",
)


def patch_condition(piece: PolyMesh, content: Dictionary, patch: str) -> Dictionary:
    groups = [group for group in piece.entries[patch].get("inGroups", []) if isinstance(group, str)]
    conditions = content.get("boundaryField")
    return condition(conditions if isinstance(conditions, dict) else {}, patch, groups)


def face_values(piece: PolyMesh, content: Dictionary) -> Array | None:
    """A surface field on every face of a piece; None if it does not fit the piece."""
    values, inner = np.zeros(len(piece.owner)), np.flatnonzero(piece.neighbour >= 0)
    parts = [(inner, content.get("internalField"))]
    parts += [
        (faces, patch_condition(piece, content, name).get("value"))
        for name, faces in piece.patches.items()
        if len(faces) and word(piece.entries[name], "type") != "empty"
    ]
    for faces, words in parts:
        found = field_values(words, len(faces))
        if found is None or found.shape != faces.shape:
            return None
        values[faces] = found
    return values


def cell_values(file: FoamFile, content: Dictionary, count: int) -> Array:
    if "boundaryField" not in content and word(file.header, "class").endswith("Field"):
        raise file.truncated("it has no boundaryField")
    try:
        values = field_values(content.get("internalField"), count)
    except InputError as error:
        raise file.error(str(error).rstrip(".")) from None
    if values is None:
        raise file.error(
            "internalField is not a uniform value or a list of numbers. Define its macros, or let "
            "OpenFOAM evaluate #calc and #eval with foamDictionary -expand"
        )
    if len(values) != count:
        raise file.error(
            f"the field has {len(values)} values, and the mesh has {count} cells. They are not of one case"
        )
    return values


def patch_values(piece: PolyMesh, content: Dictionary) -> tuple[Array, Array]:
    """The faces on which a vector field's condition has a value, and those values."""
    faces, values = [np.zeros(0, int)], [np.zeros((0, 3))]
    for name, own in piece.patches.items():
        found = field_values(patch_condition(piece, content, name).get("value"), len(own))
        if found is not None and found.shape == (len(own), 3):
            faces.append(own)
            values.append(found)
    return np.concatenate(faces), np.concatenate(values)


def zone_cells(file: FoamFile, zone: str, n_cells: int) -> Array:
    """From a ``cellZones`` file."""
    zones = {}
    if file.peek() not in ("(", ""):
        file.next()
    file.expect("(")
    while (name := file.next().strip('"')) != ")":
        file.expect("{")
        zones[name] = file.dictionary(closed=True).get("cellLabels", [])
    if zone not in zones:
        raise file.error(f"there is no zone '{zone}', which MRFProperties names. {suggest(zone, zones)}".rstrip("."))
    words = zones[zone]
    if words and isinstance(words[0], np.ndarray):
        cells = words[0]
    else:
        cells = np.array([int(item) for item in words[1:] if str(item).isdecimal()], np.int64)
    if len(cells) and not 0 <= cells.min() <= cells.max() < n_cells:
        raise file.error(f"zone '{zone}' has cells that the mesh has not. Make the zone again")
    return cells


def condition(boundary_field: Dictionary, patch: str, groups: list[str]) -> Dictionary:
    """By name, else by group, else by the last pattern that matches."""
    patterns = [key for key in reversed(boundary_field) if key.startswith('"') and _matches(key.strip('"'), patch)]
    found = (boundary_field.get(key) for key in [patch, f'"{patch}"', *groups, *patterns])
    return next((entry for entry in found if isinstance(entry, dict)), {})


def _matches(pattern: str, name: str) -> bool:
    try:
        return re.fullmatch(pattern, name) is not None
    except re.error:
        return False


def field_values(words: Any, count: int) -> Array | None:
    words, unit = split_unit(words) if isinstance(words, list) else ([], [])
    if len(words) < 2:
        return None
    factor = parse_unit(unit)[0]
    if isinstance(words[1], np.ndarray):
        return words[1] if factor == 1 else words[1] * factor
    try:
        value = np.array([float(number) for number in words[1:] if number not in ("(", ")")]) * factor
    except (ValueError, TypeError):
        return None
    if not isinstance(words[0], str) or words[0] != "uniform" or len(value) not in (1, 3, 6, 9):
        return None
    return np.tile(value, (count, 1)) if len(value) > 1 else np.repeat(value, count)
