"""The cache folder, and the arrays that are kept in it so that a large mesh is prepared only once.

An entry is mapped into memory, so the processes of one machine share one copy. The first to ask for it prepares it
while the others wait. Whatever goes wrong with the folder or an entry costs only the time to prepare it again.
"""

import ast
import functools
import hashlib
import mmap
import os
import sys
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from ..errors import InputError
from .arrays import CACHE_LINE, Array

if sys.platform != "win32":
    import fcntl

Arrays = dict[str, Array]

FEWEST_CELLS = 20_000  # a smaller mesh is prepared in a fraction of a second
DEFAULT_GIGABYTES = 8.0
HEADER_BYTES = 4096
CHECKSUM_BYTES = 4
SUFFIX = ".arrays"
PREPARING = ("base", "mesh", "problem", "tables", "io/writers")  # the folders whose code makes entries


def cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("LAGTRACK_CACHE") or Path(base) / "gpu-lagtrack")


def most_bytes() -> float:
    """Of all entries together."""
    given = os.environ.get("LAGTRACK_CACHE_GB") or DEFAULT_GIGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e9
    raise InputError(f"LAGTRACK_CACHE_GB is '{given}'. Set it to a number of gigabytes, or to 0 to keep no meshes.")


def key_of(*inputs: object) -> str:
    """Of arrays, and of other things by their ``repr``."""
    state = hashlib.sha256(_own_code())
    for item in inputs:
        if isinstance(item, np.ndarray):
            state.update(f"{item.dtype}{item.shape}".encode())
            state.update(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data)
        else:
            state.update(f"<{item!r}>".encode())
    return state.hexdigest()[:40]


@functools.cache
def _own_code() -> bytes:
    """Another release, or another NumPy, may prepare otherwise."""
    package = Path(__file__).parents[1]
    files = sorted(file for name in PREPARING for file in (package / name).rglob("*.py"))
    return hashlib.sha256(b"".join([np.__version__.encode(), *(file.read_bytes() for file in files)])).digest()


def is_worth_keeping(cells: int) -> bool:
    return cells >= FEWEST_CELLS and sys.platform != "win32" and most_bytes() > 0


def kept(key: str | None, name: str, prepare: Callable[[], Arrays]) -> Arrays:
    """What ``prepare`` returns, which must follow from the key alone. Without a key nothing is kept."""
    if key is None:
        return prepare()
    path, prepare = cache_folder() / "meshes" / f"{key}-{name}{SUFFIX}", functools.cache(prepare)
    with suppress(OSError):
        if found := _read(path):
            return found
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                return _read(path) or _write(path, prepare()) or prepare()
            finally:
                path.with_suffix(".lock").unlink(missing_ok=True)
    return prepare()


def _read(path: Path) -> Arrays | None:
    with suppress(FileNotFoundError, ValueError), open(path, "rb") as file:
        fcntl.flock(file, fcntl.LOCK_SH)  # which lasts as long as the map, and keeps the entry from being dropped
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        if zlib.crc32(content[:-CHECKSUM_BYTES]).to_bytes(CHECKSUM_BYTES) != content[-CHECKSUM_BYTES:]:
            return None
        with suppress(OSError):
            os.utime(path)
        header = ast.literal_eval(bytes(content[:HEADER_BYTES]).decode().rstrip())
        return {name: np.ndarray(shape, descr_to_dtype(kind), content, at) for name, kind, shape, at in header}
    return None


def _write(path: Path, arrays: Arrays) -> Arrays | None:
    """Returns the entry as it is read back, if there was room for it."""
    sizes = [-(-array.nbytes // CACHE_LINE) * CACHE_LINE for array in arrays.values()]
    starts = np.cumsum([HEADER_BYTES, *sizes]).tolist()
    if not _make_room(path.parent, starts[-1] + CHECKSUM_BYTES):
        return None
    header = [
        (name, dtype_to_descr(a.dtype), a.shape, at) for (name, a), at in zip(arrays.items(), starts, strict=False)
    ]
    partial, checksum = path.with_name(f"{os.getpid()}-{os.urandom(4).hex()}{SUFFIX}"), 0
    try:
        with open(partial, "wb") as file:
            for piece in _pieces(repr(header).encode().ljust(HEADER_BYTES), arrays.values()):
                file.write(piece)
                checksum = zlib.crc32(piece, checksum)
            file.write(checksum.to_bytes(CHECKSUM_BYTES))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return _read(path)


def _pieces(header: bytes, arrays: Iterable[Array]) -> Iterable[bytes | memoryview]:
    assert len(header) == HEADER_BYTES
    yield header
    for array in arrays:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        yield bytes(-array.nbytes % CACHE_LINE)


def _make_room(folder: Path, needed: int) -> bool:
    """Drop the entries that were used longest ago, but none that is in use."""
    if needed > most_bytes():
        return False
    entries = []
    for path in folder.glob(f"*{SUFFIX}"):
        with suppress(FileNotFoundError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    excess = sum(size for _, size, _ in entries) + needed - most_bytes()
    for _, size, path in sorted(entries):
        if excess > 0:
            with suppress(OSError), open(path, "r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
                excess -= size
    return excess <= 0
