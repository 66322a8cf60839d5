"""The kernels on an NVIDIA GPU, through CuPy."""

import itertools
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, is_on_device, to_host
from ..base.constants import INERTIAL_BLOCKS, THREADS_PER_BLOCK, TRACER_BLOCKS
from ..base.job_layout import JOBS, WALK
from ..base.layout import Features
from ..errors import BackendError
from .base import Backend, Block, Parameters, Shape, as_particles, pack, pack_arguments, size_of
from .kernel_source import kernel_source

OPTIONS = ("--std=c++17", "--fmad=false")
JOB_BLOCKS = 8  # on each multiprocessor. A thread then takes several things, and adds up its sums before the warp does


def cuda_source(features: Features) -> str:
    return kernel_source(features, "launch_cuda.cu")


class CudaBackend(Backend):
    name = "cuda"
    budget = 1024  # of a warp in one launch: a desktop GPU kills one that lasts seconds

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
        self.device = cupy.cuda.Device()  # whichever the user's code makes current later
        self.processors: int = self.device.attributes["MultiProcessorCount"]
        self.modules: dict[str, Any] = {}
        self._kernels: dict[str, Any] = {}

    def specialise(self, features: Features) -> None:
        self.modules[WALK] = self._compile(cuda_source(features))
        self._kernels.clear()
        super().specialise(features)

    def _compile(self, source: str) -> Any:
        try:
            with self.device:
                module = self.cupy.RawModule(code=source, options=OPTIONS)
                module.compile()
        except Exception as error:  # CuPy's errors here have no narrower common base
            raise BackendError(
                f"CUDA could not compile or load the kernels: {error}\n"
                "A GPU older than Turing needs the cuda12 extra; cuda13 needs a driver for CUDA 13."
            ) from None
        return module

    def describe(self) -> str:
        name = self.cupy.cuda.runtime.getDeviceProperties(self.device.id)["name"].decode()
        return f"cuda, GPU {self.device.id} ({name})"

    def free_memory(self) -> float:
        with self.device:
            return float(self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes())

    def advance(self, parameters: Parameters, block: Block) -> None:
        """A launch ends after the budget's turns, so it may take several until every particle has had some."""
        resident = (INERTIAL_BLOCKS if self.features.inertial else TRACER_BLOCKS) * self.processors
        blocks, cursor = min(-(-size_of(block) // THREADS_PER_BLOCK), resident), self.zeros(1, np.uint64)
        structs = pack_arguments({**parameters, "shared": 1, "cursor": cursor}, block)
        self._launch(WALK, "advance", blocks, structs)
        while blocks == resident and to_host(cursor)[0] < size_of(block) and not self.asked_to_stop():
            self._launch(WALK, "advance", blocks, structs)

    def run(self, job: str, parameters: Parameters, block: Block, arguments: Parameters) -> None:
        module, struct = JOBS[job]
        if module not in self.modules:
            self.modules[module] = self._compile(kernel_source(Features(), module))
        blocks = min(-(-arguments["count"] // THREADS_PER_BLOCK), JOB_BLOCKS * self.processors)
        self._launch(module, job, blocks, (*pack_arguments(parameters, block), pack(struct, arguments)))

    def _launch(self, module: str, kernel: str, blocks: int, structs: tuple[Array, ...]) -> None:
        if blocks:
            raw = tuple(struct.view(f"V{struct.itemsize}") for struct in structs)  # CuPy is slow to look at members
            with self.device:
                if kernel not in self._kernels:
                    self._kernels[kernel] = self.modules[module].get_function(f"lt_{kernel}")
                self._kernels[kernel]((blocks,), (THREADS_PER_BLOCK,), raw)

    def upload(self, array: Any) -> Array:
        if not is_on_device(array):
            on_host = np.ascontiguousarray(array)
            on_host = on_host.view(np.uint8) if on_host.dtype.names else on_host  # CuPy has no arrays of records
            target = self.empty(on_host.shape, on_host.dtype)
            self.write(target, on_host)
            return target
        with array.device:
            source = self.cupy.ascontiguousarray(array)
        if source.device == self.device:
            return cast(Array, source)
        copy: Any = self.empty(source.shape, source.dtype)
        source.device.synchronize()
        with self.device:
            copy.data.copy_from_device_async(source.data, source.nbytes)
        return cast(Array, copy)

    def write(self, target: Any, values: Array) -> None:
        """Straight from pageable memory: ``cupy.asarray`` would leave a page-locked copy in its pool."""
        values = np.ascontiguousarray(values, target.dtype)
        assert target.flags.c_contiguous and target.shape == values.shape
        with self.device:
            target.data.copy_from_host(values.ctypes.data, values.nbytes)

    def empty(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        with self.device:
            return cast(Array, self.cupy.empty(shape, dtype))

    def zeros(self, shape: Shape, dtype: DTypeLike = np.float64) -> Array:
        with self.device:
            array = self.cupy.empty(shape, dtype)
            array.data.memset_async(0, array.nbytes)
        return cast(Array, array)

    def clear(self, array: Any) -> None:
        with self.device:
            array.data.memset_async(0, array.nbytes)

    def argsort(self, keys: Array) -> Array:
        with self.device:
            return cast(Array, self.cupy.argsort(keys))

    def new_block(self, count: int) -> Block:
        with self.device:
            return {name: self.cupy.empty(shape, dtype) for name, shape, dtype in self._block_arrays(count)}

    def select(self, block: Block, rows: Array) -> Block:
        chosen = self.new_block(len(rows))
        self._gather(block, chosen, count=len(rows), rows=rows)
        return chosen

    def join(self, blocks: list[Block]) -> Block:
        *starts, total = itertools.accumulate(map(size_of, blocks), initial=0)
        joined = self.new_block(total)
        for start, block in zip(starts, blocks, strict=True):
            self._gather(block, joined, count=size_of(block), first_place=start)
        return joined

    def _gather(self, source: Block, target: Block, **job: object) -> None:
        self.run("gather", {}, source, {"target": as_particles(target), "turn_rows": self.features.turn_rows, **job})
