"""A mock CUDA runtime under the real CuPy: two devices, whose memory is the host's.

CuPy's compiled modules find the runtime's functions in a private table, `__pyx_capi__`, so its version is pinned.
There is no memory pool, so that the emulator knows where each array ends.
"""

import atexit
import ctypes
import functools
import os
import time
from collections import Counter

import numpy as np

from gpu_lagtrack.base.cache import cache_folder

from .assembler import Module
from .emulator import DeviceFaultError, library, run

DEVICES = 2
MEMORY = 4 * 10**9
MOST_THREADS = 1024
# By CUDA's numbers: threads in a block, shared memory, the warp, multiprocessors, their threads; compute capability.
ATTRIBUTES = {1: MOST_THREADS, 8: 49152, 10: 32, 16: 1, 39: 2048, 75: 8}
MINOR, MINORS = 76, (0, 9)  # of the compute capability: an A100 and an RTX 4090, for which the kernels differ
NO_DEVICE = 100
C_TYPES = {"intptr_t": ctypes.c_ssize_t, "size_t": ctypes.c_size_t, "unsigned int": ctypes.c_uint}
GATE = ctypes.PYFUNCTYPE(ctypes.c_uint64, ctypes.POINTER(ctypes.c_uint64))

counts = Counter()  # of launches, waits, copies and their bytes, modules, page-locked bytes, and seconds in the mock
kernels = Counter()  # launches, by name
last_launched = {}  # the assembled kernels, by name
_modules = []
_functions = []
_page_locked = {}
_kept = []  # what C holds pointers to
_state = {"device": 0, "is_plugged_in": False}


@functools.cache
def has_real_gpu():
    from cupy_backends.cuda.api import runtime

    try:
        return runtime.getDeviceCount() > 0
    except RuntimeError:
        return False


def plug_in():
    """From now on CuPy finds the mock devices. The counts start again."""
    install()
    import cupy

    cupy.cuda.set_allocator(None)
    cupy.cuda.thrust.argsort = _argsort
    _state["is_plugged_in"] = True
    _set_device(0)
    counts.clear()
    kernels.clear()


def unplug():
    _state["is_plugged_in"] = False


def _device_count():
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    if not _state["is_plugged_in"]:
        raise CUDARuntimeError(NO_DEVICE)
    return DEVICES


def _set_device(device):
    if not 0 <= device < DEVICES:
        raise DeviceFaultError(f"there is no device {device}")
    _state["device"] = device
    library().set_device(device)


def _free(address):
    if address and not library().release(address):
        raise DeviceFaultError("what is freed was not allocated")


def _is_on_device(address, size):
    starts_there = library().is_allocated(address, 1)
    if starts_there and not library().is_allocated(address, size):
        raise DeviceFaultError(f"illegal address: {size} bytes reach past an allocation")
    return starts_there


def _copy(target, source, size, *_, waits=True):
    way = {(True, False): "to device", (False, True): "to host"}.get(
        (_is_on_device(target, size), _is_on_device(source, size)), "on device"
    )
    counts.update({f"copies {way}": 1, f"bytes {way}": size, "waits": waits and way != "on device"})
    counts[f"most bytes {way}"] = max(counts[f"most bytes {way}"], size)
    ctypes.memmove(target, source, size)


def _copy_between_devices(target, _, source, __, size, *___):
    _copy(target, source, size)


def _fill(address, value, size, *_):
    if size and not _is_on_device(address, size):
        raise DeviceFaultError("illegal address: memset on the host")
    ctypes.memset(address, value, size)


def _lock_pages(size, _):
    memory = np.empty(size + 64, np.uint8)
    address = memory.ctypes.data + -memory.ctypes.data % 64
    _page_locked[address] = memory
    counts["page-locked bytes"] += size
    return address


def _unlock_pages(address):
    counts["page-locked bytes"] -= len(_page_locked.pop(address)) - 64


def _load_module(ptx):
    _modules.append(Module(ptx.rstrip(b"\0").decode()))
    counts["modules"] += 1
    return len(_modules)


def _get_function(module, name):
    _functions.append((_modules[module - 1].kernel(name), _state["device"]))
    return len(_functions)


def _launch(function, blocks, blocks_y, blocks_z, threads, threads_y, threads_z, shared, _, arguments, __):
    kernel, device = _functions[function - 1]
    if blocks < 1 or not 0 < threads <= MOST_THREADS or blocks_y * blocks_z * threads_y * threads_z != 1:
        raise DeviceFaultError(f"{kernel.name}: invalid configuration, {blocks} blocks of {threads} threads")
    if device != _state["device"]:
        raise DeviceFaultError(f"{kernel.name} was loaded on device {device}")
    parameters = bytearray(kernel.sizes["param"])
    pointers = (ctypes.c_void_p * len(kernel.parameters)).from_address(arguments)
    for pointer, (start, size) in zip(pointers, kernel.parameters, strict=True):
        parameters[start : start + size] = ctypes.string_at(pointer, size)
    counts["launches"] += 1
    kernels[kernel.name] += 1
    last_launched[kernel.name] = kernel
    run(kernel, blocks, threads, bytes(parameters), shared)


def _argsort(dtype, order, keys, _, shape):
    """Thrust comes as machine code, so NumPy stands in. Both sorts are stable."""
    (count,) = shape
    if not (_is_on_device(keys, count * dtype.itemsize) and _is_on_device(order, 8 * count)):
        raise DeviceFaultError("illegal address in a sort")
    counts["sorts"] += 1
    found = np.argsort(np.frombuffer(ctypes.string_at(keys, count * dtype.itemsize), dtype), kind="stable")
    ctypes.memmove(order, found.ctypes.data, found.nbytes)


def _wait(*_):
    counts["waits"] += 1


def _nothing(*_):
    return None


RUNTIME = {
    "malloc": lambda size: size and library().allocate(size, _state["device"]),
    "free": _free,
    "memcpy": _copy,
    "memcpyAsync": functools.partial(_copy, waits=False),
    "memcpyPeer": _copy_between_devices,
    "memcpyPeerAsync": _copy_between_devices,
    "memset": _fill,
    "memsetAsync": _fill,
    "hostAlloc": _lock_pages,
    "freeHost": _unlock_pages,
    "memGetInfo": lambda: (MEMORY, MEMORY),
    "pointerGetMemoryType": lambda address: 2 * library().is_allocated(address, 1),
    "getDevice": lambda: _state["device"],
    "setDevice": _set_device,
    "getDeviceCount": _device_count,
    "getDeviceProperties": lambda _: {"name": b"mock", "warpSize": 32},
    "deviceGetAttribute": lambda attribute, device: (
        MINORS[device] if attribute == MINOR else ATTRIBUTES.get(attribute, 0)
    ),
    "deviceGetPCIBusId": str,
    "deviceCanAccessPeer": lambda *_: 0,
    "driverGetVersion": lambda: 13000,
    "runtimeGetVersion": lambda: 13000,
    "streamIsCapturing": lambda _: 0,
    "eventCreate": lambda: 1,
    "eventCreateWithFlags": lambda _: 1,
    "eventQuery": lambda _: 0,
    **dict.fromkeys(("deviceSynchronize", "streamSynchronize", "eventSynchronize"), _wait),
    **dict.fromkeys(("_ensure_context", "_deviceEnsurePeerAccess", "eventRecord", "eventDestroy"), _nothing),
}
DRIVER = {
    "moduleLoadData": _load_module,
    "moduleGetFunction": _get_function,
    "moduleUnload": _nothing,
    "launchKernel": _launch,
    "funcGetAttribute": lambda attribute, _: MOST_THREADS * (attribute == 0),
    "ctxGetCurrent": lambda: 1 + _state["device"],
}


@functools.cache
def install():
    """Put the mock in place, with no device yet. CuPy must not have been imported."""
    from cupy_backends.cuda.api import driver, runtime

    has_real_gpu()  # while the real runtime can still be asked
    os.environ["CUPY_COMPILE_WITH_PTX"], os.environ["CUPY_ACCELERATORS"] = "1", ""
    os.environ["CUPY_CACHE_DIR"] = str(cache_folder() / "mock-gpu")
    for module, table in (runtime, RUNTIME), (driver, DRIVER):
        for name, function in table.items():
            module.__pyx_capi__[name] = _capsule(module.__pyx_capi__[name], function)
            setattr(module, name, function)
    atexit.register(library().close_gates)


def _capsule(original, function):
    """A pointer to a C function that has the original's signature, and calls this one."""
    signature = repr(original).split('"')[1]
    result, _, listed = signature.rstrip(")").partition("(")
    kinds = [kind for kind in listed.split(", ") if kind != "void" and "skip_dispatch" not in kind]
    returns_object = result.strip() == "PyObject *"

    def target(words):
        began = time.perf_counter()
        try:
            value = function(*(_argument(kind, words[k]) for k, kind in enumerate(kinds)))
        except BaseException as error:
            library().raise_at_gate(error)
            return 0
        counts["seconds"] += time.perf_counter() - began
        if returns_object:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
        return id(value) if returns_object else value

    gate, name = GATE(target), signature.encode()
    _kept.extend((gate, name))
    entrance = library().open_gate(gate, id(None) if returns_object else None, 2**64 - 1 if result == "int " else 0)
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    return new(("PyCapsule_New", ctypes.pythonapi))(entrance, name, None)


def _argument(kind, word):
    if kind == "PyObject *":
        return ctypes.cast(word, ctypes.py_object).value
    return C_TYPES.get(kind, ctypes.c_int)(word).value
