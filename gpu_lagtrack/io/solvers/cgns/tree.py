"""A CGNS file as a tree of nodes, from either of its containers: HDF5 or the older ADF."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....errors import InputError

ADF_SIGNATURE = b"ADF Database Version"
ADF_TYPES = {"I4": "i4", "I8": "i8", "U4": "u4", "U8": "u8", "R4": "f4", "R8": "f8", "C1": "i1", "B1": "i1"}
ADF_BLOCK = 4096
POINTER, TAG, NAME = 12, 4, 32  # bytes
ROOT_POINTER, BYTE_ORDER, NODE_BYTES = 134, 100, 246


class Node(ABC):
    name: str
    label: str

    @property
    @abstractmethod
    def children(self) -> list["Node"]: ...

    @property
    @abstractmethod
    def data(self) -> Array:
        """With the axes reversed, as CGNS counts in Fortran's order. Empty if there is none."""

    def all(self, label: str) -> list["Node"]:
        return [child for child in self.children if child.label == label]

    def child(self, name: str) -> "Node | None":
        return next((child for child in self.children if child.name == name), None)

    def __getitem__(self, name: str) -> "Node":
        if (found := self.child(name)) is None:
            raise InputError(f"Its node '{self.name}' has no '{name}'. Export it again.")
        return found

    def text(self, child: str | None = None, default: str = "") -> str:
        node = self if child is None else self.child(child)
        return default if node is None else _text(node.data.tobytes())

    def words(self) -> list[str]:
        return [_text(row.tobytes()) for row in self.data.reshape(-1, NAME)]


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode(errors="replace").strip()


class _Hdf5Node(Node):
    def __init__(self, group: Any) -> None:
        self.name, self.label = (_text(bytes(group.attrs.get(key, b""))) for key in ("name", "label"))
        self.group = group
        if " link" in group:  # unlike get, this fails if the linked file is missing
            self.group = group[" link"]

    @cached_property
    def children(self) -> list[Node]:
        return [_Hdf5Node(self.group[name]) for name in self.group if not name.startswith(" ")]

    @property
    def data(self) -> Array:
        return np.asarray(self.group[" data"][()]) if " data" in self.group else np.zeros(0, np.int8)


class _AdfNode(Node):
    """Version A writes pointers and sizes in hexadecimal, and version B in binary."""

    def __init__(self, content: Any, pointer_at: int) -> None:
        self.content, self.order = content, ">" if content[BYTE_ORDER : BYTE_ORDER + 1] == b"B" else "<"
        self.is_binary = content[25:26] != b"A"
        self.at = self._follow(pointer_at, b"NoDe")
        self.head: bytes = content[self.at : self.at + NODE_BYTES]
        self.name, self.label = _text(self.head[4:36]), _text(self.head[36:68])

    def _number(self, at: int, size: int) -> int:
        raw = self.content[at : at + size]
        return int.from_bytes(raw, "big" if self.order == ">" else "little") if self.is_binary else int(raw, 16)

    def _follow(self, pointer_at: int, tag: bytes) -> int:
        at = self._number(pointer_at, 8) * ADF_BLOCK + self._number(pointer_at + 8, 4)
        if at > len(self.content) or self.content[at : at + TAG] != tag:
            raise ValueError(f"byte {at} does not hold {tag.decode()}")
        return at

    @cached_property
    def children(self) -> list[Node]:
        if _text(self.head[96:128]) == "LK":
            raise InputError(f"Its node '{self.name}' links to another. Join the files with: cgnsconvert -e")
        count = int(self.head[68:76], 16)
        first = self._follow(self.at + 84, b"SNTb") + TAG + POINTER if count else 0
        return [_AdfNode(self.content, first + row * (NAME + POINTER) + NAME) for row in range(count)]

    @property
    def data(self) -> Array:
        kind, chunks = _text(self.head[96:128])[:2], int(self.head[226:230], 16)
        if kind not in ADF_TYPES or not chunks:
            return np.zeros(0, np.int8)
        shape = [self._number(self.at + 130 + 8 * axis, 8) for axis in range(int(self.head[128:130], 16))]
        pointers = [self.at + 230]
        if chunks > 1:
            table = self._follow(pointers[0], b"DCtb") + TAG + POINTER
            pointers = [table + 2 * POINTER * row for row in range(chunks)]
        starts = [self._follow(pointer, b"DaTa") for pointer in pointers]
        spans = [(start + TAG + POINTER, self._follow(start + TAG, b"dEnD")) for start in starts]
        if sum(abs(stop - start) for start, stop in spans) > len(self.content):
            raise ValueError(f"the data of '{self.name}' overlap")
        raw = b"".join(self.content[start:stop] for start, stop in spans)
        values = np.frombuffer(raw, self.order + ADF_TYPES[kind], int(np.prod(shape, dtype=object)))
        return values.astype(ADF_TYPES[kind]).reshape(shape[::-1])


@contextmanager
def open_tree(path: Path) -> Iterator[Node]:
    import h5py

    with open(path, "rb") as stream:
        if ADF_SIGNATURE in stream.read(32):
            with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
                yield _AdfNode(content, ROOT_POINTER)
        else:
            with h5py.File(path, "r") as file:
                yield _Hdf5Node(file)
