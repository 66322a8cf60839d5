"""What can be measured of the CUDA kernel without a GPU: registers, spills, and idle lanes."""

import re
from typing import NamedTuple

import numpy as np
from cuda.bindings import nvrtc

import gpu_lagtrack as lt
from gpu_lagtrack.backends.cuda import OPTIONS, CudaBackend, cuda_source
from gpu_lagtrack.base.layout import Features, Scheme

VARIANTS = {
    "tracer (default)": Features(),
    "tracer, 2-D": Features(flat=True),
    "tracer, laminar": Features(turbulent=False),
    "SimplifiedLangevin": Features(well_mixed=False),
    "cell-to-cell": Features(Scheme.CELL_TO_CELL),
    "with concentration": Features(tally=1),
    "with concentration and motion": Features(tally=2),
    "unsteady": Features(unsteady=True),
    "inertial": Features(inertial=True),
}


class Usage(NamedTuple):
    registers: int
    stack: int
    spills: int
    shared: int
    cubin: bytes


def compile_for(features: Features, architecture: int) -> Usage:
    """The backend's own source and options, plus the two that CuPy adds."""
    _, program = nvrtc.nvrtcCreateProgram(cuda_source(features).encode(), b"kernels.cu", 0, [], [])
    options = [
        text.encode()
        for text in (
            *OPTIONS,
            "-ftz=true",
            "--device-as-default-execution-space",
            f"-arch=sm_{architecture}",
            "--ptxas-options=-v",
        )
    ]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    if status or b"warning" in log:
        raise RuntimeError(log.decode())
    cubin = b" " * nvrtc.nvrtcGetCUBINSize(program)[1]
    nvrtc.nvrtcGetCUBIN(program, cubin)
    nvrtc.nvrtcDestroyProgram(program)
    report = log.decode().partition("properties for lt_advance")[2]
    patterns = r"Used (\d+) registers", r"(\d+) bytes stack", r"(\d+) bytes spill stores", r"(\d+) bytes smem"
    return Usage(*(int(re.findall(pattern, report)[0]) for pattern in patterns), cubin)


def idle_share(substeps: np.ndarray) -> float:
    """A warp runs until the slowest of its 32 threads is done."""
    warps = substeps[: len(substeps) // 32 * 32].reshape(-1, 32)
    return float(1 - warps.mean() / warps.max(axis=1).mean())


def main() -> None:
    from common import RUNS, outside_case

    print("| variant | registers, sm_80 / sm_90 | stack, bytes | spills, bytes | shared memory, kB a block |")
    print("|---|---|---|---|---|")
    for name, features in VARIANTS.items():
        a, b = (compile_for(features, architecture) for architecture in (80, 90))
        print(
            f"| {name} | {a.registers} / {b.registers} | {a.stack} / {b.stack} | "
            f"{a.spills} / {b.spills} | {a.shared / 1024:g} |"
        )

    print("\n| case, dt x steps | idle lanes, particles by id | sorted by cell, as launched |\n|---|---|---|")
    for name, dt, steps in RUNS:
        engine = lt.Simulation(outside_case(name), [lt.VolumeSource(10**6)], backend="cpu")._loop.engine
        (block,) = engine.store.blocks
        before = block["draws"].copy()
        engine.launch("advance", block, origin=0, dt=dt, until=dt * steps, budget=CudaBackend.budget)
        work = block["draws"] - before
        print(
            f"| {name}, {dt:g} x {steps} | {idle_share(work[np.argsort(block['id'])]):.0%} | {idle_share(work):.0%} |"
        )


if __name__ == "__main__":
    main()
