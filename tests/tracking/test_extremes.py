"""Nothing throws a particle, and no run hangs: it can be stopped, or it is refused."""

import os
import signal
import threading

import numpy as np
import pytest
from helpers import assert_none_astray, assert_same_particles, assert_same_results, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.backends.base import Backend
from gpu_lagtrack.simulation import run_loop_of
from gpu_lagtrack.validation.bench import cube

ROUND = {"xmin": lt.Periodic("xmax")}


@pytest.fixture(autouse=True)
def less_grace_for_numpy(monkeypatch):
    monkeypatch.setattr("gpu_lagtrack.backends.reference.walk.GRACE", 10)


def one_fast_cell(speed, **turbulence):
    mesh = cube(0.5, 6)
    velocity = np.tile([1.0, 0, 0], (mesh.n_cells, 1))
    velocity[86, 0] = speed
    return lt.Flow(mesh, velocity, **({"k": 0.1, "epsilon": 0.1} | turbulence))


def long_track(backend, laps):
    """One unsplit step, whose final track goes round a periodic box."""
    flow = lt.Flow(cube(0.5, 2), (1, 0, 0))
    sim = simulate(flow, lt.VolumeSource(3), backend=backend, boundaries=ROUND, scheme="single-step")
    return sim, lambda: sim.run(laps, laps)


def stop_after(monkeypatch, sim, launches):
    """Ctrl-C arrives during that launch."""
    mover, count = run_loop_of(sim).engine.mover, iter(range(1, 10**9))
    launch = mover.launch

    def launch_and_signal(*arguments, **steps):
        launch(*arguments, **steps)
        if next(count) == launches:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(mover, "launch", launch_and_signal)


@pytest.mark.parametrize("interpolation", ["linear", "constant"])
def test_a_fast_cell_adds_no_more_than_its_own_length(backend, interpolation):
    source = lt.VolumeSource(20_000 if backend == "cpu" else 1000)
    sim = simulate(one_fast_cell(1e4), source, backend=backend, boundaries=ROUND, interpolation=interpolation)
    assert sim.run(2, 1).particles.displacement[:, 0].max() < 5


def test_a_diverged_result_is_refused_with_its_cell():
    with pytest.raises(lt.InputError, match=r"mean speed is 1e\+12 m/s in cell 86"):
        simulate(one_fast_cell(1e12), lt.VolumeSource(1))
    with pytest.raises(lt.InputError, match=r"turbulent speed.* 1e\+07 m/s in cell 0"):
        simulate(one_fast_cell(1), lt.VolumeSource(1)).set_flow(one_fast_cell(1, k=1.5e14))


@pytest.mark.full
def test_runs_that_could_never_end_are_refused(backend, monkeypatch):
    monkeypatch.setattr("gpu_lagtrack.tracking.mover.PROBATION", {False: 128})
    sim = simulate(one_fast_cell(1), lt.VolumeSource(2), backend=backend, boundaries=ROUND, tally=lt.Tally())
    with pytest.raises(lt.InputError, match=r"never end. A particle in cell \d+.* advances 0\.0\d+ s a sub-step"):
        sim.run(1e12, 1e12)
    with pytest.raises(lt.InputError, match=r"never end.* has 1e\+13 m to go"):
        long_track(backend, 1e13)[1]()


def test_a_long_final_track_pauses_and_changes_no_bit(backend, monkeypatch):
    laps = 100.25 if backend == "numpy" else 3300.25
    with monkeypatch.context() as patience:
        patience.setattr(Backend, "budget", 10**6)
        whole = long_track("cpu" if backend == "cuda" else backend, laps)[1]()
    paused, run = long_track(backend, laps)
    stop_after(monkeypatch, paused, 1)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert run_loop_of(paused).engine.mover.has_paused_tracks()
    assert_none_astray(paused)
    assert_same_particles(run().particles, whole.particles)


def test_ctrl_c_ends_a_long_launch(backend):
    sim = simulate(
        duct(), lt.VolumeSource({"cpu": 200_000, "cuda": 500, "numpy": 500}[backend]), backend=backend, boundaries=ROUND
    )
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sim.run(1e7, 1e7)  # days of work
    assert sim.counts.active == sim.counts.released
    with pytest.raises(lt.InputError, match="stopped with some particles at 1e"):
        sim.run(1, 1)


def test_a_study_that_is_stopped_within_a_step_resumes_to_the_same_bits(backend, tmp_path, monkeypatch):
    def study(folder, stop=None, **options):
        sim = simulate(duct(), lt.VolumeSource(50, end=4), backend=backend, boundaries=ROUND, tally=lt.Tally())
        run_loop_of(sim).engine.parameters["budget"] = 5
        if stop:
            stop_after(monkeypatch, sim, stop)
        return lt.run_study(sim, tmp_path / folder, until=5, dt=5, plots=False, **options)

    with pytest.raises(lt.InterruptedRunError, match="Stopped at 0 s"):
        study("broken", stop=2)
    assert_same_results(study("broken", resume=True), study("whole"))
