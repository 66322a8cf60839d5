"""Stochastic particle tracking through unstructured CFD meshes, on GPUs and CPUs.

The names that `gpu_lagtrack` exports are the public interface; its submodules are not. Units are SI. Vectors are
`(n, 3)` NumPy arrays, and a scalar or one vector broadcasts. `__version__` is the release.

```python
import numpy as np

import gpu_lagtrack as lt

mesh = lt.Mesh.box(np.linspace(0, 10, 41), np.linspace(0, 2, 9), np.linspace(0, 2, 9))
flow = lt.Flow(mesh, velocity=(1, 0, 0), k=0.05, epsilon=0.01)
walls = dict.fromkeys(mesh.patches, "mirror") | {"xmax": "open"}
sim = lt.Simulation(flow, [lt.PatchSource("xmin", count=10_000)], boundaries=walls, keep_finished=True)
sim.run(until=5, dt=1)
sim.set_flow(lt.Flow(mesh, velocity=(2, 0, 0), k=0.05, epsilon=0.01))
sim.run(until=20, dt=15)
print(sim.counts.escaped, sim.finished.age.mean())
```
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base.resources import example_path
    from .errors import (
        BackendError,
        InputError,
        InterruptedRunError,
        LagtrackError,
        LagtrackWarning,
        LostParticlesError,
    )
    from .io.readers import read_flow, read_mesh, read_series
    from .io.seeds.file import read_seeds
    from .io.seeds.rates import read_rates
    from .mesh.boundaries import Absorb, Coupled, Periodic, Rebound, Stick
    from .mesh.mesh import Mesh
    from .problem.flow import Flow
    from .problem.inertia import Inertia
    from .problem.models import SimplifiedLangevin, WellMixed
    from .problem.rates import RateTable
    from .problem.rotation import RotatingZone
    from .problem.series import FlowSeries
    from .problem.sizes import LogNormal, RosinRammler, SizeList
    from .problem.sources import BoxSource, PatchSource, PointSource, Seeds, SphereSource, VolumeSource
    from .problem.tally import Tally
    from .results.results import Results, open_results
    from .simulation import Simulation
    from .study.case.loader import run_case
    from .study.runner import run_study
    from .tracking.particles import Counts, Finished, Particles
    from .version import __version__

__all__ = [
    "Absorb",
    "BackendError",
    "BoxSource",
    "Counts",
    "Coupled",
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
    "RateTable",
    "Rebound",
    "Results",
    "RosinRammler",
    "RotatingZone",
    "Seeds",
    "SimplifiedLangevin",
    "Simulation",
    "SizeList",
    "SphereSource",
    "Stick",
    "Tally",
    "VolumeSource",
    "WellMixed",
    "__version__",
    "example_path",
    "open_results",
    "read_flow",
    "read_mesh",
    "read_rates",
    "read_seeds",
    "read_series",
    "run_case",
    "run_study",
]

# The modules that define those names, lightest first. Each is imported when a name first needs it.
_MODULES = (
    "version base.resources errors mesh.boundaries mesh.mesh problem.flow problem.series problem.rates problem.models "
    "problem.sizes problem.inertia problem.sources problem.tally tracking.particles results.results "
    "simulation io.seeds.rates io.seeds.file io.readers study.runner study.case.loader"
)


def __getattr__(name: str) -> Any:
    for module in _MODULES.split() if name in __all__ else ():
        if name in (defined := vars(importlib.import_module(f".{module}", __name__))):
            return globals().setdefault(name, defined[name])
    raise AttributeError(f"module 'gpu_lagtrack' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
