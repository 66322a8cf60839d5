"""The kernels on the host: compiled on first use, called from a pool of threads."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor, wait

from ..base.layout import Features
from .base import Backend, Block, Kernel, Parameters, pack_arguments
from .compiler import load_library
from .kernel_source import kernel_source

POLL_SECONDS = 0.1
PARTICLES_PER_THREAD = 256  # fewer do not pay for a thread


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def host_source(features: Features) -> str:
    return kernel_source(features, "launch_host.cpp")


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self.threads = threads or available_cores()

    def specialise(self, features: Features) -> None:
        self.library = load_library(host_source(features))
        super().specialise(features)

    def describe(self) -> str:
        return f"cpu, {self.threads} thread{'s' * (self.threads > 1)}"

    def launch(self, kernel: Kernel, parameters: Parameters, block: Block) -> None:
        count = len(block["id"])
        threads = min(self.threads, 1 + count // PARTICLES_PER_THREAD) if kernel == "advance" else 1
        structs = pack_arguments({**parameters, "shared": threads > 1}, block)
        cursor = ctypes.c_longlong(0)
        pointers = [ctypes.c_void_p(struct.ctypes.data) for struct in structs]
        arguments = *pointers, ctypes.byref(cursor), ctypes.c_longlong(count)
        function = getattr(self.library, f"lt_{kernel}")
        if kernel != "advance" or count < PARTICLES_PER_THREAD:
            function(*arguments)
            return
        with ThreadPoolExecutor(threads) as pool:
            try:
                running = [pool.submit(function, *arguments) for _ in range(threads)]
                while wait(running, POLL_SECONDS).not_done and not self.asked_to_stop():
                    pass
            finally:
                cursor.value = count  # after a stop the threads finish what they hold and stop
