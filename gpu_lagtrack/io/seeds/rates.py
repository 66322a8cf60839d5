"""A table of rates over time, from a CSV file."""

import os

from ...errors import InputError
from ...problem.rates import RateTable
from ..files import blaming, existing
from .columns import UNITS, Column, Title
from .table import Layout, read_table, text_of

RATES = {
    f"{mass}/{time}": kg / seconds for mass, kg in UNITS["mass"].items() for time, seconds in UNITS["time"].items()
}
WORDS = {"time": ("time", "t"), "rate": ("rate", "q", "massflow", "massflowrate", "emissionrate")}


def _columns(titles: list[Title], line: int) -> dict[str, Column] | None:
    columns = {}
    for name, units in ("time", UNITS["time"]), ("rate", RATES):
        found = [(place, title) for place, title in enumerate(titles) if title.word in WORDS[name]]
        if not found:
            return None
        place, title = found[0]
        if len(found) > 1:
            raise InputError(f"Line {line} has two columns for '{name}'. Remove one.")
        if title.unit and title.unit not in units:
            raise InputError(f"Line {line}: column '{name}' is in {title.unit}. Convert it to {next(iter(units))}.")
        columns[name] = Column(place, title.written, units.get(title.unit, 1.0))
    return columns


def read_rates(path: str | os.PathLike[str]) -> RateTable:
    """A `RateTable` from a file.

    Args:
        path: A CSV file with the columns `time` (s) and `rate` (kg/s), or with two columns and no header.
    """
    file = existing(path)
    with blaming(file):
        columns, _ = read_table(text_of(file), Layout(_columns, [("time", "rate")], "time and rate", "row"))
        return RateTable(columns["time"], columns["rate"])
