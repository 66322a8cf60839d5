"""``.cas.h5`` and ``.dat.h5``. Every long array is in sections, each of which says which items it holds."""

from pathlib import Path
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....errors import InputError
from .model import Case, Range


def read_case(path: Path) -> Case:
    import h5py

    with h5py.File(path, "r") as file:
        mesh = file["meshes/1"]
        faces, cells = mesh["faces/zoneTopology"], mesh["cells/zoneTopology"]
        if {"tree", "faceTree"} & set(mesh["faces"]):
            raise InputError("Its mesh has a refinement tree. In Fluent, convert it to polyhedra and write it again.")
        lists = _in_order(mesh["faces/nodes"])
        counts = np.concatenate([section["nnodes"][()] for section in lists]).astype(np.int64)
        sides = np.zeros((len(counts), 2), np.int64)
        for column, name in enumerate(("faces/c0", "faces/c1")):
            for section in mesh.get(name, {}).values():
                sides[_span(section), column] = section[()]
        ids, shadows = faces["id"][()].tolist(), faces["shadowZoneId"][()].tolist() if "shadowZoneId" in faces else []
        return Case(
            points=np.concatenate([section[()] for section in _in_order(mesh["nodes/coords"])]),
            counts=counts,
            corners=np.concatenate([section["nodes"][()] for section in lists]).astype(np.int64) - 1,
            sides=sides - 1,
            cell_zones=_zones(cells),
            face_zones=_zones(faces),
            settings=_settings(file, "Rampant Variables") + _settings(file, "Thread Variables"),
            names=_names(cells) | _names(faces),
            shadows={zone: shadow for zone, shadow in zip(ids, shadows, strict=False) if shadow},
        )


def read_data(path: Path, case: Case) -> dict[str, Array]:
    """The first phase is the mixture. The others' fields get their phase as a suffix."""
    import h5py

    fields: dict[str, Array] = {}
    with h5py.File(path, "r") as file:
        for phase, group in file["results/1"].items():
            for name, sections in group.get("cells", {}).items() if phase.startswith("phase") else ():
                for section in sections.values() if hasattr(sections, "values") else ():
                    if _span(section).stop > case.n_cells:
                        raise InputError(f"{path.name} has more cells than the case. They are not of one mesh.")
                    key = name if phase == "phase-1" else f"{name}.{phase}"
                    values = fields.setdefault(key, np.full((case.n_cells, *section.shape[1:]), np.nan))
                    values[_span(section)] = section[()]
    return fields


def data_settings(path: Path) -> bytes:
    import h5py

    with h5py.File(path, "r") as file:
        return _settings(file, "Data Variables")


def _settings(file: Any, name: str) -> bytes:
    return bytes(file["settings"][name][0]) if f"settings/{name}" in file else b""


def _span(section: Any) -> slice:
    return slice(int(section.attrs["minId"][0]) - 1, int(section.attrs["maxId"][0]))


def _in_order(group: Any) -> list[Any]:
    return sorted(group.values(), key=lambda section: _span(section).start)


def _zones(topology: Any) -> dict[int, Range]:
    rows = zip(*(topology[name][()].tolist() for name in ("id", "minId", "maxId", "zoneType")), strict=True)
    return {number: Range(first - 1, last, condition) for number, first, last, condition in rows}


def _names(topology: Any) -> dict[int, str]:
    return dict(zip(topology["id"][()].tolist(), topology["name"][0].decode(errors="replace").split(";"), strict=False))
