"""The three backends follow the same trajectories."""

import dataclasses
import multiprocessing
import os
import shutil

import numpy as np
import pytest
from helpers import assert_none_astray, assert_same_particles, assert_same_results, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.backends import compiler
from gpu_lagtrack.backends.cpu import CpuBackend
from gpu_lagtrack.cli.doctor import agreement
from gpu_lagtrack.tracking import particle_blocks

DROPS = {
    "inertia": lt.Inertia(1000, brownian=True),
    "boundaries": {"ymin": lt.Rebound(0.5, 0.8), "zmin": "stick"},
}
VARIANTS = {
    "default": {},
    **{scheme: {"scheme": scheme} for scheme in ("cell-to-cell", "single-step", "anticipating")},
    "langevin": {"model": lt.SimplifiedLangevin(), "boundaries": {"zmin": "wall-function"}},
    "periodic": {"boundaries": {"xmin": lt.Periodic("xmax")}},
    "flat": {"boundaries": {"zmin": "empty", "zmax": "empty"}},
    "tally": {"tally": lt.Tally(0.3, 1.7, motion=True), "decay_rate": 0.3},
    "drops": DROPS,
    "sublayer": {
        "inertia": lt.Inertia(200, gravity=(0, 0, 0)),
        "boundaries": {"zmin": "stick", "zmax": lt.Absorb(0.1)},
    },
    "wide spheres": {"inertia": lt.Inertia(1, viscosity=0.1), "boundaries": {"ymin": "stick", "zmin": "rebound"}},
    "absorb": {"boundaries": {"zmin": lt.Absorb(0.05)}},
    "light": {"inertia": lt.Inertia(2, viscosity=1e-7), "boundaries": {"zmax": "rebound"}},
    "rotating": DROPS,
    "coupled": {"boundaries": {"xmin": lt.Coupled("xmax", shift=(4, 0.07, 0))}},
    "stress": {},
    "stress drops": DROPS,
    "unsteady stress": {},
    "constant": {"interpolation": "constant"},
    "laminar": {},
    "unsteady constant": {"interpolation": "constant"},
    "unsteady": {},
    "unsteady langevin": {"model": lt.SimplifiedLangevin()},
}

DIAMETERS = dict.fromkeys(("drops", "stress drops", "sublayer", "light", "rotating"), lt.LogNormal(8e-5, 1.5)) | {
    "wide spheres": 0.12
}


def run(variant, backend, **settings):
    flow = duct((16, 6, 6))
    if variant == "laminar":
        flow = lt.Flow(flow.mesh, flow.velocity)
    if variant == "rotating":
        flow = flow.with_rotating([lt.RotatingZone(2, axis=(1, 0, 0), center=(0, 0.5, 0.5), extent=(1, 3))])
    if "stress" in variant:
        flow = lt.Flow(flow.mesh, flow.velocity, stress=np.outer(flow.k, [1, 0.6, 0.4, 0.1, 0, -0.3]), epsilon=0.05)
    if "unsteady" in variant:
        eddies = {"stress": 2 * flow.stress} if "stress" in variant else {"k": 2 * flow.k, "pressure": 0}
        later = lt.Flow(flow.mesh, flow.velocity[:, [0, 2, 1]] * 0.7, epsilon=flow.epsilon, **eddies)
        flow = lt.FlowSeries([0, 0.9, 2], [flow, later, flow])
    source = lt.VolumeSource(1500, end=0.5, diameter=DIAMETERS.get(variant))
    return simulate(flow, source, backend=backend, **VARIANTS[variant], **settings).run(2, 0.1, every=1)


USUAL = "default", "drops"


@pytest.mark.parametrize("variant", [v if v in USUAL else pytest.param(v, marks=pytest.mark.full) for v in VARIANTS])
def test_same_trajectories_and_tallies(variant, cupy):
    cpu = run(variant, "cpu")
    assert_none_astray(cpu)
    assert cpu.counts.active > 200 and cpu.counts.substeps > 15_000
    for backend in "numpy", "cuda":
        other = run(variant, backend)
        assert agreement(cpu, other) >= 0.999
        for name, values in cpu.results().arrays.items():
            scale = np.nanmax(np.abs(values), initial=0)
            np.testing.assert_allclose(
                other.results().arrays[name], values, atol=1e-4 * scale, err_msg=f"{backend} {name}"
            )


@pytest.mark.parametrize(
    ("name", "until", "count"),
    [
        ("pitzDaily", 5e-3, 2000),
        pytest.param("windAroundBuildings", 10, 20_000, marks=pytest.mark.full),
        ("pipeCyclic", 2, 2000),
        pytest.param("wedgeJet", 0.05, 2000, marks=pytest.mark.full),
    ],
)
def test_numpy_and_cpu_agree_on_real_flows(case, name, until, count):
    """On cut cells some sub-steps last only as long as round-off, and their noise is its square root.

    That parts about 4 particles in 10,000. With this many, the bound is 4 standard errors above that.
    """
    cpu, reference = (
        simulate(case(name), lt.VolumeSource(count), backend=backend).run(until, until / 4)
        for backend in ("cpu", "numpy")
    )
    assert cpu.counts.substeps > 15 * count
    assert agreement(cpu, reference) >= 0.999


def test_beside_a_coupling_a_particle_lands_on_the_nearest_face(backend):
    mesh, heights = duct((4, 6, 6)).mesh, np.linspace(0.01, 0.99, 50)
    starts, walls = np.c_[np.full(50, 3.9), np.full(50, 0.01), heights], VARIANTS["coupled"]["boundaries"]
    sim = simulate(lt.Flow(mesh, (1, 0, 0)), lt.Seeds(starts), backend=backend, boundaries=walls).run(0.5, 0.5)
    np.testing.assert_allclose(sim.particles.position[:, 0], 0.4, atol=1e-3)
    np.testing.assert_array_equal(np.floor(6 * sim.particles.position[:, 2]), np.floor(6 * heights))


def test_agreement_notices_another_seed():
    assert agreement(run("default", "cpu"), run("default", "cpu", seed=2)) < 0.01


def test_threads_blocks_and_pauses_change_no_bit(monkeypatch):
    one = run("tally", "cpu", threads=1)
    monkeypatch.setattr(CpuBackend, "budget", 3)
    monkeypatch.setattr(particle_blocks, "BLOCK_SIZE", 700)
    monkeypatch.setattr("gpu_lagtrack.tracking.engine.SUBSTEPS_BETWEEN_SORTS", 1)
    for threads in 2, 5:
        many = run("tally", "cpu", threads=threads)
        assert_same_particles(one.particles, many.particles)
        assert_same_results(one.results(), many.results())


@pytest.mark.full
@pytest.mark.parametrize("flags", ["-mno-avx512f", "-mno-avx2 -mno-avx512f"])
def test_narrower_processors_change_no_bit(monkeypatch, flags, optimised):
    if "__AVX2__" not in compiler._target(compiler.find_compiler())[1]:
        pytest.skip("needs an x86 processor with AVX2")
    wide = run("default", "cpu")
    monkeypatch.setenv("CXX", f"{compiler.find_compiler()[0]} {flags}")
    assert_same_particles(wide.particles, run("default", "cpu").particles)


@pytest.mark.full
@pytest.mark.parametrize("variant", ["default", "drops"])
def test_clang_gives_the_bits_of_gcc(monkeypatch, variant, optimised):
    if not shutil.which("clang++") and os.environ.get("CI") != "true":
        pytest.skip("clang++ is not installed")
    particles = []
    for name in "g++", "clang++":
        monkeypatch.setenv("CXX", name)
        particles.append(run(variant, "cpu").particles)
    assert_same_particles(*particles)


def test_auto_says_why_it_passes_over_a_backend(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.warns(lt.LagtrackWarning, match="cpu backend.*no-such-compiler.*Install"):
        assert simulate(duct(), lt.VolumeSource(10), backend="auto").backend == "numpy"


SOURCE = 'extern "C" int answer() { return 42; }'


def answer(_=None):
    return compiler.load_library(SOURCE).answer()


def test_the_cache_survives_concurrent_starts_damage_and_a_bad_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGTRACK_CACHE", str(tmp_path / "first"))
    with multiprocessing.get_context("spawn").Pool(3) as pool:
        assert pool.map(answer, range(3)) == [42] * 3
    (library,) = shutil.copytree(tmp_path / "first", tmp_path / "second").iterdir()
    library.write_bytes(library.read_bytes()[:5000])
    for folder in library.parent, library / "below a file":
        monkeypatch.setenv("LAGTRACK_CACHE", str(folder))
        assert answer() == 42


def test_counts_are_plain_integers(backend):
    assert {
        type(count) for count in dataclasses.astuple(simulate(duct(), lt.VolumeSource(10), backend=backend).counts)
    } == {int}
