"""Lay a flow out as the kernels' coefficient records, where its arrays are."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, aligned_zeros, is_on_device
from ..base.constants import LAMINAR_RATE
from ..base.layout import COEFFICIENTS, Features, Scheme
from ..mesh.gradient import Gauss, LeastSquares, Upload
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, check_speeds
from ..problem.models import WellMixed
from ..problem.problem import Problem
from ..problem.sources import Inflow
from .boundaries import BoundaryTables
from .mean_velocity.reconstruction import Reconstruction
from .mean_velocity.records import inflow_of, variation_records
from .windows import distance_to_change, window_bounds

WORDS = COEFFICIENTS.dtype.itemsize // 4


def column(name: str) -> int:
    """Where a member starts in a record seen as single-precision words."""
    return COEFFICIENTS.offsets[name] // 4


def mean_velocity(records: Array) -> Array:
    return records.view(np.float64)[:, :3]


class _Workplace:
    """The host or the device, with the mesh's operators there."""

    def __init__(self, mesh: Mesh, sizes: Array, upload: Upload) -> None:
        self.mesh, self.upload, self.sizes = mesh, upload, upload(sizes)

    @cached_property
    def gauss(self) -> Gauss:
        return Gauss(self.mesh, self.upload)

    @cached_property
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.mesh, self.upload)


class Frame(NamedTuple):
    """A flow on the backend: records as rows of single-precision words, one for each cell."""

    coefficients: Array
    variation: Array  # none if the velocity is constant in each cell
    inflow: Inflow | None  # on the host


class CoefficientBuilder:
    """``notes`` collects what the user should be told about the flows."""

    def __init__(
        self, boundaries: BoundaryTables, problem: Problem, features: Features, sizes: Array, upload: Upload
    ) -> None:
        self.boundaries, self.problem, self.sizes, self.upload = boundaries, problem, sizes, upload
        self.degree = features.degree
        # Windows may grow where the flow is uniform, unless a tally follows the partner.
        self.stretch = features.scheme == Scheme.WINDOWED and not features.tally
        self.notes: list[str] = []
        self.forget_operators()

    def forget_operators(self) -> None:
        """They are a third of the mesh's memory, and a steady run needs them once."""
        self.workplaces: dict[bool, _Workplace] = {}
        self.reconstruction: Reconstruction | None = None

    def __call__(self, flow: Flow) -> Frame:
        """Host fields are worked out on the host, as CuPy's scattered sums differ from run to run."""
        check_speeds(flow)
        from_device = any(map(is_on_device, flow.fields.values()))
        if from_device not in self.workplaces:
            self.workplaces[from_device] = _Workplace(
                self.boundaries.mesh, self.sizes, self.upload if from_device else np.asarray
            )
        place = self.workplaces[from_device]
        records = self._records(flow, place, self.stretch and not from_device)
        if not self.degree:
            return Frame(self.upload(records), self.upload(np.zeros((0, WORDS), np.float32)), None)
        self.reconstruction = self.reconstruction or Reconstruction(self.boundaries, self.degree, self.notes)
        fitted = self.reconstruction(flow)
        self._put_vector(mean_velocity(records), 0, list(place.upload(fitted.value).T))
        variation = variation_records(fitted, self.degree, self.boundaries.free)
        return Frame(self.upload(records), self.upload(variation), inflow_of(flow.mesh, fitted))

    def _records(self, flow: Flow, place: _Workplace, stretch: bool) -> Array:
        fields = {name: place.upload(values) for name, values in flow.fields.items()}
        velocity = fields["velocity"]
        records = _zeros_like(velocity)
        self._put_vector(mean_velocity(records), 0, list(velocity.T))
        records[:, column("rate")] = LAMINAR_RATE
        records[:, column("window")] = np.inf
        if not flow.is_turbulent:
            return records
        if self.problem.edition == 1 and isinstance(self.problem.model, WellMixed):
            fields.pop("density", None)
        timescale, sigma, spread, acceleration = self.problem.model.langevin(fields, place, flow)
        eddies = timescale > 1e-25
        self._put_vector(records, column("drift"), [timescale * component for component in acceleration])
        records[:, column("rate")] = np.where(eddies, 1 / np.maximum(timescale, 1e-25), LAMINAR_RATE)
        records[:, column("sigma")], records[:, column("spread")] = sigma * eddies, spread * eddies
        clearance = distance_to_change(flow, self.boundaries) if stretch else 0.0
        # The error of a window grows with the change of T_L over the distance that a particle remembers.
        steepness = sigma * np.sqrt((place.gauss(timescale) ** 2).sum(axis=1))
        factor = self.problem.window / (1 + np.minimum(2 * steepness, 1))
        bounds = window_bounds(timescale, sigma * eddies, place.sizes, clearance, factor)
        records[:, column("window")] = bounds
        return records

    def _put_vector(self, records: Array, first: int, components: list[Array]) -> None:
        for axis, weights in enumerate(self.boundaries.free.tolist()):
            records[:, first + axis] = sum(w * part for w, part in zip(weights, components, strict=True) if w)


def _zeros_like(velocity: Array) -> Array:
    if is_on_device(velocity):
        return np.zeros_like(velocity, np.float32, order="C", shape=(len(velocity), WORDS))
    return aligned_zeros(len(velocity) * WORDS, np.float32).reshape(-1, WORDS)
