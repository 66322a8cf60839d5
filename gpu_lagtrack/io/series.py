"""ParaView's lists of files by time: ``.pvd`` and ``.series``."""

import json
from pathlib import Path
from xml.etree import ElementTree

from ..errors import InputError
from .files import read_text


def read_index(path: Path, file_format: str) -> dict[float, list[Path]]:
    """The files of each time, in the order of the times."""
    try:
        if file_format == "series":
            entries = [(float(item["time"]), item["name"]) for item in json.loads(read_text(path))["files"]]
        else:
            items = ElementTree.fromstring(read_text(path)).iter("DataSet")
            entries = [(float(item.get("timestep", 0)), item.attrib["file"]) for item in items]
    except (ValueError, KeyError, TypeError, ElementTree.ParseError) as error:
        raise InputError(f"This list of times is damaged ({type(error).__name__}: {error}). Export it again.") from None
    if not entries:
        raise InputError("This list of times names no file. Export it again.")
    files: dict[float, list[Path]] = {}
    for time, name in sorted(entries, key=lambda entry: entry[0]):
        # For CASE_7.vtk, OpenFOAM's foamToVTK -legacy lists "_7" in CASE.vtk.series.
        listed, meant = (
            path.parent / name,
            path.parent / f"{Path(path.stem).stem}{name}{Path(path.stem).suffix}",
        )
        files.setdefault(time, []).append(meant if not listed.exists() and meant.exists() else listed)
    return files
