"""The kernels on an NVIDIA GPU, through CuPy."""

from typing import Any

import numpy as np

from ..base.arrays import Array, is_on_device
from ..base.constants import THREADS_PER_BLOCK
from ..base.layout import Features
from ..errors import BackendError
from .base import Backend, Block, Kernel, Parameters, pack_arguments
from .kernel_source import kernel_source

OPTIONS = ("--std=c++17", "--fmad=false")


def cuda_source(features: Features) -> str:
    return kernel_source(features, "launch_cuda.cu")


class CudaBackend(Backend):
    name = "cuda"
    budget = 512  # a desktop GPU kills a launch that lasts seconds

    def __init__(self, device: int | None) -> None:
        try:
            import cupy
        except ImportError as error:
            raise BackendError(
                f"The cuda backend needs CuPy and an NVIDIA GPU ({error}). Install the package with its "
                "cuda13 or cuda12 extra, or use backend='cpu'."
            ) from None
        self.cupy: Any = cupy
        try:
            count = cupy.cuda.runtime.getDeviceCount()
            if count < 1:
                raise RuntimeError("no device is visible")
            if device is not None:
                cupy.cuda.Device(device % count).use()
        except RuntimeError as error:
            raise BackendError(
                f"The cuda backend found no usable GPU ({error}). Check the NVIDIA driver with nvidia-smi, "
                "or use backend='cpu'."
            ) from None

    def specialise(self, features: Features) -> None:
        try:
            module = self.cupy.RawModule(code=cuda_source(features), options=OPTIONS)
            self.kernels = {name: module.get_function(f"lt_{name}") for name in ("advance", "release", "rebase")}
        except Exception as error:  # CuPy's errors here have no narrower common base
            raise BackendError(
                f"CUDA could not compile or load the kernels: {error}\n"
                "A GPU older than Turing needs the cuda12 extra; cuda13 needs a driver for CUDA 13."
            ) from None
        super().specialise(features)

    def describe(self) -> str:
        device = self.cupy.cuda.Device().id
        return f"cuda, GPU {device} ({self.cupy.cuda.runtime.getDeviceProperties(device)['name'].decode()})"

    def launch(self, kernel: Kernel, parameters: Parameters, block: Block) -> None:
        grid = (-(-len(block["id"]) // THREADS_PER_BLOCK),)
        self.kernels[kernel](grid, (THREADS_PER_BLOCK,), pack_arguments({**parameters, "shared": 1}, block))

    def upload(self, array: Array) -> Array:
        if not is_on_device(array) and array.dtype.names:
            array = np.ascontiguousarray(array).view(np.uint8)  # CuPy has no arrays of records
        on_device: Array = self.cupy.ascontiguousarray(self.cupy.asarray(array))
        return on_device

    def free_memory(self) -> float:
        return float(self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes())
