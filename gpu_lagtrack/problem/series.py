"""An unsteady flow."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..errors import InputError
from ..mesh.mesh import Mesh
from .flow import Flow, check_same_mesh
from .rotation import RotatingZone


class FlowSeries:
    """An unsteady flow on a fixed mesh, linear in time between its frames. A run reads only those it needs.

    Args:
        times: Of the frames (s), increasing.
        flows: A `Flow` for each time, or a function from a frame's number to its `Flow`.
        period: After which it repeats (s), as a breath does. If that is the span of the times, the last frame stands
            for the first; if longer, the last leads on to the first.
    """

    def __init__(
        self, times: ArrayLike, flows: Sequence[Flow] | Callable[[int], Flow], *, period: float | None = None
    ) -> None:
        self.times = checks.numbers("times", times)
        if self.times.ndim != 1 or len(self.times) < 2 or (np.diff(self.times) <= 0).any():
            raise InputError("An unsteady flow needs at least two times, strictly increasing.")
        if not callable(flows) and len(flows) != len(self.times):
            raise InputError(f"There are {len(self.times)} times and {len(flows)} flows. Give one flow a time.")
        span = float(np.ptp(self.times))
        self.period = None if period is None else checks.number("period", period, span * (1 - 1e-9))
        self.end = float(self.times[-1]) if period is None else math.inf
        self._per_cycle = len(self.times) - (self.period is not None and self.period <= span * (1 + 1e-9))
        self._load: Callable[[int], Flow] = flows if callable(flows) else list(flows).__getitem__
        self._mesh: Mesh | None = None

    @property
    def mesh(self) -> Mesh:
        """With the patches of the frame that was read first."""
        return self._mesh or self[0].mesh

    def __getitem__(self, index: int) -> Flow:
        flow = copy.copy(self._load(index))
        self._mesh = self._mesh or getattr(flow, "mesh", None)
        check_same_mesh(flow, self._mesh, f"The flow at time {self.times[index]:g}")
        flow.mesh = self._mesh or flow.mesh
        return flow

    def __len__(self) -> int:
        return len(self.times)

    def number_before(self, time: float) -> int:
        """Of the frame that begins the interval just after this time. Numbers count on through the repetitions."""
        if self.period is None:
            return int(np.clip(np.searchsorted(self.times, time, side="right") - 1, 0, len(self) - 2))
        cycle = math.floor((time - self.times[0]) / self.period)
        guess = cycle * self._per_cycle + int(np.searchsorted(self.times + cycle * self.period, time, side="right"))
        return max(number for number in range(guess - 3, guess + 2) if self.time_of(number) <= time)

    def time_of(self, number: int) -> float:
        cycle, index = divmod(number, self._per_cycle)
        return float(self.times[index] + cycle * (self.period or 0))

    def frame(self, number: int) -> Flow:
        return self[number % self._per_cycle]

    def with_mesh(self, mesh: Mesh) -> "FlowSeries":
        """The same frames on a mesh with other patches.

        Args:
            mesh: From `Mesh.with_patch`.
        """
        return FlowSeries(self.times, lambda index: self[index].with_mesh(mesh), period=self.period)

    def with_rotating(self, zones: Sequence[RotatingZone]) -> "FlowSeries":
        """The same frames, with other rotating zones.

        Args:
            zones: `RotatingZone`s, in place of those that the frames have.
        """
        return FlowSeries(self.times, lambda index: self[index].with_rotating(zones), period=self.period)

    def __repr__(self) -> str:
        return (
            f"<FlowSeries: {len(self)} times from {self.times[0]:g} to {self.times[-1]:g} s, "
            f"{self.mesh.n_cells:,} cells>"
        )
