"""How to read a CFD result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base import checks
from ..errors import InputError

ROLES = (
    "velocity",
    "k",
    "epsilon",
    "omega",
    "pressure",
    "density",
    "sigma",
    "timescale",
    "stress",
    "viscosity",
    "dynamic_viscosity",
    "eddy_viscosity",
    "dynamic_eddy_viscosity",
)
FieldNames = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class ReadOptions:
    fields: FieldNames
    length_scale: float = 1.0
    laminar: bool = False
    density: float | None = None
    region: str | None = None
    phase: str | None = None
    frozen_mesh: bool = False

    def __post_init__(self) -> None:
        checks.positive("length_scale", self.length_scale)
        if self.density is not None:
            checks.positive("density", self.density)
        for role in self.fields:
            checks.choice("key of fields:", role, ROLES)


def pick_time(times: Sequence[float], time: float | None) -> int:
    """The place of the wanted time in a sorted list; the latest by default."""
    if time is None:
        return len(times) - 1
    distance = np.abs(np.array(times) - checks.number("time", time))
    if not len(times) or distance.min() > 1e-6 * abs(time):
        listed = ", ".join(f"{value:g}" for value in times) or "none"
        raise InputError(f"There is no time {time:g}. The times are: {listed}.")
    return int(distance.argmin())
