"""Output, checkpoints, and what survives a stop."""

import os
import resource
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from helpers import (
    COMMAND,
    as_numpy,
    assert_same_particles,
    assert_same_results,
    command,
    duct,
    read_vtu,
    series,
    simulate,
    write_case,
)

import gpu_lagtrack as lt
from gpu_lagtrack.io.writers import vtk_cells, vtu
from gpu_lagtrack.study import checkpoint
from gpu_lagtrack.validation import meshes

ODD_NAME = '_a <b> & "$c^$" é'


def study(folder, backend="cpu", flow=None, seed=1, until=2, batch_size=None, **options):
    sources = lt.VolumeSource(100, name=ODD_NAME), lt.PatchSource("xmin", 200, end=1.8, rate=2)
    tally = lt.Tally(0.6, motion=True, per_source=True, probes={ODD_NAME: (1, 0.5, 0.5)})
    sim = simulate(
        flow or duct(),
        *sources,
        backend=backend,
        tally=tally,
        trajectories=6,
        seed=seed,
        decay_rate=0.1,
        batch_size=batch_size,
    )
    return lt.run_study(sim, folder, **{"until": until, "dt": 0.2, "every": 0.5, "plots": False, **options})


def test_paraview_files_and_the_results_file(tmp_path, backend):
    results = study(tmp_path, backend, plots=backend == "cpu")
    snapshots, fields = series(tmp_path / "particles.pvd"), series(tmp_path / "cells.pvd")
    assert (list(snapshots), list(fields)) == ([0, 0.5, 1, 1.5, 2], [1, 1.5, 2])
    assert [read_vtu(file).GetNumberOfCells() for file in snapshots.values()] == results.history["active"].tolist()
    last = read_vtu(snapshots[2])
    np.testing.assert_array_equal(as_numpy(last.GetPoints().GetData()), results.particles["position"])
    np.testing.assert_array_equal(as_numpy(last.GetPointData().GetArray("velocity")), results.particles["velocity"])
    cells = read_vtu(fields[2]).GetCellData()
    np.testing.assert_array_equal(as_numpy(cells.GetArray("concentration")), results.concentration)
    np.testing.assert_array_equal(
        as_numpy(cells.GetArray(f"concentration ({ODD_NAME})")), results.cells["concentration_by_source"][0]
    )
    assert (
        as_numpy(read_vtu(tmp_path / "boundary.vtu").GetCellData().GetArray("count")).sum()
        == results.counts.escaped
        > 0
    )
    assert read_vtu(tmp_path / "trajectories.vtu").GetNumberOfCells() == 6

    opened = lt.open_results(tmp_path)
    assert_same_results(opened, results)
    assert (opened.seed, opened.backend, opened.version, opened.settings["dt"]) == (
        1,
        backend,
        lt.__version__,
        [0.2],
    )
    assert opened.mesh.digest == results.mesh.digest and list(opened.probes) == [ODD_NAME]
    if backend == "cpu":
        assert len(list((tmp_path / "plots").glob("*.png"))) == 5
        assert opened.plot.probes().axes[0].get_legend().get_texts()[0].get_text() == ODD_NAME
        assert opened.plot.concentration("z", 0.5).axes[0].images[1].get_array().max() <= opened.concentration.max()


@pytest.mark.parametrize("kind", meshes.KINDS)
def test_vtk_sees_the_same_cells(tmp_path, kind):
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    mesh = meshes.unit_cube(kind, 4)
    vtu.write_vtu(tmp_path / "a.vtu", [vtu.Grid(mesh.points, vtk_cells.volume_cells(mesh))])
    np.testing.assert_allclose(lt.read_mesh(tmp_path / "a.vtu").cell_volumes, mesh.cell_volumes)
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(read_vtu(tmp_path / "a.vtu"))
    sizes.Update()
    if kind in ("hexahedra", "tetrahedra"):  # of a polyhedron VTK measures the convex hull
        np.testing.assert_allclose(as_numpy(sizes.GetOutput().GetCellData().GetArray("Volume")), mesh.cell_volumes)


def test_a_snapshot_without_particles_or_in_several_pieces_opens(tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_lagtrack.tracking.particle_blocks.BLOCK_SIZE", 40)
    results = lt.run_study(simulate(duct(), lt.VolumeSource(100, start=0.5)), tmp_path, until=0.5, dt=0.5)
    assert [read_vtu(file).GetNumberOfPoints() for file in series(tmp_path / "particles.pvd").values()] == [
        0,
        100,
    ]
    np.testing.assert_array_equal(results.particles["id"], np.arange(100))


@pytest.mark.parametrize(
    "variant", ["steady", *(pytest.param(v, marks=pytest.mark.full) for v in ("unsteady", "batches"))]
)
def test_resuming_after_every_leg_changes_no_bit(tmp_path, backend, monkeypatch, variant):
    steady = duct()
    faster = lt.Flow(steady.mesh, 2 * steady.velocity, steady.k, steady.epsilon)
    options = {
        "steady": {},
        "unsteady": {"flow": lt.FlowSeries([0, 0.7, 2], [steady, faster, steady])},
        "batches": {"batch_size": 170},
    }[variant]
    whole, save = study(tmp_path / "whole", backend, **options), checkpoint.save

    def save_and_interrupt(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "save", save_and_interrupt)
    for _ in range(13 if variant == "batches" else 9):
        with pytest.raises(KeyboardInterrupt):
            study(tmp_path / "broken", backend, resume=True, checkpoint_interval=0, **options)
    monkeypatch.setattr(checkpoint, "save", save)
    broken = study(tmp_path / "broken", backend, resume=True, **options)
    assert_same_results(whole, broken)
    if variant != "batches":
        assert_same_particles(whole.particles, broken.particles)
    assert series(tmp_path / "broken/cells.pvd").keys() == series(tmp_path / "whole/cells.pvd").keys()


def test_a_finished_run_can_be_extended(tmp_path):
    study(tmp_path / "a", until=1)
    assert_same_results(study(tmp_path / "a", resume=True), study(tmp_path / "b"))


def test_a_changed_case_is_not_resumed(tmp_path):
    study(tmp_path, until=1)
    flow = duct()
    for changes, name in (
        ({"seed": 2}, "seed"),
        ({"dt": 0.1}, "dt"),
        ({"flow": duct((8, 3, 4))}, "mesh"),
        ({"flow": lt.Flow(flow.mesh, 1, flow.k, 1)}, "flow"),
    ):
        with pytest.raises(lt.InputError, match=f"another run: {name}"):
            study(tmp_path, resume=True, **changes)


def test_results_are_overwritten_only_on_request(tmp_path):
    results = study(tmp_path)
    (tmp_path / "particles/mine.vtu").write_text("mine")
    with pytest.raises(lt.InputError, match="--overwrite"):
        study(tmp_path)
    with pytest.raises(lt.InputError, match="overwrite=True"):
        results.save(tmp_path / "results.h5")
    with pytest.raises(lt.InputError, match="dt must be"):
        study(tmp_path, overwrite=True, dt=-1)
    assert lt.open_results(tmp_path).time == 2
    study(tmp_path, overwrite=True, until=0.5)
    assert sorted(file.name for file in (tmp_path / "particles").iterdir()) == [
        "mine.vtu",
        "particles_000000.vtu",
        "particles_000001.vtu",
    ]


def test_damaged_and_newer_files_are_refused(tmp_path):
    study(tmp_path, until=0.5)
    with pytest.raises(lt.InputError, match="not a gpu-lagtrack results file"):
        lt.open_results(tmp_path / "checkpoint.h5")
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(lt.InputError, match="format version 99"):
        lt.open_results(tmp_path)
    os.truncate(tmp_path / "checkpoint.h5", 5000)
    with pytest.raises(lt.InputError, match="truncated"):
        study(tmp_path, resume=True)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return lt.run_case(write_case(tmp_path_factory.mktemp("unbroken"), 10_000))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.full
def test_a_signal_loses_nothing(tmp_path, unbroken, stop):
    case, folder = write_case(tmp_path, 10_000, output="checkpoint_interval = 0"), tmp_path / "results"
    with subprocess.Popen([*COMMAND, "run", case, "--quiet"], stderr=subprocess.PIPE, text=True) as process:
        while not ((folder / "cells.pvd").exists() and (folder / "checkpoint.h5.partial").exists()):
            assert process.poll() is None
            time.sleep(0.001)
        process.send_signal(stop)  # in the middle of a checkpoint
        message = process.communicate()[1]
    assert process.returncode != 0 and not (folder / "results.h5").exists()
    assert stop == signal.SIGKILL or "--resume" in message
    resumed = lt.run_case(case, resume=True)
    assert_same_results(resumed, unbroken)
    assert_same_particles(resumed.particles, unbroken.particles)
    assert not list(folder.rglob("*.partial"))


@pytest.mark.full
def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, unbroken):
    lt.run_case(write_case(tmp_path, 10_000, until=6.6))
    case, before = (
        write_case(tmp_path, 10_000, output="checkpoint_interval = 0"),
        (tmp_path / "results/checkpoint.h5").read_bytes(),
    )
    done = command(
        "run", case, "--resume", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))
    )
    assert done.returncode == 1 and "checkpoint.h5 cannot be written" in done.stderr
    assert (tmp_path / "results/checkpoint.h5").read_bytes() == before
    assert_same_results(lt.run_case(case, resume=True), unbroken)
