"""Compile the CUDA kernels for a kind of card, without running them, and read what they need."""

import re
from typing import NamedTuple

from ..base.layout import Features
from ..errors import BackendError
from .cuda import OPTIONS, cuda_source

ADDED_BY_CUPY = "-ftz=true", "--device-as-default-execution-space"


class Compiled(NamedTuple):
    """The figures are those of the kernel that moves the particles; all but the registers in bytes."""

    registers: int
    stack: int
    spills: int
    shared: int
    cubin: bytes
    log: str


def compile_for(features: Features, architecture: int, more_options: tuple[str, ...] = ()) -> Compiled:
    """``architecture`` is the compute capability: 80 for 8.0."""
    cubin, log = compile_source(cuda_source(features), architecture, more_options)
    report = log.partition("properties for lt_advance")[2]
    patterns = r"Used (\d+) registers", r"(\d+) bytes stack", r"(\d+) bytes spill stores", r"(\d+) bytes smem"
    return Compiled._make([*(int(re.findall(pattern, report)[0]) for pattern in patterns), cubin, log])


def compile_source(source: str, architecture: int, more_options: tuple[str, ...] = ()) -> tuple[bytes, str]:
    """The machine code and the compiler's log."""
    try:
        from cuda.bindings import nvrtc

        _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernels.cu", 0, [], [])
    except (ImportError, RuntimeError) as error:
        raise BackendError(f"NVRTC does not load ({error}). Install the cuda13 or cuda12 extra.") from None
    try:
        options = *OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v", *more_options
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
        log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
        nvrtc.nvrtcGetProgramLog(program, log)
        if status:
            raise BackendError(
                f"NVRTC cannot compile for sm_{architecture}: {log.decode(errors='replace').strip(chr(0))[:2000]}\n"
                "A GPU older than Turing needs the cuda12 extra."
            )
        cubin = b" " * nvrtc.nvrtcGetCUBINSize(program)[1]
        nvrtc.nvrtcGetCUBIN(program, cubin)
        return cubin, log.decode(errors="replace")
    finally:
        nvrtc.nvrtcDestroyProgram(program)
