"""What a run costs besides tracking: releases, many sources and probes, new flows, the start, and the host's share.

Costs are in tracer sub-steps on the same mesh and one thread, timed in turns with them.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
from common import DATA, Rerun, header, outside_case, ratio_of, row, timed

import gpu_lagtrack as lt
from gpu_lagtrack.backends.cuda import CudaBackend
from gpu_lagtrack.simulation import run_loop_of
from gpu_lagtrack.tracking import particle_blocks

WIND = "windAroundBuildings"
ROUNDS = 5
SETTINGS = {"backend": "cpu", "threads": 1}


def in_substeps(tracers: Rerun, seconds: Callable[[], float]) -> float:
    return ratio_of(ROUNDS, seconds, partial(tracers.substep_seconds, 5.5, 1))


def releases() -> None:
    flow, count, later = outside_case(WIND), 1_000_000, {"start": 1}
    tracers = Rerun(flow, lt.VolumeSource(1e5), **SETTINGS)
    sources = {
        "a point": lt.PointSource((20, 90, 10), count, **later),
        "a sphere": lt.SphereSource((20, 90, 10), 8, count, **later),
        "a patch": lt.PatchSource("inlet", count, **later),
        "the volume": lt.VolumeSource(count, **later),
        "a box with 2% of fluid": lt.BoxSource((10, 70, -490), (60, 120, 10), count, **later),
    }
    for name, source in sources.items():
        run = Rerun(flow, source, **SETTINGS)
        cost = in_substeps(tracers, lambda run=run: timed(run_loop_of(run.rewind()).engine.release, 1) / count)
        row(f"a release from {name}", f"{cost:.1f} sub-steps", "5", cost <= 5)


def many() -> None:
    flow, count = lt.read_flow(lt.example_path() / "flow"), 500_000
    points = np.random.default_rng(0).uniform((-31, 0, 11), (-29, 2, 13), (10_000, 3))

    def seconds(sources: int, probes: int) -> float:
        stacks = [lt.PointSource(point, count // sources, rate=1, end=100) for point in points[:sources]]
        tally = lt.Tally(probes={str(number): point for number, point in enumerate(points[:probes])})
        return timed(lambda: lt.Simulation(flow, stacks, tally=tally, **SETTINGS).run(100, 20, every=20).results())

    one, sources, probes = np.transpose([(seconds(1, 1), seconds(10_000, 1), seconds(1, 10_000)) for _ in range(3)])
    for name, times in ("sources", sources), ("probes", probes):
        ratio = np.median(times / one)
        row(f"500,000 particles with 10,000 {name}, over one", f"{ratio:.2f}", "about 1", ratio < 1.25)


def new_flows() -> None:
    wind = outside_case(WIND)
    stresses = wind.changed(k=None, stress=np.outer(wind.k, [0.4, 0.6, 1, 0, 0.2, 0]))
    turning = wind.with_rotating([lt.RotatingZone(0.01, center=(100, 100, 0), radius=60)])
    sublayers = {"inertia": lt.Inertia(1000), "boundaries": {"ground": "stick", "buildings": "stick"}}
    runs = {
        "constant": {
            "the flow as it is": (wind, {}),
            "a rotating zone": (turning, {}),
            "sublayer walls": (wind, sublayers),
            "stresses": (stresses, {}),
            "the Langevin model": (wind, {"model": lt.SimplifiedLangevin()}),
        },
        "linear": {"with fluxes": (wind, {}), "without fluxes": (wind.changed(flux=None), {})},
    }
    for interpolation, variants in runs.items():
        common = SETTINGS | {"interpolation": interpolation}
        tracers = Rerun(wind, lt.VolumeSource(1e5), **common)
        for name, (flow, settings) in variants.items():
            source = lt.VolumeSource(1, diameter=1e-6 if "inertia" in settings else None)
            seconds = partial(timed, lt.Simulation(flow, [source], **common, **settings).set_flow, flow)
            seconds()  # compiles, and makes the mesh's tables
            cost = in_substeps(tracers, seconds) / wind.mesh.n_cells
            target = () if flow.flux is None else ("3", cost <= 3)
            row(f"`set_flow`, `{interpolation}`, {name}", f"{cost:.1f} sub-steps a cell ({seconds():.2f} s)", *target)


START = f"""
import gpu_lagtrack as lt
lt.Simulation(lt.read_flow({str(DATA / "openfoam" / WIND)!r}), [lt.VolumeSource(1e5)], backend="cpu")
"""


@contextmanager
def python_with_an_empty_cache() -> Iterator[Callable[..., object]]:
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "check": True,
            "capture_output": True,
            "cwd": folder,
            "env": os.environ | {"LAGTRACK_CACHE": folder},
        }
        yield lambda *arguments: subprocess.run([sys.executable, *map(str, arguments)], **settings)


def start() -> None:
    with python_with_an_empty_cache() as python:
        first, *later = (timed(python, "-c", START) for _ in range(1 + ROUNDS))
    again = np.median(later)
    row("from the shell to tracking: first, and from the cache", f"{first:.1f} s; {again:.1f} s", "1.5 s", again <= 1.5)


def init_case() -> None:
    def processor_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    with python_with_an_empty_cache() as python:
        python("-m", "gpu_lagtrack", "init", DATA / "openfoam" / WIND)
        used = [processor_seconds()]
        for _ in range(2):
            python("-m", "gpu_lagtrack", "run", "case.toml", "--overwrite")
            used.append(processor_seconds())
    first, again = np.diff(used)
    row("processor time of the case that `init` writes: first, and from the cache", f"{first:.1f} s; {again:.1f} s")


def budget(count: int = 10**8, block: int = 16) -> None:
    """The cuda backend on the mock GPU, with as many blocks as ``count`` particles fill, but small ones.

    The host does nothing for a single particle, so its time is that of the large run. The time in the mock, which
    stands for the driver and the card, is taken off. A full block needs several launches where a small one needs one:
    the others are charged as in a run whose launches are cut to one turn.
    """
    from gpu_kernel import RUNS, plume
    from gpu_model import CARDS, Trace, mock_gpu

    def on_the_host(action: Callable[[], object]) -> tuple[float, int]:
        mock_gpu.counts.clear()
        return timed(action) - mock_gpu.counts["seconds"], mock_gpu.counts["launches"]

    small = count * block // particle_blocks.BLOCK_SIZE
    traces = {name: Trace(*RUNS["the README's plume"], card) for name, card in CARDS.items()}
    mock_gpu.plug_in()
    with mock.patch.object(particle_blocks, "BLOCK_SIZE", block):
        plume(10 * block).run(200, 20).results()  # compiles
        sim = plume(small)
        whole, launches = on_the_host(lambda: sim.run(200, 20).results())
    with mock.patch.object(CudaBackend, "budget", 1):
        crowd = lt.Simulation(
            lt.read_flow(lt.example_path() / "flow"), [lt.VolumeSource(5000)], tally=lt.Tally(), backend="cuda"
        )
        seconds, repeats = on_the_host(partial(crowd.run, 1, 1))
    substeps = sim.counts.substeps / small * count
    for name, trace in traces.items():
        more = round(substeps / trace.substeps_a_launch)
        host, kernel = whole + more * seconds / repeats, substeps / trace.ceiling
        share = host / (host + kernel)
        figure = (
            f"host {host:.2f} s for {launches + more} launches, measured; kernel {kernel:.1f} s, modelled: {share:.0%}"
        )
        row(f"the README's plume of {count:.0e} particles, {name}", figure, "under 20%", share < 0.2)


PARTS = {"releases": releases, "many": many, "set-flow": new_flows, "start": start, "init": init_case, "budget": budget}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    header()
    for part in parser.parse_args().only:
        PARTS[part]()


if __name__ == "__main__":
    main()
