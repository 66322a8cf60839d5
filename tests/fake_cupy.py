"""A strict stand-in for CuPy, so that the cuda backend's own code runs without a GPU.

Its arrays refuse to mix with host arrays and know only the operations listed here. Its modules
compile the real CUDA source for the host and run the `__global__` functions over the launch grid.
"""

import ctypes
import re
import weakref
from collections import Counter
from types import SimpleNamespace

import numpy as np

from gpu_lagtrack.backends.compiler import load_library
from gpu_lagtrack.base import constants, layout

FUNCTIONS = {
    "argsort",
    "bincount",
    "broadcast_to",
    "concatenate",
    "empty_like",
    "flatnonzero",
    "stack",
    "take",
    "where",
    "zeros_like",
}
METHODS = {"any", "argmax", "astype", "copy", "max", "reshape", "sum", "view"}
OPTIONS = {"--std=c++17", "--fmad=false"}

traffic = Counter()  # bytes "to_device" and "to_host", and "launches"
_live = weakref.WeakValueDictionary()


def _unwrap(value):
    if isinstance(value, ndarray):
        return value._array
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return value


def _wrap(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, array):
        if array.dtype.kind not in "biuf":
            raise ValueError(f"Unsupported dtype {array.dtype}")
        self._array = array
        _live[id(self)] = self

    shape = property(lambda self: self._array.shape)
    ndim = property(lambda self: self._array.ndim)
    dtype = property(lambda self: self._array.dtype)
    flags = property(lambda self: self._array.flags)
    T = property(lambda self: ndarray(self._array.T))
    data = property(lambda self: SimpleNamespace(ptr=self._array.ctypes.data))
    __cuda_array_interface__ = property(lambda self: {"version": 3})

    def get(self):
        traffic["to_host"] += self._array.nbytes
        return self._array.copy()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        assert method == "__call__", method
        return _wrap(ufunc(*_unwrap(inputs), **{key: _unwrap(value) for key, value in keywords.items()}))

    def __array_function__(self, function, _, arguments, keywords):
        assert function.__name__ in FUNCTIONS, function.__name__
        return _wrap(function(*_unwrap(arguments), **{key: _unwrap(value) for key, value in keywords.items()}))

    def __getattr__(self, name):
        if name not in METHODS:
            raise AttributeError(name)
        return lambda *arguments, **keywords: _wrap(getattr(self._array, name)(*arguments, **keywords))

    def __getitem__(self, key):
        return _wrap(self._array[_unwrap(key)])

    def __setitem__(self, key, value):
        self._array[_unwrap(key)] = _unwrap(value)

    def __len__(self):
        return len(self._array)

    def __iter__(self):
        return map(_wrap, self._array)

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())


def asarray(values):
    if isinstance(values, ndarray):
        return values
    traffic["to_device"] += np.asarray(values).nbytes
    return ndarray(np.array(values))


def ascontiguousarray(values):
    return ndarray(np.ascontiguousarray(values._array))


SHIM = """
#include <assert.h>
#include <math.h>
#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __grid_constant__
#define __shared__ static
struct int4 { int x, y, z, w; } __attribute__((may_alias));
static struct { unsigned x; } threadIdx, blockIdx, blockDim;
template <class T> T __ldg(const T* p) { return *p; }
template <class To, class From> To cast_bits(From v) { To r; __builtin_memcpy(&r, &v, sizeof r); return r; }
unsigned long long atomicAdd(unsigned long long* to, unsigned long long v) { return (*to += v) - v; }
#define __fma_rn __builtin_fma
#define __fmaf_rn __builtin_fmaf
#define __float_as_int cast_bits<int, float>
#define __double_as_longlong cast_bits<long long, double>
#define __int_as_float cast_bits<float, int>
#define __hiloint2double(high, low) cast_bits<double>((unsigned long long)unsigned(high) << 32 | unsigned(low))
"""
LAUNCHER = """
extern "C" void launch_{name}(unsigned blocks, unsigned threads, void** arguments) {{
  blockDim.x = threads;
  for (blockIdx.x = blocks; blockIdx.x-- > 0;)
    for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) {name}({arguments});
}}
extern "C" long size_{name}(int k) {{ const long sizes[] = {{{sizes}}}; return sizes[k]; }}
"""
KERNEL = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\([^)]*\))?\s*(\w+)\(([^)]*)\)')


class RawModule:
    def __init__(self, *, code, options=()):
        if not isinstance(options, tuple) or not set(options) <= OPTIONS or '#include "' in code:
            raise TypeError("options must be a tuple of known flags, and the code one string")
        self.types = {
            name: [part.split()[-2] for part in signature.split(",")] for name, signature in KERNEL.findall(code)
        }
        launchers = [
            LAUNCHER.format(
                name=name,
                arguments=", ".join(f"*({kind}*)arguments[{k}]" for k, kind in enumerate(types)),
                sizes=", ".join(f"sizeof({kind})" for kind in types),
            )
            for name, types in self.types.items()
        ]
        self.library = load_library(
            "\n".join([SHIM, "#pragma GCC visibility push(hidden)", code, "#pragma GCC visibility pop", *launchers])
        )

    def get_function(self, name):
        types = self.types[name]

        def launch(grid, block, arguments):
            (blocks,), (threads,) = grid, block
            if not (isinstance(arguments, tuple) and len(arguments) == len(types)):
                raise TypeError(f"{name} takes a tuple of {len(types)} arguments")
            if not (0 < blocks < 2**31 and 0 < threads <= constants.THREADS_PER_BLOCK):
                raise RuntimeError("CUDA_ERROR_INVALID_VALUE")
            for k, (kind, argument) in enumerate(zip(types, arguments, strict=True)):
                _check_struct(kind, argument, getattr(self.library, f"size_{name}")(k))
            traffic["launches"] += 1
            pointers = (ctypes.c_void_p * len(types))(*(argument.ctypes.data for argument in arguments))
            getattr(self.library, f"launch_{name}")(blocks, threads, pointers)

        return launch


def _check_struct(kind, argument, size):
    struct = getattr(layout, kind.upper())
    if (
        type(argument) is not np.ndarray
        or argument.size != 1
        or argument.dtype != struct.dtype
        or not argument.nbytes == size <= 4096
    ):
        raise TypeError(f"a {kind} goes by value as a structured array of size one")
    on_device = {array._array.ctypes.data for array in list(_live.values())}
    for field in struct.pointers:
        if argument[field][0] and int(argument[field][0]) not in on_device:
            raise RuntimeError(f"CUDA_ERROR_ILLEGAL_ADDRESS: {kind}.{field} does not point to device memory")


class Device:
    id = 0

    def __init__(self, number=None):
        self.number = number

    def use(self):
        if not 0 <= self.number < cuda.runtime.getDeviceCount():
            raise RuntimeError("cudaErrorInvalidDevice")
        Device.id = self.number


cuda = SimpleNamespace(
    Device=Device,
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda device: {"name": b"stand-in"},
        memGetInfo=lambda: (4 * 10**9, 8 * 10**9),
    ),
)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)
