"""Inertial particles, and an unsteady flow."""

import itertools
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.philox import normals
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.inertia import Inertia
from ..problem.models import SimplifiedLangevin
from ..problem.series import FlowSeries
from ..problem.sources import PatchSource, PointSource, Seeds
from . import exact
from .bench import SEED, Bench, cube, empty

WATER, AIR, VISCOSITY, GRAVITY = 1000.0, 1.2, 1.8e-5, 9.81
FALL = GRAVITY * (1 - AIR / WATER)


def stokes(gravity: float = 0.0, **settings: Any) -> Inertia:
    return Inertia(WATER, gravity=(0, 0, -gravity / (1 - AIR / WATER)), drag="stokes", **settings)


def diameter_for(tau: float) -> float:
    return float(np.sqrt(18 * VISCOSITY * tau / WATER))


def one_step(bench: Bench) -> None:
    """One step's mean and covariance against a 120-digit matrix exponential, for dt/tau and tau/T from 1e-8 to 1e8."""
    ratios = [1e-8, 1.0, 1e8] if bench.quick else [1e-8, 1e-4, 0.1, 1.0, 10.0, 1e4, 1e8]
    mesh, mean_errors, covariance_errors = cube(100), [], []
    # The step is linear in its nine normals, so a fit to them recovers its covariance exactly.
    noise = normals(SEED, np.arange(16), 2, 9).astype(np.float64)
    for steps, stokes_number in itertools.product(ratios, [*ratios, 1 + 1e-6]):
        tau, timescale = 1 / steps, 1 / float(np.float32(steps * stokes_number))
        propagator, covariance = exact.inertial_step(1, tau, timescale)
        settings: dict[str, Any] = {"scheme": "single-step", "model": SimplifiedLangevin()}
        source = PointSource((0, 0, 0), 16, velocity=(0, 1, 0), diameter=diameter_for(tau))

        sim = bench.simulate(
            Flow(mesh, (1, 0, 0), sigma=0, timescale=timescale), source, inertia=stokes(-1), **settings
        )
        sim.set_flow(Flow(mesh, 0, sigma=0, timescale=timescale))  # leaves Us = (1, 0, 0)
        state = sim.run(1, 1).particles
        wanted = propagator[1:3, [0, 1, 4]]
        floor = 1e-9 * np.array([[1.0, 1, 0], [0, 0, 0]])  # velocities that have decayed to round-off
        mean_errors.append((np.abs([state.velocity[0], state.position[0]] - wanted) / (np.abs(wanted) + floor)).max())

        calm = Flow(mesh, 0, sigma=0, timescale=timescale)
        sim = bench.simulate(calm, PointSource((0, 0, 0), 16, diameter=diameter_for(tau)), inertia=stokes(), **settings)
        sim.set_flow(Flow(mesh, 0, sigma=1, timescale=timescale))
        state = sim.run(1, 1).particles
        assert state.fluid_velocity is not None
        outcome = np.c_[state.fluid_velocity[:, 0], state.velocity[:, 0], state.position[:, 0]]
        factor = np.linalg.lstsq(noise, outcome, rcond=None)[0]
        deviations = np.sqrt(np.diag(covariance))
        covariance_errors.append((np.abs(factor.T @ factor - covariance) / np.outer(deviations, deviations)).max())
    bench.at_most(f"relative error of the mean, worst of {len(mean_errors)}", np.max(mean_errors), 1e-6)
    bench.at_most(f"relative error of the covariance, worst of {len(mean_errors)}", np.max(covariance_errors), 1e-5)


def turbulence(bench: Bench) -> None:
    """Homogeneous turbulence with sigma = T_L = 1: the tracer limit, Tchen's variance, Csanady's diffusivity."""
    count, flow, (variance, diffusivity) = (
        bench.count(100_000),
        Flow(cube(5000), 0, sigma=1, timescale=1),
        bench.axes(1, 2),
    )

    def cloud(tau: float, gravity: float, until: float, dt: float) -> Any:
        source = PointSource((0, 0, 4000 * bool(gravity)), count, diameter=diameter_for(tau))
        return bench.simulate(flow, source, inertia=stokes(gravity)).run(until, dt).particles

    light, moments = cloud(1e-8, 0, 2, 0.5), exact.tracer_moments(2.0, 1, 1)
    found = [np.mean(a * b) for a, b in itertools.combinations_with_replacement((light.position, light.velocity), 2)]
    bench.agrees("tau = 1e-8 T: the tracer's moments", found, moments, exact.moment_errors(moments, 3 * count))

    taus = np.array([0.1, 1, 10])
    found = [cloud(tau, 0, 100, 100).velocity.var() for tau in taus]
    bench.agrees("<Up^2> / <Us^2> = T / (T + tau)", found, 1 / (1 + taus), np.sqrt(2 / (3 * count)) / (1 + taus))
    curve = np.geomspace(0.05, 20)
    variance.semilogx(taus, found, "o", curve, 1 / (1 + curve), "k")
    variance.set(xlabel="tau / T", ylabel="<Up^2> / <Us^2>")

    def csanady(slip: Array) -> Array:
        return np.asarray(1 / np.sqrt(1 + 0.64 * slip[:, None] ** 2 * [4, 4, 1]))

    slips = np.array([0.5, 2, 5])
    spreads = np.array([cloud(1e-3, slip / 1e-3, 500, 500).position.var(axis=0) for slip in slips])
    scale = csanady(slips)
    wanted = 2 * scale * (500 - scale)
    bench.agrees("Csanady: spread along and across the fall", spreads, wanted, wanted * np.sqrt(2 / count))
    curve = np.linspace(0, 5.5)
    diffusivity.plot(slips, spreads[:, 1:] / 1000, "o", label=["across", "along"])
    diffusivity.plot(curve, csanady(curve)[:, 1:], "k", linewidth=1)
    diffusivity.set(xlabel="settling speed / sigma", ylabel="diffusivity / (sigma^2 T)")
    diffusivity.legend()


def falling(bench: Bench) -> None:
    """Terminal velocities in three regimes, and a thrown drop against an ODE solver."""
    from scipy.integrate import solve_ivp
    from scipy.optimize import brentq

    def acceleration(velocity: Array, diameter: float) -> Array:
        total: Array = exact.drag_acceleration(-velocity, diameter, WATER, AIR, VISCOSITY) - [0, 0, FALL]
        return total

    still = Flow(Mesh.box([-1, 1], [-1, 1], np.linspace(-1000, 1, 11)), 0)
    for regime, diameter in ("Stokes", 1e-5), ("intermediate", 5e-4), ("Newton", 5e-3):
        speed = brentq(lambda v, d=diameter: acceleration(np.array([0, 0, -v]), d)[2], 1e-9, 100, xtol=1e-15)
        sim = bench.simulate(still, PointSource((0, 0, 0), 1, diameter=diameter), inertia=Inertia(WATER))
        bench.within(
            f"terminal velocity, {regime} regime",
            -sim.run(30, 30).particles.velocity[0, 2],
            speed,
            1e-5 * speed,
        )

    def lands(_: float, state: Array) -> float:
        return float(state[2])

    lands.terminal = True  # type: ignore[attr-defined]
    axes, air = bench.axes(1, 1), Flow(Mesh.box(np.linspace(-1, 29, 16), [-1, 1], np.linspace(0, 12, 7)), 0)
    for diameter in 5e-4, 2e-3:
        path = solve_ivp(
            lambda _, s, d=diameter: np.r_[s[3:], acceleration(s[3:], d)],
            (0, 20),
            [0, 0, 1, 15, 0, 15],
            events=lands,
            rtol=1e-10,
            atol=1e-12,
            max_step=0.02,
        )
        axes.plot(path.y[0], path.y[2], "k", linewidth=1)
        for dt in 0.01, 0.3, 20.0:
            source = Seeds([(0, 0, 1)], [(15, 0, 15)], diameter=diameter)
            sim = bench.simulate(
                air, source, inertia=Inertia(WATER), boundaries={"zmin": "stick"}, keep_finished=True
            ).run(20, dt)
            bench.within(
                f"range of a {diameter * 1e3:g} mm drop, dt = {dt:g}",
                sim.finished.position[0, 0],
                path.y[0, -1],
                2e-3 * path.y[0, -1],
            )
            if dt == 0.3:
                axes.plot(
                    *sim.replay(0)[:, [1, 3]].T,
                    "o",
                    fillstyle="none",
                    label=f"{diameter * 1e3:g} mm, dt = 0.3 s",
                )
    axes.set(xlabel="x (m)", ylabel="z (m)", title="Lines: ODE solver")
    axes.legend()


def brownian(bench: Bench) -> None:
    """The Stokes-Einstein diffusivity of a 0.1 micrometre sphere, with Cunningham's slip."""
    count, diameter = bench.count(100_000), 1e-7
    diffusivity = exact.stokes_einstein(np.array(diameter))
    for dt in 1.0, 10.0:
        source = PointSource((0, 0, 0), count, diameter=diameter)
        sim = bench.simulate(Flow(cube(1e-3, 5), 0), source, inertia=Inertia(WATER, gravity=(0, 0, 0), brownian=True))
        found = sim.run(10, dt).particles.position.var() / 20
        bench.agrees(f"diffusivity (m2/s), dt = {dt:g}", found, diffusivity, diffusivity * np.sqrt(2 / (3 * count)))


def settling(bench: Bench) -> None:
    """In a laminar channel the share that settles is (settling speed x length) / (flow per width)."""
    count, taus, length, height = bench.count(30_000), np.array([1e-5, 3e-5, 6e-5]), 1.0, 0.01
    mesh = Mesh.box(np.linspace(0, length, 11), [0, 0.01], np.linspace(0, height, 21))
    level = mesh.cell_centers[:, 2] / height
    flow = Flow(mesh, np.outer(0.6 * level * (1 - level), [1, 0, 0]))
    wanted = taus * GRAVITY * length / (flow.velocity[:, 0].mean() * height)
    for dt in 1.0, 200.0:
        source = PatchSource("xmin", count, by="flux", diameter=[diameter_for(tau) for tau in taus])
        sim = bench.simulate(
            flow, source, inertia=stokes(GRAVITY), boundaries=empty("y") | {"zmin": "stick", "xmax": "open"}
        )
        found = sim.run(200, dt).results().collection_efficiency("zmin")[1]
        bench.agrees(
            f"efficiency of three sizes, dt = {dt:g}",
            found,
            wanted,
            np.sqrt(wanted * (1 - wanted) * 3 / count),
        )


def oscillating(bench: Bench) -> None:
    """A tracer in the uniform flow U = cos t, given at 64 times a period."""
    mesh, times, axes = cube(2, 5), np.linspace(0, 4 * np.pi, 129), bench.axes(1, 1)
    series = FlowSeries(times, lambda index: Flow(mesh, (np.cos(times[index]), 0, 0)))
    for dt in 0.01, 100.0:
        history = bench.simulate(series, PointSource((0, 0, 0), 1)).run(12, dt, every=0.75).results().history
        # Linear interpolation in time scales the amplitude by 1 - spacing^2 / 12.
        bench.within(
            f"position against sin t, dt = {dt:g}",
            history["mean_position"][:, 0],
            np.sin(history["time"]),
            times[1] ** 2 / 11,
        )
        axes.plot(history["time"], history["mean_position"][:, 0], "o", fillstyle="none", label=f"dt = {dt:g}")
    axes.plot(times, np.sin(times), "k", linewidth=1)
    axes.set(xlabel="t (s)", ylabel="x (m)")
    axes.legend()
