"""The emulator's library, compiled on first use into the kernels' cache."""

import ctypes
import functools
import re
from ctypes import c_bool, c_char_p, c_int, c_int64, c_uint64, c_void_p, py_object
from pathlib import Path

from gpu_lagtrack.backends.compiler import load_library

SOURCES = "machine.h", "operations.h", "emulator.cpp", "gates.cpp"
FLAGS = "-O2", "-fexceptions", "-fno-strict-aliasing", "-frounding-math"
SIGNATURES = {
    "launch": (c_char_p, c_void_p),
    "find_operation": (c_void_p, c_char_p),
    "allocate": (c_uint64, c_uint64, c_int),
    "release": (c_bool, c_uint64),
    "is_allocated": (c_bool, c_uint64, c_uint64),
    "set_device": (None, c_int),
    "open_gate": (c_void_p, c_void_p, c_void_p, c_uint64),
    "raise_at_gate": (None, py_object),
    "close_gates": (None,),
}


class DeviceFaultError(RuntimeError):
    """What would be a CUDA error on a GPU, or would go unnoticed there."""


class Launch(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("code", "constants", "parameters")),
        *((name, c_int64) for name in ("instructions", "registers", "parameter_bytes", "shared_bytes", "local_bytes")),
        *((name, c_int64) for name in ("blocks", "threads")),
    )


@functools.cache
def library():
    source = "".join((Path(__file__).parent / name).read_text() for name in SOURCES)
    compiled = load_library(re.sub(r'#include ".*"|#pragma once', "", source), FLAGS)
    held = ctypes.PyDLL(compiled._name)  # the gates call Python, so the interpreter's lock is kept
    for name, (result, *arguments) in SIGNATURES.items():
        getattr(held, name).restype, getattr(held, name).argtypes = result, arguments
    return held


def run(kernel, blocks, threads, parameters, dynamic_shared=0):
    """Launch an assembled kernel, with the bytes of its parameters."""
    launch = Launch(
        kernel.code.ctypes.data,
        kernel.constants.ctypes.data,
        ctypes.cast(c_char_p(parameters), c_void_p),
        len(kernel.code),
        len(kernel.constants),
        len(parameters),
        kernel.shared_bytes + dynamic_shared,
        kernel.local_bytes,
        blocks,
        threads,
    )
    if fault := library().launch(ctypes.byref(launch)):
        raise DeviceFaultError(f"{kernel.name}: {fault.decode()}")
