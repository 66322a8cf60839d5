"""What the titles of a table's columns mean."""

import difflib
import re
from typing import NamedTuple

from ...base import checks
from ...errors import InputError

POSITION, VELOCITY = ("x", "y", "z"), ("u", "v", "w")
# Without case and punctuation. ParaView writes U:0, CFD-Post "Velocity u", and STAR-CCM+ Velocity[i].
TRIPLES: dict[tuple[str, ...], str] = {
    POSITION: "x,y,z points0,points1,points2 positionx,positiony,positionz position0,position1,position2 "
    "xcoordinate,ycoordinate,zcoordinate coordinatex,coordinatey,coordinatez centroidx,centroidy,centroidz",
    VELOCITY: "u,v,w ux,uy,uz vx,vy,vz u0,u1,u2 velocityx,velocityy,velocityz velocity0,velocity1,velocity2 "
    "velocityu,velocityv,velocityw velocityi,velocityj,velocityk xvelocity,yvelocity,zvelocity",
}
SINGLES = {"time": "time", "t": "time", "mass": "mass", "diameter": "diameter", "d": "diameter"}
LENGTHS = {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "micron": 1e-6, "nm": 1e-9}
LENGTHS |= {"in": 0.0254, "ft": 0.3048}
SPEEDS = {form.format(unit): size for unit, size in LENGTHS.items() for form in ("{}/s", "{}s^-1", "{}s-1")}
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys((*POSITION, "diameter"), LENGTHS),
    **dict.fromkeys(VELOCITY, SPEEDS | {"km/h": 1 / 3.6}),
    "time": {"s": 1, "ms": 1e-3, "min": 60, "h": 3600},
    "mass": {"kg": 1, "g": 1e-3, "mg": 1e-6},
}
TEMPERATURES = ("k", "c", "°c", "degc", "f", "°f")


class Title(NamedTuple):
    written: str
    word: str
    unit: str


class Column(NamedTuple):
    place: int
    title: str = ""
    factor: float = 1.0


def parse_title(written: str) -> Title:
    """The unit stands in brackets, or after an underscore."""
    text, unit = written.lower().strip(), ""
    if (bracket := re.fullmatch(r"(.{1,200}?)\s*[\[(]([^\[(]*)[\])]", text)) and bracket[2] not in tuple("ijkxyz012"):
        text, unit = bracket[1], bracket[2]
    elif re.fullmatch(r"t\s*[\[(]k[\])]", text):
        text, unit = "t", "k"
    elif (tail := text.rpartition("_"))[0] and tail[2] not in "xyz" and any(tail[2] in own for own in UNITS.values()):
        text, unit = tail[0], tail[2]
    return Title(written, re.sub(r"[^a-z0-9]", "", text), unit.replace(" ", ""))


def _triples(names: tuple[str, ...], words: list[str]) -> list[list[str]]:
    return [triple.split(",") for triple in TRIPLES[names].split() if set(triple.split(",")) <= set(words)]


def columns_of(titles: list[Title], line: int) -> dict[str, Column] | None:
    words, meanings = [title.word for title in titles], dict(SINGLES)
    if not _triples(POSITION, words):
        return None
    for names in POSITION, VELOCITY:
        if len(found := _triples(names, words)) > 1:
            first, second = (titles[words.index(triple[0])].written for triple in found[:2])
            raise InputError(f"Line {line} has two columns for '{names[0]}': '{first}' and '{second}'. Remove one set.")
        meanings |= dict(zip(found[0], names, strict=True)) if found else {}
    if "w" not in meanings.values():
        partial = [word for word in words if word in TRIPLES[VELOCITY].replace(",", " ").split()]
        if len(partial) > 1 or any(title.written in VELOCITY for title in titles):
            raise InputError("A velocity needs all of the columns u, v and w.")
    columns: dict[str, Column] = {}
    for place, title in enumerate(titles):
        name = None if _is_temperature(title) else meanings.get(title.word)
        if name is None:
            is_longer = title.word.startswith(("time", "mass"))  # as TimeStep and MassFlow
            if not is_longer and difflib.get_close_matches(title.word, ["time", "mass", "diameter"], cutoff=0.75):
                checks.choice(f"column on line {line}:", title.word, SINGLES)
        elif name in columns:
            raise InputError(f"Line {line} has two columns for '{name}'. Remove one.")
        elif title.unit and title.unit not in UNITS[name]:
            raise InputError(
                f"Line {line}: column '{name}' is in {title.unit}. Convert it to {next(iter(UNITS[name]))}."
            )
        else:
            columns[name] = Column(place, title.written, UNITS[name].get(title.unit, 1.0))
    return columns


def _is_temperature(title: Title) -> bool:
    """A capital T is a time only with a unit of time."""
    is_capital = title.written.lstrip().startswith("T") and title.unit not in UNITS["time"]
    return title.word == "t" and (is_capital or title.unit in TEMPERATURES)
