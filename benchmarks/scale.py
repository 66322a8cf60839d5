"""Memory, set-up time, start-up, MPI and batches. Each figure comes from a fresh process (Linux)."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import DATA, header, isotropic, outside_case, row, timed

import gpu_lagtrack as lt


def memory(name: str) -> int:
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def one_and_all_ranks() -> dict[str, float]:
    """In turns within one job, so that both see the same machine."""
    from mpi4py import MPI

    def seconds(comm: object) -> float:
        sim = lt.Simulation(outside_case("pitzDaily"), [lt.VolumeSource(3e5)], backend="cpu", threads=1, comm=comm)
        return timed(sim.run, 7.8e-3, 2.6e-3)

    world, gains = MPI.COMM_WORLD, []
    for _ in range(9):
        alone = seconds(None) if world.rank == 0 else 0
        arrived = world.Ibarrier()
        while not arrived.Test():
            time.sleep(0.01)  # a blocking wait would keep the other core busy
        gains.append(alone / seconds(world))
    return {"gain": float(np.median(gains))} if world.rank == 0 else {}


def measure(job: str, *numbers: float) -> dict[str, float]:
    """Runs in the child."""
    sims, settings = [], {"backend": "cpu"}
    if job == "box":
        cells, count = numbers
        lt.Simulation(isotropic(2), [lt.VolumeSource(1)], **settings)
        before = memory("VmRSS")
        setup = timed(lambda: sims.append(lt.Simulation(isotropic(int(cells)), [lt.VolumeSource(count)], **settings)))
        seconds = timed(sims[0].run, 0.019, 0.019)
        return {
            "setup": setup,
            "run": seconds,
            "held": memory("VmRSS") - before,
            "peak": memory("VmHWM") - before,
        }
    if job == "wind":
        import scipy.spatial  # noqa: F401

        source = lt.VolumeSource(1e5) if numbers[0] else lt.PointSource((20, 90, 10), 1e5)
        return {
            "setup": timed(
                lambda: lt.Simulation(lt.read_flow(DATA / "openfoam/windAroundBuildings"), [source], **settings)
            )
        }
    if job == "compile":
        return {"setup": timed(lambda: lt.Simulation(isotropic(2), [lt.VolumeSource(1)], **settings))}
    if job == "ranks":
        return one_and_all_ranks()
    flow = lt.Flow(lt.Mesh.box([0, 1, 2], [0, 1], [0, 1]), (5, 0, 0), sigma=0.1, timescale=4)
    source = lt.PointSource((0.5, 0.5, 0.5), numbers[0])
    sim = lt.Simulation(
        flow, [source], boundaries={"xmax": "open"}, tally=lt.Tally(), batch_size=2**22, threads=1, **settings
    )
    seconds = timed(sim.run, 1, 1)
    return {"run": seconds, "peak": memory("VmHWM"), "escaped": sim.counts.escaped}


def child(*job: object, launcher: tuple[str, ...] = (), **environment: str) -> dict[str, float]:
    command = [*launcher, sys.executable, __file__, "--child", json.dumps(job)]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def start_up() -> None:
    for statement, target in ("import gpu_lagtrack", 0.3), ("from gpu_lagtrack import Simulation, read_flow", None):
        script = f"import time; began = time.perf_counter(); {statement}; print(time.perf_counter() - began)"
        seconds = np.median([float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(7)])
        row(f"`{statement}`", f"{seconds:.2f} s", *((f"{target} s", seconds < target) if target else ()))
    with tempfile.TemporaryDirectory() as cache:
        first, second = (child("compile", LAGTRACK_CACHE=cache)["setup"] for _ in range(2))
    row("first compile; then from the cache", f"{first:.1f} s; {second:.2f} s", "10 s", first < 10)
    point, volume = (np.median([child("wind", filled)["setup"] for _ in range(3)]) for filled in (0, 1))
    row(
        "read and prepare `windAroundBuildings`, with a point source; with a volume source",
        f"{point:.1f} s; {volume:.1f} s",
        "5 s",
        max(point, volume) < 5,
    )


def growth() -> None:
    small, large = (child("box", cells, 1000) for cells in (58, 125))
    row(
        "memory of a hexahedral cell, of 1.95 million",
        f"{large['held'] / 125**3:.0f} bytes ({large['peak'] / 125**3:.0f} at the peak of the set-up)",
        "1 kB",
        large["held"] < 1000 * 125**3,
    )
    ratios = [large[key] / small[key] for key in ("setup", "peak")]
    row(
        "ten times the cells",
        f"set-up {ratios[0]:.1f} times ({large['setup']:.0f} s), memory {ratios[1]:.1f} times",
        "10 times",
        max(ratios) <= 10,
    )
    medium, large = (child("box", 20, count) for count in (1e7, 1e8))
    row("seeding 1e7 particles by volume", f"{medium['setup']:.1f} s", "seconds", medium["setup"] < 10)
    row(
        "1e8 tracers, at the peak",
        f"{large['peak'] / 1e8:.1f} bytes each; one step in {large['run']:.0f} s",
        "100 bytes",
        large["peak"] <= 1e10,
    )
    ratios = [large[key] / medium[key] for key in ("setup", "peak")]
    row(
        "ten times the particles",
        f"set-up {ratios[0]:.1f} times, memory {ratios[1]:.1f} times",
        "10 times",
        max(ratios) <= 10,
    )


def ranks() -> None:
    mpiexec = str(Path(sys.executable).with_name("mpiexec"))
    gain = child("ranks", launcher=(mpiexec, "-n", "2"))["gain"]
    row("two MPI ranks, `pitzDaily`, 300,000 particles", f"{gain:.2f} times one", "1.8", gain >= 1.8)


def batches() -> None:
    found = child("batches", 1e9)
    row(
        "1e9 short-lived particles in batches",
        f"{found['peak'] / 1e9:.2f} GB, {found['run']:.0f} s, {found['escaped']:,} escaped",
        "2 GB",
        found["peak"] < 2e9,
    )


PARTS = {"start-up": start_up, "growth": growth, "ranks": ranks, "batches": batches}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        if found := measure(*json.loads(options.child)):
            print(json.dumps(found))
        return
    header()
    for part in options.only:
        PARTS[part]()


if __name__ == "__main__":
    main()
