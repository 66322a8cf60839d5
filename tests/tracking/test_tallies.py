import numpy as np
import pytest
from helpers import duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.validation.bench import cube


def pipe():
    return lt.Flow(lt.Mesh.box(np.arange(5), [0, 2], [0, 1]), (2, 0, 0))


@pytest.mark.parametrize("dt", [0.13, 100])
def test_plug_flow(backend, dt):
    sources = (
        lt.PatchSource("xmin", 400, rate=3, end=10, name="a"),
        lt.PointSource((2, 1, 0.5), 400, rate=1e-6, end=10),
    )
    tally = lt.Tally(3, 8, motion=True, per_source=True, probes={"p": (0.5, 1, 0.5)})
    results = (
        simulate(pipe(), *sources, backend=backend, tally=tally, boundaries={"xmax": "open"})
        .run(15, dt, every=5)
        .results()
    )
    np.testing.assert_allclose(
        results.cells["concentration_by_source"], [[0.75] * 4, [0, 0, 2.5e-7, 2.5e-7]], rtol=1e-3, atol=1e-12
    )
    np.testing.assert_allclose(results.concentration, 0.75, rtol=1e-3)
    np.testing.assert_allclose(results.cells["velocity"], [(2, 0, 0)] * 4, atol=1e-9)
    np.testing.assert_allclose(results.cells["age"], [0.25, 0.75, 1.25, 1.75], rtol=1e-3)
    np.testing.assert_allclose(results.history["probes"][:, 0], [np.nan, 0.75, 0.75, np.nan], rtol=1e-3)
    assert results.probes["p"][0] == results.concentration[0]
    assert results.mean_residence_time("xmax") == pytest.approx(2, rel=1e-3)
    edges, mass = results.residence_times("xmax")
    assert edges[mass.argmax()] <= 2.0001 and edges[mass.argmax() + 1] >= 2
    np.testing.assert_allclose(results.history["patch_mass"][:, 1], [0, 9, 24, 30], atol=1e-4)
    assert results.faces["count"].sum() == 800


def test_decay(backend):
    sim = simulate(
        pipe(),
        lt.PatchSource("xmin", 1, mass=5),
        backend=backend,
        decay_rate=0.7,
        tally=lt.Tally(motion=True),
        boundaries={"xmax": "stick"},
    )
    assert sim.run(1, 1).particles.mass == pytest.approx(5 * np.exp(-0.7))
    results = sim.run(4, 3).results()
    np.testing.assert_allclose(
        results.concentration, -5 * np.diff(np.exp(-0.35 * np.arange(5))) / 0.7 / 2 / 4, rtol=2e-4
    )
    assert results.mass_balance["deposited"] == pytest.approx(5 * np.exp(-1.4), rel=1e-4)


def test_mass_balances_to_round_off(backend):
    sources = lt.VolumeSource(300, mass=1e-3), lt.PatchSource("xmin", 301, rate=7, end=1.7)
    sim = simulate(duct(), *sources, backend=backend, decay_rate=0.2, boundaries={"zmin": "stick"})
    balance = sim.run(1.5, 0.4).results().mass_balance
    assert min(balance.values()) > 1e-4
    assert balance.pop("released") == pytest.approx(sum(balance.values()), rel=1e-14)


def test_standard_error_and_covariance_in_a_stirred_box(backend):
    flow = lt.Flow(cube(1, 6), 0, sigma=0.5, timescale=0.4)
    cells = (
        simulate(flow, lt.VolumeSource(4000), backend=backend, tally=lt.Tally(motion=True)).run(1, 1).results().cells
    )
    scatter = np.sqrt(np.mean((cells["concentration"] - 1 / 8) ** 2))
    # 216 correlated cells: the scatter is itself known to about 8%.
    assert scatter == pytest.approx(np.sqrt(np.mean(cells["concentration_error"] ** 2)), rel=0.3)
    squares = np.average(
        cells["velocity_covariance"][:, :3] + cells["velocity"] ** 2, axis=0, weights=cells["concentration"]
    )
    np.testing.assert_allclose(squares, 0.25, rtol=4.5 * np.sqrt(2 / 4000))
    assert np.abs(cells["velocity_covariance"][:, 3:].mean(axis=0)).max() < 4.5 * 0.25 / np.sqrt(4000)


def test_cloud_moments_far_from_the_origin(backend):
    nodes = 4e6 + np.arange(-50, 51, 25.0)
    sim = simulate(
        lt.Flow(lt.Mesh.box(nodes, nodes, nodes), (1, 0, 0), sigma=0.01, timescale=1),
        lt.PointSource([4e6] * 3, 500),
        backend=backend,
        trajectories=5,
    )
    results, particles = sim.run(1, 0.25, every=0.4).results(), sim.particles
    np.testing.assert_allclose(results.history["time"], [0, 0.4, 0.8, 1])
    np.testing.assert_allclose(results.history["mean_position"][-1], particles.position.mean(axis=0), atol=1e-7, rtol=0)
    np.testing.assert_allclose(
        results.history["position_covariance"][-1, :3], particles.position.var(axis=0), rtol=1e-6
    )
    np.testing.assert_allclose(
        results.history["velocity_covariance"][-1, 3],
        np.cov(particles.velocity.T, bias=True)[0, 1],
        rtol=1e-9,
    )
    np.testing.assert_array_equal(
        results.trajectories["position"][results.trajectories["time"] == results.time], particles.position[::100]
    )


def test_sources_that_are_tallied_apart_need_their_own_names():
    with pytest.raises(lt.InputError, match="Two sources have the name 'a'"):
        simulate(pipe(), lt.VolumeSource(1, name="a"), lt.VolumeSource(1, name="a"), tally=lt.Tally(per_source=True))
