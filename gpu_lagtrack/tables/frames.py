"""The flow that is in force: one set of coefficients, or the two frames round the present time."""

import math

from ..problem.flow import Flow
from ..problem.series import FlowSeries
from ..problem.sources import Site
from .coefficients import CoefficientBuilder, Frame


class Frames:
    def __init__(self, flow: Flow | FlowSeries, first: Flow, build: CoefficientBuilder, time: float) -> None:
        self.series = flow if isinstance(flow, FlowSeries) else None
        self.build, self.turbulent = build, first.is_turbulent
        self.start, self.end, self.index = -math.inf, math.inf, -2
        if self.series is None:
            self.current = self.following = build(first, keep=True)
            build.forget_operators()
        self.leg_end, self.past_middle = math.inf, False
        self.flows: dict[int, Flow] = {} if self.series is None else {self.series.number_before(time): first}
        self.seek(time)
        self.inflow = self.current.inflow  # at the start

    def seek(self, time: float) -> None:
        """Hold the frames that cover the time just after this one."""
        if self.series is None:
            return
        if (index := self.series.number_before(time)) != self.index:
            self._load(self.series, index)
        # What cannot be blended is the nearer frame's, so a launch must not pass the middle.
        middle = (self.start + self.end) / 2
        self.past_middle = time >= middle
        has_unblended = self.build.features.anisotropic or (
            self.build.spheres and (len(self.build.spheres.sublayer.rows) or self.current.walls_move)
        )
        self.leg_end = middle if has_unblended and not self.past_middle else self.end

    @property
    def nearer(self) -> Frame:
        return self.following if self.past_middle else self.current

    def _load(self, series: FlowSeries, index: int) -> None:
        self.flows = {number: self.flows.get(number) or series.frame(number) for number in (index, index + 1)}
        current = self.following if index == self.index + 1 else self.coefficients(self.flows[index])
        self.current, self.following = current, self.coefficients(self.flows[index + 1])
        self.index = index
        self.start, self.end = series.time_of(index), series.time_of(index + 1)

    def site_of(self, series: FlowSeries, number: int) -> Site:
        """A frame as sources see it."""
        flow = (self.flows.get(number) or series.frame(number)).on_host()
        held = {self.index: self.current, self.index + 1: self.following}
        return Site(flow.in_mesh_frame(), (held.get(number) or self.build(flow)).inflow)

    def digests(self) -> list[tuple[float, str]]:
        """The times and the fields of the frames that are held."""
        series = self.series
        return [(series.time_of(number), flow.digest()) for number, flow in self.flows.items()] if series else []

    def coefficients(self, flow: Flow) -> Frame:
        self.turbulent |= flow.is_turbulent
        return self.build(flow)

    def parameters(self) -> dict[str, object]:
        return {
            "flow": self.current.coefficients,
            "variation": self.current.variation,
            "next_variation": self.following.variation,
            "next_flow": self.following.coefficients,
            "stress": self.nearer.stress,
            "friction": self.nearer.friction,
            "wall_velocity": self.nearer.wall_velocity,
            "zones": self.nearer.zones,
            "frame_start": self.start,
            "frame_end": self.end,
        }
