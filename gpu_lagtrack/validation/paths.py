"""Right paths: the velocity inside a cell conserves mass and respects walls. ``constant`` is reported beside it."""

from typing import Any

import numpy as np

from ..base.arrays import Array, norm
from ..base.resources import example_path
from ..io.readers import read_flow
from ..problem.flow import Flow
from ..problem.inertia import Inertia
from ..problem.problem import INTERPOLATIONS
from ..problem.sources import PatchSource, Seeds, VolumeSource
from ..problem.tally import Tally
from . import laminar_flows
from .bench import Bench
from .droplets import diameter_for, stokes

NO_DEPOSIT = 1e-3
FINE_DROPS: dict[str, Any] = {"inertia": Inertia(1000, gravity=(0, 0, 0))}


def at_most(bench: Bench, what: str, interpolation: str, measured: float, bound: float) -> None:
    if interpolation == "linear":
        bench.at_most(what, measured, bound)
    else:
        bench.report("    the same with constant", measured)


def vortex(bench: Bench) -> None:
    """A closed vortex in a cube, in one step: paths after 2 s, and a uniform cloud after 30 s."""
    from scipy.integrate import solve_ivp

    starts = np.random.default_rng(0).uniform(0, 1, (bench.count(4000), 3))
    ends = solve_ivp(
        lambda _, x: laminar_flows.vortex_velocity(x.reshape(-1, 3)).ravel(),
        (0, 2),
        starts.ravel(),
        rtol=1e-8,
        atol=1e-10,
    ).y[:, -1]
    sizes, count = (8, 16) if bench.quick else (8, 16, 32), bench.count(20_000)
    for axes, cells in zip(bench.axes(1, 2), ("hexahedra", "tetrahedra"), strict=True):
        errors: dict[str, list[float]] = {name: [] for name in INTERPOLATIONS}
        flows = {n: laminar_flows.vortex(n, cells == "tetrahedra") for n in sizes}
        for name, found in errors.items():
            for flow in flows.values():
                sim = bench.simulate(flow, Seeds(starts), interpolation=name).run(2, 2)
                found.append(float(norm(sim.particles.position - ends.reshape(-1, 3)).mean()))
            at_most(bench, f"16^3 {cells}: mean path error", name, found[1], 0.015)
            axes.loglog(1 / np.array(sizes), found, "o-", label=name)
        bench.exceeds(
            f"{cells}: order of that error", np.log2(errors["linear"][-2] / errors["linear"][-1]), 1.8, exact=2
        )
        clouds = {
            name: bench.simulate(
                flows[16], VolumeSource(count), interpolation=name, boundaries={"boundary": "stick"}
            ).run(30, 30)
            for name in INTERPOLATIONS
        }
        for name, sim in clouds.items():
            at_most(bench, f"16^3 {cells}: share that touches a wall", name, sim.counts.deposited / count, NO_DEPOSIT)
        clouds["constant"] = bench.simulate(flows[16], VolumeSource(count), interpolation="constant").run(30, 30)
        noise = np.sqrt(2 / np.pi * 125 / count)
        for name, sim in clouds.items():
            shares = np.histogramdd(sim.particles.position, 5, [(0, 1)] * 3)[0] / count
            what = f"16^3 {cells}: L1 distance from uniform (noise {noise:.3f})"
            at_most(bench, what, name, np.abs(shares - 1 / 125).sum(), 0.11 + noise * bench.quick)
        axes.set(xlabel="cell size", ylabel="mean path error", title=cells)
    axes.legend()


def solved_cavity() -> Flow:
    return read_flow(example_path().with_name("cavity") / "flow")


def cavity(bench: Bench) -> None:
    """A tracer that fills a solved lid-driven cavity (32 x 32, Re = 100) stays uniform."""
    flow, count = solved_cavity(), bench.count(5000)
    without_fluxes = Flow(flow.mesh, flow.velocity)
    runs = ("from the cells' velocities alone", without_fluxes, "linear"), ("", flow, "linear"), ("", flow, "constant")
    for axes, (remark, given, name) in zip(bench.axes(1, 3), runs, strict=True):
        sim = bench.simulate(given, VolumeSource(count), tally=Tally(start=15), interpolation=name)
        concentration = sim.run(30, 30).results().concentration * flow.mesh.cell_volumes.sum()
        what = f"mean deviation, {remark or 'with the fluxes and wall velocities of the solver'}"
        at_most(bench, what, name, np.abs(concentration - 1).mean(), 0.12 * np.sqrt(5000 / count))
        image = axes.imshow(
            concentration.reshape(32, 32), origin="lower", vmin=0, vmax=2, cmap="RdBu_r", extent=(0, 1, 0, 1)
        )
        axes.set_title(f"{name} {remark}", fontsize=9)
    axes.figure.colorbar(image, label="c / c0")


def false_hits(bench: Bench) -> None:
    """Neither tracers nor 0.1 micrometre drops reach walls that the fluid does not reach."""
    count = bench.count(10_000)
    flows: list[tuple[str, Flow, str | None, float]] = [
        ("cavity", solved_cavity(), None, 30),
        ("bend of tetrahedra", laminar_flows.bend(10), "inlet", 5),
    ]
    if (elbow := bench.outside_case("elbow")) is not None:
        flows += [(f"elbow, from {inlet}", elbow, inlet, 300) for inlet in ("velocity-inlet-5", "velocity-inlet-6")]
    for title, flow, inlet, until in flows:
        walls = {name: "stick" for name, kind in flow.boundaries.items() if kind == "mirror" and name != "sides"}
        for particles, diameter, settings in ("tracers", None, {}), ("drops", 1e-7, FINE_DROPS):
            source = (
                VolumeSource(count, diameter=diameter)
                if inlet is None
                else PatchSource(inlet, count, by="flux", diameter=diameter)
            )
            for name in INTERPOLATIONS:
                sim = bench.simulate(flow, source, boundaries=walls, interpolation=name, **settings).run(until, until)
                at_most(
                    bench, f"{title}: share of {particles} deposited", name, sim.counts.deposited / count, NO_DEPOSIT
                )


def exact_impaction(stokes_number: float) -> float:
    """The start of the path that just grazes the cylinder, from 10 radii upstream."""
    from scipy.integrate import solve_ivp

    def motion(_: float, state: Array) -> Array:
        return np.asarray(np.r_[state[3:], (laminar_flows.cylinder_velocity(state[:3]) - state[3:]) / stokes_number])

    def hits(_: float, state: Array) -> float:
        return float(np.hypot(*state[:2]) - 1)

    def passes(_: float, state: Array) -> float:
        return float(state[0])

    hits.terminal = passes.terminal = True  # type: ignore[attr-defined]
    inside, outside = 0.0, 1.0
    for _ in range(11 if stokes_number > 1 / 8 else 0):
        start = np.array([-10, (inside + outside) / 2, 0])
        state = np.r_[start, laminar_flows.cylinder_velocity(start)]
        path = solve_ivp(motion, (0, 60), state, events=[hits, passes], rtol=1e-7, atol=1e-9, max_step=0.1)
        inside, outside = (start[1], outside) if len(path.t_events[0]) else (inside, start[1])
    return inside


def cylinder(bench: Bench) -> None:
    """Impaction on a cylinder in potential flow, against an ODE solver. None hits below a Stokes number of 1/8."""
    numbers, count, axes = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 1, 4]), bench.count(1000), bench.axes(1, 1)
    exact, below = np.array([exact_impaction(number) for number in numbers]), numbers < 1 / 8
    starts = np.tile(np.c_[np.full(count, -10), (np.arange(count) + 0.5) / count, np.full(count, 0.5)], (7, 1))
    sizes = np.repeat([diameter_for(number) for number in numbers], count)
    for turn, lie in (0, "a face"), (0.5, "a cell"), (0.2, "neither"):
        flow = laminar_flows.cylinder(128, turn)
        for name in INTERPOLATIONS:
            source = Seeds(starts, laminar_flows.cylinder_velocity(starts), diameter=sizes)
            sim = bench.simulate(flow, source, inertia=stokes(), interpolation=name)
            found = sim.run(25, 25).results().collection_efficiency("wall")[1]
            at_most(bench, f"{lie} on the axis: largest efficiency below 1/8", name, found[below].max(), 0)
            axes.semilogx(numbers, found, "o" if name == "linear" else "x", fillstyle="none", label=f"{name}, {lie}")
            if name == "linear":
                bench.within(f"{lie} on the axis: efficiency above 1/8", found[~below], exact[~below], 0.01)
    axes.semilogx(numbers, exact, "k", linewidth=1, label="ODE solver")
    axes.set(xlabel="Stokes number", ylabel="collection efficiency")
    axes.legend(fontsize=7)


def poiseuille(bench: Bench) -> None:
    """Residence times in a plane duct of 20 cells across, against their exact distribution."""
    count, axes = bench.count(100_000), bench.axes(1, 1)
    for name in INTERPOLATIONS:
        source = PatchSource("xmin", count, by="flux")
        sim = bench.simulate(laminar_flows.poiseuille(20), source, interpolation=name, keep_finished=True)
        ages = np.sort(sim.run(1000, 1000).finished.age)
        level = np.sqrt((1 - 1 / (1.5 * ages)).clip(0))
        exact, found = 1.5 * level - 0.5 * level**3, (np.arange(len(ages)) + 0.5) / count
        # At its start the distribution is vertical, so the error is taken across the curve: in time or in share.
        wanted = 1 / (1.5 * (1 - (2 * np.sin(np.arcsin(found) / 3)) ** 2))
        error = np.minimum(np.abs(found - exact), np.abs(ages / wanted - 1)).max()
        # Kolmogorov's bound at a chance of 1e-5, and the midpoint rule's error in the flux.
        at_most(bench, "largest error of the distribution", name, error, 2.5 / np.sqrt(count) + 1 / 20**2)
        axes.plot(ages, found, label=name)
    axes.plot(wanted, found, "k--", linewidth=1, label="exact")
    axes.set(xlabel="age / mean age", ylabel="share that has left", xlim=(0.6, 3))
    axes.legend()
