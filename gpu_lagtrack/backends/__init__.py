"""Three ways to run one algorithm, behind one small interface."""

import importlib.util
import logging

from ..base import checks
from ..base.layout import Features
from ..errors import BackendError, warn
from .base import Backend

NAMES = ("cuda", "cpu", "numpy")


def create(name: str, features: Features, threads: int | None = None, device: int | None = None) -> Backend:
    """The named backend, compiled for the features; ``auto`` takes the first that works."""
    if checks.choice("backend", name, ("auto", *NAMES)) == "auto":
        return _first_that_works(features, threads, device)
    backend: Backend
    if name == "cuda":
        from .cuda import CudaBackend

        backend = CudaBackend(device)
    elif name == "cpu":
        from .cpu import CpuBackend

        backend = CpuBackend(threads)
    else:
        from .numpy_backend import NumpyBackend

        backend = NumpyBackend()
    backend.specialise(features)
    logging.getLogger("gpu_lagtrack").info("Backend: %s", backend.describe())
    return backend


def _first_that_works(features: Features, threads: int | None, device: int | None) -> Backend:
    for name in NAMES[:-1]:
        if name == "cuda" and importlib.util.find_spec("cupy") is None:
            continue
        try:
            return create(name, features, threads, device)
        except BackendError as error:
            warn(f"Passing over the {name} backend. {error}")
    return create("numpy", features)
