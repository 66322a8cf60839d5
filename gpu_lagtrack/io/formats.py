"""Tell a file's format from its name and content, and choose the library that reads it rightly."""

import mmap
import re
from pathlib import Path

from ..errors import InputError, warn
from . import fluent, fvca, med, through_meshio, through_vtk
from .pieces import Piece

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
}
MESHIO_ONLY = {".xdmf": "xdmf", ".xmf": "xdmf", ".su2": "su2", ".inp": "abaqus", ".mesh": "medit"}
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
    if re.match(rb"\s*\(\d+ ", head):
        return "fluent"
    if re.search(rb"<VTKFile[^>]*UnstructuredGrid", head):
        return "vtu"
    raise InputError(f"Its format is not one that is read. {CONVERT}")


def read_pieces(path: Path, file_format: str, time: float | None) -> tuple[list[float], list[Piece]]:
    """The times in the file, if it has any, and its pieces."""
    if file_format in ("vtu", "vtk"):
        return [], _read_vtk_grid(path, file_format)
    if file_format == "gmsh" and b"$End" not in _tail(path).strip().rpartition(b"\n")[2]:
        raise InputError("The Gmsh file is truncated: its last section has no end. Export it again.")
    if file_format == "gmsh" or file_format in MESHIO_ONLY.values():
        return [], through_meshio.read(path, file_format)
    if file_format in ("med", "fluent"):
        return [], (med if file_format == "med" else fluent).read(path)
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
