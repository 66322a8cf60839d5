"""Any time step: inhomogeneous turbulence, real flows, and the cost of windows."""

import numpy as np

from ..base.arrays import Array
from ..base.resources import example_path
from ..io.readers import read_flow
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.sources import PatchSource, PointSource, Source, VolumeSource
from ..problem.tally import Tally
from ..tracking.particles import Particles
from .bench import SEED, Bench, cube, empty
from .exact import CellChecker, tracer_moments

TOLERANCE = 0.02
WELL_MIXED_TOLERANCE = 0.01
PUFFS = {
    "pitzDaily": ((0.005, 0, 0), 0.02),
    "windAroundBuildings": ((20, 90, 10), 40.0),
    "example": ((-30, 0, 12), 30.0),
}


def allowed(bench: Bench, noise: float) -> float:
    """The tolerance holds at full size. Fewer particles add their noise to it."""
    return TOLERANCE + 2 * noise * bench.quick


def layer_flow() -> Flow:
    mesh = Mesh.box([0, 1], [0, 1], np.linspace(0, 1, 21))
    return Flow(mesh, 0, sigma=1, timescale=mesh.cell_centers[:, 2] / 2)


def layer(bench: Bench) -> None:
    """A uniform tracer in a layer with sigma = 1 and T_L = z / 2 stays uniform."""
    count = bench.count(100_000)
    bound = allowed(bench, np.sqrt(2 / np.pi * 20 / count))
    for axes, scheme in zip(bench.axes(1, 2), ("windowed", "cell-to-cell"), strict=True):
        for dt in 0.004, 0.04, 0.4, 4.0:
            sim = bench.simulate(layer_flow(), VolumeSource(count), boundaries=empty("xy"), scheme=scheme)
            concentration = np.bincount(sim.run(4 if bench.quick else 8, dt).particles.cell, minlength=20) * 20 / count
            axes.plot(concentration, (np.arange(20) + 0.5) / 20, label=f"dt = {dt:g}")
            if scheme == "windowed":
                bench.at_most(f"L1 deviation, dt = {dt:g}", np.abs(concentration - 1).mean(), bound)
            elif dt == 0.4:
                bench.exceeds("cell-to-cell: L1 deviation, dt = 0.4", np.abs(concentration - 1).mean(), bound)
        axes.set(xlabel="c / c0", ylabel="z", title=scheme, xlim=(0.5, 2.6))
    axes.legend()


def total_variation(a: Particles, b: Particles, released: int, axis: int) -> float:
    """On 6 x 5 bins that hold equal shares of the first cloud, and one for the escaped."""
    edges = np.quantile(a.position[:, 0], np.arange(1, 6) / 6)
    columns = [np.searchsorted(edges, cloud.position[:, 0]) for cloud in (a, b)]
    difference = abs(len(a) - len(b))
    for column in range(6):
        across = [cloud.position[which == column, axis] for cloud, which in zip((a, b), columns, strict=True)]
        levels = np.quantile(across[0], np.arange(1, 5) / 5)
        first, second = (np.bincount(np.searchsorted(levels, values), minlength=5) for values in across)
        difference += np.abs(first - second).sum()
    return difference / (2 * released)


def real_flows(bench: Bench, names: tuple[str, ...]) -> dict[str, Flow]:
    flows = {
        name: read_flow(example_path() / "flow") if name == "example" else bench.outside_case(name) for name in names
    }
    return {name: flow for name, flow in flows.items() if flow is not None}


def puffs(bench: Bench) -> None:
    """A puff in a real flow is the same after one step as after 2,000."""
    count, many = bench.count(100_000), 500 if bench.quick else 2000
    flows = real_flows(bench, ("pitzDaily", "example") if bench.quick else tuple(PUFFS))
    noise = np.sqrt(30 / (np.pi * count))
    for row, (name, flow) in zip(np.reshape(bench.axes(len(flows), 3), (-1, 3)), flows.items(), strict=True):
        (at, until), axis = PUFFS[name], 2 if name == "example" else 1
        runs = (many, "windowed", SEED + 1), (1, "windowed", SEED), (1, "cell-to-cell", SEED)
        clouds = [
            bench.simulate(flow, PointSource(at, count), scheme=scheme, seed=seed).run(until, until / steps).particles
            for steps, scheme, seed in runs
        ]
        bench.at_most(
            f"{name}: total variation (noise {noise:.3f})",
            total_variation(clouds[0], clouds[1], count, axis),
            allowed(bench, noise),
        )
        bench.report(f"{name}: the same for cell-to-cell", total_variation(clouds[0], clouds[2], count, axis))
        limits = np.quantile(clouds[0].position[:, [0, axis]], [0, 0.999], axis=0).T
        for axes, cloud, (steps, scheme, _) in zip(row, clouds, runs, strict=True):
            axes.hist2d(
                cloud.position[:, 0], cloud.position[:, axis], 50, range=limits, cmap="magma_r", vmax=count / 300
            )
            axes.set_title(f"{name}: {steps} step{'s' * (steps > 1)}, {scheme}", fontsize=9)
    if "pitzDaily" in flows:
        _laminar_paths(bench, Flow(flows["pitzDaily"].mesh, flows["pitzDaily"].velocity), many * 10)


def _laminar_paths(bench: Bench, flow: Flow, steps: int) -> None:
    ends = []
    for dt in 0.1, 0.1 / steps:
        sim = bench.simulate(flow, VolumeSource(bench.count(10_000)), keep_finished=True).run(0.1, dt)
        position, cell = np.zeros((sim.counts.released, 3)), np.zeros(sim.counts.released, int)
        for part in sim.particles, sim.finished:
            position[part.id], cell[part.id] = part.position, part.cell
        ends.append(position)
    diagonal = 2 * CellChecker(flow.mesh).radii[cell]
    bench.at_most(
        f"pitzDaily, laminar: 1 step against {steps:,}, in cell diagonals",
        (np.linalg.norm(ends[0] - ends[1], axis=1) / diagonal).max(),
        1,
    )


def _filling_sources(flow: Flow, count: int, until: float) -> list[Source]:
    """Fluid also enters where the flow turns back at an outlet, and it must carry the tracer there too."""
    mesh, sources = flow.mesh, list[Source]([VolumeSource(count)])
    for name in (name for name, kind in flow.boundaries.items() if kind == "open"):
        assert flow.flux is not None
        inflow = -flow.flux[mesh.patches[name]].clip(max=0).sum()
        if fed := round(count * inflow * until / mesh.cell_volumes.sum()):
            sources.append(PatchSource(name, fed, by="flux", end=until))
    return sources


def well_mixed(bench: Bench) -> None:
    """A tracer that fills a real flow, and is fed wherever fluid enters, stays uniform."""
    cases = {
        "pitzDaily": (0.1, (16, 6, 1)),
        "channel": (2.0, (1, 24, 1)),
        "windAroundBuildings": (100.0, (7, 5, 3)),
    }
    flows = real_flows(bench, tuple(cases)[: 2 if bench.quick else 3])
    for axes, (name, flow) in zip(np.ravel(bench.axes(1, len(flows))) if flows else [], flows.items(), strict=True):
        (until, shape), mesh, count = cases[name], flow.mesh, bench.count(400_000)
        place = (mesh.cell_centers - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0)
        bins = np.ravel_multi_index(tuple((place * shape).astype(int).T), shape)
        expected = np.bincount(bins, mesh.cell_volumes, np.prod(shape)) * count / mesh.cell_volumes.sum()
        times = np.linspace(until / 2, until, 6)
        noise = np.sqrt(2 / np.pi * len(expected) / count / len(times))
        sim = bench.simulate(flow, *_filling_sources(flow, count, until))
        clouds = (sim.run(time, until / 10).particles for time in times)
        found = np.mean([np.bincount(bins[cloud.cell], minlength=len(expected)) for cloud in clouds], axis=0)
        bench.at_most(
            f"{name}: L1 deviation (noise {noise:.3f})",
            np.abs(found - expected).sum() / count,
            WELL_MIXED_TOLERANCE + 2 * noise * bench.quick,
        )
        axes.plot(found[expected > 0] / expected[expected > 0], ".")
        axes.set(xlabel="bin", ylabel="c / c0", title=name, ylim=(0.8, 1.2))


def window_cost(bench: Bench) -> None:
    """Windows cost little where the flow is uniform, and stay bounded where T_L goes to 0."""
    count = bench.count(20_000)

    def substeps(flow: Flow, source: Source, until: float, dt: float, **settings: object) -> float:
        return bench.simulate(flow, source, **settings).run(until, dt).counts.substeps / count

    uniform, source = (
        Flow(cube(400, 20 if bench.quick else 40), 0, sigma=1, timescale=1),
        PointSource((1, 1, 1), count),
    )
    for kind in "mirror", "open":
        boundaries = dict.fromkeys(uniform.mesh.patches, kind)
        costs = [
            substeps(uniform, source, 2000, 200, scheme=scheme, boundaries=boundaries)
            for scheme in ("windowed", "cell-to-cell")
        ]
        bench.at_most(f"sub-steps over cell-to-cell's at dt = 200 T_L, {kind} sides", costs[0] / costs[1], 2, exact=1)
    mesh, costs = layer_flow().mesh, []
    for smallest in 1e-2, 1e-6, 1e-12, 0:
        timescale = np.where(np.arange(20) < 5, smallest, 0.25)
        costs.append(
            substeps(Flow(mesh, 0, sigma=1, timescale=timescale), VolumeSource(count), 1, 1, boundaries=empty("xy"))
        )
    bench.at_most(
        "sub-steps for T_L = 1e-6, 1e-12 and 0 near a wall, over those for 1e-2",
        max(costs[1:]) / costs[0],
        1,
        exact=1,
    )


def exact_plume(x: Array, y: Array, wind: float, sigma: float, timescale: float, until: float) -> Array:
    """The mass in each cell of a 2-D grid with these nodes, for a source of 1 kg/s at the origin."""
    from scipy.special import ndtr

    ages = (np.arange(20_000) + 0.5) * until / 20_000
    spread = np.sqrt(tracer_moments(ages, sigma, timescale)[0])[:, None]
    mass: Array = np.diff(ndtr(y / spread)).T @ np.diff(ndtr((x - wind * ages[:, None]) / spread)) * until / len(ages)
    return mass


def plume(bench: Bench) -> None:
    """The tallied concentration of a continuous point source in a uniform wind."""
    x, y = np.linspace(-2.25, 42.75, 91), np.linspace(-12.25, 12.25, 50)
    flow = Flow(Mesh.box(x, y, [0, 1]), (4, 0, 0), sigma=0.5, timescale=1)
    near = x[1:] < 30
    exact = exact_plume(x, y, 4, 0.5, 1, 20)[:, near] / 0.25
    count, (along, across) = bench.count(400_000), bench.axes(1, 2)
    for dt in 0.05, 40.0:
        source = PointSource((0, 0, 0.5), count, rate=1, end=40)
        sim = bench.simulate(flow, source, boundaries=empty("z") | {"xmax": "open"}, tally=Tally(start=20))
        results = sim.run(40, dt).results()
        found, error = (
            results.cells[name].reshape(49, 90)[:, near] for name in ("concentration", "concentration_error")
        )
        bench.at_most(
            f"L1 error, dt = {dt:g}",
            np.abs(found - exact).sum() / exact.sum(),
            allowed(bench, error.sum() / exact.sum()),
        )
        balance = results.mass_balance
        bench.within(f"mass balance (kg), dt = {dt:g}", balance["active"] + balance["escaped"], 40, 1e-12)
        along.loglog(x[6:][near[5:]] - 0.25, found[24, 5:], "o", fillstyle="none", markersize=4, label=f"dt = {dt:g}")
        across.plot(y[1:] - 0.25, found[:, 44], "o", fillstyle="none", markersize=4)
    along.loglog(x[6:][near[5:]] - 0.25, exact[24, 5:], "k", linewidth=1, label="exact")
    across.plot(y[1:] - 0.25, exact[:, 44], "k", linewidth=1)
    along.set(xlabel="x (m)", ylabel="c (kg/m3)", title="On the axis")
    across.set(xlabel="y (m)", title="At x = 20 m", xlim=(-6, 6))
    along.legend()
