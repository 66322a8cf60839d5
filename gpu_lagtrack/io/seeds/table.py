"""A table of seeds in text, with any separator."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...errors import InputError
from ..files import UnknownEncodingError, plain_lines, read_bytes, read_text
from .columns import Column, Title, columns_of, parse_title

NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SPREADSHEET_ERROR = re.compile(r"#\S+[!?]|#N/?[A-Z]|#{3,}")
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|mean:?|average:?", re.IGNORECASE)
SPACED_TITLE = re.compile(
    r'"[^"]*"|[^\s\[(]++(?:\s*+[\[(][^\])\[(]*+[\])])*|\S+'
)  # with its unit, which may hold spaces
Row = tuple[int, list[str]]  # the line's number and its cells


class Layout(NamedTuple):
    """What a kind of table holds."""

    columns: Callable[[list[Title], int], dict[str, Column] | None]  # from the titles on a line, if it is the header
    headless: list[tuple[str, ...]]  # the columns that a table without a header may have
    needed: str
    row: str


SEEDS = Layout(columns_of, [tuple("xyz"), tuple("xyzuvw")], "x, y and z", "seed")


def text_of(file: Path) -> str:
    try:
        return read_text(file)
    except UnknownEncodingError:
        return plain_lines(read_bytes(file).decode("latin-1"))  # the numbers are ASCII in every code page


def read_table(text: str, layout: Layout = SEEDS) -> tuple[dict[str, Array], str]:
    """The columns in SI units, and which of the file's they are."""
    columns, titles, rows, delimiter = _find_table(text.split("\n"), layout)
    places = {name: column.place for name, column in columns.items()}
    totals = [row for row in rows[-3:] if any(map(TOTAL.fullmatch, row[1]))]
    if not (rows := rows[:-3] + [row for row in rows[-3:] if row not in totals]):
        raise InputError(f"There is a header but no {layout.row} below it.")
    _check_decimal_marks(places, rows, delimiter)
    values = {
        name: np.array([_number(row, column.place, name) for row in rows]) * column.factor
        for name, column in columns.items()
    }
    used = ", ".join(
        name if column.title.lower() in ("", name) else f"{name} from '{column.title}'"
        for name, column in columns.items()
    )
    if unused := [title for place, title in enumerate(titles) if title and place not in places.values()]:
        used += f"; not used: {', '.join(unused)}"
    used += "".join(f"; line {number} is left out, as a row of totals" for number, _ in totals)
    positions = np.array([values[name] for name in layout.headless[0]])
    if len(rows) > 2 and positions[:, -1].any() and np.allclose(positions[:, :-1].sum(axis=1), positions[:, -1]):
        used += f"; line {rows[-1][0]} is the sum of the others: remove it, if it is no {layout.row}"
    return values, used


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


def _header(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#%/ ")
    return [cell.strip('"') for cell in SPACED_TITLE.findall(line)] if delimiter == " " else _split(line, delimiter)


def _find_table(lines: list[str], layout: Layout) -> tuple[dict[str, Column], list[str], list[Row], str]:
    """The columns that are used, all titles, the rows of data, and the delimiter."""
    for number, line in enumerate(lines):
        for delimiter in ";\t,| ":
            titles, cells = _header(line, delimiter), _split(line, delimiter)
            headless = next((names for names in layout.headless if len(names) == len(cells)), None)
            if columns := layout.columns([parse_title(title) for title in titles], number + 1):
                first, width = number + 1, len(titles)
            elif headless and all(map(NUMBER.fullmatch, cells)):
                _check_above(
                    [(above + 1, _split(text, delimiter)) for above, text in enumerate(lines[:number])], layout
                )
                columns = {name: Column(place) for place, name in enumerate(headless)}
                titles, first, width = [], number, len(cells)
            else:
                continue
            places = {name: column.place for name, column in columns.items()}
            rows = [
                (at + 1, _split(text, delimiter))
                for at, text in enumerate(lines[first:], first)
                if text != line or not titles
            ]
            rows = [_without_remark(row, width) for row in rows if row[1] and not _is_remark(row, places)]
            return columns, titles, rows, delimiter
    raise InputError(
        f"No table was found. Give a header with {layout.needed}, and one {layout.row} on each line below it."
    )


def _check_above(rows: list[Row], layout: Layout) -> None:
    """What stands above a table without a known header must not be a part of it."""
    for number, cells in rows:
        if len(cells) > 1 and SPREADSHEET_ERROR.fullmatch(cells[0]):
            _number((number, cells), 0, "x")
        if cells and all(map(NUMBER.fullmatch, cells)):
            raise InputError(
                f"Line {number} has {len(cells)} values. Without a header give {layout.needed} on each line."
            )
    if any(
        len(list(filter(None, cells))) >= len(layout.headless[0]) and not cells[0].startswith("#") for _, cells in rows
    ):
        raise InputError(f"The header above line {len(rows) + 1} must name the columns {layout.needed}.")


def _without_remark(row: Row, width: int) -> Row:
    number, cells = row
    if len(cells) > width and not cells[width].startswith("#") and "#" not in cells[width - 1][1:]:
        raise InputError(
            f"Line {number} has {len(cells)} values for {width} columns. With decimal commas, separate by semicolons."
        )
    cells = cells[:width]
    return number, [*cells[:-1], cells[-1][:1] + cells[-1][1:].partition("#")[0].rstrip()]


def _is_remark(row: Row, places: dict[str, int]) -> bool:
    """A line that starts with ``#``, unless that may be a spreadsheet's error or a seed's label."""
    number, cells = row
    if not cells[0].startswith("#") or (len(cells) > 1 and SPREADSHEET_ERROR.fullmatch(cells[0])):
        return False
    if all(0 < place < len(cells) and NUMBER.fullmatch(cells[place]) for place in places.values()):
        raise InputError(f"Line {number} may be a remark or the seed '{cells[0]}'. Remove the line or its #.")
    return True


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
