"""Which backends work on this machine, how fast, and whether they agree."""

import time
from dataclasses import dataclass

import numpy as np

from ..backends import NAMES
from ..backends.cuda import CudaBackend
from ..backends.nvrtc import compile_for
from ..base.layout import Features
from ..base.resources import example_path
from ..errors import BackendError
from ..io.readers import read_flow
from ..problem.flow import Flow
from ..problem.sources import VolumeSource
from ..simulation import Simulation, run_loop_of

PARTICLES = {"cuda": 2_000_000, "cpu": 200_000, "numpy": 5_000}
AGREEMENT = 0.999  # of the particles must end within 1e-4 of their displacement


@dataclass(frozen=True)
class Diagnosis:
    backend: str
    healthy: bool | None  # None: not available
    detail: str


def examine() -> list[Diagnosis]:
    """Runs the example's flow on each backend, and compares each with the next simpler one."""
    flow, found = read_flow(example_path() / "flow"), []
    reference: Simulation | None = None
    for name in reversed(NAMES):
        try:
            sample = _simulation(flow, name, PARTICLES["numpy"]).run(10, 2)
            timed = _simulation(flow, name, PARTICLES[name])
        except BackendError as error:
            found.append(Diagnosis(name, None, str(error)))
            continue
        began = time.perf_counter()
        rate = timed.run(10, 2).counts.substeps / (time.perf_counter() - began)
        backend = run_loop_of(timed).engine.backend
        machine = backend.describe()
        detail = f"{machine}: {rate / 1e6:.3g} million sub-steps a second, {timed.counts.lost} lost"
        healthy = timed.counts.lost == 0
        if reference is not None:
            share = agreement(sample, reference)
            detail += f"; {share:.2%} of the trajectories agree with {reference.backend}"
            healthy &= share >= AGREEMENT
        if isinstance(backend, CudaBackend):
            detail += f"; {_registers(backend)}"
        found.append(Diagnosis(name, healthy, detail))
        reference = sample
    return found[::-1]


def _registers(backend: CudaBackend) -> str:
    """Of the kernels as they compile for this card. Spills cost speed, and nothing else."""
    architecture = int(backend.device.compute_capability)
    try:
        tracer, inertial = (compile_for(Features(inertial=each), architecture) for each in (False, True))
    except BackendError as error:
        return f"registers unknown: {error}"
    return (
        f"on sm_{architecture} a tracer takes {tracer.registers} registers and spills {tracer.spills} bytes, "
        f"an inertial particle {inertial.registers} and {inertial.spills}"
    )


def agreement(first: Simulation, second: Simulation) -> float:
    """The share of the active particles that end within 1e-4 of their displacement of each other."""
    a, b = first.particles, second.particles
    _, in_a, in_b = np.intersect1d(a.id, b.id, return_indices=True)
    gap = np.linalg.norm(a.position[in_a] - b.position[in_b], axis=1)
    return float(
        np.count_nonzero(gap <= 1e-4 * np.linalg.norm(a.displacement[in_a], axis=1)) / len(np.union1d(a.id, b.id))
    )


def _simulation(flow: Flow, backend: str, count: int) -> Simulation:
    return Simulation(flow, [VolumeSource(count)], seed=1, backend=backend)
