"""The speed table: against OpenFOAM, against the arithmetic floor, with threads and with tallies.

The machine may be noisy, so each ratio is the median over rounds in which both sides run in turn.
"""

import argparse
import ctypes
import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import openfoam_peer as peer
from common import RUNS, Rerun, header, isotropic, outside_case, ratio_of, row, timed

import gpu_lagtrack as lt
from gpu_lagtrack.backends.compiler import load_library
from gpu_lagtrack.backends.cpu import host_source
from gpu_lagtrack.base.constants import FIRST_DRAW
from gpu_lagtrack.base.layout import Features
from gpu_lagtrack.simulation import run_loop_of
from gpu_lagtrack.tracking.saved_state import SavedState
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


DIAMETERS = 1e-6, 1e-5, 1e-4
PEER_PARCELS = 30_000


def filled(flow, options: argparse.Namespace, diameter: float | None = None, **settings) -> Rerun:
    """Tracers; or drops of water that start at rest, without gravity, as OpenFOAM's are."""
    inertia = diameter and lt.Inertia(peer.WATER, peer.AIR, peer.VISCOSITY, gravity=(0, 0, 0))
    source = lt.VolumeSource(options.count, diameter=diameter, velocity=diameter and (0, 0, 0))
    return Rerun(flow, source, inertia=inertia, backend=options.backend, **settings)


def against_openfoam(options: argparse.Namespace) -> None:
    for name in dict.fromkeys(name for name, _, _ in RUNS):
        for diameter in None, *DIAMETERS:
            ours = filled(outside_case(name), options, diameter)
            for _, dt, steps in (run for run in RUNS if run[0] == name):
                beside_openfoam(options, ours, name, dt, steps, diameter)


def beside_openfoam(options: argparse.Namespace, ours: Rerun, name: str, dt: float, steps: int, diameter) -> None:
    sim = ours.rewind()
    starts = sim.particles.position[:PEER_PARCELS][np.argsort(sim.particles.cell[:PEER_PARCELS])]
    work = np.trapezoid([sim.run(step * dt, dt).counts.active for step in range(1, steps + 2)])
    what = f"`{name}`, dt {dt:g} x {steps}, " + (f"{diameter * 1e6:g} µm drops" if diameter else "tracers")

    def own_rate() -> float:
        """As on OpenFOAM's side, the first step is not timed."""
        return work / timed(ours.rewind().run(dt, dt).run, dt * (steps + 1), dt)

    if not peer.is_installed():
        row(what, f"{own_rate() / 1e3:,.0f}k particle-steps a second; OpenFOAM is not installed")
        return
    theirs = partial(peer.parcel_steps_per_second, name, starts, dt, steps, diameter=diameter or DIAMETERS[0])
    rates = np.array([(theirs(), own_rate(), theirs(interpolation="cellPoint")) for _ in range(options.rounds)])
    (cell, _, point), target = np.median(rates[:, 1:2] / rates, axis=0), 5 if diameter else 10
    figure = (
        f"**{cell:.1f} times** `cell`, {point:.1f} times `cellPoint`; {np.median(rates[:, 1]) / 1e3:,.0f}k a second"
    )
    row(what, figure, f"{target} times", cell >= target)


def substeps_of_drops(options: argparse.Namespace) -> None:
    """With gravity. A particle draws once in each sub-step, so its count of draws tells how many it took."""
    for (name, dt, steps), interpolation in itertools.product(RUNS[1::2], ("linear", "constant")):
        down = (0, -9.81, 0) if name == "pitzDaily" else (0, 0, -9.81)
        sources = [lt.VolumeSource(5000, diameter=diameter) for diameter in DIAMETERS]
        settings = {"interpolation": interpolation, "backend": options.backend, "keep_finished": True}
        tracers = lt.Simulation(outside_case(name), [lt.VolumeSource(5000)], **settings).run(dt * steps, dt)
        drops = lt.Simulation(outside_case(name), sources, inertia=lt.Inertia(1000, gravity=down), **settings)
        run_loop_of(drops.run(dt * steps, dt)).save(state := SavedState())
        source, draws = np.concatenate([(block["source"], block["draws"]) for block in state.blocks], axis=1)
        counts = [draws[source == number] - FIRST_DRAW for number in range(len(DIAMETERS))]
        ratios = [count.sum() / tracers.counts.substeps for count in counts]
        worst = max(count.max() / np.median(count) for count in counts)
        row(
            f"`{name}`, `{interpolation}`: sub-steps of 1, 10 and 100 µm drops over a tracer's",
            ", ".join(f"{ratio:.2f}" for ratio in ratios) + f"; the slowest takes {worst:.0f} times the median",
            "3; 100",
            max(ratios) <= 3 and worst < 100,
        )


def features(options: argparse.Namespace) -> None:
    for name, dt, steps in RUNS[1::2]:
        flow = outside_case(name)
        stress = np.outer(flow.k, [1.0, 0.6, 0.4, -0.3, 0, 0])
        variants = {
            "an unsteady sub-step over a steady one": (lt.FlowSeries([0, 2 * dt * steps], [flow, flow]), 1.6),
            "an anisotropic sub-step over an isotropic one": (
                lt.Flow(flow.mesh, flow.velocity, stress=stress, epsilon=flow.epsilon, flux=flow.flux),
                1.7,
            ),
        }
        plain = filled(flow, options)
        for what, (other, most) in variants.items():
            costs = (partial(run.substep_seconds, dt, steps) for run in (filled(other, options), plain))
            ratio = ratio_of(options.rounds, *costs)
            row(f"`{name}`: {what}", f"{ratio:.2f}", f"at most {most}", ratio <= most)
        crossings = plain.sim.counts.crossings / plain.sim.counts.released / (dt * steps)
        short = 0.5 / crossings
        ratio = ratio_of(options.rounds, partial(plain.seconds, short, 20, 20), partial(plain.seconds, short, 20))
        what = "a call of `run` for each step over one for all, at half a crossing a step"
        row(f"`{name}`: {what}", f"{ratio:.2f}", "at most 1.3", ratio <= 1.3)


def floor_seconds(threads: int = 1) -> float:
    """For one sub-step, with this many threads running the floor at once."""
    floor_run, turns = load_library(host_source(Features()) + FLOOR).floor_run, 100_000
    with ThreadPoolExecutor(threads) as pool:
        arguments = [ctypes.c_longlong(turns)] * threads, [ctypes.c_double(0.1)] * threads
        return timed(lambda: list(pool.map(floor_run, *arguments))) / (64 * turns * threads)


def against_the_floor(options: argparse.Namespace) -> None:
    ours = filled(isotropic(), options, scheme="cell-to-cell")
    for dt, steps in (0.019, 50), (0.385, 5):
        ratio = ratio_of(options.rounds, partial(ours.substep_seconds, dt, steps), floor_seconds)
        row(f"isotropic, 64^3 cells, dt {dt:g}: a sub-step over the floor", f"{ratio:.1f}", "at most 7", ratio <= 7)


def threads_and_tallies(options: argparse.Namespace) -> None:
    ceiling = ratio_of(options.rounds, floor_seconds, partial(floor_seconds, 2))
    row("two threads, the floor alone: what this machine allows", f"{ceiling:.2f} times one")
    for name, dt, steps in RUNS[1::2]:
        one, two, tallied = (
            partial(filled(outside_case(name), options, **settings).seconds, dt, steps)
            for settings in ({}, {"threads": 2}, {"tally": lt.Tally()})
        )
        gain, cost = ratio_of(options.rounds, one, two), ratio_of(options.rounds, tallied, one) - 1
        if options.backend == "cpu":
            row(f"two threads, `{name}`", f"{gain:.2f} times one", "1.8", gain >= 1.8)
        row(f"concentration tally, `{name}`", f"{cost:.0%} slower", "at most 25%", cost <= 0.25)
    one_cell = (filled(isotropic(1), options, tally=lt.Tally(), threads=threads) for threads in (1, 2))
    gain = ratio_of(options.rounds, *(partial(run.seconds, 1e-3, 100) for run in one_cell))
    row("two threads, every particle tallied in one cell", f"{gain:.2f} times one", "1.7", gain >= 1.7)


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
    "drops": substeps_of_drops,
    "features": features,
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
