"""What the driver asks of a backend, and the parts that the compiled ones share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base import checks
from ..base.arrays import Array, aligned_empty, aligned_zeros, to_host
from ..base.layout import PARAMETERS, PARTICLES, Features, Struct
from ..base.stops import StopRequest, never

Block = dict[str, Array]  # some particles: an array for each of layout.PARTICLE_FIELDS
Parameters = dict[str, Any]  # a value or an array for each member of a struct
Shape = int | tuple[int, ...]
FOR_REFERENCE = "locator"  # an entry of the parameters that is in no struct


class Backend(ABC):
    """Arrays live where the backend computes. Code above it only slices them, and leaves all else to these methods."""

    name: str
    budget = 2**12  # turns of one particle in one launch
    asked_to_stop: StopRequest = staticmethod(never)  # a long launch then leaves the particles it has not begun
    features = Features()

    def specialise(self, features: Features) -> None:
        self.features = features

    @abstractmethod
    def advance(self, parameters: Parameters, block: Block) -> None:
        """Move the block's particles in place, for the budget's turns at most."""

    @abstractmethod
    def run(self, job: str, parameters: Parameters, block: Block, arguments: Parameters) -> None:
        """Run one of ``job_layout.JOBS``. The block may be empty; ``arguments`` holds at least the ``count``."""

    def describe(self) -> str:
        return self.name

    def free_memory(self) -> float:
        return checks.host_memory()

    def upload(self, array: Array) -> Array:
        return np.ascontiguousarray(to_host(array))

    def write(self, target: Array, values: Array) -> None:
        """Host values, into a contiguous array of the same shape and type."""
        target[...] = values

    def empty(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        return aligned_empty(int(np.prod(shape)), dtype).reshape(shape)

    def zeros(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        return aligned_zeros(int(np.prod(shape)), dtype).reshape(shape)

    def new_block(self, count: int) -> Block:
        """Not yet filled."""
        return {name: self.empty(shape, dtype) for name, shape, dtype in self._block_arrays(count)}

    def _block_arrays(self, count: int) -> Iterator[tuple[str, Shape, str]]:
        for name, (dtype, width) in self.features.particle_fields().items():
            yield name, (width, count) if width > 1 else count, dtype

    def clear(self, array: Array) -> None:
        array.fill(0)

    def argsort(self, keys: Array) -> Array:
        """Stable."""
        return np.argsort(keys, kind="stable")

    def select(self, block: Block, rows: Array) -> Block:
        return select(block, rows)

    def join(self, blocks: list[Block]) -> Block:
        return join(blocks)


def size_of(block: Block) -> int:
    return len(block["id"]) if block else 0


def select(block: Block, rows: Array) -> Block:
    """On the host."""
    return {name: np.take(array, rows, axis=-1) for name, array in block.items()}


def join(blocks: list[Block]) -> Block:
    """On the host."""
    return {name: np.concatenate([block[name] for block in blocks], axis=-1) for name in blocks[0]}


def as_particles(block: Block) -> Parameters:
    return {**block, "count": size_of(block)}


def pack_arguments(parameters: Parameters, block: Block) -> tuple[Array, Array]:
    """The two structs that every kernel takes."""
    return pack(PARAMETERS, parameters), pack(PARTICLES, as_particles(block))


def pack(struct: Struct, values: Mapping[str, Any]) -> Array:
    """What is left out is zero, or a null pointer."""
    return np.array([_members(struct, values)], struct.dtype)


def _members(struct: Struct, values: Mapping[str, Any]) -> tuple[Any, ...]:
    members: dict[str, Any] = dict.fromkeys(struct.offsets, 0)
    members.update(values)
    members.pop(FOR_REFERENCE, None)
    for name in values.keys() & struct.pointers:
        array = values[name]
        assert array.flags.c_contiguous, name
        members[name] = array.ctypes.data if isinstance(array, np.ndarray) else array.data.ptr
    for name, part in struct.parts.items():
        members[name] = _members(part, values.get(name, {}))
    return tuple(members.values())
