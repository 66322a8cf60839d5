"""code_saturne writes the boundary as one surface, mostly in a file of its own, with a field that numbers its zones."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..field_search import plain
from ..pieces import Piece

VOLUME, BOUNDARY = "fluid_domain", "boundary"


def boundary_file(path: Path) -> Path | None:
    """``RESULTS_BOUNDARY.case`` for ``RESULTS_FLUID_DOMAIN.case``."""
    wanted = path.name.lower().replace(VOLUME, BOUNDARY)
    beside = (file for file in path.parent.iterdir() if file.name.lower() == wanted)
    return next(beside, None) if VOLUME in path.name.lower() else None


def split_zones(pieces: list[Piece], path: Path) -> list[Piece]:
    split = []
    for piece in pieces:
        zones = next((values for name, values in piece.cell_data.items() if plain(name) == "boundaryzoneid"), None)
        if zones is None or len(piece.rows(3)):
            split.append(piece)
            continue
        labels, numbers = _labels(path), np.rint(zones.ravel()).astype(int)
        split += [piece.part(labels.get(n, f"zone-{n}"), np.flatnonzero(numbers == n)) for n in np.unique(numbers)]
    return split


def _labels(path: Path) -> dict[int, str]:
    """The zones' names are only in the run's ``setup.xml``, one folder above its results."""
    for file in path.with_name("setup.xml"), path.absolute().parent.with_name("setup.xml"):
        try:
            zones = [zone.attrib for zone in ElementTree.parse(file).iterfind("boundary_conditions/boundary")]
        except (OSError, ElementTree.ParseError):
            continue
        return {int(z["name"]): z["label"] for z in zones if re.fullmatch(r"\d+", z.get("name", "")) and z.get("label")}
    return {}
