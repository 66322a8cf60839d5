"""Lay a flow out as the kernels' coefficient records, where its arrays are."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, aligned_zeros, is_on_device
from ..base.constants import LAMINAR_RATE
from ..base.layout import COEFFICIENTS
from ..mesh.gradient import Gauss, LeastSquares, Upload
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.models import Model
from .boundaries import BoundaryTables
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


class CoefficientBuilder:
    """``stretch`` lets windows grow where the flow is uniform."""

    def __init__(
        self, boundaries: BoundaryTables, model: Model, sizes: Array, window: float, stretch: bool, upload: Upload
    ) -> None:
        self.boundaries, self.model, self.sizes = boundaries, model, sizes
        self.window, self.stretch, self.upload = window, stretch, upload
        self.workplaces: dict[bool, _Workplace] = {}

    def forget_operators(self) -> None:
        """They are a third of the mesh's memory, and a steady run needs them once."""
        self.workplaces.clear()

    def __call__(self, flow: Flow) -> Array:
        """One record for each cell, as rows of single-precision words, on the backend.

        Host fields are worked out on the host, as CuPy's scattered sums differ from run to run.
        """
        from_device = any(map(is_on_device, flow.fields.values()))
        if from_device not in self.workplaces:
            self.workplaces[from_device] = _Workplace(
                self.boundaries.mesh, self.sizes, self.upload if from_device else np.asarray
            )
        return self.upload(self._records(flow, self.workplaces[from_device], self.stretch and not from_device))

    def _records(self, flow: Flow, place: _Workplace, stretch: bool) -> Array:
        fields = {name: place.upload(values) for name, values in flow.fields.items()}
        velocity = fields["velocity"]
        records = _zeros_like(velocity)
        self._put_vector(mean_velocity(records), 0, list(velocity.T))
        records[:, column("rate")] = LAMINAR_RATE
        records[:, column("window")] = np.inf
        if not flow.is_turbulent:
            return records
        timescale, sigma, spread, acceleration = self.model.langevin(fields, place, flow.pressure_holds_k)
        eddies = timescale > 1e-25
        self._put_vector(records, column("drift"), [timescale * component for component in acceleration])
        records[:, column("rate")] = np.where(eddies, 1 / np.maximum(timescale, 1e-25), LAMINAR_RATE)
        records[:, column("sigma")], records[:, column("spread")] = sigma * eddies, spread * eddies
        clearance = distance_to_change(flow, self.boundaries) if stretch else 0.0
        # The error of a window grows with the change of T_L over the distance that a particle remembers.
        steepness = sigma * np.sqrt((place.gauss(timescale) ** 2).sum(axis=1))
        factor = self.window / (1 + np.minimum(2 * steepness, 1))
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
