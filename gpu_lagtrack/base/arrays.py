"""Small array helpers, for ragged lists above all."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Upload = Callable[[Array], Array]  # to where a backend computes

CACHE_LINE = 64


def dot(a: Array, b: Array) -> Array:
    """Scalar products along the last axis, added in the kernels' order."""
    product: Array = a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]
    return product


def cross(a: Array, b: Array) -> Array:
    """Along the last axis. Each component of the result is contiguous, which keeps later steps fast."""
    parts = [a[..., i - 2] * b[..., i - 1] - a[..., i - 1] * b[..., i - 2] for i in range(3)]
    return np.moveaxis(np.stack(parts), 0, -1)


def outer(a: Array, b: Array) -> Array:
    """The matrices ``a b'`` of rows of vectors."""
    product: Array = a[..., :, None] * b[..., None, :]
    return product


def rotate(matrices: Array, vectors: Array) -> Array:
    """Each vector times its own matrix, or times one for all; the matrices need not be rotations."""
    product: Array = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def inverse_and_determinant(matrices: Array) -> tuple[Array, Array]:
    """Of 3 x 3 matrices, several times faster than LAPACK. The inverse of a singular one is meaningless."""
    rows = np.ascontiguousarray(np.moveaxis(matrices, 0, 2)).transpose(0, 2, 1)
    columns = [cross(rows[k - 2], rows[k - 1]) for k in range(3)]
    determinant = dot(rows[0], columns[0])
    return np.stack(columns, axis=2) / np.where(determinant == 0, 1, determinant)[:, None, None], determinant


def take_vectors(vectors: Array, rows: Array) -> Array:
    """``vectors[rows]``, with each component contiguous."""
    return np.moveaxis(np.stack([vectors[:, axis][rows] for axis in range(3)]), 0, -1)


def norm(a: Array) -> Array:
    length: Array = np.sqrt(dot(a, a))
    return length


def unit(a: Array) -> Array:
    """Unit vectors; a zero vector stays zero."""
    length = norm(a)
    direction: Array = a * (1 / np.where(length > 0, length, 1))[..., None]
    return direction


def offsets_of(counts: Array) -> Array:
    """Where each list starts in a flat array, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def expand(starts: Array, counts: Array) -> tuple[Array, Array]:
    """For the ranges ``start ... start + count``: each element's range number, and the element."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) + (starts - offsets_of(counts)[:-1])[row]


def next_in_ring(values: Array, offsets: Array) -> Array:
    """For lists laid end to end: each element's successor, the first following the last."""
    following = np.roll(values, -1)
    following[offsets[1:] - 1] = values[offsets[:-1]]
    return following


def sum_by(group: Array, values: Array, size: int) -> Array:
    """Sum scalars, rows or matrices by their group number."""
    if values.ndim == 1:
        return np.bincount(group, weights=values, minlength=size)
    return np.stack([sum_by(group, values[:, i], size) for i in range(values.shape[1])], axis=1)


def sum_of_outer(group: Array, a: Array, b: Array, size: int) -> Array:
    """``sum_by(group, outer(a, b), size)``, without the large array."""
    first, second = np.ascontiguousarray(a.T), np.ascontiguousarray(b.T)
    return np.stack([sum_by(group, x * y, size) for x in first for y in second], axis=1).reshape(size, 3, 3)


def partition_points(counts: Array, is_before: Callable[[Array], Array]) -> Array:
    """Many bisections at once: the first of ``count`` places at which ``is_before`` fails, or the count."""
    first, left = np.zeros_like(counts), counts.copy()
    while (half := left // 2).any():
        first += half * is_before(first + np.maximum(half - 1, 0))
        left -= half
    return np.asarray(first + is_before(first))


def chunks(total: int, size: int) -> Iterator[slice]:
    """Slices that keep temporary arrays small enough for the cache."""
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def aligned_zeros(count: int, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line."""
    return _aligned(np.zeros, count, dtype)


def aligned_empty(count: int, dtype: DTypeLike) -> Array:
    return _aligned(np.empty, count, dtype)


def _aligned(allocate: Callable[[int, DTypeLike], Array], count: int, dtype: DTypeLike) -> Array:
    size = count * np.dtype(dtype).itemsize
    raw = allocate(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype)


def format_point(point: Array) -> str:
    return "(" + ", ".join(f"{value:.9g}" for value in point) + ")"


def is_on_device(array: object) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def to_host(values: Any) -> Array:
    return np.asarray(values.get() if is_on_device(values) else values)


def beside(*arrays: Any) -> AbstractContextManager[Any]:
    """A context in which CuPy computes on the device of the first of these that is a CuPy array."""
    devices = [
        array.device for array in arrays if is_on_device(array) and hasattr(getattr(array, "device", None), "use")
    ]
    return devices[0] if devices else nullcontext()
