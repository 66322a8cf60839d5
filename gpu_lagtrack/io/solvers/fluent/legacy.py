"""``.cas``, ``.msh`` and ``.dat``: sections ``(index (header) (body))``, in text or binary."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array, expand
from ....errors import InputError
from ...files import read_bytes
from .model import Case, Range

POINTS, CELLS, FACES, SHADOWS, FACE_TREE, FIELD = 10, 12, 13, 18, 59, 300
HEAD = re.compile(rb"^[ \t)]{0,9}\((\d{1,4}) ?\(([0-9a-fA-F \t]{1,200})\)\s{0,99}([()]|End)", re.MULTILINE)
COMMENT = re.compile(rb'\(0 "(SV_\w{1,80}),[^"]{0,200}"\)\s{0,9}\Z')
BINARY_END = b"End of Binary Section"
# For data files without comments.
VARIABLES = {1: "SV_P", 5: "SV_K", 6: "SV_D", 101: "SV_DENSITY", 102: "SV_MU_LAM", 103: "SV_MU_T"}
VARIABLES |= {111: "SV_U", 112: "SV_V", 113: "SV_W"}


class Section(NamedTuple):
    kind: int
    precision: int  # 0 for text; or the bytes of a real number
    head: list[int]
    body: bytes
    before: bytes

    def reals(self, count: int) -> Array:
        if self.precision:
            return np.frombuffer(self.body, f"<f{self.precision}", count).astype(np.float64)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return np.fromstring(self.body, sep=" ").reshape(count)

    def integers(self) -> Array:
        if self.precision:
            return np.frombuffer(self.body, "<i4", len(self.body) // 4).astype(np.int64)
        return np.array([int(word, 16) for word in self.body.split()], np.int64)


def _sections(content: bytes) -> Iterator[Section]:
    at = 0
    while match := HEAD.search(content, at):
        form, index = divmod(int(match[1]), 1000)
        at = match.end()
        if index not in (POINTS, CELLS, FACES, SHADOWS, FACE_TREE, FIELD) and not form:
            continue
        end = at if match[3] != b"(" else content.find(BINARY_END if form else b")", at)
        if end < 0:
            raise InputError(f"Its section {int(match[1])} has no end. The file is truncated; write it again.")
        head = [int(word, 10 if index == FIELD else 16) for word in match[2].split()]
        before = content[max(match.start() - 400, 0) : match.start()]
        yield Section(index, {0: 0, 2: 4, 3: 8}[form], head, content[at:end], before)
        at = end


def read_case(path: Path) -> Case:
    content = read_bytes(path)
    found: dict[int, list[Section]] = {index: [] for index in (POINTS, CELLS, FACES, SHADOWS, FACE_TREE)}
    totals = {}
    for section in _sections(content):
        if section.kind in (POINTS, CELLS, FACES) and section.head[0] == 0:
            totals[section.kind] = section.head
        elif section.kind in found:
            found[section.kind].append(section)
    for index in POINTS, CELLS, FACES:
        found[index].sort(key=lambda section: section.head[1])
        starts, stops = ([section.head[place] for section in found[index]] for place in (1, 2))
        if starts != [1, *(stop + 1 for stop in stops[:-1])] or stops[-1] != totals.get(index, [0, 0, stops[-1]])[2]:
            raise InputError("Some of its points, faces or cells are missing. The file is truncated; write it again.")
    stated = re.search(rb"^\(2 ([23])\)", content, re.MULTILINE)
    dimension = int(stated[1]) if stated else found[POINTS][0].head[4]
    counts, corners, sides = (np.concatenate(part) for part in zip(*map(_faces, found[FACES]), strict=True))
    if found[CELLS][-1].head[2] > 2 * len(counts):
        raise InputError("It claims more cells than its faces can bound. The file is damaged.")
    parents = [np.arange(s.head[0] - 1, min(s.head[1], len(counts))) for s in found[FACE_TREE]]
    return Case(
        points=np.concatenate([s.reals(_count(s) * dimension).reshape(-1, dimension) for s in found[POINTS]]),
        counts=counts,
        corners=corners - 1,
        sides=sides - 1,
        cell_zones={s.head[0]: Range(s.head[1] - 1, s.head[2]) for s in found[CELLS]},
        face_zones={s.head[0]: Range(s.head[1] - 1, s.head[2], s.head[3] % 1000) for s in found[FACES]},
        settings=content,
        shadows={s.head[2]: s.head[3] for s in found[SHADOWS]},
        refined_faces=np.concatenate([np.zeros(0, int), *parents]),
    )


def _count(section: Section) -> int:
    return section.head[2] - section.head[1] + 1


def _faces(section: Section) -> tuple[Array, Array, Array]:
    """Each face lists its points and then its two cells; in a mixed zone it begins with the number of points."""
    numbers, count, shape = section.integers(), _count(section), section.head[4]
    if not 0 < count <= len(numbers):
        raise InputError(f"Face zone {section.head[0]} claims {count:,} faces. The file is damaged.")
    if shape in (2, 3, 4):
        starts, counts = np.arange(count) * (shape + 2), np.full(count, shape)
    else:
        words, places = numbers.tolist(), [1]
        for _ in range(count - 1):
            places.append(places[-1] + words[places[-1] - 1] + 3)
        starts = np.array(places)
        counts = numbers[starts - 1]
    if counts.min() < 2 or starts[-1] + counts[-1] + 2 > len(numbers):
        raise InputError(f"Face zone {section.head[0]} is cut short. The file is damaged.")
    return counts, numbers[expand(starts, counts)[1]], numbers[(starts + counts)[:, None] + [0, 1]]


def read_data(path: Path, case: Case) -> dict[str, Array]:
    fields: dict[str, Array] = {}
    for section in _sections(read_bytes(path)):
        if section.kind != FIELD or section.head[1] not in case.cell_zones:
            continue
        variable, zone, width, _, _, first, last = section.head[:7]
        if case.cell_zones[zone][:2] != (first - 1, last):
            raise InputError(f"{path.name} has other cells than the case. They are not of one mesh.")
        named = COMMENT.search(section.before)
        name = named[1].decode() if named else VARIABLES.get(variable)
        if named and (domain := re.search(rb"domain (\d+)", named[0])) and int(domain[1]) > 1:
            name = f"{name}.phase-{int(domain[1])}"
        if name and width == 1:
            fields.setdefault(name, np.full(case.n_cells, np.nan))[first - 1 : last] = section.reals(last - first + 1)
    return fields


def data_settings(path: Path) -> bytes:
    return read_bytes(path)
