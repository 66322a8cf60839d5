"""What a run found, in memory or from its file."""

import os
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..base import checks
from ..base.arrays import Array
from ..errors import InputError
from ..io.files import atomic
from ..io.writers import results_file
from ..mesh.mesh import Mesh
from . import exports
from .findings import Findings

if TYPE_CHECKING:
    from .plots import Plots


class Results(Findings):
    """What a run found. It comes from `Simulation.results`, `run_study`, `run_case` or `open_results`.

    Attributes:
        cells, faces, history, trajectories: Dictionaries of arrays; the manual's page on output lists them.
        mesh, counts, time: The `Mesh`, the `Counts` and the clock's reading (s).
        velocity_frame: `"fixed"`; or it says that velocities are relative to the rotating zones.
        settings, seed, backend, version: What made them.
    """

    def __init__(self, mesh: Mesh, info: dict[str, Any], arrays: dict[str, Array], path: str | None = None) -> None:
        super().__init__(mesh, info, arrays)
        self._path = path

    @property
    def particles(self) -> dict[str, Array]:
        """The particles that were active at the end, by id: in the file of a study only."""
        if self._path is None:
            raise InputError("These results hold no particles. Read sim.particles, or open the file of a study.")
        return results_file.read_particles(self._path)

    @cached_property
    def plot(self) -> "Plots":
        """The `Plots` of these results."""
        from .plots import Plots

        return Plots(self)

    def table(self, name: str) -> Any:
        """A pandas data frame. It needs the `pandas` extra.

        Args:
            name: `"patches"`, `"probes"`, `"history"`, `"trajectories"`, `"cells"` or `"particles"`.
        """
        labels = {"patch_mass": list(self.mesh.patches), "probes": self.info["probes"]}
        tables = {
            "patches": lambda: exports.patch_table(self),
            "probes": lambda: exports.probe_table(self),
            "history": lambda: exports.as_frame(self.history, labels),
            "trajectories": lambda: exports.as_frame(self.trajectories),
            "cells": lambda: exports.as_frame(
                {"center": self.mesh.cell_centers, **exports.cell_fields(self.cells, self.info["sources"])}
            ),
            "particles": lambda: exports.as_frame(self.particles),
        }
        return tables[checks.choice("table", name, tables)]()

    def to_pyvista(self, name: str) -> Any:
        """A PyVista grid with the fields, for a view in 3-D. It needs the `pyvista` extra.

        Args:
            name: `"cells"`, `"boundary"`, `"trajectories"` or `"particles"`.
        """
        grids = {"cells": exports.cells_grid, "boundary": exports.boundary_grid, "trajectories": exports.paths_grid}
        is_particles = checks.choice("grid", name, [*grids, "particles"]) == "particles"
        return exports.as_pyvista(exports.particles_grid(self.particles) if is_particles else grids[name](self))

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one HTML page with the assumptions, the mass balance, the probes, the figures and the settings.

        Args:
            path: Of the file.
            overwrite: Replace one that exists.
        """
        from .report import page

        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        with atomic(path) as stream:
            stream.write(page(self, self.plot).encode(errors="replace"))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a results file, which `open_results` opens.

        Args:
            path: Of the file.
            overwrite: Replace one that exists.
        """
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. Pass overwrite=True to replace it.")
        particles: Iterable[dict[str, Array]] = [self.particles] if self._path else []
        results_file.write(path, self.mesh, self.info, self.arrays, particles)

    def __repr__(self) -> str:
        counts = self.counts
        return (
            f"<Results at {self.time:g} s: {counts.released:,} released, {counts.active:,} active, "
            f"{counts.escaped:,} escaped, {counts.deposited:,} deposited, {counts.lost:,} lost; "
            f"cell fields: {', '.join(self.cells) or 'none'}; {len(self.history['time'])} samples>"
        )


def open_results(path: str | os.PathLike[str]) -> Results:
    """The `Results` in a file.

    Args:
        path: A results file, or the folder of a study.
    """
    file = os.path.join(path, results_file.NAME) if os.path.isdir(path) else os.fspath(path)
    return Results(*results_file.read(file), path=os.path.abspath(file))
