"""The real CuPy, and the PTX that NVRTC makes, without a GPU.

`runtime` puts CuPy on two mock devices, `ptx` assembles its modules, and `emulator` runs them a warp at a time, with
every access checked. Not covered: the machine code, warps that truly run at once, and Thrust's sort.

In a script, `mock_gpu.plug_in()` must come before CuPy is imported.
"""

from .runtime import counts, has_real_gpu, install, kernels, last_launched, plug_in, unplug

__all__ = ["counts", "has_real_gpu", "install", "kernels", "last_launched", "plug_in", "unplug"]
