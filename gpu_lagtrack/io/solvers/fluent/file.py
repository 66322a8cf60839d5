"""Pair a case file with its data files. Workbench adds the iteration: ``FFF-1.cas.h5``, ``FFF-1-00500.dat.h5``."""

import re
from pathlib import Path
from types import ModuleType

from ....errors import InputError
from ...files import blaming, damage_as_error
from ...options import pick_time
from ...pieces import Piece
from . import hdf5, legacy
from .model import pieces_of

NAME = re.compile(r"(.*)\.(cas|msh|dat)(\.h5|\.gz)?", re.IGNORECASE | re.DOTALL)
FLOW_TIME = re.compile(rb"\(flow-time ([-+.\deE]{1,40})\)")


def read(path: Path, time: float | None) -> tuple[list[float], list[Piece]]:
    cases, data = _beside(path, "cas"), _beside(path, "dat")
    case_file, data_files = path, [file for file in data if _case_of(file, cases | {path: _stem(path)}) == path]
    if path in data:
        if (found := _case_of(path, cases) or (next(iter(cases)) if len(cases) == 1 else None)) is None:
            raise InputError("A Fluent data file needs its case file, which holds the mesh. Put that beside it.")
        case_file, data_files = found, [path]
    with damage_as_error("Fluent"):
        case = _reader(case_file).read_case(case_file)
        times, data_file = _choose(data_files, time)
        with blaming(data_file or path):
            fields = _reader(data_file).read_data(data_file, case) if data_file else {}
        return times, pieces_of(case, fields)


def _reader(path: Path) -> ModuleType:
    return hdf5 if path.suffix.lower() == ".h5" else legacy


def _stem(path: Path) -> str:
    return match[1] if (match := NAME.fullmatch(path.name)) else path.stem


def _beside(path: Path, kind: str) -> dict[Path, str]:
    matches = ((file, NAME.fullmatch(file.name)) for file in sorted(path.parent.iterdir()))
    return {file: match[1] for file, match in matches if match and match[2].lower() == kind}


def _case_of(data: Path, cases: dict[Path, str]) -> Path | None:
    """The case with the longest name that the data's begins with; of two, the one in the same format."""
    fitting = [file for file, stem in cases.items() if re.fullmatch(re.escape(stem) + r"(-[-.\d]+)?", _stem(data))]
    return max(fitting, key=lambda file: (len(cases[file]), _reader(file) is _reader(data)), default=None)


def _choose(files: list[Path], time: float | None) -> tuple[list[float], Path | None]:
    """Files with different flow times are a series. Of a steady run, the last iteration counts."""
    files = sorted(files, key=lambda file: [int(number) for number in re.findall(r"\d+", _stem(file))])
    if len(files) < 2:
        return [], files[0] if files else None
    stamps = (FLOW_TIME.search(_reader(file).data_settings(file)) for file in files)
    by_time = {float(stamp[1]) if stamp else 0.0: file for stamp, file in zip(stamps, files, strict=True)}
    times = sorted(by_time)
    return (times, by_time[times[pick_time(times, time)]]) if len(times) > 1 else ([], files[-1])
