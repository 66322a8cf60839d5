"""The bases and times of a file."""

import re
from pathlib import Path

import numpy as np

from ....errors import InputError, warn
from ...files import damage_as_error
from ...options import pick_time
from ...pieces import Piece
from .tree import Node, open_tree
from .zone import Zone

Step = list[tuple[Node, int]]  # bases, each with the place of this time among its own


def read(path: Path, time: float | None) -> tuple[list[float], list[Piece]]:
    with damage_as_error("CGNS"), open_tree(path) as root:
        bases = [base for base in root.all("CGNSBase_t") if base.all("Zone_t")]
        if not bases:
            raise InputError("The file holds no zone. Export the volume mesh.")
        steps = _steps(bases)
        times = sorted(steps)
        chosen = steps[times[pick_time(times, time)]] if times else [(base, 0) for base in bases]
        zones = [Zone(node, base, step) for base, step in chosen for node in base.all("Zone_t")]
        _warn_of_assumptions(zones, chosen[0][0], steps[times[0]] if len(times) > 1 else [])
        return times, [zone.body for zone in zones] + [piece for zone in zones for piece in zone.surfaces()]


def _steps(bases: list[Node]) -> dict[float, Step]:
    """A base may list its times. Or bases with the same zones are one time each, as CFX writes them."""
    layouts = {(base.data.tobytes(), *(zone.name for zone in base.all("Zone_t"))) for base in bases}
    are_times = len(bases) > 1 and len(layouts) == 1
    steps: dict[float, Step] = {}
    for place, base in enumerate(bases):
        lists = (data.child("TimeValues") or data.child("IterationValues") for data in base.all("BaseIterativeData_t"))
        times = [float(time) for found in lists if found is not None for time in found.data.ravel()]
        if are_times and not times:
            number = re.search(r"\d+(\.\d+)?$", base.name)
            times = [float(number[0] if number else place)]
        for step, time in enumerate(times):
            steps.setdefault(time, []).append((base, step))
    timeless = [(base, 0) for base in bases if not are_times and not base.all("BaseIterativeData_t")]
    return {time: step + timeless for time, step in steps.items()}


def _warn_of_assumptions(zones: list[Zone], base: Node, first_step: Step) -> None:
    if base.text("DataClass").startswith(("NormalizedByUnknown", "Nondimensional")):
        warn("The file's values have no dimensions. They are taken as metres and seconds.")
    if any(node.all("RotatingCoordinates_t") for node in (base, *(zone.node for zone in zones))):
        warn("The file has a rotating frame, which is not read. Declare its zone: see RotatingZone.")
    if first_step and not np.array_equal(
        Zone(first_step[0][0].all("Zone_t")[0], *first_step[0]).body.points, zones[0].body.points
    ):
        warn("The mesh moves from time to time, which is not supported: this one time is frozen, its walls too.")
