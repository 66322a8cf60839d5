"""`set_flow` lays a flow out by kernels. The NumPy code that lays out the first flow is their reference."""

import numpy as np
import pytest
from conftest import CUDA
from helpers import simulate

import gpu_lagtrack as lt
from gpu_lagtrack.base.arrays import to_host
from gpu_lagtrack.base.layout import COEFFICIENTS, VARIATIONS
from gpu_lagtrack.validation import laminar_flows

ENDLESS = np.float64(1e30)  # such a window is 1e38 in the kernels, and infinite in NumPy


def assert_same_records(flow, backend, **settings):
    engine = simulate(flow, lt.VolumeSource(1), backend=backend, **settings)._loop.engine
    new_flows = engine.new_flows
    assert new_flows._suits_kernels(flow)
    by_kernels, reference = new_flows._by_kernels(flow), new_flows.builder(flow)
    kinds = {"coefficients": COEFFICIENTS} | ({"variation": VARIATIONS[new_flows.degree]} if new_flows.degree else {})
    for name, struct in kinds.items():
        own, right = (to_host(getattr(frame, name)).view(struct.dtype) for frame in (by_kernels, reference))
        for member in set(struct.dtype.names) - {"unused", "padding"}:
            found, wanted = (np.minimum(records[member], ENDLESS) for records in (own, right))
            scale = np.median(np.abs(wanted))
            if member == "curvature":  # its equations are ill-conditioned, so it is judged by the velocity that it adds
                added = np.abs(found - wanted).reshape(len(found), -1).max(axis=1) * flow.mesh.cell_volumes ** (2 / 3)
                assert added.max() < 1e-5 * np.abs(flow.velocity).max()
                continue
            np.testing.assert_allclose(found, wanted, rtol=2e-3, atol=2e-3 * scale + 1e-9, err_msg=member)


@pytest.fixture(params=["cpu", CUDA])
def compiled(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.mark.parametrize(
    "settings",
    [{}, {"interpolation": "constant"}, pytest.param({"model": lt.SimplifiedLangevin()}, marks=pytest.mark.full)],
    ids=["linear", "constant", "langevin"],
)
def test_turbulent_flow(case, compiled, settings):
    assert_same_records(case("pitzDaily"), compiled, **settings)


@pytest.mark.full
@pytest.mark.parametrize("name", ["elbow", "pipeCyclic", "wedgeJet", "windAroundBuildings"])
def test_other_meshes(case, name):
    assert_same_records(case(name), "cpu")


def test_planes_of_symmetry():
    vortex, duct = laminar_flows.vortex(6, False), laminar_flows.poiseuille(5)
    for flow, velocity in (
        (vortex, laminar_flows.vortex_velocity),
        (duct, lambda x: (1.5 - 1.5 * x[:, 1:2] ** 2) * [1, 0, 0]),
    ):
        mesh = flow.mesh
        flux = (velocity(mesh.face_centers) * mesh.face_normals).sum(axis=1) * mesh.face_areas
        assert_same_records(lt.Flow(mesh, flow.velocity, flux=flux), "cpu")


def test_a_speed_that_no_result_has_is_refused(case, compiled):
    flow = case("pitzDaily")
    sim, velocity = simulate(flow, lt.VolumeSource(1), backend=compiled, interpolation="constant"), flow.velocity.copy()
    velocity[77] = 1e9
    with pytest.raises(lt.InputError, match="77"):
        sim.set_flow(lt.Flow(flow.mesh, velocity, flow.k, flow.epsilon))
