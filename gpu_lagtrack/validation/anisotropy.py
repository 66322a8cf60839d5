"""Turbulence that is not isotropic: the open air, and a simulated channel."""

import warnings

import numpy as np

from ..base.arrays import Array
from ..mesh.boundaries import Periodic
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.inertia import Inertia
from ..problem.sources import PointSource, VolumeSource
from ..problem.surface_layer import VERY_STABLE
from ..problem.tally import Tally
from .bench import Bench
from .droplets import diameter_for

ARCS = np.array([50.0, 100, 200, 400, 800])
OTHER_MAST = 13, 14, 47, 52  # runs whose wind was taken at another height
RELEASE, SAMPLERS, ROUGHNESS = 0.46, 1.5, 0.006  # heights (m)
NEAR_NEUTRAL = 100.0  # |L| (m) above which a run is


def prairie_mesh() -> Mesh:
    """A slab round each arc; across the wind, strips 2.3 degrees wide at each arc; and a layer round the samplers."""
    x = np.r_[-50, np.ravel(ARCS[:, None] * [0.95, 1.05])]
    y = np.r_[ARCS / 50, 1e4]
    z = np.r_[0, 0.05, 0.12, 0.22, 0.35, 0.55, 0.8, 1.05, 1.3, np.geomspace(1.7, 1000, 26)]
    return Mesh.box(x, np.r_[-y[::-1], y], z)


def prairie_run(bench: Bench, mesh: Mesh, friction: float, obukhov_length: float, count: int) -> tuple[Array, Array]:
    """The crosswind integral and the peak at each arc, for a unit rate: a puff's exposure is a plume's mean."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The air is very stable")  # those runs count too
        flow, until = Flow.surface_layer(mesh, friction, ROUGHNESS, obukhov_length), 500 / friction
    sim = bench.simulate(flow, PointSource((0, 0, RELEASE), count), tally=Tally())
    residence = sim.run(until, until).results().concentration * until * mesh.cell_volumes
    (x, y, z), integrals, peaks = mesh.cell_centers.T, [], []
    for arc in ARCS:
        slab = np.isclose(x, arc) & np.isclose(z, SAMPLERS)
        middle = slab & (np.abs(y) < arc / 50)
        integrals.append(residence[slab].sum() / mesh.cell_volumes[slab].sum() * np.ptp(mesh.bounds[:, 1]))
        peaks.append(residence[middle].sum() / mesh.cell_volumes[middle].sum())
    return np.array(integrals), np.array(peaks)


def within_two(model: Array, measured: Array) -> float:
    return float(np.mean((model >= measured / 2) & (model <= 2 * measured)))


def fractional_bias(model: Array, measured: Array) -> float:
    return float(2 * (measured.mean() - model.mean()) / (measured.mean() + model.mean()))


def square_error(model: Array, measured: Array) -> float:
    return float(np.mean((measured - model) ** 2) / (measured.mean() * model.mean()))


def prairie_grass(bench: Bench) -> None:
    """Sulphur dioxide from a point near the ground, on five arcs in 52 runs (Project Prairie Grass; Barad, 1958)."""
    if (table := bench.measured("prairie_grass_arcs")) is None:
        return
    table, mesh = table[~np.isin(table["run"], OTHER_MAST)], prairie_mesh()
    integral, peak, neutral = np.zeros(len(table)), np.zeros(len(table)), np.abs(table["L_m"]) > NEAR_NEUTRAL
    for run in np.unique(table["run"]):
        rows = np.flatnonzero(table["run"] == run)
        first, count = table[rows[0]], bench.count(20_000 if neutral[rows[0]] else 4000)
        found = np.array(prairie_run(bench, mesh, first["ustar_m_s"], first["L_m"], count))
        integral[rows], peak[rows] = first["Q_g_s"] * found[:, np.searchsorted(ARCS, table["arc_m"][rows])]
    measured = table["cwic_g_m2"]
    bench.exceeds(
        f"crosswind integrals of {len(table)} arcs: share within a factor of 2", within_two(integral, measured), 0.85, 1
    )
    # In g/m2, the two runs in almost calm air outweigh the other fifty. So the error is given in three ways.
    scale, windy = table["ustar_m_s"] / table["Q_g_s"], ~((table["L_m"] > 0) & (table["L_m"] < VERY_STABLE))
    bench.within("    fractional bias, in g/m2", fractional_bias(integral, measured), 0, 0.15)
    bench.within("    fractional bias of C u* / Q", fractional_bias(integral * scale, measured * scale), 0, 0.15)
    bench.report("    normalised mean square error, in g/m2", square_error(integral, measured))
    bench.at_most(
        f"    the same, without the {np.count_nonzero(~windy)} arcs in very stable air",
        square_error(integral[windy], measured[windy]),
        0.2,
    )
    bench.at_most("    the same, of C u* / Q on all arcs", square_error(integral * scale, measured * scale), 0.2)
    groups = {
        "near-neutral": neutral,
        "stable": ~neutral & (table["L_m"] > 0),
        "unstable": ~neutral & (table["L_m"] < 0),
    }
    left, right = bench.axes(1, 2)
    for name, rows in groups.items():
        what, share = (
            f"peaks of {rows.sum()} {name} arcs: share within a factor of 2",
            within_two(peak[rows], table["cmax_g_m3"][rows]),
        )
        if name == "near-neutral":
            bench.exceeds(what, share, 0.75, 1)
        else:
            bench.report(what, share, 1)
        left.loglog(measured[rows], integral[rows], ".", label=name)
        right.loglog(table["cmax_g_m3"][rows], peak[rows], ".")
    for axes, title in (left, "crosswind integral (g/m2)"), (right, "peak (g/m3)"):
        ends = np.array(axes.get_xlim())
        axes.loglog(ends, ends, "k", ends, 2 * ends, "k:", ends, ends / 2, "k:", linewidth=1)
        axes.set(xlabel="measured (Barad, 1958; NIST's tables)", ylabel="model", title=title)
    left.legend()


def channel_stress(bench: Bench) -> None:
    """With the stresses of a simulated channel (Moser, Kim and Mansour, 1999): a uniform tracer, and its covariance."""
    if (table := bench.measured("mkm_channel_590")) is None:
        return
    count, nodes = bench.count(100_000), 587 * (1 - np.cos(np.linspace(0, np.pi / 2, 41)))
    mesh = Mesh.box([0, 1e5], nodes, [0, 1e5])
    height = mesh.cell_centers[:, 1]
    speed, dissipation, *parts = (
        np.interp(height, table["y_plus"], table[name]) for name in ("U_plus", "epsilon_plus", "uu", "vv", "ww", "uv")
    )
    stress = np.c_[np.transpose(parts), np.zeros((len(height), 2))]
    flow = Flow(mesh, np.outer(speed, [1, 0, 0]), stress=stress, epsilon=dissipation)
    periodic, (left, right) = {"xmin": Periodic("xmax"), "zmin": Periodic("zmax")}, bench.axes(1, 2)
    for what, diameter in ("tracers", None), ("drops without inertia", diameter_for(1e-6)):
        inertia = diameter and Inertia(1000, gravity=(0, 0, 0), drag="stokes")
        source = VolumeSource(count if diameter is None else count // 4, diameter=diameter)
        sim = bench.simulate(flow, source, inertia=inertia, boundaries=periodic, interpolation="linear")
        clouds = [sim.run(time, time).particles for time in (1000, 1250, 1500, 1750, 2000)]
        cell, velocity, y = (
            np.concatenate(part) for part in zip(*((c.cell, c.velocity, c.position[:, 1]) for c in clouds), strict=True)
        )
        found, noise = (
            np.bincount(cell, minlength=len(height)) / len(cell),
            np.sqrt(2 / np.pi * len(height) / len(cell)),
        )
        share = np.diff(nodes) / nodes[-1]
        bench.at_most(
            f"{what}: L1 distance from uniform (noise {noise:.3f})",
            np.abs(found - share).sum(),
            0.02 + 2 * noise * bench.quick,
        )
        velocity[:, 0] -= np.interp(y, height, speed)
        products = np.c_[velocity**2, velocity[:, 0] * velocity[:, 1]]
        layer, wanted = np.searchsorted([30, 100, 300], height[cell]), stress[cell, :4]
        scale = np.c_[wanted[:, :3], np.sqrt(wanted[:, 0] * wanted[:, 1])]
        excess = [(products - wanted)[layer == k].mean(axis=0) / scale[layer == k].mean(axis=0) for k in range(4)]
        # Five clouds of the same particles, which move little near the wall, count as one.
        allowed = 0.03 + 4.5 * np.sqrt(2 * len(clouds) / np.bincount(layer))[:, None]
        bench.within(f"{what}: error of uu, vv, ww and uv in four layers, as a share", excess, 0, allowed)
        left.semilogx(height, found / share, ".", label=what)
        if diameter is None:
            means = [np.bincount(cell, column) / np.bincount(cell).clip(1) for column in products.T]
            right.semilogx(height, np.transpose(means), ".", label=["uu", "vv", "ww", "uv"])
    right.semilogx(height, stress[:, :4], "k", linewidth=1)
    left.set(xlabel="y+", ylabel="c / c0", ylim=(0, 2))
    right.set(xlabel="y+", title="Lines: Moser, Kim and Mansour")
    left.legend()
    right.legend()
