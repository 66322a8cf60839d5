"""Polyhedra, multi-block files, EnSight, Exodus and Tecplot, through the ``vtk`` extra."""

import importlib.util
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import expand
from ..errors import InputError
from .pieces import Piece

SECONDS, SECONDS_PER_MEGABYTE = 20, 1
COMPLAINT = re.compile(r"ERR\|.*|WARN\|.*(?:Error reading|Unexpected|[Mm]ismatch).*")


def is_installed() -> bool:
    return importlib.util.find_spec("vtkmodules") is not None


def read(path: Path, file_format: str, time: float | None = None) -> tuple[list[float], list[Piece]]:
    """The file's times, and its pieces at the time nearest the given one (default: the last)."""
    if not is_installed():
        raise InputError(
            "Reading this file needs VTK. Install it with: "
            "pip install vtk (or install this package with its vtk extra)."
        )
    # An index file is small, and its data lie beside or below it.
    beside = (
        [path]
        if path.stat().st_size > 1e6
        else (f for pattern in ("*", "*/*", "*/*/*") for f in path.parent.glob(pattern))
    )
    limit = SECONDS + SECONDS_PER_MEGABYTE * sum(file.stat().st_size for file in beside if file.is_file()) / 1e6
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "pieces"
        worker = Path(__file__).with_name("vtk_worker.py")
        command = [sys.executable, "-P", str(worker), file_format, str(path), str(time), str(output)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=limit, check=False)
        except subprocess.TimeoutExpired:
            raise InputError(
                f"VTK did not finish reading it in {limit:.0f} s. Export it again, as .vtu or EnSight Gold."
            ) from None
        complaint = COMPLAINT.search(re.sub(r"\x1b\[[\d;]*m", "", done.stderr))
        if done.returncode or complaint:
            detail = complaint[0].partition("): ")[2] if complaint else done.stderr.strip().rpartition("\n")[2]
            raise InputError(
                f"VTK cannot read it ({detail[:300] or 'the reader crashed'}). If it is truncated or a part is "
                "missing, export it again, as .vtu or EnSight Gold."
            )
        with open(output, "rb") as stream:
            times, pieces = pickle.load(stream)
    return times, [_piece(**piece) for piece in pieces]


def _piece(faces: Any = None, **arrays: Any) -> Piece:
    if faces is None:
        return Piece(**arrays)
    cell_offsets, face_ids, face_offsets, corners = faces
    cells = np.repeat(np.arange(len(cell_offsets) - 1), np.diff(cell_offsets))
    counts = np.diff(face_offsets)[face_ids]
    return Piece(**arrays, polyhedra=(cells, counts, corners[expand(face_offsets[face_ids], counts)[1]]))
