"""The container of results and checkpoints: HDF5 with a kind, a format version and checksums.

HDF5's own checksums leave its indexes out. So the user block at the head of the file holds a digest of all the rest.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, LagtrackError
from ..files import DAMAGE, atomic, existing

HEAD_BYTES, SEAL = 512, b"gpu-lagtrack sha256 "


def _head(stream: Any) -> bytes:
    stream.seek(HEAD_BYTES)
    return (SEAL + hashlib.file_digest(stream, "sha256").hexdigest().encode()).ljust(HEAD_BYTES, b"\0")


@contextmanager
def writing(path: str | os.PathLike[str], kind: str, version: int, info: dict[str, Any]) -> Iterator[Any]:
    with atomic(path) as stream:
        with _file_on(stream, track_order=True, userblock_size=HEAD_BYTES, libver=("v108", "v108")) as file:
            file.attrs["format"], file.attrs["format_version"] = f"gpu-lagtrack {kind}", version
            put(file, {"info": np.frombuffer(json.dumps(info).encode(), np.uint8)})
            yield file
        head = _head(stream)
        stream.seek(0)
        stream.write(head)


@contextmanager
def writing_plain(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Without a kind, a version or a digest: for other programs to read."""
    with atomic(path) as stream, _file_on(stream) as file:
        yield file


@contextmanager
def _file_on(stream: Any, **options: object) -> Iterator[Any]:
    """HDF5 cannot close a file after a failed write, so it must never see the failure."""
    import h5py

    guarded = _DeferredErrors(stream)
    with h5py.File(guarded, "w", **options) as file:
        yield file
    if guarded.error is not None:
        raise guarded.error


class _DeferredErrors:
    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            try:
                return getattr(self.stream, name)(*arguments) if self.error is None else 0
            except OSError as error:
                self.error = error
                return 0

        getattr(self.stream, name)
        return call


@contextmanager
def reading(path: str | os.PathLike[str], kind: str, newest: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The open file and its ``info``."""
    import h5py

    try:
        with open(existing(path), "rb") as stream:
            head = stream.read(HEAD_BYTES)
            is_sealed = not head.startswith(b"\x89HDF")  # format 1 has no user block
            is_whole = not is_sealed or head == _head(stream)
        with h5py.File(existing(path), "r") as file:
            if (version := file.attrs.get("format_version", 0)) > newest:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to {newest}. Upgrade gpu-lagtrack."
                )
            if not is_whole:
                raise ValueError("its content does not match its checksum")
            # Format 1 is not asked for its kind, which is a string in a heap on whose damage HDF5 hangs.
            found = file.attrs.get("format") if is_sealed else "results" if "mesh" in file else "checkpoint"
            if not version or str(found).removeprefix("gpu-lagtrack ") != kind:
                raise InputError(f"{path} is not a gpu-lagtrack {kind} file.")
            if not is_sealed:
                file.visititems(_check_index)
            yield file, json.loads(file["info"][()].tobytes())
    except LagtrackError:
        raise
    except (*DAMAGE, MemoryError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a {kind} file ({error}). Restore it from a copy."
        ) from None


def _check_index(name: str, item: Any) -> None:
    """A chunk that a damaged index has lost would read as zeros, and one with a damaged mask would go unchecked."""
    if getattr(item, "size", 0):
        if not (item.fletcher32 and item.dtype.isnative and item.dtype.kind in "iuf"):
            raise ValueError(f"the type of {name} is damaged")
        chunks = [item.id.get_chunk_info(number) for number in range(item.id.get_num_chunks())]
        count = math.prod(-(-size // step) for size, step in zip(item.shape, item.chunks, strict=True))
        places = {chunk.chunk_offset for chunk in chunks if all(np.less(chunk.chunk_offset, item.shape))}
        is_findable = all(item.id.read_direct_chunk(place)[0] == 0 for place in places)
        if len(places) != count or not is_findable:
            raise ValueError(f"the index of {name} is damaged")


def put(group: Any, arrays: Mapping[str, Array]) -> None:
    for name, values in arrays.items():
        is_blank = values.dtype.kind in "iu" and not values.any()  # as most high words are; unwritten, it reads as 0
        group.create_dataset(name, values.shape, values.dtype, None if is_blank else values, fletcher32=values.size > 0)


def get(group: Any) -> dict[str, Array]:
    """Every array below a group, by its path."""
    arrays: dict[str, Array] = {}
    group.visititems(lambda name, item: arrays.update({name: item[()]}) if hasattr(item, "shape") else None)
    return arrays


def put_blocks(file: Any, name: str, blocks: Iterable[Mapping[str, Array]]) -> None:
    group = file.create_group(name)
    for number, block in enumerate(blocks):
        put(group.create_group(f"{number:06}"), block)
