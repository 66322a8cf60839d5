"""The speed table: against OpenFOAM, against the arithmetic floor, with threads and with tallies.

The machine may be noisy, so each ratio is the median over rounds in which both sides run in turn.
"""

import argparse
import ctypes
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openfoam_peer as peer
from common import RUNS, header, isotropic, outside_case, row, timed

import gpu_lagtrack as lt
from gpu_lagtrack.backends.compiler import load_library
from gpu_lagtrack.backends.cpu import host_source
from gpu_lagtrack.base.layout import Features
from gpu_lagtrack.validation.steps import PUFFS, total_variation

# Six Philox normals and the update, with the product's own vectorised code and without a mesh.
FLOOR = """
extern "C" double floor_run(i64 turns, double h) {
  Lanes s = {};
  alignas(64) WordColumns counters, random[2];
  const Parameters p = {};
  for (int i = 0; i < LANES; ++i) s.id[i] = i, s.rate[i] = s.sigma[i] = 1, s.duration[i] = h * (1 + i) / LANES;
  for (i64 turn = 0; turn < turns; ++turn) {
    for (int i = 0; i < LANES; ++i) counters.set(i, counter_of(i, turn));
    for (int first = 0; first < LANES; first += PACK) fill_random_words(1, first, counters, random);
    for (int i = 0; i < LANES; ++i) set_noise(p, s, i, tracer_noise(random[0][i], random[1][i]));
    for (int i = 0; i < LANES; ++i) move<true, true>(p, s, i, s.duration[i]);
  }
  return s.position.x[1];
}
"""


def run(flow: lt.Flow, dt: float, steps: int, options: argparse.Namespace, **settings) -> tuple[float, lt.Counts]:
    """The seconds that ``run`` takes, after the set-up."""
    sim = lt.Simulation(
        flow, [lt.VolumeSource(options.count)], **{"backend": options.backend, "threads": 1, **settings}
    )
    return timed(sim.run, dt * steps, dt), sim.counts


def against_openfoam(options: argparse.Namespace) -> None:
    for name, dt, steps in RUNS:
        flow = outside_case(name)
        sim = lt.Simulation(flow, [lt.VolumeSource(options.count)], backend=options.backend)
        starts = sim.particles.position[:100_000][np.argsort(sim.particles.cell[:100_000])]
        work = np.trapezoid([sim.run(step * dt, dt).counts.active for step in range(steps + 1)])
        ours, theirs = [], []
        for _ in range(options.rounds):
            ours.append(work / np.median([run(flow, dt, steps, options)[0] for _ in range(3)]))
            theirs.append(peer.parcel_steps_per_second(name, starts, dt, steps) if peer.is_installed() else np.nan)
        ratio = np.median(np.divide(ours, theirs))
        figure = f"{np.median(ours) / 1e3:,.0f}k particle-steps a second"
        if peer.is_installed():
            row(
                f"`{name}`, dt {dt:g} x {steps}",
                f"**{ratio:.1f} times** OpenFOAM: {figure} against {np.median(theirs) / 1e3:.0f}k",
                "10 times",
                ratio >= 10,
            )
        else:
            row(f"`{name}`, dt {dt:g} x {steps}", f"{figure}; OpenFOAM is not installed")


def floor_seconds(threads: int = 1) -> float:
    """For one sub-step, with this many threads running the floor at once."""
    floor_run, turns = load_library(host_source(Features()) + FLOOR).floor_run, 200_000
    with ThreadPoolExecutor(threads) as pool:
        arguments = [ctypes.c_longlong(turns)] * threads, [ctypes.c_double(0.1)] * threads
        return timed(lambda: list(pool.map(floor_run, *arguments))) / (64 * turns * threads)


def against_the_floor(options: argparse.Namespace) -> None:
    flow = isotropic()
    for dt, steps in (0.019, 50), (0.385, 5):
        costs = []
        for _ in range(options.rounds):
            seconds, counts = run(flow, dt, steps, options, scheme="cell-to-cell")
            costs.append((seconds / counts.substeps, floor_seconds()))
        (ours, floor), ratio = 1e9 * np.median(costs, axis=0), np.median(np.divide(*np.transpose(costs)))
        row(
            f"isotropic, 64^3 cells, dt {dt:g}",
            f"{ratio:.1f} times the floor: {ours:.0f} ns a sub-step against {floor:.1f}",
            "at most 7",
            ratio <= 7,
        )


def threads_and_tallies(options: argparse.Namespace) -> None:
    ceiling = np.median([floor_seconds() / floor_seconds(2) for _ in range(3 * options.rounds)])
    row("two threads, the floor alone: what this machine allows", f"{ceiling:.2f} times one")
    for name, dt, steps in RUNS[1::2]:
        variants = {}, {"threads": 2}, {"tally": lt.Tally()}
        times = np.array(
            [
                [run(outside_case(name), dt, steps, options, **settings)[0] for settings in variants]
                for _ in range(3 * options.rounds)
            ]
        )
        gain, cost = np.median(times[:, 0] / times[:, 1]), np.median(times[:, 2] / times[:, 0]) - 1
        if options.backend == "cpu":
            row(f"two threads, `{name}`", f"{gain:.2f} times one", "1.8", gain >= 1.8)
        row(f"concentration tally, `{name}`", f"{cost:.0%} slower", "at most 25%", cost <= 0.25)


def time_to_accuracy(options: argparse.Namespace) -> None:
    (at, until), count = PUFFS["pitzDaily"], 100_000

    def puff(scheme: str, steps: int, seed: int) -> tuple[float, lt.Particles]:
        sim = lt.Simulation(
            outside_case("pitzDaily"),
            [lt.PointSource(at, count)],
            scheme=scheme,
            seed=seed,
            backend=options.backend,
            threads=1,
        )
        return timed(sim.run, until, until / steps), sim.particles

    reference = puff("windowed", 2000, 1)[1]
    for scheme in "windowed", "cell-to-cell", "single-step":
        for steps in 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000:
            seconds, cloud = puff(scheme, steps, 2)
            if (distance := total_variation(reference, cloud, count, 1)) < 0.02:
                break
        row(
            f"`pitzDaily` puff to a total variation of 0.02, `{scheme}`",
            f"{seconds:.2f} s, in {steps} step{'s' * (steps > 1)} ({distance:.3f})",
        )


PARTS = {
    "openfoam": against_openfoam,
    "floor": against_the_floor,
    "threads": threads_and_tallies,
    "accuracy": time_to_accuracy,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--backend", default="cpu", choices=["cpu", "cuda", "numpy"])
    parser.add_argument("--count", type=float, default=1e5, help="particles; a GPU needs millions to be busy")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    header()
    for part in options.only:
        PARTS[part](options)


if __name__ == "__main__":
    main()
