"""The values in a field's file: in the cells, on the faces, and on the patches."""

import re
from typing import Any

import numpy as np

from ...base.arrays import Array
from .parser import Dictionary
from .polymesh import PolyMesh, word

AT_REST = "noSlip"
MOVING = ("fixedValue", "movingWallVelocity", "rotatingWallVelocity", "translatingWallVelocity")


def patch_condition(piece: PolyMesh, content: Dictionary, patch: str) -> Dictionary:
    groups = [group for group in piece.entries[patch].get("inGroups", []) if isinstance(group, str)]
    return condition(content.get("boundaryField", {}), patch, groups)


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


def wall_velocities(piece: PolyMesh, content: Dictionary) -> tuple[Array, Array]:
    """The faces whose velocity the condition fixes, and that velocity."""
    faces, values = [np.zeros(0, int)], [np.zeros((0, 3))]
    for name, own in piece.patches.items():
        entry = patch_condition(piece, content, name)
        found = field_values(entry.get("value"), len(own)) if word(entry, "type") in MOVING else None
        if word(entry, "type") == AT_REST:
            found = np.zeros((len(own), 3))
        if found is not None and found.shape == (len(own), 3):
            faces.append(own)
            values.append(found)
    return np.concatenate(faces), np.concatenate(values)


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
    if not isinstance(words, list) or len(words) < 2:
        return None
    if isinstance(words[1], np.ndarray):
        return words[1]
    try:
        value = np.array([float(number) for number in words[1:] if number not in ("(", ")")])
    except (ValueError, TypeError):
        return None
    if words[0] != "uniform":
        return None
    return np.tile(value, (count, 1)) if len(value) > 1 else np.repeat(value, count)
