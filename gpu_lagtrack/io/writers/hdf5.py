"""The container of results and checkpoints: HDF5 with a kind, a format version and checksums."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, LagtrackError
from ..files import atomic, existing


@contextmanager
def writing(path: str | os.PathLike[str], kind: str, version: int, info: dict[str, Any]) -> Iterator[Any]:
    import h5py

    with atomic(path) as stream:
        # HDF5 cannot close a file after a failed write, so it must never see the failure.
        guarded = _DeferredErrors(stream)
        with h5py.File(guarded, "w", track_order=True) as file:
            file.attrs["format"], file.attrs["format_version"] = f"gpu-lagtrack {kind}", version
            put(file, {"info": np.frombuffer(json.dumps(info).encode(), np.uint8)})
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
        with h5py.File(existing(path), "r") as file:
            if file.attrs.get("format") != f"gpu-lagtrack {kind}":
                raise InputError(f"{path} is not a gpu-lagtrack {kind} file.")
            if (version := file.attrs["format_version"]) > newest:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to {newest}. Upgrade gpu-lagtrack."
                )
            yield file, json.loads(file["info"][()].tobytes())
    except LagtrackError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a {kind} file ({error}). Restore it from a copy."
        ) from None


def put(group: Any, arrays: Mapping[str, Array]) -> None:
    for name, values in arrays.items():
        group.create_dataset(name, data=values, fletcher32=values.size > 0)


def get(group: Any) -> dict[str, Array]:
    """Every array below a group, by its path."""
    arrays: dict[str, Array] = {}
    group.visititems(lambda name, item: arrays.update({name: item[()]}) if hasattr(item, "shape") else None)
    return arrays


def put_blocks(file: Any, name: str, blocks: Iterable[Mapping[str, Array]]) -> None:
    group = file.create_group(name)
    for number, block in enumerate(blocks):
        put(group.create_group(f"{number:06}"), block)
