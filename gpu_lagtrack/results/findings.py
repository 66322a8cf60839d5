"""The numbers that a run found."""

from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Array
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..tracking.particles import Counts


class Findings:
    """The part of ``Results`` that plots are drawn from."""

    def __init__(self, mesh: Mesh, info: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.mesh, self.info, self.arrays = mesh, info, arrays
        self.time: float = info["time"]
        self.seed: int = info["seed"]
        self.backend: str = info["backend"]
        self.version: str = info["version"]
        self.settings: dict[str, Any] = info["settings"]
        self.velocity_frame: str = info.get("velocity_frame", "fixed")
        self.counts = Counts(**info["counts"])
        self.cells, self.faces = self._group("cells"), self._group("faces")
        self.history, self.trajectories = self._group("history"), self._group("trajectories")
        self.trajectories["is_sample"] = np.isin(self.trajectories["time"], self.history["time"])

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
        """The mean concentration at each probe, and its standard error (kg/m3)."""
        places = zip(self.info["probes"], self.arrays["probes/cell"], strict=True)
        return {
            name: (float(self.concentration[at]), float(self.cells["concentration_error"][at])) for name, at in places
        }

    @property
    def patch_mass(self) -> dict[str, float]:
        """The mass that left through each patch or stayed on it, in kg."""
        return dict(zip(self.mesh.patches, self.arrays["ages/mass"].sum(axis=1).tolist(), strict=True))

    @property
    def deposition(self) -> dict[str, float]:
        """The expected deposit on each patch (kg). Every hit adds to it, so it is smoother than `patch_mass`."""
        return {name: float(self.faces["deposition"][self._face_rows(name)].sum()) for name in self.mesh.patches}

    @property
    def mass_balance(self) -> dict[str, float]:
        """In kg, each from a tally of its own. `released` is the sum of the rest, if none was lost."""
        escaped = sum(mass for name, mass in self.patch_mass.items() if self.info["boundaries"][name] == "open")
        deposited = sum(mass for name, mass in self.patch_mass.items() if self.info["boundaries"][name] != "open")
        return {**self.info["mass"], "escaped": float(escaped), "deposited": float(deposited)}

    def _face_rows(self, patch: str) -> Array:
        return np.searchsorted(self.mesh.boundary_faces, self.mesh.patch(patch))

    def _patch_row(self, patch: str) -> int:
        return list(self.mesh.patches).index(checks.choice("patch", patch, self.mesh.patches))

    def residence_times(self, patch: str) -> tuple[Array, Array]:
        """The edges of bins of age (s), at most 6% wide, and the mass that reached a patch in each (kg).

        Args:
            patch: Its name.
        """
        mass = self.arrays["ages/mass"][self._patch_row(patch)]
        used = np.flatnonzero(mass)
        first, stop = (used[0], used[-1] + 1) if len(used) else (0, 0)
        return self.arrays["ages/edges"][first : stop + 1], mass[first:stop]

    def mean_residence_time(self, patch: str) -> float:
        """The mean age of the mass that reached a patch (s).

        Args:
            patch: Its name.
        """
        rows = self._face_rows(patch)
        mass = self.faces["mass"][rows]
        return float(np.nansum(mass * self.faces["mean_age"][rows]) / mass.sum()) if mass.any() else np.nan

    def collection_efficiency(self, patch: str) -> tuple[Array, Array]:
        """The diameters of up to 32 size classes (m), and the share of each one's mass that ended on a patch.

        Args:
            patch: Its name.
        """
        if "sizes/mass" not in self.arrays:
            raise InputError("Tracers have no sizes. Divide patch_mass by the released mass instead.")
        released = self.arrays["sizes/released"]
        share = self.arrays["sizes/mass"][self._patch_row(patch)] / np.where(released > 0, released, np.nan)
        return self.arrays["sizes/diameter"], share
