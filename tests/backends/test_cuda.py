"""The CUDA path, as far as it can be checked without a GPU."""

import os
import subprocess
import sys

import mock_gpu
import numpy as np
import pytest
from conftest import HAS_CUPY
from helpers import ROOT, assert_same_particles, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack import backends
from gpu_lagtrack.backends.kernel_source import kernel_source
from gpu_lagtrack.backends.nvrtc import compile_for, compile_source
from gpu_lagtrack.base.job_layout import JOBS, WALK
from gpu_lagtrack.base.layout import Features, Scheme
from gpu_lagtrack.cli import doctor

needs_nvrtc = pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is installed on Linux only")


@needs_nvrtc
@pytest.mark.parametrize(
    "architecture", [80, *(pytest.param(other, marks=pytest.mark.full) for other in (75, 90, 120))]
)
def test_nvrtc_compiles_the_tracer_kernel(architecture):
    usage = compile_for(Features(), architecture)
    assert usage.cubin.startswith(b"\x7fELF")
    if architecture in (80, 90):
        assert usage.stack == 0
        assert usage.registers <= 128


@needs_nvrtc
@pytest.mark.full
@pytest.mark.parametrize("architecture", [75, 120])  # the mock has 80 and 89
def test_nvrtc_compiles_every_switch(architecture):
    for features in (
        Features(Scheme.CELL_TO_CELL, well_mixed=False, flat=True, unsteady=True, tally=1),
        Features(Scheme.SINGLE_STEP, turbulent=False),
        Features(Scheme.ANTICIPATING),
        Features(inertial=True, tally=2),
        Features(inertial=True, falling=True, anisotropic=True, pushed=True, coupled=True, degree=2),
    ):
        assert compile_for(features, architecture).cubin.startswith(b"\x7fELF")


@needs_nvrtc
@pytest.mark.full
@pytest.mark.parametrize("architecture", [75, 120])
def test_nvrtc_compiles_the_other_jobs(architecture):
    for module in {job.module for job in JOBS.values()} - {WALK}:
        assert compile_source(kernel_source(Features(), module), architecture)[0].startswith(b"\x7fELF")


def test_only_counters_cross_the_bus_between_events(mock):
    sim = simulate(duct(), lt.VolumeSource(2000), backend="cuda", tally=lt.Tally(0.3, motion=True))
    assert mock.counts["page-locked bytes"] == 0
    mock.counts.clear()
    sim.run(3, 0.5)
    assert sim.counts.escaped > 1000 and sim._loop.engine.store.slots == sim.counts.active  # compacted on the device
    assert mock.counts["bytes to device"] == 0
    assert 0 < mock.counts["bytes to host"] < 200
    assert mock.kernels["lt_advance"] == 1


def test_a_release_uploads_no_particles(mock):
    flow, uploads = duct(), []
    for count in 10, 5000:
        mock.counts.clear()
        sources = lt.VolumeSource(count), lt.SphereSource((0, 0, 0), 0.5, count), lt.PatchSource("xmin", count)
        assert simulate(flow, *sources, backend="cuda").counts.active == 3 * count
        uploads.append((mock.counts["bytes to device"], mock.counts["bytes to host"]))
    assert uploads[0] == uploads[1]


@pytest.mark.parametrize("many", [1, 300])
def test_launches_do_not_grow_with_sources_or_probes(mock, many):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (many, 3))
    tally = lt.Tally(probes={str(number): point for number, point in enumerate(points)})
    sources = [lt.PointSource(point, 600 // many, end=0.1) for point in points]
    sim = simulate(duct(), *sources, backend="cuda", tally=tally, trajectories=5).run(0.1, 0.1)
    assert mock.counts["launches"] <= 8
    mock.counts.clear()
    sim._loop.history.record(0.1)
    assert mock.counts["launches"] == 2 and mock.counts["waits"] <= 6


def test_a_long_run_is_cut_into_bounded_launches(mock, monkeypatch):
    monkeypatch.setattr(backends.cuda.CudaBackend, "budget", 5)
    sims = [
        simulate(duct(), lt.VolumeSource(1500), backend=name, boundaries={"xmin": lt.Periodic("xmax")}).run(1, 0.05)
        for name in ("cuda", "cpu")
    ]
    assert mock.kernels["lt_advance"] > sims[0].counts.substeps / (5 + 3) / 512
    assert sims[0].counts == sims[1].counts
    assert_same_particles(*(sim.particles for sim in sims))


@pytest.mark.parametrize("model", [lt.WellMixed(), lt.SimplifiedLangevin()])
@pytest.mark.full
def test_device_fields_never_pass_through_the_host(mock, cupy, model):
    flow = duct((20, 10, 10))
    fields = {name: 1.5 * values for name, values in flow.fields.items()}
    on_device = {name: cupy.asarray(values) for name, values in fields.items()}
    sims = [
        simulate(flow, lt.VolumeSource(300), backend=name, model=model, interpolation="constant").run(0.2, 0.1)
        for name in ("cuda", "cpu")
    ]
    mock.counts.clear()
    for sim, given in zip(sims, (on_device, fields), strict=True):
        sim.set_flow(lt.Flow(flow.mesh, **given | {"epsilon": 0.05}))
        sim.run(0.4, 0.1)
    assert mock.counts["bytes to host"] < flow.mesh.n_cells  # a field has 8 for each
    np.testing.assert_allclose(*(sim.particles.position for sim in sims), atol=1e-5)


@pytest.mark.full
def test_a_run_keeps_its_device_whichever_is_current(mock, cupy):
    flow = duct()
    on_first = lt.Flow(flow.mesh, cupy.asarray(2 * flow.velocity), k=0.1, epsilon=0.05)
    with cupy.cuda.Device(1):
        second = simulate(flow, lt.VolumeSource(100), backend="cuda", interpolation="constant")
    first = simulate(flow, lt.VolumeSource(100), backend="cuda", interpolation="constant")
    for sim in first, second:
        sim.set_flow(on_first)
        sim.run(0.5, 0.1)
    assert second._loop.engine.store.blocks[0]["id"].device.id == 1
    assert_same_particles(first.particles, second.particles)


def test_each_rank_takes_a_gpu_by_its_local_rank(mock):
    assert [backends.create("cuda", Features(), device=rank).describe()[:11] for rank in (1, 2)] == [
        "cuda, GPU 1",
        "cuda, GPU 0",
    ]


EXAMPLE = """
import mock_gpu
mock_gpu.plug_in()
import gpu_lagtrack as lt
assert lt.run_case("case.toml").counts.escaped > 0
print(mock_gpu.counts["modules"], mock_gpu.counts["page-locked bytes"])
"""


@pytest.mark.full
def test_the_example_compiles_few_modules(mock, tmp_path):
    case = (
        (lt.example_path() / "case.toml").read_text().replace("2e5", "300").replace("[run]", '[run]\nbackend = "cuda"')
    )
    case = case.replace('"flow"', f'"{(lt.example_path() / "flow").as_posix()}"')
    (tmp_path / "case.toml").write_text(case + "plots = false")
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    printed = subprocess.check_output([sys.executable, "-c", EXAMPLE], cwd=tmp_path, env=environment)
    modules, page_locked = map(int, printed.split())
    assert 0 < modules <= 8 and page_locked == 0


@pytest.mark.full
def test_doctor_compares_the_card_and_reports_its_registers(cupy, monkeypatch):
    monkeypatch.setattr(doctor, "PARTICLES", dict.fromkeys(doctor.PARTICLES, 2000))
    (card,) = (found for found in doctor.examine() if found.backend == "cuda")
    assert card.healthy and "agree with cpu" in card.detail and "registers and spills" in card.detail


def test_blocks_are_larger_only_while_the_card_has_room_for_them(mock):
    few, many = (simulate(duct(), lt.VolumeSource(count, start=1), backend="cuda") for count in (10, 3.5e7))
    assert (few._loop.engine.store.size, many._loop.engine.store.size) == (2**22, 2**20)


def test_too_much_for_the_gpu_is_refused(mock):
    with pytest.raises(lt.InputError, match=r"100,000,000 particles would need 9\.5 GB .* 4\.0 GB"):
        simulate(duct(), lt.VolumeSource(1e8), backend="cuda")


def test_asking_for_a_missing_gpu():
    if HAS_CUPY and mock_gpu.has_real_gpu():
        pytest.skip("there is a GPU")
    with pytest.raises(lt.BackendError, match=r"GPU.*backend='cpu'"):
        simulate(duct(), lt.VolumeSource(10), backend="cuda")
