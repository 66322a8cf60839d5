"""What walls catch, and which fluid drags the particles."""

import numpy as np
import pytest
from helpers import assert_none_astray, duct, simulate

import gpu_lagtrack as lt

NO_GRAVITY = lt.Inertia(1000, gravity=(0, 0, 0))


def room():
    return lt.Flow(lt.Mesh.box([0, 1], [0, 1], np.linspace(0, 1, 6)), 0, k=0.3, epsilon=0.3)


def caught(backend, wall, diameter=2e-6, until=3.0, count=2000):
    source, inertia = lt.VolumeSource(count, diameter=diameter), diameter and NO_GRAVITY
    sim = simulate(room(), source, inertia=inertia, boundaries={"zmin": wall}, backend=backend).run(until, until)
    assert_none_astray(sim)
    return sim.counts.deposited / count, sim.results().deposition["zmin"]


def test_the_sublayer_holds_fine_dust_back_but_the_map_is_filled(backend):
    share, expected = caught(backend, "stick")
    friction = 0.09**0.25 * 0.3**0.5
    tau_plus = 1000 * 2e-6**2 / (18 * 1.8e-5) * friction**2 / 1.5e-5
    schmidt = 1.5e-5 / 1.29e-11  # Stokes and Einstein, with slip
    wood = friction * (0.057 * schmidt ** (-2 / 3) + 4.5e-4 * tau_plus**2)
    assert share < 0.002
    assert expected == pytest.approx(wood * 3.0, rel=0.15)  # 4.5 s.e. of 1,000 hits


@pytest.mark.parametrize(("wall", "diameter"), [(lt.Stick(sublayer=False), 2e-6), ("stick", None)])
def test_the_plain_wall_and_tracers_are_caught_at_every_hit(backend, wall, diameter):
    share, expected = caught(backend, wall, diameter)
    assert share > 0.25 and expected == pytest.approx(share)


@pytest.mark.full
def test_a_gas_is_absorbed_at_its_deposition_velocity(backend):
    exact = -np.expm1(-0.005 * 10)
    share, expected = caught(backend, lt.Absorb(0.005), None, until=10)
    assert abs(share - exact) < 4.5 * np.sqrt(exact / 2000)
    assert expected == pytest.approx(exact, rel=0.1)


def test_a_thrown_drop_is_always_caught(backend):
    source = lt.PointSource((0.5, 0.5, 0.02), 500, diameter=4e-5, velocity=(0, 0, -15))
    sim = simulate(room(), source, inertia=NO_GRAVITY, boundaries={"zmin": "stick"}, backend=backend).run(0.02, 0.02)
    assert sim.counts.deposited == 500


def test_a_sphere_comes_to_rest_one_radius_above_the_floor(backend):
    flow = lt.Flow(room().mesh, 0)
    source, inertia = lt.PointSource((0.5, 0.5, 0.9), 1, diameter=0.5), lt.Inertia(1e9, drag="stokes")
    sim = simulate(flow, source, inertia=inertia, boundaries={"zmin": "stick"}, backend=backend).run(1, 1)
    assert sim.results().mean_residence_time("zmin") == pytest.approx(np.sqrt(2 * 0.65 / 9.81), rel=0.01)


def test_a_particle_wider_than_the_domain_is_refused():
    with pytest.raises(lt.InputError, match="diameter"):
        simulate(room(), lt.VolumeSource(10, diameter=5), inertia=NO_GRAVITY)


def test_walls_that_are_only_mirrors_are_reported(backend, recwarn):
    source = lt.VolumeSource(200, diameter=1e-4)
    meant = dict.fromkeys(("ymin", "ymax", "zmin", "zmax"), "mirror")
    simulate(duct(), source, inertia=lt.Inertia(1000), boundaries=meant, backend=backend).run(1, 1)
    assert not [warning for warning in recwarn if "only mirrors" in str(warning.message)]
    with pytest.warns(lt.LagtrackWarning, match="only mirrors: .*zmin"):
        simulate(duct(), source, inertia=lt.Inertia(1000), backend=backend).run(1, 1)


@pytest.mark.filterwarnings("ignore:The f")
@pytest.mark.parametrize(
    ("fields", "given", "density", "viscosity", "origin"),
    [
        ({}, {}, 1.2, 1.8e-5, "air's"),
        ({"density": 900, "viscosity": 2e-6}, {}, 900, 1.8e-3, "from the flow"),
        ({"viscosity": 1e-6}, {}, 998, 0.998e-3, "water's"),
        ({"density": 900, "viscosity": 2e-6}, {"fluid_density": 1.2, "viscosity": 1.8e-5}, 1.2, 1.8e-5, "given"),
    ],
)
def test_sand_falls_in_the_fluid_of_the_result(backend, fields, given, density, viscosity, origin):
    flow, source = lt.Flow(room().mesh, 0, **fields), lt.PointSource((0.5, 0.5, 0.9), 1, diameter=2e-5)
    sim = simulate(flow, source, inertia=lt.Inertia(2650, drag="stokes", **given), backend=backend).run(1, 1)
    stokes = (2650 - density) * 9.81 * 2e-5**2 / (18 * viscosity)
    assert float(sim.particles.velocity[0, 2]) == pytest.approx(-stokes, rel=1e-5)
    assert origin in sim.results().info["fluid"]
