"""What a release wrote still opens, and resumes with the physics that it began with.

`tests/stored/README.md` says what the files hold and which commit wrote them.
"""

import shutil

import numpy as np
import pytest
from helpers import ROOT, simulate

import gpu_lagtrack as lt

STORED = ROOT / "tests/stored/v1"
ENDS = {"tracer": (160, 131, 29, 0), "inertial": (150, 49, 79, 22), "unsteady": (150, 109, 41, 0)}


def assert_same_study(found, stored):
    bound = 1e-4 if "diameter" in stored.particles else 1e-6  # steps in single precision (1e-5 each) add up
    assert found.counts == stored.counts
    assert found.mass_balance == pytest.approx(stored.mass_balance)
    for name, values in stored.arrays.items():
        scale = np.nanmax(np.abs(values), initial=0)
        np.testing.assert_allclose(found.arrays[name], values, rtol=0, atol=bound * scale, err_msg=name)
    for name, values in stored.particles.items():
        np.testing.assert_allclose(found.particles[name], values, rtol=0, atol=bound, err_msg=name)


def case_with_checkpoint(name, folder, backend):
    shutil.copytree(STORED / "duct", folder / "duct")
    (folder / name / "results").mkdir(parents=True)
    shutil.copy(STORED / name / "checkpoint.h5", folder / name / "results")
    case = folder / name / "case.toml"
    case.write_text((STORED / name / "case.toml").read_text().replace("[run]", f'[run]\nbackend = "{backend}"'))
    return case


@pytest.mark.parametrize("name", ENDS)
def test_results_open_whole(name, tmp_path):
    stored = lt.open_results(STORED / name)
    counts, mass = stored.counts, stored.mass_balance
    assert (counts.released, counts.active, counts.escaped, counts.deposited) == ENDS[name]
    assert mass.pop("released") == pytest.approx(sum(mass.values()))
    assert sum(stored.deposition.values()) == pytest.approx(mass["deposited"])
    assert len(stored.particles["id"]) == counts.active and stored.mesh.n_cells == 48
    assert all(getattr(stored.plot, plot)().axes for plot in stored.plot.available())
    stored.save(tmp_path / "again.h5")
    assert_same_study(lt.open_results(tmp_path / "again.h5"), stored)


@pytest.mark.parametrize("name", ENDS)
def test_a_checkpoint_resumes_to_the_end_that_its_release_reached(name, backend, tmp_path):
    resumed = lt.run_case(case_with_checkpoint(name, tmp_path, backend), resume=True)
    assert_same_study(resumed, lt.open_results(STORED / name))


@pytest.mark.parametrize("name", ENDS)
def test_a_resumed_run_keeps_its_physics_through_new_checkpoints(name, tmp_path):
    case = case_with_checkpoint(name, tmp_path, "cpu")
    whole, until = case.read_text(), lt.open_results(STORED / name).time
    case.write_text(whole.replace(f"until = {until:g}", f"until = {until - 0.5}"))
    assert lt.run_case(case, resume=True).time == until - 0.5
    case.write_text(whole)
    assert_same_study(lt.run_case(case, resume=True), lt.open_results(STORED / name))


def test_an_old_checkpoint_still_refuses_another_flow(tmp_path):
    case = case_with_checkpoint("tracer", tmp_path, "cpu")
    shutil.copy(STORED / "duct/2/k", tmp_path / "duct/3/k")
    with pytest.raises(lt.InputError, match="another run: flow changed"):
        lt.run_case(case, resume=True)


def test_a_study_from_a_script(tmp_path):
    stored = lt.open_results(STORED)
    assert (stored.time, stored.counts.released, stored.particles["id"].tolist()) == (1, 4, [0, 1, 2, 3])
    np.testing.assert_allclose(stored.concentration, [0.375, 0.125], rtol=1e-6)
    shutil.copy(STORED / "checkpoint.h5", tmp_path)
    sim = simulate(
        lt.Flow(lt.Mesh.box([0, 1, 2], [0, 1], [0, 1]), (1, 0, 0)),
        lt.PointSource((0.5, 0.5, 0.5), 8, end=2, rate=1),
        backend="numpy",
        boundaries={"xmax": "open"},
        tally=lt.Tally(),
    )
    assert lt.run_study(sim, tmp_path, until=4, dt=0.5, every=1, plots=False, resume=True).patch_mass["xmax"] == 2


def test_format_2(tmp_path):
    stored = lt.open_results(STORED.with_name("v2"))
    assert (stored.time, stored.counts.released, stored.patch_mass["xmax"]) == (1, 4, 0)
    shutil.copy(STORED.with_name("v2") / "checkpoint.h5", tmp_path)
    flow = lt.Flow(lt.Mesh.box([0, 1, 2], [0, 1], [0, 1]), (1, 0, 0))
    source = lt.PointSource((0.5, 0.5, 0.5), 8, end=2, rate=1)
    sim = simulate(flow, source, backend="numpy", boundaries={"xmax": "open"}, tally=lt.Tally(), trajectories=2)
    resumed = lt.run_study(sim, tmp_path, until=4, dt=0.5, every=1, plots=False, resume=True)
    assert resumed.patch_mass["xmax"] == 2 and resumed.trajectories["position"][0, 0] == 0.5
