"""Read a case file, and build from it what a script would."""

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...base.arrays import Array, unit
from ...base.ranks import world
from ...errors import InputError, noting, warn
from ...io.files import blaming, existing, read_text
from ...io.readers import read_flow, read_series
from ...io.seeds.file import seeds_and_remark
from ...io.seeds.rates import read_rates
from ...io.seeds.table import NUMBER
from ...mesh.boundaries import Absorb, Boundary, Coupled, Periodic, Rebound, Stick
from ...mesh.mesh import Mesh
from ...problem.flow import Flow
from ...problem.inertia import Inertia
from ...problem.models import SimplifiedLangevin, WellMixed
from ...problem.rotation import RotatingZone
from ...problem.series import FlowSeries
from ...problem.sizes import LogNormal, RosinRammler, SizeList
from ...problem.sources import BoxSource, PatchSource, PointSource, Source, SphereSource, VolumeSource
from ...problem.surface_layer import graded_box
from ...problem.tally import Tally
from ...results.results import Results
from ...simulation import Simulation, run_loop_of
from ..runner import run_study
from .schema import BoundaryTable, CaseFile, PatchTable, SourceTable, SurfaceLayerTable

SOURCES: dict[str, Callable[..., Source]] = {
    "point": PointSource,
    "box": BoxSource,
    "sphere": SphereSource,
    "volume": VolumeSource,
    "patch": PatchSource,
}
BOUNDARIES: dict[str, Callable[..., Boundary]] = {
    "stick": Stick,
    "absorb": Absorb,
    "rebound": Rebound,
    "periodic": Periodic,
    "coupled": Coupled,
}
FIRST_HEIGHT = 0.5  # m, of a surface layer's mesh: three cells up to the height of a nose
SIZES = {"list": SizeList, "log-normal": LogNormal, "rosin-rammler": RosinRammler}
SLIPS = (
    (r"[\u2018\u2019\u201c\u201d]", "Use straight quotes."),
    (r"[\xa0\u200b\u2212\u2013]", "It has a special space or minus sign; type it again."),
    (r'"[^"]*\\', "Write paths with forward slashes."),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and large counts as 1e6 or 1_000_000."),
    (r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))", "A number needs digits on both sides of its point."),
    (r"=\s*\(", "Write a vector in square brackets."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[A-Za-z./]", "Put text in double quotes."),
    (r"=\s*[-\d.e]+\s*[A-Za-z]", "Give numbers in SI units, without the unit."),
)


class Case:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = existing(path)
        if self.path.is_dir():
            raise InputError(f"{path} is a folder. Name a TOML case file; 'gpu-lagtrack init {path}' writes one.")
        self.tables = _parse(self.path)
        self.folder = self._resolve(self.tables.output.folder)

    def _resolve(self, name: str) -> Path:
        if re.search(r"[\x00-\x1f]", name):
            raise InputError(
                f"{self.path}: the path {name!r} has a backslash that TOML took for an escape. Use forward slashes."
            )
        return self.path.parent / os.path.expanduser(name.replace("\\", "/"))

    def simulation(self, comm: Any = None, **overrides: Any) -> Simulation:
        with noting() as notes:
            sim = self._simulation(comm, overrides)
        run_loop_of(sim).notes[:0] = [note for note in notes if not note.startswith(tuple(run_loop_of(sim).notes))]
        return sim

    def _simulation(self, comm: Any, overrides: dict[str, Any]) -> Simulation:
        tables = self.tables
        with blaming(self.path):
            model = WellMixed if tables.model.type == "well-mixed" else SimplifiedLangevin
            sources = [self._source(number, table) for number, table in enumerate(tables.sources, 1)]
            return Simulation(
                self._flow(),
                sources,
                model=model(**tables.model.given("type", "decay_rate")),
                decay_rate=tables.model.decay_rate,
                boundaries={name: _boundary(table) for name, table in tables.boundaries.items()},
                inertia=None if tables.inertia is None else Inertia(**tables.inertia.given()),
                tally=None if tables.tally is None else Tally(**tables.tally.given()),
                trajectories=tables.output.trajectories,
                comm=comm,
                **tables.run.given("until", "dt")
                | {key: value for key, value in overrides.items() if value is not None},
            )

    def run(self, sim: Simulation, **switches: bool) -> Results:
        run = self.tables.run
        options: dict[str, Any] = {**self.tables.output.given("folder", "trajectories"), **switches}
        with blaming(self.path):
            return run_study(sim, self.folder, until=run.until, dt=run.dt, **options)

    def _flow(self) -> Flow | FlowSeries:
        table = self.tables.flow
        if table.unsteady and table.time is not None:
            raise InputError("[flow] has both time and unsteady. For an unsteady flow set start under [run].")
        if table.period and not table.unsteady:
            raise InputError("[flow] has a period, which needs unsteady = true.")
        if table.unsteady and (table.phase or table.frozen_mesh):
            raise InputError("[flow] has unsteady, and phase or frozen_mesh. Those need one time: remove unsteady.")
        flow: Flow | FlowSeries
        if table.surface_layer is not None:
            flow = _surface_layer(table.surface_layer)
        else:
            path, options = self._resolve(table.path or ""), table.given("path", "unsteady")
            flow = read_series(path, **options) if table.unsteady else read_flow(path, **options)
        mesh = flow.mesh
        for patch in self.tables.patches:
            mesh = _with_patch(mesh, patch)
        flow = flow if mesh is flow.mesh else flow.with_mesh(mesh)
        zones = [
            RotatingZone(zone.omega or (zone.rpm or 0) * np.pi / 30, **zone.given("omega", "rpm"))
            for zone in self.tables.rotating
        ]
        return flow.with_rotating(zones) if zones else flow

    def _source(self, number: int, table: SourceTable) -> Source:
        given = table.given("type", "file")
        try:
            if isinstance(table.rate, str):
                is_number = NUMBER.fullmatch(table.rate.strip()) and "," not in table.rate
                given["rate"] = float(table.rate) if is_number else read_rates(self._resolve(table.rate))
            if table.diameter is not None:
                given["diameter"] = SIZES[table.diameter.type](**table.diameter.given("type"))
            if table.file is None:
                return SOURCES[table.type](**given)
            seeds, remark, _ = seeds_and_remark(self._resolve(table.file), **given)
            warn(remark)
            return seeds
        except InputError as error:
            raise type(error)(f"source {number}: {error}") from None


def run_case(
    path: str | os.PathLike[str], *, resume: bool = False, overwrite: bool = False, progress: bool = False
) -> Results:
    """Run a case file, as `gpu-lagtrack run` does, and return its `Results`.

    Args:
        path: The TOML file.
        resume: Go on from the folder's checkpoint, also to a later `until`.
        overwrite: Replace the results that are there.
        progress: Show a progress bar.
    """
    case = Case(path)
    return case.run(case.simulation(world()), resume=resume, overwrite=overwrite, progress=progress)


def _parse(path: Path) -> CaseFile:
    text = read_text(path)
    try:
        return CaseFile.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((cure for pattern, cure in SLIPS if re.search(pattern, line)), "Mend it, by the rules of TOML.")
        raise InputError(f"{path}: {error}: {line.strip()[:200]}\n{hint}") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {_complaint(fault)}" for fault in error.errors())) from None


def _complaint(fault: Any) -> str:
    place = "".join(f" (number {part + 1})" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(
        "."
    )
    if fault["type"] == "missing":
        return f"{place} is missing. Add it."
    if fault["type"] == "value_error":
        return f"{place or 'at the top'}: {fault['ctx']['error']}"
    wanted = "Input should be a table" if fault["type"] == "model_type" else fault["msg"]
    return f"{place} = {fault['input']!r}: {wanted}."


def _boundary(table: BoundaryTable) -> Boundary:
    return BOUNDARIES[table.type](**table.given("type")) if table.type in BOUNDARIES else table.type


def _surface_layer(table: SurfaceLayerTable) -> Flow:
    first_height = table.first_height or max(FIRST_HEIGHT, 4 * table.roughness)
    mesh = graded_box(table.lower, table.upper, table.cells, first_height)
    return Flow.surface_layer(mesh, **table.given("lower", "upper", "cells", "first_height"))


def _with_patch(mesh: Mesh, table: PatchTable) -> Mesh:
    slack = 1e-6 * np.ptp(mesh.bounds, axis=0).max()
    lower, upper = np.array(table.lower or mesh.bounds[0]), np.array(table.upper or mesh.bounds[1])

    def select(centers: Array, normals: Array) -> Array:
        inside: Array = ((centers >= lower - slack) & (centers <= upper + slack)).all(axis=1)
        return inside if table.normal is None else inside & (normals @ unit(np.array(table.normal)) > np.cos(np.pi / 6))

    return mesh.with_patch(table.name, select)
