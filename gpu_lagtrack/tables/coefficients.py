"""Lay a flow out as the kernels' coefficient records, in NumPy."""

import json
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base import cache
from ..base.arrays import Array, Upload, aligned_zeros, cross, dot, norm, to_host, unit
from ..base.constants import LAMINAR_RATE, SHORTEST_TIMESCALE
from ..base.layout import COEFFICIENTS, ZONE, Features, Kind, Scheme
from ..errors import InputError
from ..mesh.gradient import Gauss, LeastSquares
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, check_speeds
from ..problem.problem import Problem
from ..problem.sources import Inflow
from .boundaries import BoundaryTables
from .mean_velocity.reconstruction import Reconstruction
from .mean_velocity.records import along_boundary, inflow_of, variation_records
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


class _Operators:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh

    @cached_property
    def gauss(self) -> Gauss:
        return Gauss(self.mesh)

    @cached_property
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.mesh)


class Frame(NamedTuple):
    """A flow on the backend. Records are rows of single-precision words: one for each cell, or none if unused."""

    coefficients: Array
    variation: Array
    stress: Array
    friction: Array  # of each boundary face
    wall_velocity: Array
    zones: Array
    inflow: Inflow | None  # on the host
    walls_move: bool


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
        self.operators = _Operators(self.boundaries.mesh)
        self.reconstruction: Reconstruction | None = None

    def __call__(self, flow: Flow, keep: bool = False) -> Frame:
        """With ``keep``, the records of a large mesh go into the cache, or come from there."""
        check_speeds(flow := flow.on_host())
        flow = flow.in_mesh_frame()
        friction, near_walls = self.spheres.sublayer(flow) if self.spheres else (np.zeros(0, np.float32), {})
        key = self._key(flow, near_walls) if keep and flow.mesh.cache_key else None
        arrays = cache.kept(key, "flow", lambda: self._lay_out(flow, near_walls))
        self.notes += json.loads(arrays["notes"].tobytes())
        if self.spheres:
            arrays["records"].view(np.int32)[:, column("walls")] = self.spheres.wall_rows
        walls = self._wall_velocity(flow)
        tables = arrays["records"], arrays["variation"], arrays["stress"], friction, walls, self.zones_of(flow)
        inflow = inflow_of(flow.mesh, arrays) if self.features.degree else None
        return Frame._make([*map(self.upload, tables), inflow, bool(walls.any())])

    def _key(self, flow: Flow, near_walls: dict[str, Array]) -> str:
        """Of all that ``_lay_out`` reads."""
        problem, boundaries, features = self.problem, self.boundaries, self.features
        return cache.key_of(
            *(flow.mesh.cache_key, flow.digest(), flow.pressure_is_kinematic, *near_walls.values()),
            *(boundaries.kinds, boundaries.faces["patch"], boundaries.faces["twin"], boundaries.rules, boundaries.free),
            *(problem.model, problem.window, problem.edition, features.degree, features.anisotropic, self.stretch),
        )

    def _lay_out(self, flow: Flow, near_walls: dict[str, Array]) -> dict[str, Array]:
        mean, arrays, notes = flow.velocity, {"variation": NO_RECORDS}, []
        records = aligned_zeros(len(mean) * WORDS, np.float32).reshape(-1, WORDS)
        if self.features.degree:
            self.reconstruction = self.reconstruction or Reconstruction(self.boundaries, self.features.degree)
            fitted, notes = self.reconstruction(flow), self.reconstruction.notes
            mean, arrays = fitted.value, along_boundary(flow.mesh, fitted)
            arrays["variation"] = variation_records(fitted, self.features.degree, self.boundaries.free)
        self._put_vector(mean_velocity(records), 0, list(mean.T))
        arrays["stress"] = self._put_turbulence(
            records, flow, flow.fields | near_walls, self.stretch and not near_walls
        )
        notes = notes + self.stress_notes(flow)
        if flow.zone_numbers is not None:
            records.view(np.int32)[:, column("zone")] = flow.zone_numbers
        return arrays | {"records": records, "notes": np.frombuffer(json.dumps(notes).encode(), np.uint8)}

    def stress_notes(self, flow: Flow) -> list[str]:
        is_unused = self.features.well_mixed and flow.stress is not None and not self.features.anisotropic
        return ["This run began without a Reynolds stress, so it uses only the k of later flows."] * is_unused

    @cached_property
    def has_rebounds(self) -> bool:
        return bool(self.spheres and len(self.boundaries.faces_of(Kind.REBOUND)))

    def _wall_velocity(self, flow: Flow) -> Array:
        """Along the walls. Only a rebound reads it."""
        outer = flow.mesh.boundary_faces
        if not self.has_rebounds:
            return np.zeros((0, 3))
        velocity = (
            np.zeros((len(outer), 3)) if flow.wall_velocity is None else np.nan_to_num(to_host(flow.wall_velocity))
        )
        normals = flow.mesh.face_normals[outer]
        return np.asarray((velocity - dot(velocity, normals)[:, None] * normals) @ self.boundaries.free)

    def zones_of(self, flow: Flow) -> Array:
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

    def _put_turbulence(self, records: Array, flow: Flow, fields: dict[str, Array], stretch: bool) -> Array:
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
        langevin = timescale, sigma, spread, acceleration = self.problem.model.langevin(fields, self.operators, flow)
        eddies = timescale > SHORTEST_TIMESCALE
        records[:, column("rate")] = np.where(eddies, 1 / np.maximum(timescale, SHORTEST_TIMESCALE), LAMINAR_RATE)
        records[:, column("sigma")], records[:, column("spread")] = sigma * eddies, spread * eddies
        if not self.features.anisotropic:
            self._put_vector(records, column("drift"), [timescale * component for component in acceleration])
            clearance = distance_to_change(flow, self.boundaries) if stretch else 0.0
            records[:, column("window")] = self._windows(timescale, sigma * eddies, clearance)
            return NO_RECORDS
        stress = PrincipalStress(fields, langevin, self.operators.gauss, self.boundaries.free)
        axes = zip(stress.timescales.T, stress.deviations.T, strict=True)
        records[:, column("window")] = np.min([self._windows(*axis, 0.0) for axis in axes], axis=0)
        return stress.records()

    def _windows(self, timescale: Array, sigma: Array, clearance: Array | float) -> Array:
        # The error of a window grows with the change of T_L over the distance that a particle remembers.
        steepness = sigma * np.sqrt((self.operators.gauss(timescale) ** 2).sum(axis=1))
        factor = self.problem.window / (1 + np.minimum(2 * steepness, 1))
        return window_bounds(timescale, sigma, self.sizes, clearance, factor)

    def _put_vector(self, records: Array, first: int, components: list[Array]) -> None:
        for axis, weights in enumerate(self.boundaries.free.tolist()):
            records[:, first + axis] = sum(w * part for w, part in zip(weights, components, strict=True) if w)
