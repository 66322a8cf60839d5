"""Statistical bounds are 4.5 standard errors."""

import numpy as np
import pytest
from helpers import assert_none_astray, duct, simulate
from scipy import stats

import gpu_lagtrack as lt
from gpu_lagtrack.validation.bench import cube
from gpu_lagtrack.validation.meshes import unit_cube

COUNT = 20_000


def released(flow, source, **settings):
    sim = simulate(flow, source, backend="numpy", **settings)
    assert_none_astray(sim)
    return sim.particles


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > 1e-5


@pytest.mark.parametrize("kind", ["tetrahedra", "warped polyhedra"])
def test_volume(kind):
    mesh = unit_cube(kind, 2)
    particles = released(lt.Flow(mesh, 0), lt.VolumeSource(COUNT))
    assert_uniform(particles.position.ravel())
    expected = COUNT * mesh.cell_volumes
    assert np.abs((np.bincount(particles.cell) - expected) / np.sqrt(expected)).max() < 4.5


def test_box_and_sphere_fill_their_part_of_the_mesh():
    flow = lt.Flow(unit_cube("prisms", 3), 0)
    x, y, z = released(flow, lt.BoxSource((0.5, -9, 0.25), (9, 0.5, 0.25), COUNT)).position.T
    assert_uniform(np.r_[2 * x - 1, 2 * y])
    assert (z == 0.25).all()
    assert_uniform(
        (
            np.linalg.norm(released(flow, lt.SphereSource((0, 0.5, 0.5), 0.4, COUNT)).position - [0, 0.5, 0.5], axis=1)
            / 0.4
        )
        ** 3
    )


def test_many_particles_fill_a_box_that_is_half_solid():
    """They get a closer cover. The building spans x from -10 to 10, and the box 40 m."""
    sim = simulate(lt.read_flow(lt.example_path() / "flow"), lt.BoxSource((-18, -5, 2), (22, 5, 12), 100_000))
    x, y, z = sim.particles.position.T
    assert (np.abs(x) >= 10).all() and sim._loop.engine.emitter.sources["place_count"] > 1
    for shares in (np.where(x < 0, x + 18, x - 2) / 20, (y + 5) / 10, (z - 2) / 10):
        assert_uniform(shares)


def test_patch_by_area_and_by_flux():
    mesh = lt.Mesh.box([0, 1], [0, 1], [0, 0.1, 0.5, 1])
    flow = lt.Flow(mesh, [(6, 0, 0), (1, 0, 0), (-1, 0, 0)])
    position = released(flow, lt.PatchSource("xmin", COUNT)).position
    assert_uniform(position[:, 1:].ravel())
    assert np.abs(position[:, 0]).max() < 1e-15
    cells = simulate(flow, lt.PatchSource("xmin", COUNT, by="flux"), interpolation="constant").particles.cell
    np.testing.assert_allclose(np.bincount(cells) / COUNT, [0.6, 0.4], atol=4.5 * 0.5 / np.sqrt(COUNT))


def test_a_release_by_flux_follows_the_profile_within_each_face():
    mesh = lt.Mesh.box([0, 1], [0, 1], [0, 0.4, 1])
    flow = lt.Flow(mesh, np.outer(mesh.cell_centers[:, 2], [1, 0, 0]))
    _, y, z = released(flow, lt.PatchSource("xmin", COUNT, by="flux")).position.T
    assert_uniform(y)
    assert_uniform(z**2)


def test_ids_follow_the_sources_and_velocities_the_equilibrium(backend):
    flow = lt.Flow(cube(1), (1, 2, 3), k=6, epsilon=1)
    particles = simulate(
        flow,
        lt.Seeds([(0, 0, 0), (0.5, 0, 0)], [(4, 5, 6), (7, 8, 9)]),
        lt.PointSource((0, 0, 0.5), COUNT),
        backend=backend,
    ).particles
    np.testing.assert_array_equal(particles.id, np.arange(COUNT + 2))
    np.testing.assert_array_equal(particles.position[1:3], [(0.5, 0, 0), (0, 0, 0.5)])
    np.testing.assert_array_equal(particles.velocity[:2], [(4, 5, 6), (7, 8, 9)])
    assert_uniform(stats.norm.cdf((particles.velocity[2:] - [1, 2, 3]).ravel() / 2))


def test_a_continuous_source_does_not_bead_at_a_large_step(backend):
    sim = simulate(
        lt.Flow(cube(20, 3), (1, 0, 0)),
        lt.PointSource((0, 0, 0), 100, start=2, end=12, rate=0.3),
        backend=backend,
    )
    assert sim.counts.released == 0 and sim.particles.position.shape == (0, 3)
    np.testing.assert_allclose(sim.run(7, 50).particles.position[:, 0], 4.95 - 0.1 * np.arange(50))
    assert sim.run(15, 50).particles.mass.sum() == pytest.approx(3)


def test_seeds_with_their_own_times_and_masses(backend):
    sim = simulate(
        lt.Flow(cube(20), (1, 0, 0)),
        lt.Seeds(np.zeros((3, 3)), times=[5, 0, 1.5], masses=[1, 2, 3]),
        backend=backend,
    ).run(2, 2)
    assert (sim.particles.id.tolist(), sim.particles.mass.tolist()) == ([1, 2], [2, 3])
    np.testing.assert_allclose(sim.particles.position[:, 0], [2, 0.5])


def test_diameters():
    def sample(diameter, count=COUNT):
        return released(
            lt.Flow(cube(1), 0),
            lt.PointSource((0, 0, 0), count, diameter=diameter, mass=8),
            inertia=lt.Inertia(1000),
        )

    assert_uniform(stats.lognorm.cdf(sample(lt.LogNormal(1e-5, 2)).diameter, np.log(2), scale=1e-5))
    assert_uniform(stats.weibull_min.cdf(sample(lt.RosinRammler(1e-4, 3)).diameter, 3, scale=1e-4))
    by_mass = sample(lt.LogNormal(1e-5, 1.3, basis="number")).diameter
    assert np.average(np.log(by_mass), weights=by_mass**-3) == pytest.approx(np.log(1e-5), abs=0.015)
    listed = sample(lt.SizeList([1e-6, 2e-6], weights=[3, 1]), 5)
    assert (listed.diameter.tolist(), listed.mass.tolist()) == (
        [1e-6, 2e-6, 1e-6, 2e-6, 1e-6],
        [2, 1, 2, 1, 2],
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: lt.PointSource((9, 0, 0), 1),
            r"\(9, 0, 0\) is outside the mesh.* spans \(0, 0, 0\) to \(4, 1, 1\)",
        ),
        (lambda: lt.Seeds([(1, 0, 0), (1, 2, 0)]), r"Seed 1 .* \(1, 2, 0\) is outside"),
        (lambda: lt.BoxSource((5, 0, 0), (6, 1, 1), 1), "outside the mesh"),
        (lambda: lt.SphereSource((9, 9, 9), 1, 1), "outside the mesh"),
        (lambda: lt.PatchSource("xmni", 1), "Did you mean 'xmin'"),
        (lambda: lt.PatchSource("xmax", 1, by="flux"), "no inflow"),
        (lambda: lt.VolumeSource(1.5), "count must be a whole number"),
        (lambda: lt.VolumeSource(-1), "count must be"),
        (lambda: lt.VolumeSource(1, rate=1), "needs an end"),
        (lambda: lt.VolumeSource(1, start=2, end=1), "must be after its start"),
        (lambda: lt.VolumeSource(1, start=-1), "before the simulation"),
        (lambda: lt.VolumeSource(1, diameter=1e-6), "are tracers"),
        (lambda: lt.VolumeSource(1, strat=1), "Did you mean 'start'"),
        (lambda: lt.Seeds([(1, 0, 0)], [(1, 0)]), "velocities has the shape"),
    ],
)
def test_bad_sources(make, message):
    with pytest.raises(lt.InputError, match=message):
        simulate(duct(), make(), backend="numpy")
