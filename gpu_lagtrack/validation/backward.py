"""Backward runs, against forward ones."""

import numpy as np

from ..mesh.boundaries import Absorb
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.series import FlowSeries
from ..problem.sources import BoxSource
from ..problem.tally import Tally
from .bench import Bench, empty

RECEPTOR, SOURCES = (2.5, 0.5), [(0.5, 0.0), (1.0, 0.5), (1.5, 0.75)]  # the lower corners of boxes
BOX = np.array([0.5, 0.25])


def backward(bench: Bench) -> None:
    """What three boxes give a receptor: one run backward beside three forward, in steady and unsteady shear."""
    mesh, count, until = Mesh.box(np.linspace(0, 4, 9), np.linspace(0, 1, 17), [0, 1]), bench.count(300_000), 3.0
    y = mesh.cell_centers[:, 1]
    frames = [Flow(mesh, np.outer(gust * (0.5 + y), [1, 0, 0]), k=0.1 + 0.1 * y, epsilon=0.1) for gust in (0.4, 1, 1.8)]
    walls = empty("z") | {"xmin": "open", "xmax": "open", "ymin": Absorb(0.05)}

    def seen(
        flow: Flow | FlowSeries, start: tuple[float, float], at: list[tuple[float, float]], **settings: object
    ) -> np.ndarray:
        """A release in the run's first half, averaged over its second."""
        source = BoxSource((*start, 0), (*(start + BOX), 1), count, rate=1, end=until / 2)
        sim = bench.simulate(flow, source, boundaries=walls, tally=Tally(until / 2), decay_rate=0.1, **settings)
        found, centers = sim.run(until, until).results().concentration, mesh.cell_centers[:, :2]
        return np.array([found[((centers > corner) & (centers < corner + BOX)).all(axis=1)].mean() for corner in at])

    for name, flow in ("steady", frames[1]), ("unsteady", FlowSeries([0, 1, until], frames)):
        forward = np.concatenate([seen(flow, source, [RECEPTOR]) for source in SOURCES])
        ratios = seen(flow, RECEPTOR, SOURCES, backward=True) / forward
        bench.within(f"{name}: backward over forward", ratios, 1, 0.05 + 25 / np.sqrt(count) * bench.quick)
