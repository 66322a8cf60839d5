"""An OpenFOAM case: its times, its mesh and its fields."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, MissingFileError, suggest, warn
from ...mesh.mesh import Mesh
from ...problem.flow import Flow
from ...problem.rotation import RotatingZone
from ..field_names import assemble_flow
from ..files import PARTIAL, blaming
from ..options import ReadOptions, pick_time
from ..phases import FRACTION, in_phase
from . import motion
from .fields import AT_REST, FIXING, cell_values, face_values, patch_condition, patch_values, zone_cells
from .folders import TIME, parts_of, time_folders
from .parser import Dictionary, word
from .patch_kinds import kinds_by_flow, kinds_in_mesh
from .polymesh import MESH_FILES, read_polymesh, reconstruct
from .properties import fluid_constants, phase_names
from .turbulence import model_of, turbulence_files
from .units import KINEMATIC, MASS_FLUX, PASCAL, dimensions_of

SYMMETRIC = [0, 3, 5, 1, 4, 2]  # from xx, xy, xz, yy, yz, zz


class FoamCase:
    def __init__(self, path: Path, folder: Path, options: ReadOptions) -> None:
        self.folder, self.options = folder, options
        self.named_time = (
            float(path.name) if path.absolute() != folder.absolute() and TIME.fullmatch(path.name) else None
        )
        self.parts = parts_of(folder, options.region)
        self.first, self.folders = self.parts[0], time_folders(self.parts[0].root)
        self.velocity = options.fields.get("velocity") or self._usual_velocity()
        self.velocity_file = self.velocity if isinstance(self.velocity, str) else self.velocity[0]
        self.times = [time for time, name in self.folders.items() if self.first.has(name, self.velocity_file)]
        self._mesh_places: dict[str, str] = {}

    def _usual_velocity(self) -> str:
        latest = next(reversed(self.folders.values()), "0")
        if self.first.has(latest, f"U.{self.options.phase}"):
            return f"U.{self.options.phase}"
        phases = sorted(file.name.removesuffix(".gz")[2:] for file in self.first.path(latest).glob("U.*"))
        if not self.first.has(latest, "U") and (phases := [name for name in phases if name not in ("", "orig")]):
            raise InputError(
                f'{self.folder} has the phases {", ".join(phases)}. Choose one with phase="{phases[-1]}" (--phase; or '
                "under [flow] in the case file)."
            )
        return "Urel" if self.first.has(latest, "Urel") and motion.properties(self.first, "SRFProperties")[1] else "U"

    @property
    def has_fields(self) -> bool:
        return bool(self.times)

    def mesh(self, time: float | None = None) -> Mesh:
        """A file in a time folder replaces the one in ``constant`` from then on."""
        folders = [name for at, name in reversed(self.folders.items()) if time is None or at <= time]
        changed = [folder for folder in folders if self.first.path(folder, "polyMesh").is_dir()]
        places = {
            name: next((folder for folder in changed if self.first.has(folder, f"polyMesh/{name}")), "constant")
            for name in (*MESH_FILES, "cellZones")
        }
        if places != self._mesh_places:
            pieces = [read_polymesh(part, places) for part in self.parts]
            whole, self._cells = (
                pieces[0],
                [np.arange(pieces[0].n_cells)] if pieces[0].n_cells <= len(pieces[0].owner) else [],
            )
            self._faces = [np.arange(1, len(whole.owner) + 1)]
            if self.first.root != self.folder:
                whole, self._cells, self._faces = reconstruct(pieces, self.parts, places["owner"])
            with blaming(self.first.path(places["points"], "polyMesh")):
                mesh = whole.build(self.options.length_scale)
                kinds = kinds_in_mesh(mesh, whole.entries, self.options.length_scale)
            self._mesh, self._entries, self._mesh_places = mesh.with_patches(mesh.patches, kinds), whole.entries, places
            # Without the geometry, which is large and no longer needed.
            self._pieces = [
                dataclasses.replace(p, points=p.points[:0].copy(), corners=p.corners[:0].copy()) for p in pieces
            ]
        return self._mesh

    def field_names(self, time: float | None = None) -> list[str]:
        folder = self.first.path(self.folders[self._time(time)])
        return sorted(f.name.removesuffix(".gz") for f in folder.iterdir() if f.is_file() and f.suffix != PARTIAL)

    def _time(self, time: float | None) -> float:
        if not self.times:
            raise MissingFileError(
                f"{self.folder}: no time folder holds the velocity ({self.velocity}). "
                "Run the solver first; for the mesh alone use read_mesh."
            )
        with blaming(self.folder):
            time = self.named_time if time is None else time
            if time is None and self.times[-1] != (latest := max(self.folders)):
                raise MissingFileError(
                    f"The latest time folder, {self.folders[latest]}, has no velocity ({self.velocity}). Restore it, "
                    f"or choose an earlier time, such as time={self.times[-1]:g}."
                )
            return self.times[pick_time(self.times, time)]

    def flow(self, time: float | None = None, finds_openings: bool = True) -> Flow:
        time = self._time(time)
        mesh, folder, present = self.mesh(time), self.folders[time], self.field_names(time)
        has_run = time > 0 or self._mesh_places["points"] != "constant"
        motion.check_mesh_stands_still(self.first, has_run, self.options.frozen_mesh)
        phase = "".join(self.velocity_file.partition(".")[1:])
        model, content, stored = model_of(self.first, phase), {}, {}
        files = self._fluid_files(present, phase, folder)
        files |= turbulence_files(model, phase, present, self.options, self.first.path(folder))
        for name, file in files.items():
            content[name], stored[name] = self._read(folder, file)
        chosen: dict[str, Any] = {"velocity": self.velocity, **self.options.fields}
        if "p_rgh" in stored:
            chosen.setdefault("pressure", "p_rgh")
        pressure = content.get(chosen.get("pressure", "p"))
        kinematic = {KINEMATIC: True, PASCAL: False}.get(pressure and dimensions_of(pressure[0]))  # type: ignore[arg-type]
        constants = fluid_constants(self.first, self.options.phase or phase[1:], keeps_density=bool(kinematic))
        stored = {name: np.full(mesh.n_cells, value) for name, value in constants.items()} | stored
        conditions, values = self._on_boundary(mesh, folder, content[self.velocity_file])
        walls = np.where(self._faces_with(mesh, conditions, FIXING)[:, None], values, np.nan)
        walls[self._faces_with(mesh, conditions, AT_REST)] = 0
        others = {
            "rotating": self._rotating(mesh, conditions, walls),
            "wall_velocity": walls if isinstance(self.velocity, str) else None,
            "flux": self._flux(mesh, folder, stored.get(chosen.get("density", "rho"))),
        }
        is_les = model.simulation == "LES" or not (model.simulation or {"k", "nuTilda"} & set(files))
        with blaming(self.first.path(folder)):
            options = dataclasses.replace(self.options, fields=chosen)
            flow = assemble_flow(mesh, stored, options, time, kinematic, is_les, **others)
            flow = kinds_by_flow(flow, self._entries, conditions, values) if finds_openings else flow
            return in_phase(flow, stored, self.options.phase, phase_names(self.first))

    def _fluid_files(self, present: list[str], phase: str, folder: str) -> dict[str, str]:
        """The files to read but for the turbulence, by the name that they go by."""
        fields = {"velocity": self.velocity, **self.options.fields}
        named = [name for given in fields.values() for name in ([given] if isinstance(given, str) else given)]
        for name in named:
            if name not in present:
                raise MissingFileError(f"{self.first.path(folder)} has no field '{name}'. {suggest(name, present)}")
        usual = {"density": "rho", "viscosity": "nu", "dynamic_viscosity": "mu"}
        files = {
            name: file
            for role, name in usual.items()
            for file in (f"thermo:{name}{phase}", name + phase)
            if role not in fields and file in present
        }
        pressures = [name for name in ("p_rgh", "p") if name in present and "pressure" not in fields][:1]
        fractions = [name for name in present if FRACTION.fullmatch(name) and not name.endswith(("_0", ".orig"))]
        return {name: name for name in (*named, *pressures, *fractions)} | files

    def _read(self, folder: str, name: str) -> tuple[list[Dictionary], Array]:
        files = [part.open(folder, name) for part in self.parts]
        contents = [file.dictionary() for file in files]
        joined = np.concatenate(list(map(cell_values, files, contents, map(len, self._cells))))
        joined[np.concatenate(self._cells)] = joined.copy()
        return contents, joined[:, SYMMETRIC] if joined.shape[1:] == (6,) else joined

    def _on_boundary(self, mesh: Mesh, folder: str, contents: list[Dictionary]) -> tuple[dict[str, str], Array]:
        """The velocity's condition on each patch, and its values on the boundary faces or NaN."""
        values = np.full((len(mesh.boundary_faces), 3), np.nan)
        for piece, content, numbers in zip(self._pieces, contents, self._faces, strict=True):
            own, given = patch_values(piece, content)
            faces = np.abs(numbers[own]) - 1
            outer = mesh.neighbour[faces] < 0
            values[np.searchsorted(mesh.boundary_faces, faces[outer])] = given[outer]
        solved, content = self.velocity_file.replace("Mean", ""), contents[0]
        if solved != self.velocity_file and self.first.has(folder, solved):  # an average's conditions say nothing
            content = self.first.open(folder, solved).dictionary()
        return {name: word(patch_condition(self._pieces[0], content, name), "type") for name in mesh.patches}, values

    @staticmethod
    def _faces_with(mesh: Mesh, conditions: dict[str, str], wanted: tuple[str, ...]) -> Array:
        faces = [mesh.patches[name] for name, condition in conditions.items() if condition in wanted]
        return np.isin(mesh.boundary_faces, np.concatenate([np.zeros(0, int), *faces]))

    def _rotating(self, mesh: Mesh, conditions: dict[str, str], walls: Array) -> list[RotatingZone]:
        """Also gives the walls that turn their velocity."""

        def cells_of(zone: str) -> Array:
            files = (part.open(self._mesh_places["cellZones"], "polyMesh/cellZones") for part in self.parts)
            pairs = zip(files, self._cells, strict=True)
            return np.concatenate([cells[zone_cells(file, zone, len(cells))] for file, cells in pairs])

        scale, is_relative = self.options.length_scale, self.velocity_file.startswith("Urel")
        zones = motion.single_frame(self.first, is_relative, scale)
        marked = [name for name, condition in conditions.items() if condition == "MRFnoSlip"]
        still = [name for name, condition in conditions.items() if condition in (*AT_REST, "fixedValue")]
        for zone, fixed in motion.multiple_frames(self.first, cells_of, scale):
            turning = [name for name in still if name not in fixed and mesh.patch_kinds[name] == "mirror"]
            motion.turn_walls(mesh, walls, zone, marked or turning)
            zones.append(dataclasses.replace(zone, relative=is_relative))
        return zones

    def _flux(self, mesh: Mesh, folder: str, density: Array | None) -> Array | None:
        """The solver's volume fluxes: ``phi`` for ``U``, ``phiMean`` for ``UMean``. None if they cannot be had."""
        name = self.velocity_file.replace("Urel", "U", 1).replace("U", "phi", 1)
        is_elsewhere = any(word(entry, "type") == "nonConformalCyclic" for entry in self._entries.values())
        is_written = name.startswith("phi") and all(part.has(folder, name) for part in self.parts)
        if is_elsewhere or not is_written or not isinstance(self.velocity, str):
            return None
        flux = np.zeros(mesh.n_faces)
        for part, piece, numbers in zip(self.parts, self._pieces, self._faces, strict=True):
            content = part.open(folder, name).dictionary()
            if (values := face_values(piece, content)) is None:
                warn(f"{part.path(folder, name)} does not fit the mesh, so the face fluxes are reconstructed.")
                return None
            flux[np.abs(numbers) - 1] = np.sign(numbers) * values
        flux *= self.options.length_scale**2
        if dimensions_of(content) != MASS_FLUX:
            return flux
        if density is None:
            return None
        return np.asarray(
            flux * 2 / (density[mesh.owner] + density[np.where(mesh.neighbour < 0, mesh.owner, mesh.neighbour)])
        )
