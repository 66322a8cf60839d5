"""What could go wrong in a study without a word."""

import subprocess
import time

import numpy as np
import pytest
from helpers import COMMAND, ROOT, assert_same_particles, assert_same_results, command, duct, simulate, write_case

import gpu_lagtrack as lt


def study(folder, until, flow=None, backend="cpu", **settings):
    sim = simulate(flow or duct(), lt.VolumeSource(300, end=1), tally=lt.Tally(), trajectories=5, backend=backend)
    return lt.run_study(
        sim, folder, until=until, **{"dt": 0.4, "every": 0.8, "plots": False, "resume": True} | settings
    )


@pytest.mark.parametrize("first", [0.3, 1.0, 1.2, 1.6])
def test_any_end_can_be_extended_to_the_same_bits(tmp_path, backend, first):
    whole = study(tmp_path / "whole", 2, backend=backend)
    assert study(tmp_path / "parts", first, backend=backend).time == first
    parts = study(tmp_path / "parts", 2, backend=backend)
    assert_same_results(parts, whole)
    assert_same_particles(parts.particles, whole.particles)
    assert (tmp_path / "parts/particles.pvd").read_text() == (tmp_path / "whole/particles.pvd").read_text()


@pytest.mark.full
def test_a_series_is_read_as_needed_and_may_grow(tmp_path):
    mesh, read = duct().mesh, set()

    def series(count, change=0):
        def frame(index):
            read.add(index)
            return lt.Flow(mesh, (1 + 0.1 * index + change, 0, 0), k=0.1, epsilon=0.1)

        return lt.FlowSeries(0.4 * np.arange(count), frame)

    whole = study(tmp_path / "whole", 1.6, series(50))
    assert max(read) == 4
    study(tmp_path / "parts", 0.8, series(3))
    with pytest.raises(lt.InputError, match="flow changed"):
        study(tmp_path / "parts", 1.6, series(5, 0.01))
    assert_same_results(study(tmp_path / "parts", 1.6, series(5)), whole)
    read.clear()
    lt.Simulation(series(50), lt.VolumeSource(10), start=4.1).run(4.3, 1)
    assert read == {10, 11}


@pytest.mark.parametrize("name", ["results.h5", "checkpoint.h5"])
def test_any_flipped_bit_is_refused(tmp_path, name):
    study(tmp_path, 0.8, snapshots=False)
    whole, random = (tmp_path / name).read_bytes(), np.random.default_rng(1)
    for at in [0, 30, 511, 512, len(whole) - 1, *random.integers(len(whole), size=40)]:
        (tmp_path / name).write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with pytest.raises(lt.InputError, match="damaged"):
            lt.open_results(tmp_path) if name == "results.h5" else study(tmp_path, 1.6, snapshots=False)


def test_a_damaged_index_of_format_1_is_refused(tmp_path):
    whole = (ROOT / "tests/stored/v1/results.h5").read_bytes()
    for offset in 6, 28, 32:  # of the count of chunks, and of the first one's mask and place
        at = whole.rindex(b"TREE\x01") + offset
        (tmp_path / "results.h5").write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(lt.InputError, match="damaged"):
            lt.open_results(tmp_path)


@pytest.mark.full
def test_a_folder_takes_one_run_and_a_killed_one_frees_it(tmp_path):
    case = write_case(tmp_path, count=200, until=1e5)
    first = subprocess.Popen([*COMMAND, "run", case, "--quiet"], stdout=subprocess.DEVNULL)
    try:
        while first.poll() is None and not (tmp_path / "results/checkpoint.h5").exists():
            time.sleep(0.02)
        with pytest.raises(lt.InputError, match="Another run is writing"):
            lt.run_case(case, overwrite=True)
    finally:
        first.kill()
        first.wait()
    assert lt.run_case(write_case(tmp_path, count=200, until=5), resume=True).time == 5


def test_particles_that_were_never_released_are_reported(tmp_path):
    with pytest.warns(lt.LagtrackWarning, match="60 of 300 particles were not released"):
        assert "60 of 300" in study(tmp_path, 0.8).info["notes"][-1]


def test_objects_keep_their_own_arrays():
    mesh, point, rows = duct().mesh, np.array([[1.0, 0.5, 0.5]]), np.array([[0.0, 1], [1, 1]])
    velocity, kinds, faces = np.ones((mesh.n_cells, 3)), {"xmax": "open"}, mesh.patches["xmin"].copy()
    flows = [lt.Flow(mesh, velocity)] * 2
    held = (
        lt.FlowSeries([0, 1], flows),
        lt.Seeds(point),
        lt.VolumeSource(1, rate=rows),
        mesh.with_patches({"a": faces}, {}),
    )
    sim = lt.Simulation(flows[0], held[1], boundaries=kinds, backend="numpy")
    for given in velocity, point, rows, faces:
        given[:] = 0
    flows.clear()
    kinds.clear()
    assert held[0][1].velocity.all() and held[1].positions.all() and held[2].rates.rates.all()
    assert held[3].patches["a"].any() and sim.results().settings["boundaries"] == {"xmax": "open"}


def test_short_help():
    assert "--resume" in command("run", "-h").stdout and "validate" in command("-h").stdout
