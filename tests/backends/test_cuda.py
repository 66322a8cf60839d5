"""The CUDA path, as far as it can be checked without a GPU."""

import importlib.util
import os
import sys

import fake_cupy
import numpy as np
import pytest
from conftest import has_gpu
from helpers import ROOT, assert_same_particles, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack import backends
from gpu_lagtrack.backends.base import pack_arguments
from gpu_lagtrack.base.layout import Features, Scheme

sys.path.insert(0, str(ROOT / "benchmarks"))
needs_nvrtc = pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is installed on Linux only")


@needs_nvrtc
@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_nvrtc_compiles_the_tracer_kernel(architecture):
    from gpu_kernel import compile_for

    usage = compile_for(Features(), architecture)
    assert usage.cubin.startswith(b"\x7fELF")
    if architecture in (80, 90):
        assert (usage.stack, usage.spills) == (0, 0)
        assert usage.registers <= 128


@needs_nvrtc
@pytest.mark.full
@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_nvrtc_compiles_every_switch(architecture):
    from gpu_kernel import compile_for

    for features in (
        Features(Scheme.CELL_TO_CELL, well_mixed=False, flat=True, unsteady=True, tally=1),
        Features(Scheme.SINGLE_STEP, turbulent=False),
        Features(Scheme.ANTICIPATING),
        Features(inertial=True, tally=2),
        Features(inertial=True, falling=True, anisotropic=True, pushed=True, coupled=True, degree=2),
    ):
        assert compile_for(features, architecture).cubin.startswith(b"\x7fELF")


def test_the_stand_in_offers_nothing_that_cupy_lacks():
    if importlib.util.find_spec("cupy") is None and os.environ.get("CI") != "true":
        pytest.skip("CuPy is not installed")
    import cupy

    for name in fake_cupy.FUNCTIONS | {
        "asarray",
        "ascontiguousarray",
        "RawModule",
        "get_default_memory_pool",
    }:
        assert callable(getattr(cupy, name))
    for name in fake_cupy.METHODS:
        assert callable(getattr(cupy.ndarray, name))
    for name in vars(fake_cupy.cuda.runtime):
        assert callable(getattr(cupy.cuda.runtime, name))


def test_the_stand_in_is_strict(stand_in):
    engine = simulate(duct(), lt.VolumeSource(10), backend="cuda")._loop.engine
    kernel, block = engine.backend.kernels["release"], engine.store.blocks[0]
    parameters, particles = pack_arguments(engine.parameters, block)
    with pytest.raises(TypeError, match="2 arguments"):
        kernel((1,), (128,), (parameters,))
    with pytest.raises(TypeError, match="structured array"):
        kernel((1,), (128,), (particles, parameters))
    with pytest.raises(RuntimeError, match="ILLEGAL_ADDRESS"):
        kernel((1,), (128,), pack_arguments(engine.parameters, block | {"clock": np.zeros(10)}))
    with pytest.raises(TypeError, match=r"numpy\.ndarray"):
        block["clock"] + np.zeros(10)


def test_only_counters_cross_the_bus_between_events(stand_in):
    sim = simulate(duct(), lt.VolumeSource(5000), backend="cuda", tally=lt.Tally(0.3, motion=True))
    stand_in.traffic.clear()
    sim.run(3, 0.01)
    assert sim.counts.escaped > 2500 and sim._loop.engine.store.slots == sim.counts.active  # compacted on the device
    assert stand_in.traffic["to_device"] == 0
    assert stand_in.traffic["to_host"] < 200
    assert stand_in.traffic["launches"] == 1


def test_a_long_run_is_cut_into_bounded_launches(stand_in):
    sims = [
        simulate(duct(), lt.VolumeSource(50), backend=name, boundaries={"xmin": lt.Periodic("xmax")})
        for name in ("cuda", "cpu")
    ]
    for sim in sims:
        sim.run(20, 0.01)
    assert stand_in.traffic["launches"] > 2000 / sims[0]._loop.engine.backend.budget
    assert_same_particles(*(sim.particles for sim in sims))


@pytest.mark.parametrize("model", [lt.WellMixed(), lt.SimplifiedLangevin()])
def test_device_fields_never_pass_through_the_host(cupy, model):
    flow = duct((20, 10, 10))
    fields = {name: 1.5 * values for name, values in flow.fields.items()}
    on_device = {name: cupy.asarray(values) for name, values in fields.items()}
    sims = [
        simulate(flow, lt.VolumeSource(300), backend=name, model=model, interpolation="constant").run(0.2, 0.1)
        for name in ("cuda", "cpu")
    ]
    fake_cupy.traffic.clear()
    for sim, given in zip(sims, (on_device, fields), strict=True):
        sim.set_flow(lt.Flow(flow.mesh, **given))
        sim.run(0.4, 0.1)
    assert fake_cupy.traffic["to_host"] < 200
    np.testing.assert_allclose(*(sim.particles.position for sim in sims), atol=1e-5)


def test_each_rank_takes_a_gpu_by_its_local_rank(stand_in):
    assert [backends.create("cuda", Features(), device=rank).describe()[:11] for rank in (1, 2)] == [
        "cuda, GPU 1",
        "cuda, GPU 0",
    ]


def test_too_much_for_the_gpu_is_refused(stand_in):
    with pytest.raises(lt.InputError, match=r"100,000,000 particles would need 9\.5 GB .* 4\.0 GB"):
        simulate(duct(), lt.VolumeSource(1e8), backend="cuda")


def test_asking_for_a_missing_gpu():
    if has_gpu():
        pytest.skip("there is a GPU")
    with pytest.raises(lt.BackendError, match=r"GPU.*backend='cpu'"):
        simulate(duct(), lt.VolumeSource(10), backend="cuda")
