"""Drops without turbulent dispersion in pitzDaily: our single step against OpenFOAM's 2,000."""

import numpy as np
import openfoam_peer as peer
from common import header, outside_case, row

import gpu_lagtrack as lt

UNTIL, STEPS, COUNT = 0.02, 2000, 500


def main() -> None:
    mean_flow = lt.Flow(outside_case("pitzDaily").mesh, outside_case("pitzDaily").velocity)
    starts = np.c_[np.full(COUNT, -0.015), np.linspace(0.001, 0.024, COUNT), np.zeros(COUNT)]
    header()
    for diameter in 2e-5, 1e-4:
        heavy = {"diameter": diameter, "velocity": (5, -2, 0), "gravity": (0, -9.81, 0)}
        theirs = peer.track("pitzDaily", starts, UNTIL / STEPS, STEPS, heavy)
        inertia = lt.Inertia(peer.WATER, peer.AIR, peer.VISCOSITY, heavy["gravity"])
        ours = lt.Simulation(
            mean_flow,
            [lt.Seeds(starts, heavy["velocity"], diameter=diameter)],
            inertia=inertia,
            backend="cpu",
        )
        particles = ours.run(UNTIL, UNTIL).particles
        _, mine, other = np.intersect1d(particles.id, theirs.ids, return_indices=True)
        gap = np.linalg.norm(particles.position[mine] - theirs.positions[other], axis=1)
        share = gap / np.linalg.norm(particles.displacement[mine], axis=1)
        figure = (
            f"median {np.median(share):.2%}, 99% within {np.quantile(share, 0.99):.2%}, "
            f"largest {share.max():.0%} ({len(mine)} of {COUNT} drops)"
        )
        row(
            f"{diameter * 1e6:g} um: distance between the end positions, over the displacement",
            figure,
            "median 1%",
            np.median(share) < 0.01,
        )


if __name__ == "__main__":
    main()
