"""What the benchmarks share."""

import copy
import functools
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpu_lagtrack as lt
from gpu_lagtrack.simulation import run_loop_of
from gpu_lagtrack.tracking.saved_state import SavedState

DATA = Path(os.environ.get("LAGTRACK_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
RUNS = [
    ("pitzDaily", 2.2e-4, 10),
    ("pitzDaily", 2.6e-3, 3),
    ("windAroundBuildings", 0.55, 10),
    ("windAroundBuildings", 5.5, 3),
]

warnings.filterwarnings("ignore", "Patches of unknown kind")
warnings.filterwarnings("ignore", "Particles bounce off")


@functools.cache
def outside_case(name: str) -> lt.Flow:
    return lt.read_flow(DATA / "openfoam" / name)


def isotropic(cells: int = 64) -> lt.Flow:
    nodes = 0.1 * np.arange(cells + 1)
    return lt.Flow(lt.Mesh.box(nodes, nodes, nodes), 0, sigma=1, timescale=1)


def timed(action: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def ratio_of(rounds: int, upper: Callable[[], float], lower: Callable[[], float]) -> float:
    """The median of an odd number of turns, two for each round and one more."""
    return float(np.median([upper() / lower() for _ in range(2 * rounds + 1)]))


class Rerun:
    """A simulation that can be timed again and again from its start, without another set-up."""

    def __init__(self, flow: lt.Flow | lt.FlowSeries, source: lt.VolumeSource, **settings) -> None:
        self.sim, self.start = lt.Simulation(flow, [source], **{"threads": 1, **settings}), SavedState()
        run_loop_of(self.sim).save(self.start)
        self.start.blocks = copy.deepcopy(list(self.start.blocks))

    def rewind(self) -> lt.Simulation:
        run_loop_of(self.sim).restore(copy.deepcopy(self.start))
        return self.sim

    def seconds(self, dt: float, steps: int, calls: int = 1) -> float:
        sim = self.rewind()
        return timed(lambda: [sim.run(dt * steps * (call + 1) / calls, dt) for call in range(calls)])

    def substep_seconds(self, dt: float, steps: int) -> float:
        return self.seconds(dt, steps) / self.sim.counts.substeps


def header() -> None:
    print("| measure | figure | target | met |\n|---|---|---|---|")


def row(measure: str, figure: str, target: str = "", met: bool | None = None) -> None:
    print(f"| {measure} | {figure} | {target} | {'' if met is None else 'yes' if met else 'NO'} |", flush=True)
