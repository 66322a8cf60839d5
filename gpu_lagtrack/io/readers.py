"""Open a CFD result, whatever its format."""

import os
from pathlib import Path

from ..base.arrays import Array
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, FlowSeries
from . import fvca
from .assemble import assemble
from .field_names import assemble_flow
from .files import blaming, existing
from .formats import BY_SUFFIX, detect, read_pieces
from .openfoam.case import FoamCase, case_folder
from .options import FieldNames, ReadOptions, pick_time
from .series import read_index

PathLike = str | os.PathLike[str]


def read_mesh(path: PathLike, *, length_scale: float = 1.0) -> Mesh:
    """The `Mesh` of a file, without its fields.

    Args:
        path: An OpenFOAM case, or a file in another format.
        length_scale: Metres in the file's unit of length: 0.001 for millimetres. Fields are not scaled.
    """
    return open_dataset(path, ReadOptions({}, length_scale)).mesh()


def read_flow(
    path: PathLike,
    time: float | None = None,
    *,
    fields: FieldNames | None = None,
    length_scale: float = 1.0,
    laminar: bool = False,
    density: float | None = None,
) -> Flow:
    """The `Flow` of a CFD result, with its mesh and the kinds of its patches.

    Args:
        path: An OpenFOAM case, or a file in another format.
        time: Which of its times (s). Default: the latest.
        fields: The file's names for arguments of `Flow`, as in `{"velocity": "UMean"}`. They win over the usual ones.
        length_scale: Metres in the file's unit of length: 0.001 for millimetres. Fields are not scaled.
        laminar: Ignore the turbulence.
        density: Of the fluid (kg/m3), to make use of a pressure in Pa.
    """
    return open_dataset(path, ReadOptions(fields or {}, length_scale, laminar, density)).flow(time)


def read_series(
    path: PathLike,
    *,
    fields: FieldNames | None = None,
    length_scale: float = 1.0,
    laminar: bool = False,
    density: float | None = None,
) -> FlowSeries:
    """All the times of a CFD result, as a `FlowSeries`. Each is read when the run reaches it.

    Args:
        path: An OpenFOAM case, or a file in another format.
        fields: The file's names for arguments of `Flow`, as in `{"velocity": "UMean"}`. They win over the usual ones.
        length_scale: Metres in the file's unit of length: 0.001 for millimetres. Fields are not scaled.
        laminar: Ignore the turbulence.
        density: Of the fluid (kg/m3), to make use of a pressure in Pa.
    """
    dataset = open_dataset(path, ReadOptions(fields or {}, length_scale, laminar, density))
    times = dataset.times
    with blaming(Path(path)):
        return FlowSeries(times, lambda index: dataset.flow(times[index]))


class CellFile:
    """A result in one of the cell-based formats."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        with blaming(path):
            self.format = detect(path)
            self.index = read_index(path, self.format) if self.format in ("pvd", "series") else {}
        self._times = list(self.index)
        self._held: tuple[float | None, Mesh, dict[str, Array]] | None = None

    @property
    def times(self) -> list[float]:
        if not self.index and self._held is None:
            self._read(None)
        return self._times

    @property
    def has_fields(self) -> bool:
        return bool(self._read(self._held[0] if self._held else None)[1])

    def mesh(self, time: float | None = None) -> Mesh:
        return self._read(time)[0]

    def field_names(self, time: float | None = None) -> list[str]:
        return list(self._read(time)[1])

    def flow(self, time: float | None = None) -> Flow:
        mesh, stored = self._read(time)
        with blaming(self.path):
            place = pick_time(self._times, time)
            return assemble_flow(mesh, stored, self.options, self._times[place] if self._times else None)

    def _read(self, time: float | None) -> tuple[Mesh, dict[str, Array]]:
        if self._held is None or self._held[0] != time:
            with blaming(self.path):
                self._held = time, *self._assemble(time)
        return self._held[1:]

    def _assemble(self, time: float | None) -> tuple[Mesh, dict[str, Array]]:
        if self.format == "fvca6":
            return fvca.read(self.path, self.options.length_scale), {}
        if not self.index:
            self._times, pieces = read_pieces(self.path, self.format, time)
            return assemble(pieces, self.options.length_scale)
        pieces = []
        for file in self.index[self._times[pick_time(self._times, time)]]:
            with blaming(file):
                pieces += read_pieces(file, detect(existing(file)), None)[1]
        return assemble(pieces, self.options.length_scale)


def open_dataset(path: PathLike, options: ReadOptions) -> FoamCase | CellFile:
    found = existing(path)
    if folder := case_folder(found):
        return FoamCase(found, folder, options)
    return CellFile(_main_file(found) if found.is_dir() else found, options)


def _main_file(folder: Path) -> Path:
    """The one result in a folder: a list of times if there is one."""
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in (*BY_SUFFIX, ".msh"))
    files = [file for file in files if file.suffix in (".pvd", ".series")] or files
    if len(files) != 1:
        listed = f"It holds {', '.join(file.name for file in files[:8])}." if files else "It has no constant/polyMesh."
        raise InputError(
            f"{folder} is not an OpenFOAM case, nor a folder with one result. {listed} Name the file to read."
        )
    return files[0]
