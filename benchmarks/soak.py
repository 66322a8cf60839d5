"""A billion face crossings on real and FVCA6 meshes: none lost, and every particle in the cell it claims."""

import argparse

import numpy as np
from common import DATA, outside_case

import gpu_lagtrack as lt
from gpu_lagtrack.validation.exact import CellChecker

REAL = [
    "pitzDaily",
    "windAroundBuildings",
    "pipeCyclic",
    "pipeCyclicAMI",
    "channel",
    "channel1D",
    "wedgeJet",
    "elbow",
]
COUNT = 20_000


def flows():
    yield from ((name, outside_case(name)) for name in REAL)
    for path in sorted((DATA / "public/fvca6").glob("*.msh")):
        mesh = lt.read_mesh(path)
        arm, size = mesh.cell_centers - mesh.bounds.mean(axis=0), np.ptp(mesh.bounds, axis=0).min()
        yield path.stem, lt.Flow(mesh, np.cross([0.3, 0.5, 1], arm), sigma=size / 2, timescale=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--crossings", type=float, default=1e9)
    parser.add_argument("--backend", default="cpu")
    options = parser.parse_args()
    cases, totals = list(flows()), np.zeros(4, int)
    print("| mesh | crossings | positions checked | lost | outside their cell |\n|---|---|---|---|---|")
    for name, flow in cases:
        checker, found, seed = CellChecker(flow.mesh), np.zeros(4, int), 0
        speed = np.linalg.norm(flow.velocity, axis=1) + (0 if flow.k is None else np.sqrt(flow.k))
        dt = 100 / np.average(speed / flow.mesh.cells["size"], weights=flow.mesh.cell_volumes)
        while found[0] < options.crossings / len(cases):
            seed += 1
            scheme = "windowed" if seed % 2 else "cell-to-cell"
            sim = lt.Simulation(
                flow,
                [lt.VolumeSource(COUNT)],
                scheme=scheme,
                seed=seed,
                backend=options.backend,
                max_lost=COUNT,
            )
            for step in 1, 8:
                particles = sim.run(step * dt, dt).particles
                found += 0, len(particles), 0, len(checker.outside(particles.position, particles.cell))
            found += sim.counts.crossings, 0, sim.counts.lost, 0
        totals += found
        print(f"| {name} | " + " | ".join(f"{value:,}" for value in found) + " |", flush=True)
    print("| all | " + " | ".join(f"{value:,}" for value in totals) + " |")
    raise SystemExit(bool(totals[2:].any()))


if __name__ == "__main__":
    main()
