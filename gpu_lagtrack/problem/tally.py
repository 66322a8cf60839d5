"""What to tally in the cells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ..base import checks
from ..errors import InputError


@dataclass(frozen=True)
class Tally:
    """Average the concentration in every cell.

    Args:
        start, end: Of the averaging period (s). Default: the whole run.
        motion: Also the mean velocity, its covariance and the mean age.
        per_source: Also each source apart.
        probes: Points (m) by name. A probe records, over time, the cell that holds it.
    """

    start: float | None = None
    end: float | None = None
    motion: bool = False
    per_source: bool = False
    probes: Mapping[str, ArrayLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        start = -math.inf if self.start is None else checks.number("The tally's start", self.start)
        if self.end is not None and checks.number("The tally's end", self.end) <= start:
            raise InputError(f"The tally's end ({self.end:g} s) must be after its start ({start:g} s).")
        points = {name: tuple(checks.vector(f"Probe '{name}'", at).tolist()) for name, at in self.probes.items()}
        object.__setattr__(self, "probes", points)
