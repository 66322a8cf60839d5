"""Rotating zones, couplings, light particles, moving walls and free surfaces."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, norm, offsets_of
from ..mesh.boundaries import Coupled, Periodic, Rebound
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.inertia import Inertia
from ..problem.rotation import RotatingZone
from ..problem.sources import PatchSource, PointSource, Seeds, VolumeSource
from ..simulation import Simulation
from . import machine_flows as flows
from .bench import Bench, cube
from .droplets import diameter_for

NO_GRAVITY = (0, 0, 0)
WATER = {"fluid_density": 1000.0, "viscosity": 1e-3}


def _share_in(bench: Bench, what: str, sim: Simulation, cells: Array, fails: bool = False) -> None:
    volumes = sim.flow.mesh.cell_volumes
    exact, count = volumes[cells].sum() / volumes.sum(), len(sim.particles)
    found = np.isin(sim.particles.cell, cells).mean()
    bench.agrees(what, found, exact, np.sqrt(exact * (1 - exact) / count), fails)


def _solve(acceleration: Callable[[Array, Array], Array], start: Array, until: float) -> Array:
    from scipy.integrate import solve_ivp

    def rates(_: float, state: Array) -> Array:
        return np.asarray(np.r_[state[3:], acceleration(state[:3], state[3:])])

    return np.asarray(solve_ivp(rates, (0, until), start, "LSODA", rtol=1e-10, atol=1e-12).y[:3, -1])


def mixer(bench: Bench) -> None:
    """A tracer that fills a mixer stays uniform, if the rotor's zone turns."""
    flow, count = flows.mixer(), bench.count(40_000)
    mesh, axes = flow.mesh, bench.axes(1, 2)
    blades = mesh.patches["blades"]
    behind = mesh.owner[blades[np.cross(mesh.face_centers[blades], mesh.face_normals[blades])[:, 2] > 0.1]]
    for own, title, panel in (flow, "with the zone", axes[0]), (flow.with_rotating([]), "without", axes[1]):
        sim = bench.simulate(own, VolumeSource(count)).run(2, 2)
        _share_in(bench, f"{title}: share in the cells on one side of the blades", sim, behind, fails=own is not flow)
        panel.plot(*sim.particles.position[:8000, :2].T, ",")
        panel.set(title=title, aspect=1)


def rotating_drops(bench: Bench) -> None:
    """A heavy drop in swirling air, against an ODE solver in the fixed frame, whichever part of the mesh turns."""
    mesh, swirl, until = flows.ring(0.05, 1, 38, 180), 3.0, 1.0
    inertia, start = Inertia(1000, gravity=NO_GRAVITY, drag="stokes"), np.array([0.2, 0.01, 0.05])
    for tau in (0.2,) if bench.quick else (0.02, 0.2):
        state = np.r_[start, np.cross((0, 0, swirl), start)]
        exact = _solve(lambda x, v, tau=tau: (np.cross((0, 0, swirl), x) - v) / tau, state, until)  # type: ignore[misc]
        for omega, radius in (8.0, None), (-5.0, 0.225):
            flow = Flow(mesh, flows.solid_rotation(mesh, swirl), rotating=[RotatingZone(omega, radius=radius)])
            sim = bench.simulate(flow, PointSource(start, 1, diameter=diameter_for(tau)), inertia=inertia)
            end = complex(*sim.run(until, until).particles.position[0, :2]) * np.exp(1j * omega * until)
            if radius is None:
                bench.at_most(f"tau = {tau:g} s, all of it turns: miss (m)", abs(end - complex(*exact[:2])), 1e-3)
            else:
                bench.within(f"tau = {tau:g} s, out of a zone: radius (m)", abs(end), np.hypot(*exact[:2]), 1e-3)


def swirl(bench: Bench) -> None:
    """A tracer keeps its radius in a swirling wedge."""
    slab = Mesh.box([0, 1], np.linspace(0.01, 0.06, 21), [-1, 1])
    points = slab.points * np.c_[np.ones((slab.n_points, 2)), slab.points[:, 1] * np.tan(np.radians(2.5))]
    faces = offsets_of(slab.shape.faces["count"]), slab.shape.corners, slab.owner, slab.neighbour
    mesh = Mesh(points, *faces, slab.patches)
    flow = Flow(mesh, np.cross((20, 0, 0), mesh.cell_centers))
    sim = bench.simulate(flow, PointSource((0.5, 0.031, 0), 1), boundaries={"zmin": Periodic("zmax")})
    bench.within("radius after 1.6 turns (m)", np.hypot(*sim.run(0.5, 0.5).particles.position[0, 1:]), 0.031, 3e-5)


def couplings(bench: Bench) -> None:
    """Across patches whose faces do not match, and through many pairs: none is lost, and a tracer stays uniform."""
    count, mesh = bench.count(20_000), flows.coupled_rings()
    flow = Flow(mesh, flows.solid_rotation(mesh, 1), sigma=0.3, timescale=0.2)
    sim = bench.simulate(flow, VolumeSource(count)).run(5, 5)
    _share_in(bench, "faceted rings: share in the inner one", sim, np.arange(100))
    wide, narrow = Mesh.box([0, 1], [0, 0.3, 1], [0, 1]), Mesh.box([5, 6], [0, 0.25, 0.5], [0, 0.6, 1])
    step = Flow(flows.side_by_side(wide, narrow, {}), 0, sigma=1, timescale=0.3)
    sim = bench.simulate(
        step, PointSource((0.5, 0.5, 0.5), count), boundaries={"xmax1": Coupled("xmin2", shift=(4, 0, 0))}
    )
    _share_in(bench, "shifted, and half covered: share in the narrow part", sim.run(15, 15), np.arange(2, 6))
    sim = bench.simulate(Flow(flows.duct_with_fans(5), (1, 0, 0)), PointSource((0.25, 0.5, 0.5), 1), keep_finished=True)
    bench.within("time through five fans (s)", sim.run(10, 10).finished.time, 5.75, 1e-3)


def coupled_pipe(bench: Bench) -> None:
    """A sector of a pipe with sides that do not match, beside the same with sides that do."""
    found, count = {}, bench.count(40_000)
    for name in "pipeCyclic", "pipeCyclicAMI":
        if (flow := bench.outside_case(name)) is None:
            return
        mesh, inlet = flow.mesh, flow.mesh.patches["inlet"]
        flux = -(flow.velocity[mesh.owner[inlet]] * mesh.face_normals[inlet]).sum(axis=1) @ mesh.face_areas[inlet]
        period = float(mesh.cell_volumes.sum() / flux)
        fed = PatchSource("inlet", count, by="flux", end=period)
        sim = bench.simulate(flow, VolumeSource(count), fed).run(period, period)
        found[name] = sim.counts.escaped / count
        _, y, z = mesh.cell_centers.T
        bins = 4 * (np.hypot(y, z) > np.median(np.hypot(y, z))) + np.digitize(y / np.hypot(y, z), [0.38, 0.71, 0.92])
        shares = np.bincount(bins[sim.particles.cell], minlength=8) / len(sim.particles)
        distance = np.abs(shares - np.bincount(bins, mesh.cell_volumes, 8) / mesh.cell_volumes.sum()).sum()
        bench.at_most(f"{name}: L1 distance from uniform", distance, 0.02 + 2 * np.sqrt(8 / count))
    bench.within(
        "share that has left, coupled beside periodic",
        found["pipeCyclicAMI"],
        found["pipeCyclic"],
        0.01 + 4.5 / np.sqrt(count),
    )


def light_particles(bench: Bench) -> None:
    """Oil drops, neutral spheres and sand in swirling water, and a bubble's response, against closed forms."""
    mesh, omega, diameter, until = flows.ring(0.02, 0.1, 20, 180), 20.0, 2e-4, 0.07 if bench.quick else 0.7
    flow = Flow(mesh, flows.solid_rotation(mesh, omega))
    for density in 1.2, 850, 1000, 1300:
        beta, tau = 1500 / (density + 500), (density + 500) * diameter**2 / 18e-3
        # With z = x + i y:  z'' = (i omega z - z') / tau - beta omega^2 z.
        rates = np.roots([1, 1 / tau, beta * omega**2 - 1j * omega / tau])
        exact = np.linalg.solve(np.array([[1, 1], rates]), np.array([0.05, 0.05j * omega])) @ np.exp(rates * until)
        inertia = Inertia(density, gravity=NO_GRAVITY, drag="stokes", **WATER)  # type: ignore[arg-type]
        sim = bench.simulate(flow, PointSource((0.05, 0, 0.05), 1, diameter=diameter), inertia=inertia)
        end = complex(*sim.run(until, until).particles.position[0, :2])
        bench.within(f"density {density:g}: radius after {until:g} s from 50 mm (m)", abs(end), abs(exact), 5e-5)
        bench.at_most("    miss (m)", abs(end - exact), 2e-4)
    tau = (1.2 + 500) * 1e-4**2 / 18e-3
    bubble = Inertia(1.2, drag="stokes", **WATER)  # type: ignore[arg-type]
    sim = bench.simulate(Flow(cube(1), 0), PointSource((0, 0, 0), 1, diameter=1e-4), inertia=bubble)
    rise = 998.8 * 9.81 * 1e-4**2 / 18e-3 * -np.expm1(-1)
    bench.within(
        "a bubble's speed after one response time (m/s)", sim.run(tau, tau).particles.velocity[0, 2], rise, 1e-7
    )


def moving_wall(bench: Bench) -> None:
    """A ball that rebounds with friction takes up a share of the wall's velocity."""
    flow, ball = Flow(cube(1), 0, wall_velocity=(1, 0, 0)), Inertia(1e9, gravity=NO_GRAVITY)
    for tangential in 0, 0.6, 1:
        source = Seeds([(0, 0, 0)], (0, 0.5, 2), diameter=0.01)
        sim = bench.simulate(flow, source, inertia=ball, boundaries={"zmax": Rebound(0.5, tangential)})
        miss = norm(sim.run(0.6, 0.6).particles.velocity[0] - [1 - tangential, 0.5 * tangential, -1])
        bench.at_most(f"tangential = {tangential:g}: error of the velocity (m/s)", miss, 1e-5)


def free_surface(bench: Bench) -> None:
    """A dye stays in the water, and mixes through it."""
    tank = Flow(cube(1, 6), 0, sigma=0.5, timescale=1)
    water = tank.within(tank.mesh.cell_centers[:, 2] < 0)
    sim = bench.simulate(water, PointSource((0, 0, -0.8), bench.count(20_000))).run(10, 10)
    bench.at_most("highest particle (m)", sim.particles.position[:, 2].max(), 0)
    _share_in(bench, "share in the top layer", sim, water.mesh.owner[water.mesh.patches["free-surface"]])
