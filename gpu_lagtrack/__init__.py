"""Stochastic particle tracking through unstructured CFD meshes, on GPUs and CPUs."""

from .boundaries import Periodic, Rebound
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
from .results import Results, open_results
from .simulation import Simulation
from .sizes import LogNormal, RosinRammler, SizeList
from .sources import BoxSource, PatchSource, PointSource, Seeds, SphereSource, VolumeSource
from .study import example_path, run_case, run_study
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
