"""Rates and flows that change in time, recorded paths, and backward runs."""

import numpy as np
import pytest
from helpers import assert_same_particles, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.validation.machine_flows import ring, solid_rotation

LINE = lt.Mesh.box([-50, 50], [0, 1], [0, 1])


def test_a_table_of_rates(backend):
    rows = [(1, 0), (3, 2), (3, 0), (5, 0), (5, 1), (6, 1)]
    sim = simulate(lt.Flow(LINE, 0), lt.PointSource((0, 0.5, 0.5), 3000, rate=rows), backend=backend)
    released = [sim.run(time, 0.7).results().mass_balance["released"] for time in (1, 2, 3, 5, 5.5, 9)]
    np.testing.assert_allclose(released, [0, 0.5, 2, 2, 2.5, 3], atol=1e-3)
    with pytest.raises(lt.InputError, match="end cannot be given too"):
        lt.VolumeSource(1, rate=rows, end=3)


@pytest.mark.parametrize("text", ["0,0\n120,0.002\n", "Time [min];Rate (g/s)\n0;0\n2;2,0\n", "# q t\n0 0\n2e-3 120\n"])
def test_rates_from_a_file(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    table = lt.read_rates(tmp_path / "rates.csv")
    np.testing.assert_allclose([table.times, table.rates], [[0, 120], [0, 0.002]])


@pytest.mark.parametrize(("times", "speeds"), [([0, 0.1, 0.3], [0, 3, 0]), ([0, 0.1], [0, 3])])
def test_a_series_repeats(backend, times, speeds):
    series = lt.FlowSeries(times, [lt.Flow(LINE, (speed, 0, 0)) for speed in speeds], period=0.3)
    sim = simulate(series, lt.PointSource((0, 0.5, 0.5), 1), backend=backend, start=0.6).run(3.7, 1.7)
    assert sim.particles.position[0, 0] == pytest.approx(10 * 0.45 + 0.15, rel=1e-6)


def test_a_release_by_flux_uses_the_flow_of_its_time(backend):
    mesh = lt.Mesh.box([0, 100], [0, 1, 2], [0, 1])
    frames = [lt.Flow(mesh, np.outer(speeds, [1, 0, 0])) for speeds in ([0, 0], [1, 0], [0, 3])]
    source, count = lt.PatchSource("xmin", 4000, by="flux", end=2), 2000
    sim = simulate(lt.FlowSeries([0, 1, 2], frames), source, backend=backend, interpolation="constant").run(2, 2)
    upper = sim.particles.position[:, 1] > 1
    exact = 1.5 - 0.75 * np.log(3)  # the mean of 3 s / (1 + 2 s)
    assert not upper[:count].any() and abs(upper[count:].mean() - exact) < 4.5 * np.sqrt(0.25 / count)
    assert np.abs(sim.particles.displacement[:, 1:]).max() < 1e-12


def test_paths_run_from_birth_to_the_end_and_change_no_bit(backend):
    source = lt.PointSource((0.2, 0.5, 0.5), 60, end=3)
    plain, sim = (
        simulate(duct(), source, backend=backend, trajectories=n, keep_finished=True).run(4, 4) for n in (0, 60)
    )
    assert_same_particles(plain.particles, sim.particles)
    paths = sim.results().trajectories
    first, last = np.diff(paths["id"], prepend=-1) > 0, np.diff(paths["id"], append=60) > 0
    np.testing.assert_array_equal(paths["position"][first], [(0.2, 0.5, 0.5)] * 60)
    np.testing.assert_array_equal(paths["position"][last][sim.finished.id], sim.finished.position)
    np.testing.assert_array_equal(paths["position"][last][sim.particles.id], sim.particles.position)
    assert np.linalg.norm(np.diff(paths["position"], axis=0)[~last[:-1]], axis=1).max() < 0.8  # a cell's diagonal


@pytest.mark.full
def test_a_long_path_is_thinned_evenly(backend):
    mesh = ring(1, 2, 2, 100)
    sim = simulate(
        lt.Flow(mesh, solid_rotation(mesh, 1)), lt.PointSource((1.3, 0, 0.05), 1), trajectories=1, backend=backend
    )
    paths = sim.run(70, 70).results().trajectories
    assert 256 <= len(paths["time"]) <= 514 and paths["time"][[0, -1]].tolist() == [0, 70]
    assert np.diff(paths["time"]).max() < 0.3
    angle = np.unwrap(np.arctan2(paths["position"][:, 1], paths["position"][:, 0]))
    np.testing.assert_allclose(angle, paths["time"], rtol=0.003)  # by which a laminar path may lag


def test_backward_retraces_an_unsteady_path(backend):
    series = lt.FlowSeries([1, 2, 5], [lt.Flow(LINE, (speed, 0, 0)) for speed in (0, 2, 4)])
    sim = simulate(series, lt.PointSource((0, 0.5, 0.5), 1), backend=backend, backward=True)
    np.testing.assert_allclose([sim.run(time, 9).particles.position[0, 0] for time in (4, 5)], [-9, -10], rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "release", "fields", "name"),
    [
        ({"inertia": lt.Inertia(1000)}, {"diameter": 1e-5}, {}, "inertial particles"),
        ({"model": lt.SimplifiedLangevin()}, {}, {}, "SimplifiedLangevin"),
        ({}, {"velocity": (1, 0, 0)}, {}, "a source with a velocity"),
        ({}, {}, {"density": [1, 2]}, "a flow whose density varies"),
    ],
)
def test_what_cannot_be_reversed_is_refused_by_name(settings, release, fields, name):
    flow = lt.Flow(lt.Mesh.box([0, 1, 2], [0, 1], [0, 1]), 0, **fields)
    with pytest.raises(lt.InputError, match=f"cannot reverse {name}"):
        simulate(flow, lt.VolumeSource(1, **release), backward=True, **settings)


def test_a_spreadsheets_error_among_the_rates_is_no_remark(tmp_path):
    (tmp_path / "rates.csv").write_text("time,rate\n#DIV/0!,1\n1,1\n2,1\n")
    with pytest.raises(lt.InputError, match="Line 2, column 'time'"):
        lt.read_rates(tmp_path / "rates.csv")
