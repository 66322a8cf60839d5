"""Lay a flow out as the kernels' coefficient records, where its arrays are."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, aligned_zeros, cross, dot, is_on_device, norm, to_host, unit
from ..base.constants import LAMINAR_RATE
from ..base.layout import COEFFICIENTS, ZONE, Features, Kind, Scheme
from ..errors import InputError
from ..mesh.gradient import Gauss, LeastSquares, Upload
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, check_speeds
from ..problem.problem import Problem
from ..problem.sources import Inflow
from .boundaries import BoundaryTables
from .mean_velocity.reconstruction import Reconstruction
from .mean_velocity.records import inflow_of, variation_records
from .spheres import Spheres
from .stress import PrincipalStress
from .windows import distance_to_change, window_bounds

WORDS = COEFFICIENTS.dtype.itemsize // 4
NO_RECORDS = np.zeros((0, WORDS), np.float32)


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
    """A flow on the backend. Records are rows of single-precision words: one for each cell, or none if unused."""

    coefficients: Array
    variation: Array
    stress: Array
    friction: Array  # of each boundary face
    wall_velocity: Array
    zones: Array
    inflow: Inflow | None  # on the host


class CoefficientBuilder:
    """``notes`` collects what the user should be told about the flows."""

    def __init__(
        self,
        boundaries: BoundaryTables,
        problem: Problem,
        features: Features,
        spheres: Spheres | None,
        sizes: Array,
        upload: Upload,
    ) -> None:
        self.boundaries, self.problem, self.features, self.spheres = boundaries, problem, features, spheres
        self.sizes, self.upload = sizes, upload
        # Windows may grow where the flow is uniform, unless a tally follows the partner.
        self.stretch = features.scheme == Scheme.WINDOWED and not features.tally and not features.anisotropic
        self.notes: list[str] = list(spheres.fluid.doubts) if spheres else []
        if spheres and spheres.drag["beta"] and not features.degree:
            self.notes.append(
                'The pressure force on light particles needs interpolation="linear". Here they have only added mass.'
            )
        self.forget_operators()

    def forget_operators(self) -> None:
        """They are a third of the mesh's memory, and a steady run needs them once."""
        self.workplaces: dict[bool, _Workplace] = {}
        self.reconstruction: Reconstruction | None = None

    def __call__(self, flow: Flow) -> Frame:
        """Host fields are worked out on the host, as CuPy's scattered sums differ from run to run."""
        check_speeds(flow)
        flow = flow.in_mesh_frame()
        friction, near_walls = self.spheres.sublayer(flow) if self.spheres else (np.zeros(0, np.float32), {})
        from_device = any(map(is_on_device, flow.fields.values())) and not self.features.anisotropic
        if from_device not in self.workplaces:
            self.workplaces[from_device] = _Workplace(
                self.boundaries.mesh, self.sizes, self.upload if from_device else to_host
            )
        place = self.workplaces[from_device]
        fields = {name: place.upload(values) for name, values in (flow.fields | near_walls).items()}
        records, variation, inflow = _zeros_like(fields["velocity"]), NO_RECORDS, None
        mean = fields["velocity"]
        if self.features.degree:
            self.reconstruction = self.reconstruction or Reconstruction(
                self.boundaries, self.features.degree, self.notes
            )
            fitted = self.reconstruction(flow)
            mean, inflow = place.upload(fitted.value), inflow_of(flow.mesh, fitted)
            variation = variation_records(fitted, self.features.degree, self.boundaries.free)
        self._put_vector(mean_velocity(records), 0, list(mean.T))
        if self.spheres:
            records.view(np.int32)[:, column("walls")] = place.upload(self.spheres.wall_rows)
        stress = self._put_turbulence(records, flow, fields, place, self.stretch and not (from_device or near_walls))
        if flow.zone_numbers is not None:
            records.view(np.int32)[:, column("zone")] = place.upload(flow.zone_numbers)
        coefficients, variation, stress, friction, walls, zones = map(
            self.upload, (records, variation, stress, friction, self._wall_velocity(flow), self._zones(flow))
        )
        return Frame(coefficients, variation, stress, friction, walls, zones, inflow)

    def _wall_velocity(self, flow: Flow) -> Array:
        """Along the walls. Only a rebound reads it."""
        outer = flow.mesh.boundary_faces
        if not (self.spheres and len(self.boundaries.faces_of(Kind.REBOUND))):
            return np.zeros((0, 3))
        velocity = (
            np.zeros((len(outer), 3)) if flow.wall_velocity is None else np.nan_to_num(to_host(flow.wall_velocity))
        )
        normals = flow.mesh.face_normals[outer]
        return np.asarray((velocity - dot(velocity, normals)[:, None] * normals) @ self.boundaries.free)

    def _zones(self, flow: Flow) -> Array:
        zones = np.zeros(1 + len(flow.rotating), ZONE.dtype)
        for record, zone in zip(zones[1:], flow.rotating, strict=True):
            record["spin"], record["center"] = zone.spin, np.array(zone.center) - flow.mesh.origin
        if flow.rotating and not self.features.well_mixed:
            raise InputError("SimplifiedLangevin does not work in a rotating zone. Use WellMixed.")
        if flow.rotating and self.spheres:
            if not self.features.pushed:
                raise InputError("This run began without a rotating zone, so a later flow cannot have one.")
            if norm(cross(unit(zones["spin"]), np.array([self.spheres.drag["down"]]))).max() > 1e-6:
                self.notes.append(
                    "Gravity is not along the axis of a rotating zone. It is held fixed in the mesh, as the flow is."
                )
        return zones

    def _put_turbulence(
        self, records: Array, flow: Flow, fields: dict[str, Array], place: _Workplace, stretch: bool
    ) -> Array:
        """Returns the records of the stress."""
        records[:, column("rate")] = LAMINAR_RATE
        records[:, column("window")] = np.inf
        if not flow.is_turbulent:
            if not self.features.anisotropic:
                return NO_RECORDS
            fields |= dict.fromkeys(("sigma", "timescale"), np.zeros(len(records)))
        well_mixed = self.features.well_mixed
        if self.problem.edition == 1 and well_mixed:
            fields.pop("density", None)
        langevin = timescale, sigma, spread, acceleration = self.problem.model.langevin(fields, place, flow)
        eddies = timescale > 1e-25
        self._put_vector(records, column("drift"), [timescale * component for component in acceleration])
        records[:, column("rate")] = np.where(eddies, 1 / np.maximum(timescale, 1e-25), LAMINAR_RATE)
        records[:, column("sigma")], records[:, column("spread")] = sigma * eddies, spread * eddies
        if not self.features.anisotropic:
            if well_mixed and "stress" in fields:
                self.notes.append("This run began without a Reynolds stress, so it uses only the k of later flows.")
            clearance = distance_to_change(flow, self.boundaries) if stretch else 0.0
            records[:, column("window")] = self._windows(timescale, sigma * eddies, place, clearance)
            return NO_RECORDS
        stress = PrincipalStress(fields, langevin, place.gauss, self.boundaries.free)
        axes = zip(stress.timescales.T, stress.deviations.T, strict=True)
        records[:, column("window")] = np.min([self._windows(*axis, place, 0.0) for axis in axes], axis=0)
        return stress.records()

    def _windows(self, timescale: Array, sigma: Array, place: _Workplace, clearance: Array | float) -> Array:
        # The error of a window grows with the change of T_L over the distance that a particle remembers.
        steepness = sigma * np.sqrt((place.gauss(timescale) ** 2).sum(axis=1))
        factor = self.problem.window / (1 + np.minimum(2 * steepness, 1))
        return window_bounds(timescale, sigma, place.sizes, clearance, factor)

    def _put_vector(self, records: Array, first: int, components: list[Array]) -> None:
        for axis, weights in enumerate(self.boundaries.free.tolist()):
            records[:, first + axis] = sum(w * part for w, part in zip(weights, components, strict=True) if w)


def _zeros_like(velocity: Array) -> Array:
    if is_on_device(velocity):
        return np.zeros_like(velocity, np.float32, order="C", shape=(len(velocity), WORDS))
    return aligned_zeros(len(velocity) * WORDS, np.float32).reshape(-1, WORDS)
