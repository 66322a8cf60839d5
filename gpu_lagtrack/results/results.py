"""What a run found, in memory or from its file."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import checks
from ..base.arrays import Array
from ..errors import InputError
from ..io.writers import results_file
from ..mesh.mesh import Mesh
from ..tracking.particles import Counts

if TYPE_CHECKING:
    from .plots import Plots


class Results:
    """Tallies and history as dictionaries of arrays; ``docs/output.md`` lists their names and units."""

    def __init__(self, mesh: Mesh, info: dict[str, Any], arrays: dict[str, Array], path: str | None = None) -> None:
        self.mesh, self.info, self.arrays, self._path = mesh, info, arrays, path
        self.time: float = info["time"]
        self.seed: int = info["seed"]
        self.backend: str = info["backend"]
        self.version: str = info["version"]
        self.settings: dict[str, Any] = info["settings"]
        self.counts = Counts(**info["counts"])
        self.cells, self.faces = self._group("cells"), self._group("faces")
        self.history, self.trajectories = self._group("history"), self._group("trajectories")

    def _group(self, name: str) -> dict[str, Array]:
        return {key.partition("/")[2]: value for key, value in self.arrays.items() if key.startswith(f"{name}/")}

    @property
    def concentration(self) -> Array:
        """In each cell, in kg/m3, averaged over the tally's period."""
        if not self.cells:
            raise InputError("This run tallied no concentration. Pass tally=Tally(), or add [tally] to the case file.")
        return self.cells["concentration"]

    @property
    def probes(self) -> dict[str, tuple[float, float]]:
        """The mean concentration at each probe, and its standard error."""
        places = zip(self.info["probes"], self.arrays["probes/cell"], strict=True)
        return {
            name: (float(self.concentration[at]), float(self.cells["concentration_error"][at])) for name, at in places
        }

    @property
    def particles(self) -> dict[str, Array]:
        """The particles that were active at the end, by id: in the file of a study only."""
        if self._path is None:
            raise InputError("These results hold no particles. Read sim.particles, or open the file of a study.")
        return results_file.read_particles(self._path)

    @property
    def patch_mass(self) -> dict[str, float]:
        """The mass that left through each patch or stayed on it, in kg."""
        return dict(zip(self.mesh.patches, self.arrays["ages/mass"].sum(axis=1).tolist(), strict=True))

    @property
    def mass_balance(self) -> dict[str, float]:
        """In kg, each from a tally of its own. ``released`` is the sum of the rest, if none was lost."""
        escaped = sum(mass for name, mass in self.patch_mass.items() if self.info["boundaries"][name] == "open")
        deposited = sum(mass for name, mass in self.patch_mass.items() if self.info["boundaries"][name] != "open")
        return {**self.info["mass"], "escaped": float(escaped), "deposited": float(deposited)}

    def _patch_row(self, patch: str) -> int:
        return list(self.mesh.patches).index(checks.choice("patch", patch, self.mesh.patches))

    def residence_times(self, patch: str) -> tuple[Array, Array]:
        """The edges (s) of bins of age, and the mass (kg) that reached the patch in each."""
        mass = self.arrays["ages/mass"][self._patch_row(patch)]
        used = np.flatnonzero(mass)
        first, stop = (used[0], used[-1] + 1) if len(used) else (0, 0)
        return self.arrays["ages/edges"][first : stop + 1], mass[first:stop]

    def mean_residence_time(self, patch: str) -> float:
        rows = np.searchsorted(self.mesh.boundary_faces, self.mesh.patch(patch))
        mass = self.faces["mass"][rows]
        return float(np.nansum(mass * self.faces["mean_age"][rows]) / mass.sum()) if mass.any() else np.nan

    def collection_efficiency(self, patch: str) -> tuple[Array, Array]:
        """The diameter of each size class, and the share of its released mass that ended on the patch."""
        if "sizes/mass" not in self.arrays:
            raise InputError("Tracers have no sizes. Divide patch_mass by the released mass instead.")
        released = self.arrays["sizes/released"]
        share = self.arrays["sizes/mass"][self._patch_row(patch)] / np.where(released > 0, released, np.nan)
        return self.arrays["sizes/diameter"], share

    @property
    def plot(self) -> "Plots":
        """``plot.concentration()``, ``.trajectories()``, ``.moments()``, ``.residence_times()`` and more."""
        from .plots import Plots

        return Plots(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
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
    """Open a results file, or the folder that holds ``results.h5``."""
    file = os.path.join(path, results_file.NAME) if os.path.isdir(path) else os.fspath(path)
    return Results(*results_file.read(file), path=os.path.abspath(file))
