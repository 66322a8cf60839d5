"""The kernels on the host: compiled on first use, called from a pool of threads."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor, wait

from ..base.arrays import Array
from ..base.job_layout import JOBS, WALK
from ..base.layout import Features
from .base import Backend, Block, Parameters, pack, pack_arguments, size_of
from .compiler import load_library
from .kernel_source import kernel_source

POLL_SECONDS = 0.1
PARTICLES_PER_THREAD = 256  # fewer do not pay for a thread
ITEMS_PER_THREAD = 20_000  # of a job, likewise


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def host_source(features: Features) -> str:
    return kernel_source(features, "launch_host.cpp")


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self.threads = threads or available_cores()
        self.libraries: dict[str, ctypes.CDLL] = {}
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def specialise(self, features: Features) -> None:
        self.libraries[WALK] = load_library(host_source(features))
        super().specialise(features)

    def describe(self) -> str:
        return f"cpu, {self.threads} thread{'s' * (self.threads > 1)}"

    def advance(self, parameters: Parameters, block: Block) -> None:
        count = size_of(block)
        threads = min(self.threads, 1 + count // PARTICLES_PER_THREAD)
        structs = pack_arguments({**parameters, "shared": threads > 1}, block)
        cursor = ctypes.c_longlong(0)
        arguments = *map(_pointer, structs), ctypes.byref(cursor), ctypes.c_longlong(count)
        function = self.libraries[WALK].lt_advance
        if count < PARTICLES_PER_THREAD:
            function(*arguments)
            return
        running = []
        try:
            for _ in range(threads):
                running.append(self._pool().submit(function, *arguments))
            while wait(running, POLL_SECONDS).not_done and not self.asked_to_stop():
                pass
        finally:
            cursor.value = count  # after a stop the threads finish what they hold and stop
            wait(running)

    def _pool(self) -> ThreadPoolExecutor:
        """Kept, as starting a thread costs as much as thousands of sub-steps. A forked process needs its own."""
        if os.getpid() not in self._pools:
            self._pools[os.getpid()] = ThreadPoolExecutor(self.threads)
        return self._pools[os.getpid()]

    def run(self, job: str, parameters: Parameters, block: Block, arguments: Parameters) -> None:
        (module, struct), count = JOBS[job], arguments["count"]
        structs = *pack_arguments(parameters, block), pack(struct, arguments)
        function = getattr(self.library(module), f"lt_{job}")
        threads = min(self.threads, 1 + count // ITEMS_PER_THREAD)

        def run_part(part: int) -> None:
            function(*map(_pointer, structs), *(ctypes.c_longlong(count * k // threads) for k in (part, part + 1)))

        if threads == 1:
            run_part(0)
            return
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run_part, range(threads)))

    def library(self, module: str) -> ctypes.CDLL:
        if module not in self.libraries:
            self.libraries[module] = load_library(kernel_source(Features(), module))
        return self.libraries[module]


def _pointer(struct: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(struct.ctypes.data)
