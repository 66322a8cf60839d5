"""Seeds in parentheses: Fluent's injection files, and OpenFOAM's lists of positions."""

import re

import numpy as np

from ...base.arrays import Array
from ...errors import InputError

COMMENTS = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*|FoamFile\s*\{[^{}]*\}", re.DOTALL)
GROUP = re.compile(r"\(([^()]*)\)")
INJECTION = ("x", "y", "z", "u", "v", "w", "diameter", "", "mass")  # the eighth is the temperature
UNSTEADY = (*INJECTION[:8], "", "mass", "", "time")  # mass flow, mass, frequency and time


def read_list(text: str) -> tuple[dict[str, Array], str] | None:
    """The columns, and what they are; None if the text is no such list."""
    body = COMMENTS.sub(" ", text).strip()
    if not (start := re.match(r"(\d*)\s*\(\s*(\(|z=)", body)):
        return None
    groups = [group.split() for group in GROUP.findall(body) if "=" not in group]
    if body.count("(") != body.count(")") or (start[1] and int(start[1][:18]) != len(groups)):
        raise InputError("The list is truncated, or its length is not the one that it states. Write it again.")
    try:
        rows = np.array(groups, float, ndmin=2)
    except ValueError:
        raise InputError(
            "The list's rows must be equally many numbers each. If it is binary, write it as text."
        ) from None
    if rows.shape[1] == 3:
        return dict(zip("xyz", rows.T, strict=True)), "x, y and z of an OpenFOAM list"
    if rows.shape[1] not in (len(INJECTION), len(UNSTEADY)):
        raise InputError(
            f"Its rows have {rows.shape[1]} numbers. A list of positions has 3 (barycentric ones are not read), and a "
            "Fluent injection 9 or 12."
        )
    is_steady = rows.shape[1] == len(INJECTION)
    columns = {name: values for name, values in zip(INJECTION if is_steady else UNSTEADY, rows.T, strict=True) if name}
    columns = {name: values for name, values in columns.items() if name not in ("diameter", "mass") or values.any()}
    what = f"{', '.join(columns)} of a Fluent injection"
    return columns, what + "; each mass is one second of its mass flow" * (is_steady and "mass" in columns)
