"""The flow that is in force: one set of coefficients, or the two frames round the present time."""

import math

import numpy as np

from ..base.arrays import Array
from ..base.constants import LAMINAR_RATE
from ..base.layout import CELL
from ..problem.flow import Flow
from ..problem.models import WellMixed
from ..problem.series import FlowSeries
from ..problem.sources import Site
from .coefficients import CoefficientBuilder, Frame, column, mean_velocity


class Frames:
    def __init__(self, flow: Flow | FlowSeries, first: Flow, build: CoefficientBuilder, time: float) -> None:
        self.series = flow if isinstance(flow, FlowSeries) else None
        self.build, self.turbulent = build, first.is_turbulent
        self.start, self.end, self.index = -math.inf, math.inf, -2
        if self.series is None:
            self.current = self.following = build(first)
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
            self.build.spheres and (len(self.build.spheres.sublayer.rows) or self.current.wall_velocity.any())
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
        flow = self.flows.get(number) or series.frame(number)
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

    def eddy(self, block: dict[str, Array]) -> Array:
        """The fluctuations as velocities, shape ``(3, n)``."""
        if not self.build.features.anisotropic:
            return block["fluctuation"]
        words = self.nearer.stress[block["cell"]].T
        axes = words[:9].reshape(3, 3, -1)
        eddy: Array = (axes * ((axes * block["fluctuation"]).sum(axis=1) * words[9:12])[:, None]).sum(axis=0)
        return eddy

    def followed_mean(self, block: dict[str, Array], cell_records: Array) -> Array:
        """The mean velocity that the particles' fluctuations are reckoned from, shape ``(3, n)``."""
        cells = block["cell"]
        anchors = cell_records.view(np.float64).reshape(-1, CELL.dtype.itemsize // 8)[:, CELL.offsets["anchor"] // 8 :]
        arm = block["position"] - anchors[:, :3][cells].T
        mean = self._mean_in(self.current, cells, arm)
        if self.series is None:
            return mean
        share = (block["clock"] - self.start) / (self.end - self.start)
        blend: Array = mean + share * (self._mean_in(self.following, cells, arm) - mean)
        return blend

    def _mean_in(self, frame: Frame, cells: Array, arm: Array) -> Array:
        mean: Array = mean_velocity(frame.coefficients)[cells].T
        if not self.build.features.degree:
            return mean
        words = (frame.variation.view(np.float64) if self.build.features.degree == 2 else frame.variation)[cells].T
        offset = (words[:9].reshape(3, 3, -1) * arm).sum(axis=1)
        if self.build.features.degree == 2:
            squares = np.concatenate([arm * arm, arm * np.concatenate([arm[1:], arm[:1]])])
            offset = offset + (words[9:27].reshape(3, 6, -1) * squares).sum(axis=1)
        if not isinstance(self.build.problem.model, WellMixed):
            offset = offset * (frame.coefficients[:, column("rate")][cells] >= LAMINAR_RATE / 2)
        moved: Array = mean + offset
        return moved
