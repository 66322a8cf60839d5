"""Seed particles from a CSV file, as people and spreadsheets save it."""

import csv
import difflib
import os
import re
from typing import Unpack

import numpy as np

from ..base import checks
from ..errors import InputError
from ..problem.sources import Release, Seeds, with_release_keywords
from .files import UnknownEncodingError, blaming, existing, plain_lines, read_bytes, read_text

ALIASES = {
    **{axis: (axis, f"points{i}", f"position{axis}") for i, axis in enumerate("xyz")},
    **{name: (name, f"u{axis}", f"v{axis}", f"velocity{axis}") for name, axis in zip("uvw", "xyz", strict=True)},
    "time": ("time", "t"),
    "mass": ("mass",),
    "diameter": ("diameter", "d"),
}
COLUMNS = {alias: name for name, aliases in ALIASES.items() for alias in aliases}
SI_UNITS = {
    **dict.fromkeys(("x", "y", "z", "diameter"), "m"),
    **dict.fromkeys("uvw", "m/s"),
    "time": "s",
    "mass": "kg",
}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SPREADSHEET_ERROR = re.compile(r"#\S+[!?]|#N/?[A-Z]|#{3,}")
Row = tuple[int, list[str]]  # the line's number and its cells


def read_seeds(path: str | os.PathLike[str], **release: Unpack[Release]) -> Seeds:
    """`Seeds` from a table.

    Args:
        path: A CSV file with the columns `x`, `y`, `z` (m), and optionally `u`, `v`, `w` (m/s), `time` (s),
            `mass` (kg) and `diameter` (m).
        **release: The keywords of every source.
    """
    file = existing(path)
    try:
        text = read_text(file)
    except UnknownEncodingError:
        text = plain_lines(read_bytes(file).decode("latin-1"))  # the numbers are ASCII in every code page
    with blaming(file):
        places, rows, delimiter = _find_table(text.split("\n"))
        _check_decimal_marks(places, rows, delimiter)
        columns = {name: np.array([_number(row, place, name) for row in rows]) for name, place in places.items()}
        if 0 < len(set("uvw") & set(columns)) < 3:
            raise InputError("A velocity needs all of the columns u, v and w.")
        if "diameter" in columns:
            if release.get("diameter") is not None:
                raise InputError("The seeds have their own diameters, so diameter cannot be given too.")
            release["diameter"] = columns["diameter"]
        velocities = np.c_[columns["u"], columns["v"], columns["w"]] if "u" in columns else None
        positions = np.c_[columns["x"], columns["y"], columns["z"]]
        return Seeds(positions, velocities, times=columns.get("time"), masses=columns.get("mass"), **release)


read_seeds.__doc__ = with_release_keywords(read_seeds.__doc__)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = (
            line.split()
            if delimiter == " "
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        )
    except csv.Error:
        return [line]
    cells = [cell.replace("\N{MINUS SIGN}", "-").strip(" \t\xa0\u200b\ufeff\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _column(title: str) -> tuple[str, str]:
    """The title without case and punctuation, and the unit in its brackets."""
    match = re.fullmatch(r"(.*?)\s*(?:[\[(](.*)[\])])?", title.lower(), re.DOTALL)
    assert match
    return re.sub(r"[^a-z0-9]", "", match[1]), (match[2] or "").strip()


def _find_table(lines: list[str]) -> tuple[dict[str, int], list[Row], str]:
    """The place of each column, the rows of data, and the delimiter."""

    def rows_from(first: int, delimiter: str) -> list[Row]:
        rows = ((number + 1, _split(line, delimiter)) for number, line in enumerate(lines[first:], first))
        return [(number, cells) for number, cells in rows if cells]

    for number, line in enumerate(lines):
        for delimiter in ";\t,| ":
            cells = _split(line.lstrip("#"), delimiter)
            titles = [_column(cell) for cell in cells]
            if {"x", "y", "z"} <= {COLUMNS.get(title) for title, _ in titles}:
                places, rows, width = (
                    _places(titles, number + 1),
                    rows_from(number + 1, delimiter),
                    len(cells),
                )
                rows = [row for row in rows if row[1] != cells]
            elif len(cells) in (3, 6) and all(map(NUMBER.fullmatch, cells)) and not line.startswith("#"):
                above = [_split(text, delimiter) for text in lines[:number] if not text.startswith("#")]
                for row_number, other in enumerate(_split(text, delimiter) for text in lines[:number]):
                    if len(other) > 2 and SPREADSHEET_ERROR.fullmatch(other[0]):
                        _number((row_number + 1, other), 0, "x")
                    if other and all(map(NUMBER.fullmatch, other)):
                        raise InputError(
                            f"Line {row_number + 1} has {len(other)} values. Without a header give x, "
                            f"y and z on each line."
                        )
                if any(len(list(filter(None, other))) >= 3 for other in above):
                    raise InputError(f"The header above line {number + 1} must name the columns x, y and z.")
                places = dict(zip("xyzuvw", range(len(cells)), strict=False))
                rows, width = rows_from(number, delimiter), len(cells)
            else:
                continue
            rows = [row for row in rows if not _is_remark(row, places)]
            for row_number, row in rows:
                if len(row) > width:
                    raise InputError(
                        f"Line {row_number} has {len(row)} values for {width} columns. "
                        f"With decimal commas, separate by semicolons."
                    )
            if not rows:
                raise InputError("There is a header but no seed below it.")
            return places, rows, delimiter
    raise InputError("No table was found. Give a header with x, y and z, and one seed on each line below it.")


def _is_remark(row: Row, places: dict[str, int]) -> bool:
    """A line that starts with ``#``, unless that may be a spreadsheet's error or a seed's label."""
    number, cells = row
    if not cells[0].startswith("#") or (len(cells) > 2 and SPREADSHEET_ERROR.fullmatch(cells[0])):
        return False
    if all(0 < place < len(cells) and NUMBER.fullmatch(cells[place]) for place in places.values()):
        raise InputError(f"Line {number} may be a remark or the seed '{cells[0]}'. Remove the line or its #.")
    return True


def _places(titles: list[tuple[str, str]], line: int) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, (title, unit) in enumerate(titles):
        if (name := COLUMNS.get(title)) is None:
            if difflib.get_close_matches(title, ["time", "mass", "diameter"], cutoff=0.75):
                checks.choice(f"column on line {line}:", title, ALIASES)
        elif name in places:
            raise InputError(f"Line {line} has two columns for '{name}'. Remove one.")
        elif unit not in ("", SI_UNITS[name]):
            raise InputError(f"Line {line}: column '{name}' is in {unit}. Convert it to {SI_UNITS[name]}.")
        else:
            places[name] = place
    return places


def _check_decimal_marks(places: dict[str, int], rows: list[Row], delimiter: str) -> None:
    """``1,234`` may be a thousand or one: the rest of the file must tell which."""
    cells = [(number, row[place]) for number, row in rows for place in places.values() if place < len(row)]
    commas, points = (
        [(number, cell) for number, cell in cells if mark in cell and NUMBER.fullmatch(cell)] for mark in ",."
    )
    if commas and points:
        raise InputError(
            f"Line {commas[0][0]} has '{commas[0][1]}' and line {points[0][0]} has '{points[0][1]}'. "
            "Use one decimal mark, and no separator of thousands."
        )
    if commas and delimiter != ";" and all(GROUPED.fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"Line {commas[0][0]}: the comma in '{commas[0][1]}' may mark decimals or thousands. Use a decimal point."
        )


def _number(row: Row, place: int, name: str) -> float:
    number, cells = row
    cell = cells[place] if place < len(cells) else ""
    if not NUMBER.fullmatch(cell):
        raise InputError(
            f"Line {number}, column '{name}': {repr(cell) if cell else 'an empty cell'} is not a plain number."
        )
    return float(cell.replace(",", "."))
