"""What the driver asks of a backend, and the parts that the compiled ones share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ..base import checks
from ..base.arrays import Array, is_on_device, to_host
from ..base.layout import PARAMETERS, PARTICLES, Features, Struct
from ..base.stops import StopRequest, never

Kernel = Literal["advance", "release", "rebase"]
Block = dict[str, Array]  # some particles: an array for each of layout.PARTICLE_FIELDS
Parameters = dict[str, Any]  # a value or an array for each member of layout.PARAMETERS


class Backend(ABC):
    """Arrays live where the backend computes. NumPy's functions work on them in either place."""

    name: str
    budget = 2**12  # turns of one particle in one launch
    asked_to_stop: StopRequest = staticmethod(never)  # a long launch then leaves the particles it has not begun
    features: Features

    def specialise(self, features: Features) -> None:
        self.features = features

    @abstractmethod
    def launch(self, kernel: Kernel, parameters: Parameters, block: Block) -> None:
        """Run a kernel on every particle of the block, in place."""

    def describe(self) -> str:
        return self.name

    def upload(self, array: Array) -> Array:
        return np.ascontiguousarray(to_host(array))

    def free_memory(self) -> float:
        return checks.host_memory()


def pack_arguments(parameters: Parameters, block: Block) -> tuple[Array, Array]:
    """The two structs that every kernel takes."""
    return _pack(PARAMETERS, parameters), _pack(PARTICLES, {**block, "count": len(block["id"])})


def _pack(struct: Struct, values: Mapping[str, Any]) -> Array:
    packed = np.zeros(1, struct.dtype)
    for name, value in values.items():
        if name in struct.pointers:
            assert value.flags.c_contiguous, name
            packed[name] = value.data.ptr if is_on_device(value) else value.ctypes.data
        else:
            packed[name] = value
    return packed
