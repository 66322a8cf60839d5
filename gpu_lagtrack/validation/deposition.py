"""What walls catch: against measurements, against Wood's curve, and against closed forms."""

import numpy as np

from ..base.arrays import Array
from ..mesh.boundaries import Absorb, Boundary, Periodic
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.inertia import Inertia
from ..problem.sources import Seeds, VolumeSource
from .bench import Bench, empty
from .droplets import AIR, FALL, GRAVITY, VISCOSITY, WATER
from .exact import cunningham, stokes_einstein
from .laminar_flows import cylinder

KINEMATIC = VISCOSITY / AIR
SMOOTH_STEEL = 16  # Sippola's first tests; the rest are on insulation
SIPPOLA_DENSITY, OIL = 1210.0, 920.0
WALL_FUNCTIONS = "kEpsilon_3", "kEpsilon_6", "kEpsilon_10"
GRAVITIES = {"floor": (0, -GRAVITY, 0), "wall": (0, 0, -GRAVITY), "ceiling": (0, GRAVITY, 0)}


def half_channel(profile: Array, friction: float) -> Flow:
    """From a profile in wall units. The wall is ``ymin``."""
    unit = KINEMATIC / friction
    mesh = Mesh.box([0, 1e5 * unit], np.r_[0, profile["top_of_cell_plus"]] * unit, [0, 1e5 * unit])
    kinds: dict[str, Boundary] = {"ymin": "stick"}
    for axis in "xz":
        kinds |= {f"{axis}min": Periodic(f"{axis}max"), f"{axis}max": Periodic(f"{axis}min")}
    return Flow(
        mesh.with_patches(mesh.patches, kinds),
        np.outer(profile["U_plus"] * friction, [1, 0, 0]),
        k=profile["k_plus"] * friction**2,
        epsilon=profile["epsilon_plus"] * friction**3 / unit,
    )


def deposition_velocity(
    bench: Bench, flow: Flow, friction: float, diameter: float, inertia: Inertia, dt: float = 1500
) -> float:
    """Over u*: the expected deposit's flux over the settled mean concentration. ``dt`` is in wall units."""
    unit = KINEMATIC / friction**2
    sim = bench.simulate(flow, VolumeSource(bench.count(4000), diameter=diameter), inertia=inertia)
    before, after = (sim.run(time * unit, dt * unit).results() for time in (1500, 4500))
    first, last = before.mass_balance["active"], after.mass_balance["active"]
    airborne = first if last in (first, 0) else (first - last) / np.log(first / last)  # the mean of a decay
    flux = (after.deposition["ymin"] - before.deposition["ymin"]) / (3000 * unit)
    return float(flux * flow.mesh.bounds[1, 1] / airborne / friction)


def sippola(bench: Bench) -> None:
    """Dust in a steel duct (Sippola and Nazaroff, 2004), on three wall-function meshes."""
    table, profiles = (
        bench.measured("sippola_duct_deposition"),
        [bench.measured(f"channels/{name}") for name in WALL_FUNCTIONS],
    )
    if table is None or any(profile is None for profile in profiles):
        return
    tests = [table[table["test"] == number] for number in range(1, SMOOTH_STEEL + 1, 3 if bench.quick else 1)]
    for axes, (surface, gravity) in zip(bench.axes(1, 3), GRAVITIES.items(), strict=True):
        measured = np.array([np.exp(np.log(rows[f"vplus_{surface}"]).mean()) for rows in tests])
        inertia = Inertia(SIPPOLA_DENSITY, gravity=gravity)
        for profile in (profile for profile in profiles if profile is not None):
            conditions = [(float(rows["ustar_m_s"][0]), float(rows["diameter_m"][0])) for rows in tests]
            found = np.array(
                [deposition_velocity(bench, half_channel(profile, u), u, d, inertia) for u, d in conditions]
            )
            mesh, ratios = (
                f"first cell at y+ = {profile['top_of_cell_plus'][0] / 2:.0f}",
                np.maximum(found, 1e-30) / measured,
            )
            if surface == "ceiling":
                bench.report(f"ceiling, {mesh}: median of model over measured", np.median(ratios), 1)
            else:
                bench.factor(
                    f"{surface}, {mesh}: geometric mean of model over measured", np.exp(np.log(ratios).mean()), 3
                )
            bench.report("    tests within a factor of 3", int(np.sum(np.abs(np.log(ratios)) <= np.log(3))), len(tests))
            axes.loglog(measured, found.clip(1e-7), "o", fillstyle="none", label=mesh)
        for factor, style in (1, "k"), (3, "k:"), (1 / 3, "k:"):
            axes.loglog([1e-6, 0.2], [1e-6 * factor, 0.2 * factor], style, linewidth=1)
        axes.set(xlabel="V / u*, measured by Sippola and Nazaroff", ylabel="V / u*, model", title=surface)
    axes.set_title("ceiling (at 1e-7: less than that)")
    axes.legend(fontsize=7)


def wood(bench: Bench) -> None:
    """The deposition velocity on a vertical wall against Wood's curve, whatever the first cell and the step."""
    friction, times, axes = 0.75, np.array([0.1, 0.3, 1, 3, 10, 30, 100, 1000]), bench.axes(1, 1)
    sizes = np.full(len(times), 1e-6)
    for _ in range(30):
        sizes = np.sqrt(18 * VISCOSITY * times * KINEMATIC / friction**2 / (OIL * cunningham(sizes)))
    curve = np.minimum(0.057 * (stokes_einstein(sizes) / KINEMATIC) ** (2 / 3) + 4.5e-4 * times**2, 0.13)
    inertia = Inertia(OIL, gravity=(0, 0, 0), brownian=True)
    for name in "SST_y1", "SST_y4", "kEpsilon_10", "kEpsilon_3":
        if (profile := bench.measured(f"channels/{name}")) is None:
            continue
        flow, mesh = half_channel(profile, friction), f"first cell at y+ = {profile['top_of_cell_plus'][0] / 2:.0f}"
        for dt, marker in (1500, "o"), (5, "x"):
            found = np.array([deposition_velocity(bench, flow, friction, size, inertia, dt) for size in sizes])
            bench.factor(f"{mesh}, dt+ = {dt}: model over Wood, tau+ from 0.1 to 1,000", found / curve, 3)
            axes.loglog(times, found, marker, fillstyle="none", label=f"{mesh}, dt+ = {dt}")
    axes.loglog(times, curve, "k", linewidth=1, label="Wood (1981)")
    axes.set(xlabel="tau+", ylabel="V / u*")
    axes.legend(fontsize=7)


def stirred_room(bench: Bench) -> None:
    """In a stirred room the floor takes 1 - exp(-V t / H): of dust by settling, and of a gas by dry deposition."""
    count, height, until = bench.count(20_000), 2.0, 600.0
    flow = Flow(Mesh.box([0, 4], [0, 4], np.linspace(0, height, 11)), 0, k=0.01, epsilon=3e-4)
    settling = WATER * 2e-6**2 / (18 * VISCOSITY) * FALL
    for what, velocity, floor, diameter in (
        ("2 micrometre dust", settling, "stick", 2e-6),
        ("a gas", 5e-4, Absorb(5e-4), None),
    ):
        exact = -np.expm1(-velocity * until / height)
        for dt in 3.0, until:
            source, inertia = VolumeSource(count, diameter=diameter), diameter and Inertia(WATER)
            sim = bench.simulate(flow, source, inertia=inertia, boundaries={"zmin": floor}).run(until, dt)
            bench.agrees(
                f"{what}, dt = {dt:g}: share caught", sim.counts.deposited / count, exact, np.sqrt(exact / count)
            )
            bench.within(
                "    the expected deposit, to 2% and its noise",
                sim.results().deposition["zmin"],
                exact,
                exact * (0.02 + 4.5 / np.sqrt(count)),
            )


def plates(bench: Bench) -> None:
    """Brownian loss of 20 nm particles from still air between two plates, against the diffusion equation."""
    count, diameter, gap, until = bench.count(200_000), 2e-8, 2e-3, 0.25
    modes = np.pi * np.arange(1, 400, 2)
    exact = 1 - (8 / modes**2 * np.exp(-((modes / gap) ** 2) * stokes_einstein(np.array(diameter)) * until)).sum()
    for cells, dt in (1, until), (10, until), (10, until / 50):
        flow, walls = (
            Flow(Mesh.box([0, gap], [0, gap], np.linspace(0, gap, cells + 1)), 0),
            {"zmin": "stick", "zmax": "stick"},
        )
        inertia = Inertia(WATER, gravity=(0, 0, 0), brownian=True)
        sim = bench.simulate(flow, VolumeSource(count, diameter=diameter), inertia=inertia, boundaries=walls)
        found = sim.run(until, dt).counts.deposited / count
        bench.agrees(f"share lost, {cells} cells, dt = {dt:g}", found, exact, np.sqrt(exact * (1 - exact) / count))


def interception(bench: Bench) -> None:
    """Spheres of radius R, without inertia, touch a cylinder from within (1 + R) - 1 / (1 + R) of its axis."""
    count, flow = bench.count(2000), cylinder(128, 0.2)
    starts = np.c_[np.full(count, -10), (np.arange(count) + 0.5) / count, np.full(count, 0.5)]
    weightless = Inertia(1e-9, viscosity=1, gravity=(0, 0, 0), drag="stokes", added_mass=False)
    for radius in 0.01, 0.1, 0.3:
        sim = bench.simulate(flow, Seeds(starts, diameter=2 * radius), inertia=weightless)
        exact = (1 + radius - 1 / (1 + radius)) / (1 - 1 / 100)  # the stream function, at the start and at the cylinder
        bench.within(
            f"efficiency, R = {radius:g}", sim.run(40, 40).counts.deposited / count, exact, 0.02 * exact + 1 / count
        )
    slot = Flow(Mesh.box([0, 20], np.linspace(0, 4, 17), [0, 1]), (1, 0, 0))
    walls = empty("z") | {"ymin": "stick", "ymax": "stick", "xmin": "open", "xmax": "open"}
    sim = bench.simulate(slot, Seeds(starts * [0, 4, 1], diameter=1.2), inertia=weightless, boundaries=walls)
    bench.within("share caught in a slot of 3.3 diameters", sim.run(30, 30).counts.deposited / count, 0.3, 1 / count)
