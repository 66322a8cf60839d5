"""The folder of a study: snapshots, cell fields, surfaces and plots, written as the run goes."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..io.files import PARTIAL, atomic
from ..io.writers import results_file, vtk_cells, vtkhdf, xdmf
from ..io.writers.vtu import Grid, write_pvd, write_vtu
from ..results import exports
from ..results.results import Results
from ..results.summary import summarise
from ..tracking.particles import columns, no_columns
from ..tracking.run_loop import RunLoop
from . import checkpoint

PLOTS = ("concentration", "deposit", "trajectories", "moments", "residence_times", "probes", "efficiency")
SERIES = ("particles", "cells")
# The formats that hold the mesh once: each one's writer, and its series. ParaView has no other reader for .xdmf3 than
# those that know polyhedra.
MESH_ONCE = {"xdmf": (xdmf, "cells.xdmf3"), "vtkhdf": (vtkhdf, "cells.vtkhdf")}
CELL_FORMATS = ("pvd", *MESH_ONCE)
CELL_MESH = "cells/mesh.h5"
# The checkpoint comes first: it must not outlive the files that it goes with.
PATTERNS = (
    checkpoint.NAME, results_file.NAME, "boundary.vtu", "trajectories.vtu", "report.html",
    *(f"{name}.pvd" for name in SERIES), *(f"{name}/{name}_[0-9]*.vtu" for name in SERIES),
    *(series for _, series in MESH_ONCE.values()), CELL_MESH, "cells/cells_[0-9]*.h5",
    *(f"plots/{name}.png" for name in PLOTS),
)  # fmt: skip


def own_files(folder: Path, suffix: str = "") -> list[Path]:
    """The files in a folder that a study writes. Nothing else there is ever touched."""
    return [file for pattern in PATTERNS for file in sorted(folder.glob(pattern + suffix))]


def clear(folder: Path, keep_whole: bool) -> None:
    for file in own_files(folder, PARTIAL) + ([] if keep_whole else own_files(folder)):
        file.unlink()


def _numbered(name: str, suffix: str, times: list[float], skip: int) -> dict[float, str]:
    return {time: f"{name}/{name}_{number:06}.{suffix}" for number, time in enumerate(times) if number >= skip}


class Output:
    """All ranks call these methods; rank 0 writes."""

    def __init__(self, loop: RunLoop, folder: Path, snapshots: bool, cell_format: str) -> None:
        self.loop, self.folder, self.engine, self.team = loop, folder, loop.engine, loop.team
        self.in_batches = loop.options.batch_size is not None
        self.snapshots = snapshots and not self.in_batches
        self.cell_format = cell_format

    def write_sample(self) -> None:
        times = list(self.loop.history.samples)
        if self.snapshots:
            self.team.funnel(self._particles(), lambda parts: self._write_snapshot(times, parts))
        if not self.in_batches:
            self._write_cells(times)

    def write_results(self, plots: bool) -> Results:
        results, path = summarise(self.loop), self.folder / results_file.NAME
        if self.in_batches:
            self._write_cells([self.loop.time])
        self.team.funnel(
            self._particles() if self.snapshots else [],
            lambda parts: results_file.write(path, results.mesh, results.info, results.arrays, parts),
        )
        self.team.on_root(lambda: self._write_views(results, plots))
        return Results(results.mesh, results.info, results.arrays, str(path.absolute()))

    def _particles(self) -> Iterator[dict[str, Array]]:
        return (columns(self.engine, block) for block in self.engine.active_blocks())

    def _write_series(self, name: str, times: list[float], pieces: Iterator[Grid], skip: int = 0) -> None:
        files = _numbered(name, "vtu", times, skip)
        write_vtu(self.folder / files[times[-1]], pieces)
        write_pvd(self.folder / f"{name}.pvd", files)

    def _write_snapshot(self, times: list[float], parts: Iterator[dict[str, Array]]) -> None:
        parts = itertools.chain([next(parts, no_columns(self.engine))], parts)
        self._write_series("particles", times, map(exports.particles_grid, parts))

    @cached_property
    def _volume_cells(self) -> dict[str, Array]:
        return vtk_cells.volume_cells(self.engine.mesh)

    def _write_cells(self, times: list[float]) -> None:
        """The averages up to the last of these times, once the averaging has begun."""
        tallies = self.engine.tallies
        periods = tallies.period(self.engine.problem.start, np.array(times))
        if tallies.tally is None or not periods[-1]:
            return
        fields = exports.cell_fields(tallies.cell_fields(float(periods[-1])), self.engine.emitter.names)
        mesh, skip = self.engine.mesh, int(np.count_nonzero(periods == 0))
        if self.team.rank > 0:
            return
        if self.cell_format == "pvd":
            self._write_series("cells", times, iter([Grid(mesh.points, self._volume_cells, cell_data=fields)]), skip)
            return
        (writer, series), files = MESH_ONCE[self.cell_format], _numbered("cells", "h5", times, skip)
        if not (self.folder / CELL_MESH).exists():
            writer.write_mesh(self.folder / CELL_MESH, mesh)
        writer.write_sample(self.folder / files[times[-1]], fields)
        writer.write_series(self.folder / series, CELL_MESH, files)

    def _write_views(self, results: Results, plots: bool) -> None:
        write_vtu(self.folder / "boundary.vtu", [exports.boundary_grid(results)])
        if len(results.trajectories["id"]):
            write_vtu(self.folder / "trajectories.vtu", [exports.paths_grid(results)])
        if plots:
            for name in results.plot.available():
                with atomic(self.folder / "plots" / f"{name}.png") as stream:
                    stream.write(results.plot.png(name))
            results.report(self.folder / "report.html", overwrite=True)
