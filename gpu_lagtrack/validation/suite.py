"""The list of validation cases, and how one is run."""

from collections.abc import Callable, Iterator
from pathlib import Path

from ..base import checks
from ..io.files import atomic, existing
from . import anisotropy, backward, deposition, droplets, edges, machines, paper, paths, steps
from .bench import Bench

QUICK_SCALE = {"numpy": 0.005, "cpu": 0.05, "cuda": 0.05}
_FUNCTIONS: list[Callable[[Bench], None]] = [
    *(deposition.sippola, anisotropy.prairie_grass, deposition.wood, anisotropy.channel_stress),
    *(deposition.stirred_room, deposition.plates, deposition.interception),
    *(paper.point_source, paper.couette, paper.unstructured),
    *(steps.layer, steps.puffs, steps.well_mixed, steps.window_cost, steps.plume),
    *(paths.vortex, paths.cavity, paths.false_hits, paths.cylinder, paths.poiseuille),
    backward.backward,
    *(edges.mirrors, edges.wedge, edges.periodic),
    *(machines.mixer, machines.rotating_drops, machines.swirl, machines.couplings, machines.coupled_pipe),
    *(machines.light_particles, machines.moving_wall, machines.free_surface),
    *(
        droplets.one_step,
        droplets.turbulence,
        droplets.falling,
        droplets.brownian,
        droplets.settling,
        droplets.oscillating,
    ),
]
CASES = {function.__name__.replace("_", "-"): function for function in _FUNCTIONS}


def run(name: str, backend: str, quick: bool, data: Path | None = None) -> Bench:
    bench = Bench(backend, QUICK_SCALE[backend] if quick else 1.0, data)
    CASES[name](bench)
    return bench


def run_all(
    names: list[str], backend: str, quick: bool, data: Path | None, figures: Path
) -> Iterator[tuple[str, Bench]]:
    for name in names:
        checks.choice("validation case", name, CASES)
    folder = None if data is None else existing(data)
    for name in names:
        bench = run(name, backend, quick, folder)
        if bench.figure is not None:
            with atomic(figures / f"{name}.png") as stream:
                bench.figure.savefig(stream, format="png", dpi=80)
        yield name, bench


def describe(name: str, bench: Bench) -> Iterator[str]:
    yield f"\n{name}: {CASES[name].__doc__}"
    for check in bench.checks:
        verdict = {True: "pass", False: "FAIL", None: ""}[check.passed]
        yield f"  {verdict:<4}  {check.what}: measured {check.measured:.5g}, exact {check.exact:.5g} ({check.rule})"
    yield from (f"  skip  {reason}" for reason in bench.skipped)
