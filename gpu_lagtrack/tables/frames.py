"""The flow that is in force: one set of coefficients, or the two frames round the present time."""

import math

import numpy as np

from ..base.arrays import Array
from ..problem.flow import Flow, FlowSeries
from .coefficients import CoefficientBuilder, mean_velocity


class Frames:
    def __init__(self, flow: Flow | FlowSeries, first: Flow, build: CoefficientBuilder, time: float) -> None:
        self.series = flow if isinstance(flow, FlowSeries) else None
        self.build, self.turbulent = build, first.is_turbulent
        self.start, self.end, self.index = -math.inf, math.inf, -2
        if self.series is None:
            self.current = self.following = build(first)
            build.forget_operators()
        self.seek(time)

    def seek(self, time: float) -> None:
        """Hold the frames that cover the time just after this one."""
        if self.series is None or (index := frame_before(self.series, time)) == self.index:
            return
        current = self.following if index == self.index + 1 else self.coefficients(self.series[index])
        self.current, self.following = current, self.coefficients(self.series[index + 1])
        self.index = index
        self.start, self.end = self.series.times[index : index + 2].tolist()

    def coefficients(self, flow: Flow) -> Array:
        self.turbulent |= flow.is_turbulent
        return self.build(flow)

    def parameters(self) -> dict[str, object]:
        return {
            "flow": self.current,
            "next_flow": self.following,
            "frame_start": self.start,
            "frame_end": self.end,
        }

    def mean_velocity(self, cells: Array, time: Array) -> Array:
        """Shape ``(3, n)``."""
        mean = mean_velocity(self.current)[cells].T
        if self.series is None:
            return mean
        blend: Array = mean + (time - self.start) / (self.end - self.start) * (
            mean_velocity(self.following)[cells].T - mean
        )
        return blend


def frame_before(series: FlowSeries, time: float) -> int:
    return int(np.clip(np.searchsorted(series.times, time, side="right") - 1, 0, len(series) - 2))
