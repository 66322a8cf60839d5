"""Sources draw their particles in kernels: the same ones on every backend, however the work is split."""

import numpy as np
import pytest
from helpers import assert_none_astray, assert_same_particles, duct, simulate
from scipy import stats

import gpu_lagtrack as lt
from gpu_lagtrack.validation import machine_flows, meshes


def every_kind():
    sizes = lt.LogNormal(2e-5, 1.5)
    return (
        lt.PointSource((1, 0.5, 0.5), 50, diameter=1e-5),
        lt.VolumeSource(300, diameter=sizes),
        lt.BoxSource((3, -1, 0.2), (5, 0.4, 0.6), 300, diameter=sizes, end=0.2),
        lt.SphereSource((0, 0, 0), 0.7, 300, diameter=sizes),
        lt.PatchSource("xmin", 300, by="flux", diameter=sizes, end=0.1, rate=2),
        lt.PatchSource("zmax", 300, diameter=3e-5),
    )


def test_every_backend_releases_the_same(backend):
    own, reference = (
        simulate(duct(), *every_kind(), backend=name, inertia=lt.Inertia(1000), boundaries={"zmin": "rebound"})
        for name in (backend, "numpy")
    )
    for until, tolerance in (0, 1e-12), (0.2, 1e-5):
        a, b = (sim.run(until, 0.2).particles for sim in (own, reference))
        np.testing.assert_array_equal(a.id, b.id)
        np.testing.assert_allclose(a.position, b.position, atol=tolerance)
        np.testing.assert_allclose(a.diameter, b.diameter, rtol=1e-6)
        np.testing.assert_allclose(a.mass, b.mass, rtol=1e-6)
    assert own.counts.released == 1550


def test_small_blocks_release_the_same(backend, monkeypatch):
    def particles():
        sources = lt.VolumeSource(100, end=0.2), lt.SphereSource((0, 0, 0), 0.7, 100), lt.PatchSource("xmin", 100)
        return simulate(duct(), *sources, backend=backend).run(0.2, 0.1).particles

    whole = particles()
    monkeypatch.setattr("gpu_lagtrack.tracking.particle_blocks.BLOCK_SIZE", 70)
    assert_same_particles(whole, particles())


@pytest.mark.full
def test_where_cells_overlap_a_particle_starts_in_the_same_one_in_any_order(monkeypatch):
    def cells():
        box = lt.BoxSource((0.575, 0.13, -9), (0.587, 0.17, 9), 3000)  # round a corner of the inner ring
        return simulate(lt.Flow(machine_flows.coupled_rings(), 0), box, backend="cpu").particles.cell

    whole = cells()
    monkeypatch.setattr("gpu_lagtrack.tracking.particle_blocks.BLOCK_SIZE", 70)
    np.testing.assert_array_equal(cells(), whole)


@pytest.mark.parametrize("kind", ["tetrahedra", "warped polyhedra"])
def test_a_box_that_is_hardly_in_the_fluid_is_filled_evenly(backend, kind):
    box = lt.BoxSource((0.999, 0.2, -50), (100, 0.7, 50), 3000)
    sim = simulate(lt.Flow(meshes.unit_cube(kind, 4), 0), box, backend=backend)
    assert_none_astray(sim)
    for values in ((sim.particles.position - [0.999, 0.2, 0]) / [0.001, 0.5, 1]).T:
        assert stats.kstest(values, "uniform").pvalue > 1e-5


def test_many_sources_keep_their_own_places_and_times(backend):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (1000, 3))
    sources = [lt.PointSource(point, 1 + k % 3, start=k / 1000) for k, point in enumerate(points)]
    particles = simulate(lt.Flow(duct().mesh, 0), *sources, backend=backend).run(0.7005, 1).particles
    np.testing.assert_allclose(particles.position, np.repeat(points[:701], 1 + np.arange(701) % 3, axis=0), atol=1e-14)
