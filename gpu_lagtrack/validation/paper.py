"""The cases of Balvet et al. (2023)."""

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.sources import PointSource, Seeds, VolumeSource
from . import meshes
from .bench import STANDARD_ERRORS, Bench, empty
from .exact import CellChecker, moment_errors, tracer_moments

MOMENTS = "<XX>", "<XU>", "<UU>"
RINGS, SECTORS = 21, 360


def sampled_moments(history: dict[str, Array]) -> Array:
    """Shape (moment, sample, axis), without the sample at the start."""
    names = "position_covariance", "position_velocity_covariance", "velocity_covariance"
    return np.array([history[name][1:, :3] for name in names])


def point_source(bench: Bench) -> None:
    """Dispersion from rest in homogeneous turbulence with sigma = T_L = 1, on 1-D meshes."""
    count, steps = bench.count(100_000), 30 if bench.quick else 120
    regimes = {"ballistic": (0.05, (1 / 50, 10)), "diffusive": (200.0, (1 / 20, 2.5))}
    for row, (regime, (dt, sizes)) in zip(bench.axes(2, 3), regimes.items(), strict=True):
        times = dt * np.arange(1, steps + 1)
        exact = tracer_moments(times, 1, 1, at_rest=True)
        for size, scheme in (
            (sizes[0], "cell-to-cell"),
            (sizes[1], "cell-to-cell"),
            (sizes[0], "anticipating"),
        ):
            half = np.ceil(7 * np.sqrt(exact[0, -1]) / (size * dt))
            mesh = Mesh.box((np.arange(-half, half + 2) - 0.5) * size * dt, [-1, 1], [-1, 1])
            source = PointSource((0, 0, 0), count, velocity=(0, 0, 0))
            sim = bench.simulate(Flow(mesh, 0, sigma=1, timescale=1), source, boundaries=empty("yz"), scheme=scheme)
            measured = sampled_moments(sim.run(times[-1], dt, every=dt).results().history)[..., 0]
            label = f"{scheme}, dx = {size:g} U dt"
            bench.agrees(
                f"{regime}, {label}",
                measured,
                exact,
                moment_errors(exact, count),
                fails=scheme == "anticipating",
            )
            for axes, values in zip(row, measured, strict=True):
                axes.plot(
                    times[::3],
                    values[::3],
                    "x" if size < 1 else "o",
                    fillstyle="none",
                    markersize=4,
                    label=label,
                )
        for axes, name, values in zip(row, MOMENTS, exact, strict=True):
            axes.plot(times, values, "k", linewidth=1, label="exact")
            axes.set(xlabel="t / T_L", title=f"{name}, dt = {dt:g} T_L")
        row[0].legend(fontsize=7)


def couette_flow() -> Flow:
    mesh = Mesh.annulus(1, 2, RINGS, SECTORS, 0.1)
    x, y, _ = mesh.cell_centers.T
    spin = (4 / (x**2 + y**2) - 1) / 3
    return Flow(mesh, np.c_[-y * spin, x * spin, 0 * x])


def couette(bench: Bench) -> None:
    """Laminar flow between cylinders: paths are circles, and the concentration stays uniform."""
    flow, count = couette_flow(), bench.count(200_000)
    paths, profile, convergence = bench.axes(1, 3)
    starts = np.array([[1.02, 0, 0.05], [1.5, 0, 0.05]])
    steps = 20 if bench.quick else 400
    for scheme, colour in ("windowed", "C2"), ("single-step", "C0"):
        sim = bench.simulate(flow, Seeds(starts), boundaries=empty("z"), scheme=scheme, trajectories=2)
        recorded = sim.run(steps * 1.024, 1.024, every=1.024).results().trajectories
        points = recorded["position"][recorded["is_sample"]]
        radii = np.hypot(points[:, 0], points[:, 1]).reshape(2, -1)
        paths.plot(1.024 * np.arange(steps + 1), radii.T, color=colour, label=[scheme, None])
        if scheme == "windowed":  # the path is a polygon, whose sides dip by this much
            bench.within(
                f"radius of two particles over {steps} steps",
                radii,
                starts[:, :1],
                starts[:, :1] * (1e-6 + 1 - np.cos(np.pi / SECTORS)),
            )
        else:
            bench.exceeds("single-step: outward drift", (radii[:, -1] - starts[:, 0]).min(), 0.1)

    expected = (
        count * np.bincount(np.arange(flow.mesh.n_cells) % RINGS, flow.mesh.cell_volumes) / flow.mesh.cell_volumes.sum()
    )
    noise = np.sqrt(2 / np.pi) * np.mean(expected**-0.5)
    bound = noise * (1 + STANDARD_ERRORS * np.sqrt((np.pi / 2 - 1) / RINGS))
    until, all_steps = (10.0, [0.055, 10.0]) if bench.quick else (41.0, [0.055, 0.41, 4.1, 41.0])
    for scheme, colour in ("windowed", "C2"), ("single-step", "C0"):
        errors = []
        for dt in all_steps:
            sim = bench.simulate(flow, VolumeSource(count), boundaries=empty("z"), scheme=scheme)
            concentration = np.bincount(sim.run(until, dt).particles.cell % RINGS, minlength=RINGS) / expected
            errors.append(np.abs(concentration - 1).mean())
            if dt == all_steps[0]:
                profile.plot(1 + (np.arange(RINGS) + 0.5) / RINGS, concentration, "o-", color=colour, markersize=3)
        convergence.loglog(all_steps, errors, "o-", color=colour)
        if scheme == "windowed":
            bench.at_most(
                f"mean error at {until:g} s, worst of dt = 0.055 to {until:g} s (noise {noise:.4f})",
                max(errors),
                bound,
            )
        else:
            bench.exceeds("single-step: mean error, best dt", min(errors), bound)
    convergence.axhline(noise, color="k", linestyle=":")

    # One velocity in each cell keeps a particle between two polygons. The default follows the circles that cross them.
    source = VolumeSource(count // 10 if bench.quick else count)
    sim = bench.simulate(flow, source, boundaries=empty("z"), interpolation="constant")
    before = sim.particles.cell % RINGS
    changed = np.count_nonzero(sim.run(200, 200).particles.cell % RINGS != before)
    bench.at_most("constant: particles that change ring at dt = 200 s", changed, 0)
    sim = bench.simulate(flow, VolumeSource(count // 10), boundaries=empty("z"))
    start, end = (np.hypot(*sim.run(time, 200).particles.position[:, :2].T) for time in (0, 200))
    bench.at_most(
        "linear: largest change of radius at dt = 200 s", np.abs(end / start - 1).max(), 1 - np.cos(np.pi / SECTORS)
    )
    paths.set(xlabel="t (s)", ylabel="radius (m)", title="Two particles, dt = 1.024 s")
    profile.set(xlabel="radius (m)", ylabel="c / c0", title=f"At {until:g} s, dt = 0.055 s")
    convergence.set(xlabel="dt (s)", ylabel="mean error", title="Dotted: Monte Carlo noise")
    paths.legend()


def disperse_in(bench: Bench, name: str, mesh: Mesh, row: Any = ()) -> None:
    """A point source far from the walls of any mesh, then a cloud that fills it."""
    from scipy.spatial import cKDTree

    clearance = cKDTree(mesh.face_centers[mesh.boundary_faces]).query(mesh.cell_centers)[0]
    count, middle = bench.count(100_000), mesh.cell_centers[clearance.argmax()]
    sigma, times = clearance.max() / 18, 0.25 * np.arange(1, 25)  # the walls stay 5.7 deviations away
    sim = bench.simulate(Flow(mesh, 0, sigma=sigma, timescale=1), PointSource(middle, count), scheme="cell-to-cell")
    measured = sampled_moments(sim.run(6, 0.05, every=0.25).results().history)
    exact = tracer_moments(times, sigma, 1)[..., None]
    bench.agrees(f"{name}: moments", measured, exact, moment_errors(exact, count))
    for axes, values, curve in zip(row, measured, exact, strict=False):
        axes.plot(times, values[:, 0] / sigma**2, "o", fillstyle="none", markersize=4, label=name)
        axes.plot(times, curve / sigma**2, "k", linewidth=1)

    check = CellChecker(mesh)
    stirred = bench.simulate(Flow(mesh, 0, sigma=9 * sigma, timescale=1), VolumeSource(count // 4)).run(6, 1)
    clouds = sim.particles, stirred.particles
    bench.at_most(f"{name}: largest d*", max(check.distance(p.position, p.cell).max() for p in clouds), 1, exact=1)
    bench.at_most(
        f"{name}: particles outside their cell",
        sum(len(check.outside(p.position, p.cell)) for p in clouds),
        0,
    )


def unstructured(bench: Bench) -> None:
    """The same dispersion on four kinds of cell."""
    row = bench.axes(1, 3)
    for kind in meshes.KINDS:
        disperse_in(bench, kind, meshes.unit_cube(kind, 8 if bench.quick else 20), row)
    for axes, name in zip(row, MOMENTS, strict=True):
        axes.set(xlabel="t / T_L", title=f"{name} (line: exact)")
    row[0].legend(fontsize=7)
