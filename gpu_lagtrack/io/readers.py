"""Open a CFD result, whatever its format."""

import os
from pathlib import Path

from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.series import FlowSeries
from . import fvca
from .assemble import Assembled, assemble
from .field_names import assemble_flow
from .files import blaming, existing
from .formats import detect, main_file, read_pieces
from .openfoam.case import FoamCase
from .openfoam.folders import case_folder
from .openings import with_openings
from .options import FieldNames, ReadOptions, pick_time
from .phases import in_phase
from .series import read_index

PathLike = str | os.PathLike[str]


def read_mesh(path: PathLike, *, length_scale: float = 1.0, region: str | None = None) -> Mesh:
    """The `Mesh` of a file, without its fields.

    Args:
        path: An OpenFOAM case, or a file in another format.
        length_scale: Metres in the file's unit of length: 0.001 for millimetres. Fields are not scaled.
        region: One region or zone of several. Default: the fluid ones.
    """
    return open_dataset(path, ReadOptions({}, length_scale, region=region)).mesh()


def read_flow(
    path: PathLike,
    time: float | None = None,
    *,
    fields: FieldNames | None = None,
    length_scale: float = 1.0,
    laminar: bool = False,
    density: float | None = None,
    region: str | None = None,
    phase: str | None = None,
    frozen_mesh: bool = False,
) -> Flow:
    """The `Flow` of a CFD result, with its mesh and the kinds of its patches.

    Args:
        path: An OpenFOAM case, or a file in another format.
        time: Which of its times (s). Default: the latest.
        fields: The file's names for arguments of `Flow`, as in `{"velocity": "UMean"}`. They win over the usual ones.
        length_scale: Metres in the file's unit of length: 0.001 for millimetres. Fields are not scaled.
        laminar: Ignore the turbulence.
        density: Of the fluid (kg/m3), to make use of a pressure in Pa.
        region: One region or zone of several. Default: the fluid ones.
        phase: Of a result with several: follow its velocity, and keep the particles where it is over half the fluid.
        frozen_mesh: Accept one time of a moving mesh, as if the mesh and its walls stood still.
    """
    return open_dataset(
        path, ReadOptions(fields or {}, length_scale, laminar, density, region, phase, frozen_mesh)
    ).flow(time)


def read_series(
    path: PathLike,
    *,
    fields: FieldNames | None = None,
    length_scale: float = 1.0,
    laminar: bool = False,
    density: float | None = None,
    region: str | None = None,
    period: float | None = None,
) -> FlowSeries:
    """All the times of a CFD result, as a `FlowSeries`. Each is read when the run reaches it.

    Args:
        path: An OpenFOAM case, or a file in another format.
        fields: The file's names for arguments of `Flow`, as in `{"velocity": "UMean"}`. They win over the usual ones.
        length_scale: Metres in the file's unit of length: 0.001 for millimetres. Fields are not scaled.
        laminar: Ignore the turbulence.
        density: Of the fluid (kg/m3), to make use of a pressure in Pa.
        region: One region or zone of several. Default: the fluid ones.
        period: After which the series repeats (s).
    """
    dataset = open_dataset(path, ReadOptions(fields or {}, length_scale, laminar, density, region))
    times = dataset.times
    with blaming(Path(path)):
        return FlowSeries(times, _Frames(dataset), period=period)


class _Frames:
    """Every frame gets the patches of the one that is read first; or of the next, if that one is at rest."""

    def __init__(self, dataset: "FoamCase | CellFile") -> None:
        self.dataset, self.times = dataset, dataset.times
        self.mesh: Mesh | None = None

    def __call__(self, index: int) -> Flow:
        flow = self.dataset.flow(self.times[index], finds_openings=self.mesh is None)
        if self.mesh is None:
            is_at_rest = not flow.velocity.any() and index + 1 < len(self.times)
            self.mesh = (self.dataset.flow(self.times[index + 1]) if is_at_rest else flow).mesh
        return flow.with_mesh(self.mesh) if flow.mesh.digest == self.mesh.digest else flow


class CellFile:
    """A result in one of the cell-based formats."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        with blaming(path):
            self.format = detect(path)
            self.index = read_index(path, self.format) if self.format in ("pvd", "series") else {}
        self._times = list(self.index)
        self._held: tuple[float | None, Assembled] | None = None

    @property
    def times(self) -> list[float]:
        if not self.index and self._held is None:
            self._read(None)
        return self._times

    @property
    def has_fields(self) -> bool:
        return bool(self._read(self._held[0] if self._held else None).fields)

    def mesh(self, time: float | None = None) -> Mesh:
        return self._read(time).mesh

    def field_names(self, time: float | None = None) -> list[str]:
        return list(self._read(time).fields)

    def flow(self, time: float | None = None, finds_openings: bool = True) -> Flow:
        mesh, stored, guessed, at_points = self._read(time)
        with blaming(self.path):
            place = pick_time(self._times, time)
            flow = assemble_flow(mesh, stored, self.options, self._times[place] if self._times else None)
            return in_phase(
                with_openings(flow, guessed, at_points) if finds_openings else flow, stored, self.options.phase
            )

    def _read(self, time: float | None) -> Assembled:
        if self._held is None or self._held[0] != time:
            with blaming(self.path):
                self._held = time, self._assemble(time)
        return self._held[1]

    def _assemble(self, time: float | None) -> Assembled:
        if self.format == "fvca6":
            return Assembled(fvca.read(self.path, self.options.length_scale), {})
        if not self.index:
            self._times, pieces = read_pieces(self.path, self.format, time)
            return assemble(pieces, self.options)
        pieces = []
        for file in self.index[self._times[pick_time(self._times, time)]]:
            with blaming(file):
                pieces += read_pieces(file, detect(existing(file)), None)[1]
        return assemble(pieces, self.options)


def open_dataset(path: PathLike, options: ReadOptions) -> FoamCase | CellFile:
    found = existing(path)
    if folder := case_folder(found):
        return FoamCase(found, folder, options)
    return CellFile(main_file(found) if found.is_dir() else found, options)
