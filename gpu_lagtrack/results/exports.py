"""Results as pandas tables and PyVista objects, which are optional extras."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..errors import LagtrackError
from ..io.writers import vtk_cells
from ..io.writers.vtu import Grid, write_vtu
from .findings import Findings

COMPONENTS = {3: "x y z".split(), 6: "xx yy zz xy yz xz".split()}  # noqa: SIM905


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise LagtrackError(f"This needs {name}. Install it with: pip install {name}") from None


def as_frame(arrays: dict[str, Array], labels: dict[str, list[str]] | None = None) -> Any:
    """An array with several columns gives one for each, under its ``labels`` or its components' names."""
    columns = {}
    for name, values in arrays.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            names = (labels or {})[name] if name in (labels or {}) else COMPONENTS[values.shape[1]]
            columns |= {f"{name}_{part}": column for part, column in zip(names, values.T, strict=True)}
    return _library("pandas").DataFrame(columns)


def patch_table(results: Findings) -> Any:
    names = list(results.mesh.patches)
    columns = {"kind": results.info["boundaries"], "mass": results.patch_mass, "deposition": results.deposition}
    columns["mean_age"] = {name: results.mean_residence_time(name) for name in names}
    return _library("pandas").DataFrame(columns, index=names).rename_axis("patch")


def probe_table(results: Findings) -> Any:
    table = _library("pandas").DataFrame.from_dict(results.probes, "index", columns=["concentration", "error"])
    return table.rename_axis("probe")


def cell_fields(fields: dict[str, Array], sources: list[str]) -> dict[str, Array]:
    """With a field of its own for each source that was tallied apart."""
    plain = {key: values for key, values in fields.items() if not key.endswith("_by_source")}
    for key in sorted(fields.keys() - plain.keys()):
        plain |= {f"{key.removesuffix('_by_source')} ({n})": own for n, own in zip(sources, fields[key], strict=True)}
    return plain


def cells_grid(results: Findings) -> Grid:
    fields = cell_fields(results.cells, results.info["sources"])
    return Grid(results.mesh.points, vtk_cells.volume_cells(results.mesh), cell_data=fields)


def boundary_grid(results: Findings) -> Grid:
    mesh = results.mesh
    areas, patch = np.maximum(mesh.face_areas[mesh.boundary_faces], 1e-300), np.zeros(mesh.n_faces, np.int32)
    for number, faces in enumerate(mesh.patches.values()):
        patch[faces] = number
    per_area = {f"{name}_per_area": results.faces[name] / areas for name in ("mass", "deposition")}
    return Grid(
        *vtk_cells.boundary_cells(mesh), cell_data=results.faces | per_area | {"patch": patch[mesh.boundary_faces]}
    )


def paths_grid(results: Findings) -> Grid:
    paths = results.trajectories
    ids, counts = np.unique(paths["id"], return_counts=True)
    lines = vtk_cells.plain_cells(vtk_cells.POLYLINE, counts, np.arange(counts.sum()))
    return Grid(paths["position"], lines, {"time": paths["time"]}, {"id": ids})


def particles_grid(columns: dict[str, Array]) -> Grid:
    rows = np.arange(len(columns["id"]), dtype=np.int32)
    others = {name: values for name, values in columns.items() if name != "position"}
    return Grid(columns["position"], vtk_cells.plain_cells(vtk_cells.VERTEX, np.ones_like(rows), rows), others)


def as_pyvista(grid: Grid) -> Any:
    """Through a file, so that PyVista sees what ParaView does."""
    pyvista = _library("pyvista")
    with tempfile.TemporaryDirectory() as folder:
        write_vtu(Path(folder, "grid.vtu"), [grid])
        return pyvista.read(Path(folder, "grid.vtu"))
