"""The times at which a run stops: for samples, and to let the caller look in."""

import math
from dataclasses import dataclass

from ..errors import InputError

MOST_STEPS = 2**40
SNAP = 1e-9  # of a step: a time this near a step's end is that end


@dataclass(frozen=True)
class Grid:
    """Times ``origin + k * spacing``, computed exactly as the kernels do."""

    origin: float
    spacing: float

    def snap(self, time: float) -> float:
        near = self.origin + round((time - self.origin) / self.spacing) * self.spacing
        return near if abs(near - time) <= self._slack(time) else time

    def holds(self, time: float) -> bool:
        return abs(self.after(time, 0) - time) <= self._slack(time)

    def after(self, time: float, count: int = 1) -> float:
        """The ``count``-th time of the grid after this one."""
        return (
            self.origin + (math.floor((time + self._slack(time) - self.origin) / self.spacing) + count) * self.spacing
        )

    def check(self, name: str, until: float) -> None:
        if max(abs(until), abs(self.origin)) > MOST_STEPS * self.spacing:
            raise InputError(
                f"{name} = {self.spacing:g} s is too short for a clock that reads {until:g} s. Lengthen it."
            )

    def _slack(self, time: float) -> float:
        return max(SNAP * min(self.spacing, abs(time - self.origin)), 4 * math.ulp(time))
