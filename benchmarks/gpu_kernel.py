"""What can be told of the CUDA kernel without a GPU: its registers, and a MODEL of its speed (see gpu_model.py)."""

import argparse
from functools import partial

import numpy as np
from common import outside_case
from gpu_model import CARDS, SHARE, Trace

import gpu_lagtrack as lt
from gpu_lagtrack.backends.nvrtc import compile_for

WATER = lt.Inertia(1000)


def plume(count: int = SHARE, diameter: float | None = None, change=lambda flow: flow, **settings) -> lt.Simulation:
    """The README's."""
    source = lt.PointSource((-30, 1, 12), count, rate=1e-3, end=200, diameter=diameter)
    settings = {"tally": lt.Tally(start=100), "inertia": diameter and WATER, "backend": "cuda", "seed": 1} | settings
    return lt.Simulation(change(lt.read_flow(lt.example_path() / "flow")), [source], **settings)


def wind() -> lt.Simulation:
    return lt.Simulation(outside_case("windAroundBuildings"), [lt.VolumeSource(SHARE)], backend="cuda", seed=1)


def unsteady(flow: lt.Flow) -> lt.FlowSeries:
    return lt.FlowSeries([0, 200], [flow, flow])


def anisotropic(flow: lt.Flow) -> lt.Flow:
    return lt.Flow(flow.mesh, flow.velocity, stress=np.outer(flow.k, [1.0, 0.6, 0.4, 0, 0, -0.3]), epsilon=flow.epsilon)


def laminar(flow: lt.Flow) -> lt.Flow:
    return lt.Flow(flow.mesh, flow.velocity)


RUNS = {
    "the README's plume": (plume, 200, 20),
    "`windAroundBuildings`": (wind, 16.5, 5.5),
    "the plume, of 50 µm drops": (partial(plume, diameter=5e-5, tally=None), 200, 20),
}
VARIANTS = {
    "tracer": {"tally": None},
    "with concentration": {},
    "with motion too": {"tally": lt.Tally(motion=True)},
    "laminar, unsteady": {"change": lambda flow: unsteady(laminar(flow))},
    "anisotropic, unsteady": {"change": lambda flow: unsteady(anisotropic(flow))},
    "inertial": {"diameter": 5e-5, "tally": None},
    "inertial, with every feature": {
        "diameter": 5e-5,
        "inertia": lt.Inertia(2, brownian=True),
        "change": lambda flow: unsteady(anisotropic(flow)),
        "tally": lt.Tally(motion=True),
        "decay_rate": 0.01,
        "trajectories": 10,
    },
}


def ceilings() -> None:
    print(f"| run | lanes busy | turns with triangles | loads of 16, 8 and 4 bytes a turn | {' | '.join(CARDS)} |")
    print("|---" * (4 + len(CARDS)) + "|")
    for name, run in RUNS.items():
        traces = [Trace(*run, card) for card in CARDS.values()]
        first = traces[0]
        loads = ", ".join(f"{first.issued[f'load {size}'] / first.turns:.0f}" for size in (16, 8, 4))
        speeds = " | ".join(
            f"{trace.ceiling:.2g} ({max(trace.cycles, key=trace.cycles.__getitem__)})" for trace in traces
        )
        print(f"| {name} | {first.busy:.0%} | {first.triangles:.0%} | {loads} | {speeds} |", flush=True)


def variants() -> None:
    print("| variant | registers, sm_80 / sm_89 | spills, bytes | longest launch on an RTX 4090 (model) |")
    print("|---|---|---|---|")
    for name, settings in VARIANTS.items():
        trace = Trace(partial(plume, SHARE // 4, **settings), 200, 20, CARDS["RTX 4090"])
        a, b = (compile_for(trace.features, architecture) for architecture in (80, 89))
        print(
            f"| {name} | {a.registers} / {b.registers} | {a.spills} / {b.spills} | {trace.longest_launch:.2f} s |",
            flush=True,
        )


def main() -> None:
    parts = {"ceilings": ceilings, "variants": variants}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    print("Speeds are modelled ceilings in sub-steps a second, with the pipe that sets them. None is measured.")
    for part in parser.parse_args().only:
        print()
        parts[part]()


if __name__ == "__main__":
    main()
