"""The text that the command line prints about a CFD result and about a run."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, dot, format_point, norm, unit
from ..base.constants import DEFAULT_C0
from ..mesh.boundaries import describe
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, divide
from ..results.results import Results
from ..study.case.template import crossing_time


def _range(values: Array, unit_name: str = "") -> str:
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return f"{low:.4g} to {high:.4g} {unit_name}".rstrip() + f", median {middle:.4g}"


def _rows(rows: dict[str, str]) -> Iterator[str]:
    width = max(map(len, rows), default=0)
    return (f"  {name:<{width}}  {text}" for name, text in rows.items())


def describe_mesh(mesh: Mesh) -> Iterator[str]:
    inner = np.flatnonzero(mesh.neighbour >= 0)
    steps = unit(mesh.local_centers[mesh.neighbour[inner]] - mesh.local_centers[mesh.owner[inner]])
    solid = mesh.face_areas[inner] > 0
    skew = np.degrees(np.arccos(dot(steps, mesh.face_normals[inner])[solid].clip(-1, 1)))
    sides, slow = np.diff(mesh.shape.first_side), np.count_nonzero(mesh.cells["steepness"] < 0)
    warp = divide(mesh.shape.faces["warp"], np.sqrt(mesh.face_areas))
    yield f"Mesh: {mesh.n_cells:,} cells, {mesh.n_faces:,} faces, {mesh.n_points:,} points. {mesh.extent_note()}"
    yield from _rows(
        {
            "volume": f"{mesh.cell_volumes.sum():.8g} m3",
            "cell volumes": _range(mesh.cell_volumes, "m3"),
            "faces of a cell": f"{sides.min()} to {sides.max()}",
            "non-orthogonality": f"at most {skew.max(initial=0):.1f} degrees",
            "warp of faces": f"at most {warp.max():.2g} of their size",
            "slow cells": f"{slow:,} (very concave, or with more than 8 planes)",
        }
    )
    yield "Patches:"
    yield from _rows(
        {
            name: f"{len(faces):>9,} faces  {describe(mesh.patch_kinds.get(name))}"
            for name, faces in mesh.patches.items()
        }
    )


def describe_flow(flow: Flow) -> Iterator[str]:
    yield f"Flow: {'turbulent' if flow.is_turbulent else 'laminar'}" + (
        "" if flow.time is None else f", at time {flow.time:g}"
    )
    shown = dict(flow.fields)
    if "stress" in shown:
        shown["normal stresses"] = shown.pop("stress")[:, :3].ravel()
    if flow.viscosity is not None:
        shown["viscosity"] = flow.viscosity
    yield from _rows({name: _range(norm(values) if values.ndim > 1 else values) for name, values in shown.items()})
    for zone in flow.rotating:
        cells = np.count_nonzero(zone.mask(flow.mesh))
        yield f"Rotating zone: {cells:,} cells, {zone.omega:.6g} rad/s round {format_point(np.array(zone.axis))}"
    yield "Time scales:"
    speed = norm(flow.velocity)
    scales = {"through the mesh": f"about {crossing_time(flow):.3g} s"}
    if speed.any():
        scales["through a cell"] = _range(flow.mesh.cells["size"][speed > 0] / speed[speed > 0], "s")
    if flow.k is not None and flow.epsilon is not None:
        scales["Lagrangian, T_L"] = _range(divide(4 * flow.k, 3 * DEFAULT_C0 * flow.epsilon), "s")
    yield from _rows(scales)


def describe_run(results: Results, seconds: float) -> Iterator[str]:
    counts, mass = results.counts, results.mass_balance
    yield f"Reached {results.time:g} s in {seconds:.1f} s on {results.backend} ({counts.substeps:,} sub-steps)."
    rows = {
        name: f"{getattr(counts, name):>13,}  {mass[name]:.6g} kg"
        for name in ("released", "active", "escaped", "deposited")
    }
    yield from _rows(
        rows
        | {"lost": f"{counts.lost:>13,}"}
        | ({"decayed": f"{'':>13}  {mass['decayed']:.6g} kg"} if mass["decayed"] else {})
    )
    if results.info.get("fluid"):
        yield f"Fluid: {results.info['fluid']}"
    if results.velocity_frame != "fixed":
        yield f"Velocities are {results.velocity_frame}."
    if expected := {name: f"{value:.4g} kg" for name, value in results.deposition.items() if value}:
        yield "Expected deposit:"
        yield from _rows(expected)
    reached = {name: value for name, value in results.patch_mass.items() if value}
    if reached:
        yield "Patches:"
        yield from _rows(
            {
                name: f"{value:.6g} kg, mean age {results.mean_residence_time(name):.4g} s"
                for name, value in reached.items()
            }
        )
    if results.info["probes"]:
        yield "Probes:"
        yield from _rows({name: f"{value:.4g} +- {error:.2g} kg/m3" for name, (value, error) in results.probes.items()})
