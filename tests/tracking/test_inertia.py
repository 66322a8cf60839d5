"""Walls for inertial particles. The validation cases check their motion."""

import math

import numpy as np
import pytest
from helpers import assert_none_astray, simulate

import gpu_lagtrack as lt

ROOM = lt.Mesh.box(np.linspace(0, 8, 5), [0, 2], np.linspace(0, 2, 5))
VACUUM = lt.Inertia(1000, fluid_density=1e-9, viscosity=1e-12, gravity=(0, 0, -10))


@pytest.mark.parametrize("dt", [0.05, 10])
@pytest.mark.full
def test_a_ball_bounces_and_comes_to_rest(backend, dt):
    ball = lt.Seeds([(0.5, 1, 1.25)], [(1, 0, 0)], diameter=1e-3)
    sim = simulate(
        lt.Flow(ROOM, 0),
        ball,
        backend=backend,
        inertia=VACUUM,
        boundaries={"zmin": lt.Rebound(0.5, 0.8)},
        keep_finished=True,
    )
    np.testing.assert_allclose(
        sim.run(0.75, dt).particles.position, [(1.2, 1, 1.25 / 4)], atol=1e-3
    )  # the top of its first hop
    assert sim.run(10, dt).counts.deposited == 1 and sim.counts.substeps < 1000
    # Each hop is 0.4 times as long as the one before, and the sixth would be lower than the ball.
    assert sim.finished.position[0, 0] == pytest.approx(1 + sum(0.4**hop for hop in range(1, 6)), abs=1e-3)


def test_elastic_dust_comes_to_rest_too(backend):
    sim = simulate(
        lt.Flow(ROOM, 0),
        lt.BoxSource((1, 1, 0), (2, 1, 0.02), 20, diameter=[3e-5, 8e-5]),
        backend=backend,
        inertia=lt.Inertia(1000),
        boundaries={"zmin": "rebound"},
    )
    assert sim.run(200, 200).counts.deposited == 20


def test_bubbles_rise(backend):
    water = lt.Inertia(1, fluid_density=1000, viscosity=1e-3, drag="stokes")
    sim = simulate(lt.Flow(ROOM, 0), lt.Seeds([(1, 1, 0.1)], diameter=1e-4), backend=backend, inertia=water).run(10, 10)
    assert sim.particles.velocity[0, 2] == pytest.approx(999 * 9.81 * 1e-8 / 18e-3)


def test_deposits_by_face_and_size(backend):
    flow, sizes = lt.Flow(ROOM, (1, 0, 0)), lt.SizeList([2e-5, 3e-4], weights=[1, 3])
    sim = simulate(
        flow,
        lt.PointSource((0.1, 1, 1.1), 10, diameter=sizes, mass=4),
        backend=backend,
        inertia=lt.Inertia(1000),
        boundaries={"zmin": "stick", "xmax": "open"},
    )
    results = sim.run(20, 20).results()
    np.testing.assert_allclose(results.collection_efficiency("zmin"), [(2e-5, 3e-4), (0, 1)])
    np.testing.assert_allclose(ROOM.face_centers[ROOM.boundary_faces[results.faces["mass"] > 2.99]], [(1, 1, 0)])


@pytest.mark.full
def test_droplets_round_the_building_land_alike_for_any_step(example):
    count, shares = 6000, []
    for dt, seed in (0.2, 1), (100, 2):
        source = lt.PointSource((-30, 1, 12), count, diameter=lt.LogNormal(1.2e-4, 1.6))
        sim = simulate(
            example,
            source,
            inertia=lt.Inertia(1000),
            boundaries={"ground": "stick", "building": "stick"},
            seed=seed,
        ).run(100, dt)
        assert_none_astray(sim)
        shares.append([sim.results().patch_mass[name] for name in ("ground", "building", "outlet")])
    assert np.min(shares) > 0.05
    np.testing.assert_allclose(*shares, atol=4.5 * np.sqrt(0.5 / count))


def test_brownian_deposition_does_not_depend_on_the_step():
    """By the reflection principle, a share erfc(d / sqrt(4 D t)) reaches a wall at the distance d."""
    count, inertia = 3000, lt.Inertia(1000, gravity=(0, 0, 0), brownian=True, mean_free_path=0)
    mesh, diffusivity = (
        lt.Mesh.box([0, 1], [0, 1], np.linspace(0, 1e-3, 21)),
        1.380649e-23 * 293.15 / (3 * np.pi * 1.8e-12),
    )
    sim = simulate(
        lt.Flow(mesh, 0),
        lt.PointSource((0.5, 0.5, 1e-4), count, diameter=1e-7),
        inertia=inertia,
        boundaries={"zmin": "stick"},
    )
    assert sim.run(20, 20).counts.deposited / count == pytest.approx(
        math.erfc(1e-4 / np.sqrt(80 * diffusivity)), abs=4.5 * 0.5 / np.sqrt(count)
    )
