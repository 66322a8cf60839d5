"""The driver: time, counts, boundaries, flows that change, and bad input."""

import numpy as np
import pytest
from helpers import assert_none_astray, assert_same_particles, assert_same_results, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.validation.bench import cube


def test_running_in_parts_changes_no_bit(backend):
    whole, parts = (simulate(duct(), lt.VolumeSource(200, end=0.9), backend=backend) for _ in range(2))
    whole.run(1.2, 0.1)
    for until in 0.3, 0.3, 0.7, 1.2:
        assert parts.run(until, 0.1, progress=True).time == until
        assert_none_astray(parts)
    assert_same_particles(whole.particles, parts.particles)


def test_a_trajectory_depends_on_no_other_particle(backend):
    sim = simulate(duct(), lt.VolumeSource(30), lt.PointSource((0.2, 0.5, 0.5), 30, end=0.4), backend=backend)
    sim.run(0.5, 0.2, every=0.3).run(1, 0.07)
    for row in 3, -1:
        np.testing.assert_array_equal(sim.replay(sim.particles.id[row])[-1, 1:], sim.particles.position[row])


def test_a_last_short_step_ends_on_time(backend):
    sim = simulate(lt.Flow(cube(5, 3), (1, 2, 0)), lt.PointSource((0, 0, 0), 1), backend=backend, start=100)
    np.testing.assert_allclose(sim.run(101.25, 0.4).particles.position, [(1.25, 2.5, 0)])
    np.testing.assert_allclose(sim.particles.velocity, [(1, 2, 0)])


def test_open_and_stick_end_particles_on_the_face_and_on_time(backend):
    seeds = lt.Seeds([(0, -0.9, 0.1), (-0.9, 0.5, 0.1), (-0.9, -0.9, 0.1)])
    sim = simulate(
        lt.Flow(cube(1, 3), (1, 1, 0)),
        seeds,
        backend=backend,
        boundaries={"xmax": "open", "ymax": "stick"},
        keep_finished=True,
    )
    ended = sim.run(1.5, 1.5).finished
    assert (sim.counts.active, sim.counts.escaped, sim.counts.deposited) == (1, 1, 1)
    assert ended.fate.tolist() == ["escaped", "deposited"] and ended.patch.tolist() == ["xmax", "ymax"]
    np.testing.assert_allclose(ended.position, [(1, 0.1, 0.1), (-0.4, 1, 0.1)], atol=1e-6)
    np.testing.assert_allclose(ended.time, [1, 0.5], atol=1e-4)


def test_a_mirror_turns_position_and_velocity(backend):
    sim = simulate(
        lt.Flow(cube(1, 2), 0, sigma=0, timescale=1e9),
        lt.Seeds([(0.1, 0.2, 0.3)], [(5, -1, 0)]),
        backend=backend,
    )
    np.testing.assert_allclose(sim.run(1.5, 1.5).particles.position, [(-0.4, -0.7, 0.3)], atol=1e-6)
    np.testing.assert_allclose(sim.particles.velocity, [(5, 1, 0)], atol=1e-6)


def test_nothing_moves_in_an_empty_direction(backend):
    sim = simulate(
        duct((8, 3, 1)),
        lt.VolumeSource(200),
        lt.Seeds([(1, 0.5, 0)], [(0, 0, 9)]),
        backend=backend,
        boundaries={"zmin": "empty", "zmax": "empty"},
    )
    moved = sim.run(0.5, 0.25).particles.displacement
    assert not moved[:, 2].any() and moved[:, 1].all()


def test_a_patch_of_unknown_kind_is_a_mirror_and_the_run_says_so():
    with pytest.warns(lt.LagtrackWarning, match="mirrors: xmin, ymin"):
        sim = lt.Simulation(
            lt.Flow(cube(1), 0), [lt.VolumeSource(count=1)], boundaries={"xmax": "open"}, backend="numpy"
        )
    assert sim.boundaries["xmin"] == "mirror"


def test_a_non_conformal_pair_is_crossed_unless_it_is_given_another_kind(case):
    for boundaries, crosses in ({}, True), ({"side1": "mirror", "side2": "mirror"}, False):
        sim = simulate(case("pipeCyclicAMI"), lt.VolumeSource(2000), boundaries=boundaries).run(2, 2)
        assert_none_astray(sim)
        assert (sim.particles.unwrapped_position != sim.particles.position).any() == crosses


def test_half_a_turn_needs_its_axis(backend):
    mesh = lt.Mesh.box([-1, 0, 1], [0, 1], [0, 1])
    for name, sign in ("left", -1), ("right", 1):
        mesh = mesh.with_patch(
            name, lambda centers, normals, sign=sign: (normals[:, 1] < -0.9) & (sign * centers[:, 0] > 0)
        )
    flow, seeds = lt.Flow(mesh, 0, sigma=0, timescale=1e9), lt.Seeds([(0.5, 0.2, 0.5)], [(0.1, -1, 0)])
    with pytest.raises(lt.InputError, match="give its axis"):
        simulate(flow, seeds, boundaries={"left": lt.Periodic("right")})
    sim = simulate(flow, seeds, backend=backend, boundaries={"left": lt.Periodic("right", (0, 0, 1), (0, 0, 0))}).run(
        1, 1
    )
    np.testing.assert_allclose(
        [sim.particles.position, sim.particles.displacement], [[(-0.6, 0.8, 0.5)], [(0.1, -1, 0)]], atol=1e-6
    )


def test_a_periodic_seam_with_a_gap_traps_nothing(backend):
    box = lt.Mesh.box([0, 1], [0, 1], [0, 1])
    points = box.points + 1e-6 * np.outer((box.points[:, 0] == 1) * (box.points[:, 1] - 0.5), [1, 0, 0])
    mesh = lt.Mesh.from_faces(points, box.shape.corners.reshape(-1, 4), box.owner, box.neighbour, box.patches)
    sim = simulate(
        lt.Flow(mesh, (1, 0, 0)),
        lt.Seeds([(0.5, 0.1, 0.5)]),
        backend=backend,
        boundaries={"xmin": lt.Periodic("xmax")},
    )
    assert sim.run(2.5, 0.5).counts.lost == 0
    np.testing.assert_allclose(sim.particles.displacement, [(2.5, 0, 0)], atol=1e-9)


def test_the_langevin_model_feels_the_pressure(backend):
    mesh = cube(50, 3)
    flow = lt.Flow(mesh, 0, sigma=0, timescale=2, pressure=-6 * mesh.cell_centers[:, 0], density=2)
    model = lt.SimplifiedLangevin(driving_acceleration=(0, 1, 0))
    velocity = simulate(flow, lt.PointSource((0, 0, 0), 1), backend=backend, model=model).run(1, 1).particles.velocity
    np.testing.assert_allclose(velocity, [np.array([3, 1, 0]) * 2 * (1 - np.exp(-0.5))], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "timescale", "variance"),
    [(lt.WellMixed(), 4 / 10.5, 2 / 3), (lt.SimplifiedLangevin(), 1 / 3.125, 0.56)],
)
def test_time_scale_and_variance_of_each_model(backend, model, timescale, variance):
    count = 4000
    sim = simulate(
        lt.Flow(cube(100), 0, k=1, omega=1 / 0.09),
        lt.PointSource((0, 0, 0), count, velocity=(30, 0, 0)),
        backend=backend,
        model=model,
    )
    velocity, kept = sim.run(0.5, 0.5).particles.velocity, np.exp(-0.5 / timescale)
    assert velocity[:, 0].mean() == pytest.approx(30 * kept, abs=4.5 * np.sqrt(variance / count))
    assert velocity.var(axis=0).mean() == pytest.approx(variance * (1 - kept**2), rel=4.5 * np.sqrt(2 / (3 * count)))


def test_the_langevin_model_takes_two_thirds_of_k_from_the_pressure():
    mesh = cube(1, 4)
    k = 2 + mesh.cell_centers[:, 0]
    for holds_k, drift in (True, 0), (False, -2 / 3):
        flow = lt.Flow(mesh, 0, k, k / 3.125, pressure=2 * k / 3, pressure_holds_k=holds_k)
        records = simulate(
            flow, lt.VolumeSource(1), model=lt.SimplifiedLangevin()
        )._loop.engine.frames.current.coefficients
        np.testing.assert_allclose(records[:, 6], drift, atol=1e-6)


def test_a_calm_cell_does_not_catapult_particles_into_turbulence(backend):
    flow = lt.Flow(lt.Mesh.box([0, 1, 99], [0, 99], [0, 99]), (1, 0, 0), sigma=[1e-9, 0.1], timescale=1e3)
    sim = simulate(flow, lt.Seeds([(0.5, 50, 50)], [(1, 0.01, 0)]), backend=backend).run(0.6, 0.6)
    assert sim.particles.velocity[0, 1] == pytest.approx(0.6, abs=0.01)  # six sigma, not ten million


def test_set_flow(backend):
    mesh = cube(10, 2)
    sim = simulate(lt.Flow(mesh, (1, 0, 0)), lt.PointSource((1, 1, 1), 500), backend=backend).run(1, 1)
    sim.set_flow(lt.Flow(mesh, (0, 2, 0)))
    np.testing.assert_allclose(sim.run(2, 1).particles.position, [(2, 3, 1)] * 500)
    sim.set_flow(lt.Flow(mesh, 0, sigma=0.1, timescale=0.01))
    before = sim.run(3, 1).particles.velocity
    assert before.std() == pytest.approx(0.1, rel=4.5 / np.sqrt(3000))
    sim.set_flow(lt.Flow(mesh, (1, 0, 0), sigma=0.2, timescale=0.01))
    np.testing.assert_allclose(sim.particles.velocity, 2 * before + [1, 0, 0], atol=1e-6)
    with pytest.raises(lt.InputError, match="another mesh"):
        sim.set_flow(lt.Flow(cube(9, 2), 0))


def test_a_series_is_read_once_as_the_run_reaches_it(backend):
    mesh, read = cube(50), []
    series = lt.FlowSeries([1, 2, 4, 8], lambda index: read.append(index) or lt.Flow(mesh, (2**index, 0, 0)))
    sim = simulate(series, lt.PointSource((0, 0, 0), 1), backend=backend)
    read.clear()
    np.testing.assert_allclose(sim.run(3, 10).particles.position, [(4, 0, 0)])
    np.testing.assert_allclose(sim.particles.velocity, [(3, 0, 0)])
    assert read == [2]
    with pytest.raises(lt.InputError, match="ends at 8 s"):
        sim.run(9, 1)


def test_the_langevin_model_lags_behind_an_accelerating_flow(backend):
    series = lt.FlowSeries([0, 2], [lt.Flow(cube(50), (speed, 0, 0), sigma=0, timescale=1) for speed in (0, 2)])
    sim = simulate(series, lt.PointSource((0, 0, 0), 1), backend=backend, model=lt.SimplifiedLangevin()).run(2, 2)
    np.testing.assert_allclose(sim.particles.velocity, [(1 + np.exp(-2), 0, 0)], atol=1e-6)
    np.testing.assert_allclose(sim.particles.position, [(1 - np.exp(-2), 0, 0)], atol=1e-6)


@pytest.mark.full
def test_the_unsteady_elbow_does_not_depend_on_the_step(data):
    series = lt.read_series(data / "openfoam/elbow")
    assert series.times.tolist() == [0, 2.5, 5, 7.5, 10]
    coarse, fine = (simulate(series, lt.PatchSource("velocity-inlet-6", 500, end=5)).run(10, dt) for dt in (10, 0.01))
    assert_none_astray(coarse)
    assert (
        np.median(np.linalg.norm(coarse.particles.position - fine.particles.position, axis=1)) < 0.02
    )  # cells are 2 m wide


def test_batches_give_the_same_tallies(backend):
    def results(**settings):
        sources = lt.VolumeSource(130), lt.PatchSource("xmin", 170, end=1, rate=3)
        tally = lt.Tally(0.3, motion=True, probes={"a": (2, 0.5, 0.5)})
        return (
            simulate(duct(), *sources, backend=backend, tally=tally, trajectories=7, decay_rate=0.1, **settings)
            .run(2, 0.3, every=0.7)
            .results()
        )

    assert_same_results(results(), results(batch_size=110))


def test_memory_follows_the_active_particles(monkeypatch):
    monkeypatch.setattr("gpu_lagtrack.tracking.particle_blocks.BLOCK_SIZE", 1000)
    sim, slots = simulate(duct(), lt.PatchSource("xmin", 50_000, end=500)), []
    add = sim._loop.engine.store.add
    monkeypatch.setattr(
        sim._loop.engine.store, "add", lambda block: add(block) or slots.append(sim._loop.engine.store.slots)
    )
    assert sim.run(500, 500).counts.released == 50_000
    assert max(slots) < 2000


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"velocity": [[0, 0, 0]] * 7 + [[0, np.nan, 0]]},
            r"'velocity' is NaN .* cell 7, at \(0.5, 0.5, 0.5\)",
        ),
        ({"velocity": np.zeros((5, 3))}, r"shape \(5, 3\), and the mesh has 8 cells"),
        ({"k": [1] * 7 + [-0.1], "epsilon": 1}, "'k' is negative in cell 7"),
        ({"k": 1, "epsilon": -1}, "'epsilon' is negative"),
        ({"k": 1}, "given as k. Give k .* with epsilon"),
        ({"k": 1, "epsilon": 1, "sigma": 1}, "given as k and epsilon and sigma"),
        ({"velocity": "fast"}, "array of numbers"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Flow(cube(1, 2), **{"velocity": 0, **fields})


def test_round_off_and_zeros_in_the_turbulence_are_fine(backend):
    flow = lt.Flow(
        cube(1, 2), (0.1, 0, 0), k=[1, 0, -1e-15, 1, 1e-40, 1, 0, 1], epsilon=[1, 1, 0, 0, 1, 1e-40, 0, 1e20]
    )
    assert flow.k.min() == 0
    sim = simulate(flow, lt.VolumeSource(200), backend=backend).run(2, 1)
    assert_none_astray(sim)
    assert np.abs(sim.particles.velocity).max() < 20


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheme": "windows"}, "Did you mean 'windowed'"),
        ({"backend": "gpu"}, "Unknown backend"),
        ({"boundaries": {"x_min": "open"}}, "Did you mean 'xmin'"),
        ({"boundaries": {"xmin": "opne"}}, "Did you mean 'open'"),
        ({"boundaries": {"xmin": lt.Periodic("ymax")}}, "do not match"),
        ({"boundaries": {"zmin": "wall-function"}}, "needs the SimplifiedLangevin"),
        ({"boundaries": dict.fromkeys(("xmin", "ymin", "zmin"), "empty")}, "all three directions"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"model": "WellMixed"}, "model must be"),
        ({"inertia": lt.Inertia(1000)}, "need a diameter"),
        ({"tally": lt.Tally(probes={"mast": (9, 9, 9)})}, "Probe 'mast' at .* outside the mesh"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(lt.InputError, match=message):
        simulate(duct(), lt.VolumeSource(5), **{"backend": "numpy", **settings})


@pytest.mark.parametrize(
    ("until", "dt", "message"),
    [
        (1, 0, "dt must be positive"),
        (1, -1, "dt"),
        (1, np.nan, "dt"),
        (-1, 1, "already at 0"),
        (np.inf, 1, "until"),
        (1, 1e-20, "too short"),
    ],
)
def test_bad_times(until, dt, message):
    with pytest.raises(lt.InputError, match=message):
        simulate(duct(), lt.VolumeSource(5), backend="numpy").run(until, dt)


def test_the_langevin_model_asks_for_the_pressure(case):
    with pytest.raises(lt.InputError, match="needs the pressure"):
        simulate(case("channel1D"), lt.VolumeSource(5), model=lt.SimplifiedLangevin())


def test_too_many_particles_are_refused_at_once():
    with pytest.raises(lt.InputError, match=r"1,000,000,000,000 particles would need 95,000\.0 GB"):
        simulate(duct(), lt.VolumeSource(1e12))


@pytest.mark.parametrize("diameter", [None, 1e-5])
def test_an_inlet_returns_what_eddies_bring_to_it(backend, diameter):
    flow = lt.Flow(duct().mesh, (1, 0, 0), sigma=0.5, timescale=0.5)
    source = lt.PatchSource("xmin", 2000, diameter=diameter)
    sim = simulate(flow, source, backend=backend, inertia=diameter and lt.Inertia(1000, gravity=(0, 0, 0)))
    assert sim.run(0.5, 0.5).results().patch_mass["xmin"] <= (2e-3 if diameter else 0)
    still = simulate(lt.Flow(flow.mesh, 0, sigma=0.5, timescale=0.5), lt.PatchSource("xmin", 2000), backend=backend)
    assert still.run(0.5, 0.5).results().patch_mass["xmin"] > 0.4


def test_a_drop_that_is_thrown_against_the_flow_leaves(backend):
    flow = lt.Flow(duct().mesh, (1, 0, 0), sigma=0.5, timescale=0.5)
    source = lt.PointSource((0.2, 0.5, 0.5), 50, velocity=(-5, 0, 0), diameter=1e-3)
    sim = simulate(flow, source, backend=backend, inertia=lt.Inertia(1000))
    assert sim.run(0.2, 0.2).results().patch_mass["xmin"] == pytest.approx(1)


@pytest.mark.full
def test_a_tracer_mixes_to_one_mass_fraction(backend):
    mesh, count = lt.Mesh.box([0, 1], [0, 1], np.linspace(0, 1, 21)), 20_000 if backend == "cpu" else 1000
    density = 1.2 / (1 + 3 * mesh.cell_centers[:, 2])
    sim = simulate(lt.Flow(mesh, 0, sigma=0.5, timescale=0.3, density=density), lt.VolumeSource(count), backend=backend)
    hot = (sim.run(8, 8).particles.cell >= 10).mean()
    assert hot == pytest.approx(density[10:].sum() / density.sum(), abs=4.5 * 0.5 / np.sqrt(count))
