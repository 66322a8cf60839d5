"""An OpenFOAM case: its times, its fields, and the kinds of its patches."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array, dot, norm
from ...errors import InputError, MissingFileError, suggest, warn
from ...mesh.mesh import Mesh
from ...problem.flow import Flow
from ..field_names import assemble_flow
from ..files import PARTIAL, blaming
from ..options import ReadOptions, pick_time
from .fields import condition, face_values, field_values, wall_velocities
from .parser import Dictionary, FoamFile, find
from .polymesh import MESH_FILES, read_polymesh, reconstruct, word
from .properties import fluid_constants

TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
CLOSED = re.compile(r"slip|symmetry|wall|fixedShearStress", re.IGNORECASE)
SYMMETRIC = [0, 3, 5, 1, 4, 2]  # from xx, xy, xz, yy, yz, zz
KINEMATIC, PASCAL, MASS_FLUX = [0, 2, -2], [1, -1, -2], [1, 0, -1]


def case_folder(path: Path) -> Path | None:
    """The case that a path stands for: the case, its ``.foam`` file, or a folder in it."""
    start = path.absolute().parent if path.suffix in (".foam", ".OpenFOAM") or path.name == "controlDict" else path
    if start.is_dir():
        for folder in start, start.absolute().parent, start.absolute().parent.parent:
            if (folder / "constant").is_dir() or any(folder.glob("processor*/constant")):
                return folder
            if folder.name not in ("constant", "polyMesh", "system") and not TIME.fullmatch(folder.name):
                break
    return None


def time_folders(root: Path) -> dict[float, str]:
    return dict(
        sorted((float(item.name), item.name) for item in root.iterdir() if item.is_dir() and TIME.fullmatch(item.name))
    )


class FoamCase:
    def __init__(self, path: Path, folder: Path, options: ReadOptions) -> None:
        self.folder, self.options = folder, options
        self.named_time = (
            float(path.name) if path.absolute() != folder.absolute() and TIME.fullmatch(path.name) else None
        )
        self.roots = self._choose_roots()
        self.folders = time_folders(self.roots[0])
        velocity = options.fields.get("velocity", "U")
        first = velocity if isinstance(velocity, str) else velocity[0]
        self.times = [time for time, name in self.folders.items() if find(self.roots[0] / name / first)]
        self._mesh_files: list[dict[str, Path]] = []

    def _choose_roots(self) -> list[Path]:
        """The processors' folders, if they hold later times than the case or the only mesh."""
        pieces = sorted(
            (p for p in self.folder.glob("processor*") if p.name[9:].isdecimal()),
            key=lambda p: int(p.name[9:]),
        )
        whole = (self.folder / "constant/polyMesh").is_dir()
        if pieces and not (
            whole and max(time_folders(self.folder), default=-np.inf) >= max(time_folders(pieces[0]), default=-np.inf)
        ):
            return pieces
        for collated in self.folder.glob("processors[0-9]*"):
            if not whole or max(time_folders(collated), default=0) > max(time_folders(self.folder), default=0):
                raise InputError(f"{collated} is in the collated format, which is not read. Run reconstructPar first.")
        if not whole and (regions := [mesh.parent.name for mesh in self.folder.glob("constant/*/polyMesh")]):
            raise InputError(
                f"{self.folder} has the regions {', '.join(regions)}. Export the fluid with foamToVTK -region NAME."
            )
        return [self.folder]

    @property
    def has_fields(self) -> bool:
        return bool(self.times)

    def mesh(self, time: float | None = None) -> Mesh:
        """A file in a time folder replaces the one in ``constant`` from then on."""
        places = ["constant", *(name for at, name in self.folders.items() if time is None or at <= time)]
        changed = [place for place in places if (self.roots[0] / place / "polyMesh").is_dir()]
        files = [
            {
                name: root
                / next((p for p in reversed(changed) if find(root / p / "polyMesh" / name)), "constant")
                / "polyMesh"
                / name
                for name in MESH_FILES
            }
            for root in self.roots
        ]
        if files != self._mesh_files:
            pieces = [read_polymesh(piece, self.folder) for piece in files]
            whole, self._cells = (
                pieces[0],
                [np.arange(pieces[0].n_cells)] if pieces[0].n_cells <= len(pieces[0].owner) else [],
            )
            self._faces = [np.arange(1, len(whole.owner) + 1)]
            if self.roots != [self.folder]:
                whole, self._cells, self._faces = reconstruct(
                    pieces, [piece["owner"].parent for piece in files], self.folder
                )
            self._mesh = whole.build(self.options.length_scale, files[0]["points"].parent)
            self._entries, self._mesh_files = whole.entries, files
            # Without the geometry, which is large and no longer needed.
            self._pieces = [
                dataclasses.replace(p, points=p.points[:0].copy(), corners=p.corners[:0].copy()) for p in pieces
            ]
        return self._mesh

    def field_names(self, time: float | None = None) -> list[str]:
        folder = self.roots[0] / self.folders[self._time(time)]
        return sorted(f.name.removesuffix(".gz") for f in folder.iterdir() if f.is_file() and f.suffix != PARTIAL)

    def _time(self, time: float | None) -> float:
        if not self.times:
            raise MissingFileError(
                f"{self.folder}: no time folder holds the velocity ({self.options.fields.get('velocity', 'U')}). "
                "Run the solver first; for the mesh alone use read_mesh."
            )
        with blaming(self.folder):
            time = self.named_time if time is None else time
            if time is None and self.times[-1] != (latest := max(self.folders)):
                raise MissingFileError(
                    f"The latest time folder, {self.folders[latest]}, has no velocity (U). Restore it, or choose "
                    f"an earlier time, such as time={self.times[-1]:g}."
                )
            return self.times[pick_time(self.times, time)]

    def flow(self, time: float | None = None) -> Flow:
        time = self._time(time)
        mesh, folder, present = self.mesh(time), self.roots[0] / self.folders[time], self.field_names(time)
        names = self._wanted(present, folder)
        files = {
            name: [FoamFile(root / self.folders[time] / name, self.folder) for root in self.roots] for name in names
        }
        content = {name: [file.dictionary() for file in pieces] for name, pieces in files.items()}
        stored = {name: self._cell_values(files[name], content[name]) for name in names}
        chosen: dict[str, Any] = dict(self.options.fields)
        if "p_rgh" in stored:
            chosen.setdefault("pressure", "p_rgh")
        stored = {name: values[:, SYMMETRIC] if values.shape[1:] == (6,) else values for name, values in stored.items()}
        pressure, kinematic = chosen.get("pressure", "p"), None
        if pressure in content:
            dimensions = _dimensions(content[pressure][0])
            kinematic = True if dimensions == KINEMATIC else False if dimensions == PASCAL else None
        velocity = chosen.get("velocity", "U")
        on_faces: dict[str, Array | None] = {}
        if isinstance(velocity, str):
            on_faces["wall_velocity"] = self._wall_velocity(mesh, content[velocity])
            on_faces["flux"] = self._flux(mesh, self.folders[time], velocity, stored.get(chosen.get("density", "rho")))
            mesh = mesh.with_patches(mesh.patches, mesh.patch_kinds | self._closed_patches(mesh, content[velocity]))
        constants = fluid_constants(self.folder)
        if not kinematic:
            constants.pop("rho", None)  # a reference value, which says nothing of a compressible flow
        stored = {name: np.full(mesh.n_cells, value) for name, value in constants.items()} | stored
        options = ReadOptions(chosen, 1.0, self.options.laminar, self.options.density)
        with blaming(folder):
            return assemble_flow(mesh, stored, options, time, kinematic, **on_faces)

    def _wanted(self, present: list[str], folder: Path) -> list[str]:
        """The files to read. The turbulence model says which are solved and which are left over."""
        fields = self.options.fields
        named = [name for given in fields.values() for name in ([given] if isinstance(given, str) else given)]
        for name in named:
            if name not in present:
                raise MissingFileError(f"{folder} has no field '{name}'. {suggest(name, present)}")
        usual = {
            "velocity": "U",
            "pressure": "p_rgh" if "p_rgh" in present else "p",
            "density": "rho",
            "viscosity": "nu",
            "dynamic_viscosity": "mu",
        }
        simulation, model = self._turbulence_model()
        if (
            not self.options.laminar
            and not {"sigma", "timescale"} & set(fields)
            and (simulation != "laminar" or "k" in fields)
        ):
            usual["k"] = "k" if "k" in present or "R" not in present else "R"
            if "k" not in fields:
                usual["stress"] = "R"
            if not {"epsilon", "omega"} & set(fields):
                scales = [name for name in ("epsilon", "omega") if name in present]
                solved = "omega" if "omega" in model.lower() else "epsilon"
                usual |= {name: name for name in ([solved] if model and solved in scales else scales)}
            missing = [
                name
                for name, found in (
                    ("k", bool({"k", "stress"} & set(fields)) or usual["k"] in present),
                    ("epsilon or omega", bool({"epsilon", "omega"} & {*fields, *usual})),
                )
                if not found
            ]
            if simulation and missing:
                raise MissingFileError(
                    f"{folder}: the case is turbulent ({simulation} {model}), "
                    f"but {' and '.join(missing)} is missing. Write "
                    "it with the turbulenceFields function, or set laminar=True to follow the resolved velocity alone."
                )
            if missing:
                usual |= {name: name for name in ("nut", "nuTilda")}
        return list(
            dict.fromkeys(named + [name for role, name in usual.items() if role not in fields and name in present])
        )

    def _turbulence_model(self) -> tuple[str, str]:
        for name in "momentumTransport", "turbulenceProperties":
            if find(self.folder / "constant" / name):
                entries = FoamFile(self.folder / "constant" / name, self.folder).dictionary()
                simulation = word(entries, "simulationType")
                details = entries.get(simulation) if isinstance(entries.get(simulation), dict) else {}
                return simulation, word(details or {}, f"{simulation}Model") or word(details or {}, "model")
        return "", ""

    def _cell_values(self, files: list[FoamFile], contents: list[Dictionary]) -> Array:
        parts = []
        for file, content, cells in zip(files, contents, self._cells, strict=True):
            values = field_values(content.get("internalField"), len(cells))
            if "boundaryField" not in content and word(file.header, "class").endswith("Field"):
                raise file.truncated("it has no boundaryField")
            if values is None:
                raise file.error(
                    "internalField is not a uniform value or a list of numbers. Define its macros, or let "
                    "OpenFOAM evaluate #calc and #eval with foamDictionary -expand"
                )
            if len(values) != len(cells):
                raise file.error(
                    f"the field has {len(values)} values, and the mesh has {len(cells)} cells. They are not of one case"
                )
            parts.append(values)
        joined = np.concatenate(parts)
        joined[np.concatenate(self._cells)] = joined.copy()
        return joined

    def _wall_velocity(self, mesh: Mesh, contents: list[Dictionary]) -> Array:
        velocity = np.full((len(mesh.boundary_faces), 3), np.nan)
        for piece, content, numbers in zip(self._pieces, contents, self._faces, strict=True):
            own, values = wall_velocities(piece, content)
            faces = np.abs(numbers[own]) - 1
            outer = mesh.neighbour[faces] < 0
            velocity[np.searchsorted(mesh.boundary_faces, faces[outer])] = values[outer]
        return velocity

    def _flux(self, mesh: Mesh, folder: str, velocity: str, density: Array | None) -> Array | None:
        """The solver's volume fluxes: ``phi`` for ``U``, ``phiMean`` for ``UMean``. None if they cannot be had."""
        paths = [root / folder / velocity.replace("U", "phi", 1) for root in self.roots]
        if not velocity.startswith("U") or not all(map(find, paths)):
            return None
        flux = np.zeros(mesh.n_faces)
        for path, piece, numbers in zip(paths, self._pieces, self._faces, strict=True):
            content = FoamFile(path, self.folder).dictionary()
            if (values := face_values(piece, content)) is None:
                warn(f"{path} does not fit the mesh, so the face fluxes are reconstructed from the velocity.")
                return None
            flux[np.abs(numbers) - 1] = np.sign(numbers) * values
        flux *= self.options.length_scale**2
        if _dimensions(content) != MASS_FLUX:
            return flux
        if density is None:
            return None
        return np.asarray(
            flux * 2 / (density[mesh.owner] + density[np.where(mesh.neighbour < 0, mesh.owner, mesh.neighbour)])
        )

    def _closed_patches(self, mesh: Mesh, velocity: list[Dictionary]) -> dict[str, str]:
        """Patches of type ``patch`` through which the velocity's condition lets nothing flow."""
        closed = {}
        for name in (name for name, kind in mesh.patch_kinds.items() if kind == "open" and len(mesh.patches[name])):
            groups = [group for group in self._entries[name].get("inGroups", []) if isinstance(group, str)]
            conditions = [condition(piece.get("boundaryField", {}), name, groups) for piece in velocity]
            kind = word(conditions[0], "type")
            pieces = zip(conditions, (len(piece.patches.get(name, ())) for piece in self._pieces), strict=True)
            values = [field_values(c.get("value"), size) for c, size in pieces if size]
            if kind == "fixedValue" and all(part is not None and part.ndim == 2 for part in values):
                given = np.concatenate([part for part in values if part is not None])
                normals = mesh.face_normals[mesh.patches[name]]
                if len(given) == len(normals) and np.abs(dot(given, normals)).max() <= 1e-4 * norm(given).max():
                    kind = "wall"
            if CLOSED.search(kind):
                closed[name] = "mirror"
        return closed


def _dimensions(content: Dictionary) -> list[float]:
    """The powers of mass, length and time."""
    return [float(n) for n in content.get("dimensions", [])[1:4] if TIME.fullmatch(n)]
