"""Stochastic particle tracking through unstructured CFD meshes, on GPUs and CPUs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .boundaries import Periodic, Rebound
    from .case.loader import run_case
    from .errors import (
        BackendError,
        InputError,
        InterruptedRunError,
        LagtrackError,
        LagtrackWarning,
        LostParticlesError,
    )
    from .flow import Flow, FlowSeries
    from .io.readers import read_flow, read_mesh, read_series
    from .io.seeds import read_seeds
    from .mesh.mesh import Mesh
    from .models import Inertia, SimplifiedLangevin, WellMixed
    from .particles import Counts, Finished, Particles
    from .resources import example_path
    from .results import Results, open_results
    from .simulation import Simulation
    from .sizes import LogNormal, RosinRammler, SizeList
    from .sources import BoxSource, PatchSource, PointSource, Seeds, SphereSource, VolumeSource
    from .study import run_study
    from .tallies import Tally
    from .version import __version__

__all__ = [
    "BackendError",
    "BoxSource",
    "Counts",
    "Finished",
    "Flow",
    "FlowSeries",
    "Inertia",
    "InputError",
    "InterruptedRunError",
    "LagtrackError",
    "LagtrackWarning",
    "LogNormal",
    "LostParticlesError",
    "Mesh",
    "Particles",
    "PatchSource",
    "Periodic",
    "PointSource",
    "Rebound",
    "Results",
    "RosinRammler",
    "Seeds",
    "SimplifiedLangevin",
    "Simulation",
    "SizeList",
    "SphereSource",
    "Tally",
    "VolumeSource",
    "WellMixed",
    "__version__",
    "example_path",
    "open_results",
    "read_flow",
    "read_mesh",
    "read_seeds",
    "read_series",
    "run_case",
    "run_study",
]

# The modules that define those names, lightest first. Each is imported when a name first needs it.
_MODULES = (
    "version resources errors boundaries mesh.mesh flow models sizes sources tallies particles results simulation "
    "io.seeds io.readers study case.loader"
)


def __getattr__(name: str) -> Any:
    for module in _MODULES.split() if name in __all__ else ():
        if name in (defined := vars(importlib.import_module(f".{module}", __name__))):
            return globals().setdefault(name, defined[name])
    raise AttributeError(f"module 'gpu_lagtrack' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
