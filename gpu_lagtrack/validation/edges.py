"""Boundaries: mirrors, the wall function, wedges and periodicity."""

import numpy as np

from ..mesh.boundaries import Periodic
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.models import SimplifiedLangevin
from ..problem.sources import PointSource, Seeds, VolumeSource
from .bench import Bench, cube
from .exact import moment_errors, tracer_moments
from .meshes import sector


def mirrors(bench: Bench) -> None:
    """Mirror walls against the method of images, and the rebound of the wall function."""
    from scipy.special import ndtr

    count, nodes, axes = bench.count(100_000), np.linspace(0, 1, 21), bench.axes(1, 1)
    flow = Flow(Mesh.box([0, 1], [0, 1], nodes), 0, sigma=0.4, timescale=0.5)
    images = np.r_[2 * np.arange(-5, 6) + 0.12, 2 * np.arange(-5, 6) - 0.12]
    share = np.diff(ndtr((nodes - images[:, None]) / np.sqrt(tracer_moments(1.5, 0.4, 0.5)[0]))).sum(axis=0)
    for dt in 0.01, 1.5:
        cells = bench.simulate(flow, PointSource((0.5, 0.5, 0.12), count)).run(1.5, dt).particles.cell
        found = np.bincount(cells, minlength=20) / count
        bench.agrees(f"share of each layer, dt = {dt:g}", found, share, np.sqrt(share * (1 - share) / count))
        axes.plot(nodes[1:] - 0.025, 20 * found, "o", fillstyle="none", label=f"dt = {dt:g}")
    axes.plot(nodes[1:] - 0.025, 20 * share, "k", linewidth=1, label="images")
    axes.set(xlabel="z", ylabel="density")
    axes.legend()

    coasting = Flow(cube(10), (3, 0, 0), sigma=0, timescale=1e9)
    sim = bench.simulate(
        coasting,
        Seeds([(0, 0, -9)], [(2, 1, -2)]),
        model=SimplifiedLangevin(),
        boundaries={"zmin": "wall-function"},
    )
    bench.within(
        "velocity after a wall-function rebound",
        sim.run(1, 1).particles.velocity,
        [2 - 4 / np.sqrt(3.5), 1, 2],
        1e-6,
    )


def wedge(bench: Bench) -> None:
    """A 5-degree wedge stands for the whole cylinder: <r^2> is twice <XX>, from a start on the axis."""
    count, exact = bench.count(100_000), tracer_moments(2.0, 0.1, 1)[0]
    mesh = sector(np.linspace(0, 1.2, 25), np.radians([-2.5, 2.5]), np.linspace(-1, 1, 11))
    for dt in 0.1, 2.0:
        x, y, _ = (
            bench.simulate(Flow(mesh, 0, sigma=0.1, timescale=1), PointSource((0, 0, 0), count))
            .run(2, dt)
            .particles.position.T
        )
        bench.agrees(f"<r^2>, dt = {dt:g}", np.mean(x**2 + y**2), 2 * exact, 2 * exact / np.sqrt(count))


def periodic(bench: Bench) -> None:
    """Unwrapped displacements are those of an endless domain."""
    count, wind = bench.count(100_000), np.array([3.0, -1, 0.5])
    pairs = {f"{axis}min": Periodic(f"{axis}max") for axis in "xyz"}
    exact = tracer_moments(5.0, 1, 1)
    sim = bench.simulate(Flow(cube(0.5, 3), wind, sigma=1, timescale=1), VolumeSource(count), boundaries=pairs)
    moved = sim.run(5, 5).particles.displacement
    bench.agrees("translation: mean displacement", moved.mean(axis=0), 5 * wind, np.sqrt(exact[0] / count))
    bench.agrees("translation: <XX>", moved.var(axis=0), exact[0], moment_errors(exact, count)[0])

    slice_of_pie = sector(np.linspace(0, 25, 11), np.radians([0, 30, 60]), np.linspace(-20, 20, 3))
    sim = bench.simulate(
        Flow(slice_of_pie, 0, sigma=1, timescale=1),
        PointSource((1, 0.5, 0), count),
        boundaries={"start": Periodic("end")},
    )
    moved = sim.run(5, 5).particles.displacement
    bench.agrees("rotation: mean displacement", moved.mean(axis=0), 0, np.sqrt(exact[0] / count))
    bench.agrees("rotation: <XX>", moved.var(axis=0), exact[0], moment_errors(exact, count)[0])

    if (channel := bench.outside_case("channel")) is not None:
        model, mesh = SimplifiedLangevin(driving_acceleration=(3.917, 0, 0)), channel.mesh
        bulk = np.average(channel.velocity[:, 0], weights=mesh.cell_volumes)
        for name, settings in (
            ("WellMixed", {}),
            (
                "SimplifiedLangevin",
                {"model": model, "boundaries": dict.fromkeys(("lowerWall", "upperWall"), "wall-function")},
            ),
        ):
            speed = (
                bench.simulate(channel, VolumeSource(count // 5), **settings).run(0.5, 0.5).particles.displacement[:, 0]
                / 0.5
            )
            bench.within(
                f"channel, {name}: mean speed against the bulk velocity, to 2%",
                speed.mean(),
                bulk,
                0.02 * bulk,
            )
