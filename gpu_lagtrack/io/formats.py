"""Tell a file's format from its name and content, and choose the library that reads it rightly."""

import mmap
import re
from pathlib import Path

from ..errors import InputError, warn
from . import fvca, through_meshio, through_vtk
from .pieces import Piece
from .solvers import med, saturne, xdmf
from .solvers.cgns import file as cgns
from .solvers.fluent import file as fluent

BY_SUFFIX = {
    **dict.fromkeys((".vtp", ".vts", ".vtr", ".vti", ".pvtu", ".pvts", ".pvtr", ".pvti"), "vtk-xml"),
    **{
        ".vtu": "vtu",
        ".vtk": "vtk",
        ".vtm": "vtm",
        ".vtkhdf": "vtkhdf",
        ".case": "ensight",
        ".encas": "ensight",
    },
    **{".cgns": "cgns", ".cas": "fluent", ".med": "med", ".pvd": "pvd", ".series": "series"},
    **dict.fromkeys((".e", ".ex2", ".exo", ".exii", ".gen"), "exodus"),
    **{".tec": "tecplot", ".tp": "tecplot", ".xdmf": "xdmf", ".xmf": "xdmf"},
}
MESHIO_ONLY = {".su2": "su2", ".inp": "abaqus", ".mesh": "medit"}
OWN_READERS = {"cgns": cgns.read, "fluent": fluent.read, "med": med.read, "xdmf": xdmf.read}
TECPLOT = re.compile(rb"^\s{0,99}(title|variables)\s{0,99}=", re.IGNORECASE | re.MULTILINE)
CONVERT = "Export it from the solver, or save it from ParaView, as EnSight Gold, CGNS or .vtu."


def detect(path: Path) -> str:
    with open(path, "rb") as stream:
        head = stream.read(4096)
    if not head.strip():
        raise InputError("The file is empty. Export it again.")
    if head.startswith(b"# vtk DataFile"):
        return "vtk"
    if b"$MeshFormat" in head or head.startswith(b"$Comments"):
        return "gmsh"
    if known := (BY_SUFFIX | MESHIO_ONLY).get(path.suffix.lower()):
        return known
    if fvca.SIGNATURE.search(head):
        return "fvca6"
    if TECPLOT.search(head):
        return "tecplot"
    if head.startswith(b"#!TDV"):
        raise InputError(f"Binary Tecplot files are not read. Write it as text. Or: {CONVERT}")
    if re.match(rb"\s*\(\d+ ", head) or re.search(r"\.(cas|dat|msh)\.(h5|gz)$", path.name, re.IGNORECASE):
        return "fluent"
    if re.search(rb"<VTKFile[^>]*UnstructuredGrid", head):
        return "vtu"
    raise InputError(f"Its format is not one that is read. {CONVERT}")


def read_pieces(path: Path, file_format: str, time: float | None) -> tuple[list[float], list[Piece]]:
    """The times in the file, if it has any, and its pieces."""
    times, pieces = _read(path, file_format, time)
    if file_format != "med" and (boundary := saturne.boundary_file(path)):  # a MED file has its boundary groups
        pieces += _read(boundary, file_format, None)[1]
    return times, saturne.split_zones(pieces, path)


def _read(path: Path, file_format: str, time: float | None) -> tuple[list[float], list[Piece]]:
    if file_format in OWN_READERS:
        return OWN_READERS[file_format](path, time)
    if file_format in ("vtu", "vtk"):
        return [], _read_vtk_grid(path, file_format)
    if file_format == "gmsh" and b"$End" not in _tail(path).strip().rpartition(b"\n")[2]:
        raise InputError("The Gmsh file is truncated: its last section has no end. Export it again.")
    if file_format == "gmsh" or file_format in MESHIO_ONLY.values():
        return [], through_meshio.read(path, file_format)
    times, pieces = through_vtk.read(path, file_format, time)
    for piece in pieces:
        piece.seamed = path.suffix.lower().startswith(".pvt")
    return times, pieces


def _tail(path: Path) -> bytes:
    with open(path, "rb") as stream:
        stream.seek(max(0, path.stat().st_size - 256))
        return stream.read()


def _read_vtk_grid(path: Path, file_format: str) -> list[Piece]:
    """meshio swaps the cell data of polyhedra, and mishandles files of several pieces."""
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        seamed = content.find(b"<Piece", content.find(b"<Piece") + 1) > 0
        special = (
            re.search(rb"""Name=["'](faces|face_connectivity|vtkGhostType)["']|DATASET POLYDATA""", content) is not None
        )
        _check_claimed_size(content)
    if file_format == "vtu" and b"</VTKFile>" not in _tail(path):
        raise InputError("The file is truncated: it has no closing </VTKFile>. Export it again.")
    pieces = None
    if not (seamed or special):
        try:
            pieces = through_meshio.read(path, file_format)
        except InputError as error:
            if not through_vtk.is_installed():
                raise InputError(f"{error} If it has polyhedra, install VTK: pip install vtk.") from None
    if pieces is None:
        pieces = through_vtk.read(path, "vtk-xml" if file_format == "vtu" else "vtk")[1]
    for piece in pieces:
        piece.seamed = seamed
    return pieces + (_patch_files(path) if file_format == "vtk" else [])


def _check_claimed_size(content: mmap.mmap) -> None:
    """No compression packs a point or a cell into less than a thousandth of a byte."""
    for claim in re.findall(rb"""(?:NumberOf(?:Points|Cells)=["']\s*|\nPOINTS )(\d+)""", content[:65536]):
        if int(claim) > 1000 * len(content):
            raise InputError(
                f"Its header claims {int(claim):,} points or cells, and it has {len(content):,} bytes. It is damaged."
            )


def _patch_files(path: Path) -> list[Piece]:
    """foamToVTK -legacy writes CASE_7.vtk, and PATCH/PATCH_7.vtk beside it."""
    index = path.stem.rpartition("_")[2]
    files = (
        [file for file in sorted(path.parent.glob(f"*/*_{index}.vtk")) if file.stem == f"{file.parent.name}_{index}"]
        if index.isdecimal()
        else []
    )
    if files and not through_vtk.is_installed():
        warn(f"The patches beside {path} are left out: reading them needs VTK (pip install vtk).")
        return []
    patches = []
    for file in files:
        for piece in through_vtk.read(file, "vtk")[1]:
            piece.name = file.parent.name
            patches += [] if len(piece.rows(3)) else [piece]
    return patches


def main_file(folder: Path) -> Path:
    """The one result in a folder: a list of times if there is one, and never a mere surface."""
    folder = folder / "postprocessing" if (folder / "postprocessing").is_dir() else folder  # a run of code_saturne
    endings = (*BY_SUFFIX, ".msh", ".cas.h5", ".cas.gz", ".msh.h5", ".msh.gz")
    files = sorted(file for file in folder.iterdir() if file.name.lower().endswith(endings))
    for preferred in r"\.(pvd|series)$", r"\.cas(\.h5|\.gz)?$", "(?i)^(?!.*(surface|boundary))":
        files = [file for file in files if re.search(preferred, file.name)] or files
    if len(files) != 1:
        listed = f"It holds {', '.join(file.name for file in files[:8])}." if files else "It has no constant/polyMesh."
        raise InputError(
            f"{folder} is not an OpenFOAM case, nor a folder with one result. {listed} Name the file to read."
        )
    return files[0]
