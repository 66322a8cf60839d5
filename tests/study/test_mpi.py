import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, assert_same_particles, assert_same_results, command, read_vtu, write_case

import gpu_lagtrack as lt

MPIEXEC = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
PUFF = '[[sources]]\ntype = "box"\nlower = [20, -5, 0]\nupper = [170, 5, 9]\ncount = 1001'


def mpiexec(ranks, *arguments):
    return subprocess.run(
        [MPIEXEC, "-n", str(ranks), *map(str, arguments)], capture_output=True, text=True, timeout=120
    )


def run(ranks, case, *flags):
    done = mpiexec(ranks, *COMMAND, "run", case, "--quiet", *flags)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("released") == 1
    return lt.open_results(case.parent / "results")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return lt.run_case(write_case(tmp_path_factory.mktemp("alone"), tables=PUFF))


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.full
def test_ranks_change_no_bit(tmp_path, alone, ranks):
    shared = run(ranks, write_case(tmp_path, tables=PUFF))
    assert_same_results(shared, alone)
    assert_same_particles(shared.particles, alone.particles)
    assert read_vtu(tmp_path / "results/particles/particles_000007.vtu").GetNumberOfPoints() == alone.counts.active


@pytest.mark.full
def test_a_checkpoint_resumes_on_another_number_of_ranks(tmp_path, alone):
    run(3, write_case(tmp_path, until=6.6, tables=PUFF))
    resumed = run(2, write_case(tmp_path, tables=PUFF), "--resume")
    assert_same_results(resumed, alone)
    assert_same_particles(resumed.particles, alone.particles)


SCRIPT = """
import gpu_lagtrack as lt
from mpi4py import MPI

comm = MPI.COMM_WORLD
flow = lt.read_flow(lt.example_path() / "flow")
sim = lt.Simulation(flow, [lt.VolumeSource(1000)], backend="numpy", comm=comm)
assert (len(sim.particles), sim.counts.active) == (500, 1000)
sim.run(1, dt=-1 if comm.rank == 1 else 1)
"""


@pytest.mark.full
def test_an_error_on_one_rank_ends_the_job():
    done = mpiexec(2, sys.executable, "-c", SCRIPT)
    assert done.returncode != 0 and "dt must be positive" in done.stderr and "AssertionError" not in done.stderr


ON_DEVICES = """
import mock_gpu
mock_gpu.plug_in()
import cupy
import numpy as np
import gpu_lagtrack as lt
from helpers import duct
from mpi4py import MPI

host = duct()
counts = []
for array, comm in (cupy.asarray, MPI.COMM_WORLD), (np.asarray, None):  # the first one is on device 0 on both ranks
    flow = lt.Flow(host.mesh, array(host.velocity), k=0.1, epsilon=0.05)
    sim = lt.Simulation(flow, [lt.VolumeSource(200)], backend="cuda", comm=comm, interpolation="constant", seed=1)
    sim.run(0.5, 0.5).set_flow(lt.Flow(host.mesh, array(2 * host.velocity), k=0.2, epsilon=0.05))
    counts.append(sim.run(1, 0.5).counts)
assert counts[0] == counts[1] and counts[0].escaped > 0
"""


@pytest.mark.full
def test_a_flow_of_device_arrays_and_scalars_under_mpi(mock, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    done = mpiexec(2, sys.executable, "-c", ON_DEVICES)
    assert done.returncode == 0, done.stderr


@pytest.mark.full
def test_an_error_in_the_writing_rank_ends_the_command(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/particles").write_text("a file in the way")
    done = mpiexec(2, *COMMAND, "run", write_case(tmp_path))
    assert done.returncode != 0 and "cannot be written" in done.stderr and "Traceback" not in done.stderr


def test_mpiexec_without_the_extra_is_an_error(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    done = command("run", write_case(tmp_path), env=os.environ | {"PMI_SIZE": "4", "PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1 and "mpi extra" in done.stderr and not (tmp_path / "results").exists()
