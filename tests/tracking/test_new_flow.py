"""`set_flow` lays a flow out by kernels. The NumPy code that lays out the first flow is their reference."""

import numpy as np
import pytest
from conftest import CUDA
from helpers import duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.base.arrays import to_host
from gpu_lagtrack.base.layout import COEFFICIENTS, STRESS, VARIATIONS
from gpu_lagtrack.tables.mean_velocity.projection import Projection
from gpu_lagtrack.tables.mean_velocity.stencil import Stencil
from gpu_lagtrack.tracking.new_flow.potential import Potential
from gpu_lagtrack.validation import laminar_flows, machine_flows, meshes

pytestmark = pytest.mark.filterwarnings("ignore::gpu_lagtrack.LagtrackWarning")

ENDLESS = np.float64(1e30)  # such a window is 1e38 in the kernels, and infinite in NumPy
CONSTANT = {"interpolation": "constant"}
DUST = {"inertia": lt.Inertia(1000, gravity=(0, 0, 0)), **CONSTANT}


def start(flow, backend, **settings):
    source = lt.VolumeSource(1, diameter=1e-6 if "inertia" in settings else None)
    return simulate(flow, source, backend=backend, **settings)


def members_of(frame, features, mesh):
    """What the walk reads, in a form that does not depend on the choice of a stress's axes."""
    coefficients = to_host(frame.coefficients).view(COEFFICIENTS.dtype).ravel()
    members = {name: coefficients[name] for name in COEFFICIENTS.dtype.names if name != "unused"}
    members |= {name: to_host(getattr(frame, name)).ravel() for name in ("friction", "wall_velocity")}
    if features.degree:
        variation = to_host(frame.variation).view(VARIATIONS[features.degree].dtype).ravel()
        members |= {"gradient": variation["gradient"], "change": 1 / variation["longest"]}
        if features.degree == 2:
            members["curvature"] = variation["curvature"] * mesh.cell_volumes[:, None] ** (2 / 3)
    if features.anisotropic:
        stress = to_host(frame.stress).view(STRESS.dtype).ravel()
        axes = stress["axes"].reshape(-1, 3, 3)
        members |= {name: stress[name] for name in ("deviations", "mixing")}
        members["root"] = np.einsum("cki,ck,ckj->cij", axes, stress["deviations"], axes)
        members["stress's drift"] = np.einsum("cki,ck->ci", axes, stress["drift"])
    return {name: np.minimum(values, ENDLESS) for name, values in members.items() if values.size}


def assert_same_records(flow, backend, first=None, **settings):
    """Returns the reference's members, and the notes of both."""
    new_flows = start(first or flow, backend, **settings)._loop.engine.new_flows
    builder, laid_out, notes = new_flows.builder, [], []
    for lay_out in new_flows.by_kernels, builder:
        builder.notes.clear()
        laid_out.append(members_of(lay_out(flow), builder.features, flow.mesh))
        notes.append(" ".join(builder.notes))
    found, wanted = laid_out
    assert found.keys() == wanted.keys() and notes[0] == notes[1]
    for name, right in wanted.items():
        if name == "curvature":  # judged by the velocity that it adds
            assert np.abs(found[name] - right).max() < 1e-7 * np.abs(flow.velocity).max()
            continue
        sizes = np.abs(right).reshape(len(right), -1).max(axis=1)  # of each cell's vector, in which a part may be zero
        slack = 2e-3 * np.median(np.abs(right)) + 1e-6 * np.median(sizes) + 1e-9
        np.testing.assert_allclose(found[name], right, rtol=2e-3, atol=slack, err_msg=name)
    return wanted, notes[0]


@pytest.fixture(params=["cpu", CUDA])
def compiled(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


def stresses(mesh):
    """Their axes turn from cell to cell. Some have two equal variances, some only one, and some none."""
    x, y, z = mesh.cell_centers.T
    first, second = np.c_[1 + x, np.sin(3 * y), z], np.c_[y, 0.5 + z, np.cos(2 * x)]
    first[::11], second[::7] = 0, 0
    whole = sum(v[:, :, None] * v[:, None, :] for v in (first, second)) + 0.3 * np.eye(3) * (x > 0.3)[:, None, None]
    return 0.05 * whole[:, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]


def swirl(mesh, **fields):
    """Closed in the unit cube."""
    x, y, _ = mesh.cell_centers.T
    turbulence = {"k": 0.1 + 0.1 * x, "epsilon": 0.1 + y} if not fields.keys() & {"stress", "sigma"} else {}
    return lt.Flow(mesh, laminar_flows.vortex_velocity(mesh.cell_centers), **turbulence | fields)


@pytest.mark.parametrize(
    "settings",
    [{}, CONSTANT, pytest.param({"model": lt.SimplifiedLangevin()}, marks=pytest.mark.full)],
    ids=["linear", "constant", "langevin"],
)
def test_turbulent_flow(case, compiled, settings):
    assert_same_records(case("pipeCyclic"), compiled, **settings)


@pytest.mark.full
@pytest.mark.parametrize("name", ["pitzDaily", "elbow", "wedgeJet"])
def test_other_meshes_with_and_without_their_fluxes(case, name):
    assert_same_records(case(name), "cpu")
    assert_same_records(case(name).changed(flux=None), "cpu")


@pytest.mark.full
def test_a_mesh_of_cut_cells(case):
    assert_same_records(case("windAroundBuildings"), "cpu")


@pytest.mark.parametrize("has_fluxes", [True, False])
def test_planes_of_symmetry(compiled, has_fluxes):
    vortex, channel = laminar_flows.vortex(6, False), laminar_flows.poiseuille(5)
    for flow, velocity in (
        (vortex, laminar_flows.vortex_velocity),
        (channel, lambda x: (1.5 - 1.5 * x[:, 1:2] ** 2) * [1, 0, 0]),
    ):
        mesh = flow.mesh
        flux = (velocity(mesh.face_centers) * mesh.face_normals).sum(axis=1) * mesh.face_areas
        assert_same_records(lt.Flow(mesh, flow.velocity, flux=flux if has_fluxes else None), compiled)


def test_stresses(compiled):
    mesh = meshes.unit_cube("tetrahedra", 3)
    x = mesh.cell_centers[:, 0]
    flow = swirl(mesh, stress=stresses(mesh), epsilon=0.1 + x, density=1 + x)
    deviations = assert_same_records(flow, compiled, **CONSTANT)[0]["deviations"]
    assert set((deviations > 0).sum(axis=1)) == {0, 1, 2, 3}
    for later in swirl(mesh), lt.Flow(mesh, 1):
        assert_same_records(later, compiled, first=flow, **CONSTANT)
    assert "uses only the k" in assert_same_records(flow, compiled, first=swirl(mesh), **CONSTANT)[1]


def test_stresses_in_a_plane():
    mesh = machine_flows.ring(0.2, 1, 4, 12)
    flow = swirl(mesh, stress=stresses(mesh), omega=2)
    assert not assert_same_records(flow, "cpu", **CONSTANT)[0]["root"][:, 2].any()


@pytest.mark.parametrize("relative", [False, True])
def test_a_rotating_zone_whose_walls_turn(compiled, relative):
    mesh = machine_flows.ring(0.2, 1, 6, 20)
    radius = np.hypot(*mesh.cell_centers[:, :2].T)
    velocity = machine_flows.solid_rotation(mesh, 3) * (1 - radius[:, None]) / 0.8
    centers = mesh.face_centers[mesh.boundary_faces]
    walls = np.where(np.hypot(*centers[:, :2].T)[:, None] < 0.21, np.cross((0, 0, 3), centers), np.nan)
    flow = lt.Flow(mesh, velocity, 0.1 * radius, 1, wall_velocity=walls, rotating=[lt.RotatingZone(2, radius=0.6)])
    settings = DUST | {"interpolation": "linear", "boundaries": {"inner": "rebound"}}
    wanted, _ = assert_same_records(flow.in_mesh_frame() if relative else flow, compiled, **settings)
    assert wanted["zone"].sum() == 60
    assert wanted["wall_velocity"].max() == pytest.approx((3 - 2) * 0.2 * np.cos(np.pi / 20) ** 2)


def test_a_laminar_profile_reaches_the_walls_of_a_rotating_zone():
    mesh = machine_flows.ring(0.2, 1, 6, 20)
    centers = mesh.face_centers[mesh.boundary_faces]
    turning = {"wall_velocity": np.cross((0, 0, 3), centers), "rotating": [lt.RotatingZone(2)]}
    assert_same_records(lt.Flow(mesh, machine_flows.solid_rotation(mesh, 3), **turning), "cpu")


def resolved_pipe(form):
    """Its wall is resolved where the flow is slow, has wall functions where it is fast, and is laminar at the start."""
    radii = 0.05 * (1 - np.linspace(0.9, 0, 13) ** 2.5)
    mesh = meshes.sector(radii, np.linspace(0, 1.2, 6), np.linspace(0, 1, 19) ** 1.2 * 0.1)
    mesh = mesh.with_patch("wall", lambda centers, _: np.hypot(centers[:, 0], centers[:, 1]) > 0.049)
    x, y, z = mesh.cell_centers.T
    height, friction = 0.05 - np.hypot(x, y), 0.01 * 3000 ** (10 * z) * (1 + 5 * y)
    k = 3.3 * friction**2 * np.tanh(height * friction / 1.5e-5 / 10) ** 2
    epsilon = friction**3 / (0.4 * height + 6e-5 / friction) * np.where(z < 0.01, 100, 1)
    turbulence = {
        "k": {"k": k, "omega": epsilon / (0.09 * k)},
        "sigma": {"sigma": np.sqrt(k / 1.5), "timescale": 0.4 * k / epsilon},
        "stress": {"stress": np.outer(k, [0.4, 0.6, 1, 0, 0.2, 0]), "epsilon": epsilon},
    }
    speed = friction * np.log1p(height * friction / 1.5e-5)
    return lt.Flow(mesh, np.outer(speed, [0, 0, 1]), **turbulence[form], wall_velocity=(0, 0, -0.1))


@pytest.mark.parametrize("form", ["k", "sigma", "stress"])
def test_sublayer_walls(compiled, form):
    flow = resolved_pipe(form)
    wanted, _ = assert_same_records(flow, compiled, boundaries={"wall": "stick"}, **DUST)
    raised = wanted["spread"] > 1.01 * np.sqrt(flow.k / 1.5)
    assert 0.1 < raised.mean() < 0.5
    assert 0 < np.count_nonzero(wanted["friction"]) < len(flow.mesh.patches["wall"])


def expanding_gas():
    flow = duct((12, 3, 3))
    speed = 3 + flow.mesh.cell_centers[:, :1]
    return flow.changed(velocity=flow.velocity * [1, 0, 0] * speed, density=1 / speed[:, 0])


def sealed_and_periodic():
    mesh = lt.Mesh.box(np.linspace(0, 1, 7) ** 1.3, np.linspace(0, 1, 6), np.linspace(0, 1, 5))
    mesh = mesh.with_patches(mesh.patches, {"xmin": lt.Periodic("xmax"), "xmax": lt.Periodic("xmin")})
    x, y, z = 2 * np.pi * mesh.cell_centers.T
    velocity = np.c_[2 + np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 0 * z]
    return lt.Flow(mesh, velocity, 0.1, 1 + x, density=1 + 0.02 * np.sin(x))


def sink_with_a_jump():
    mesh = meshes.unit_cube("prisms", 5)
    inward = 0.5 - mesh.cell_centers
    return lt.Flow(mesh, inward + 0.3 * (inward[:, :1] > 0.1) * [0, 1, 0], 0.1, 1)


def with_foreign_fluxes():
    flow = swirl(meshes.unit_cube("warped polyhedra", 4))
    return flow.changed(flux=30 * flow.mesh.face_areas)


def with_fluxes_that_stir_a_calm_corner():
    """Beside its own speed the change there is large, but not beside the median speed."""
    flow = duct((20, 10, 2))
    mesh, is_calm = flow.mesh, lambda points: points[:, 1] < 0.4
    flux = np.where(is_calm(mesh.face_centers), 0.05, 1) * mesh.face_normals[:, 0] * mesh.face_areas
    return flow.changed(velocity=np.outer(~is_calm(mesh.cell_centers), [1, 0, 0]), flux=flux)


REPAIRS = {
    expanding_gas: [],
    sealed_and_periodic: [],
    sink_with_a_jump: ["passes through patches", "sources or sinks"],
    with_foreign_fluxes: ["do not belong"],
    with_fluxes_that_stir_a_calm_corner: [],
}


@pytest.mark.parametrize("make", REPAIRS)
def test_fluxes_are_repaired_or_refused_as_by_the_reference(compiled, make):
    _, notes = assert_same_records(make(), compiled)
    assert all(words in notes for words in REPAIRS[make]) and bool(notes) == bool(REPAIRS[make])


def test_a_growing_cross_flow_is_repaired_then_refused_then_let_through():
    flow = duct((8, 1, 1))
    ripple = 0.01 * (-1) ** np.arange(8)[:, None] * [0, 0, 1]
    repaired, refused, let_through = (
        assert_same_records(flow.changed(velocity=ripple + np.array([1, across, 0])), "cpu")[1]
        for across in (0.05, 0.18, 0.5)
    )
    assert not repaired and "sources or sinks" in refused and "ymin, ymax" in let_through


def test_a_face_that_the_flow_passes_both_ways_leaks():
    flow = duct((9, 3, 3))
    notes = assert_same_records(flow.changed(velocity=np.outer(flow.mesh.cell_centers[:, 0] - 2, [0, 1, 0])), "cpu")[1]
    assert "ymin, ymax" in notes


def test_a_sealed_vessel_keeps_its_net_outflow_spread_evenly(compiled):
    mesh = meshes.unit_cube("prisms", 4)
    new_flows = start(swirl(mesh), compiled, **CONSTANT)._loop.engine.new_flows
    projection = Projection(Stencil(new_flows.builder.boundaries), np.ones(len(mesh.boundary_faces), bool))
    outflow = np.random.default_rng(0).random(mesh.n_cells)
    job = {"outflow": new_flows.backend.upload(outflow.copy()), "flux_unit": 1}
    solved, converged = Potential(new_flows.jobs, projection)(job)
    assert converged
    np.testing.assert_allclose(projection.matrix @ to_host(solved["potential"]), outflow - outflow.mean(), atol=1e-6)


def flat_plate():
    """A boundary layer, on cells that crowd towards the wall and the leading edge."""
    along = np.r_[-np.geomspace(0.4, 1e-3, 16), 0, np.geomspace(1e-3, 0.3, 48)]
    mesh = lt.Mesh.box(along, np.r_[0, np.geomspace(5e-8, 0.03, 64)], [0, 0.1])
    mesh = mesh.with_patches(mesh.patches, dict.fromkeys(["xmin", "xmax", "ymax"], "open") | {"ymin": "mirror"})
    x, y, _ = mesh.cell_centers.T
    thickness = 3e-3 * np.exp(x)
    height = y / thickness
    lift = thickness * (height * np.tanh(height) - np.log(np.cosh(height)))
    return lt.Flow(mesh, np.c_[np.tanh(height), lift, 0 * x], k=1e-3, epsilon=1e-3)


def test_the_repair_converges_on_stretched_cells_or_says_so(monkeypatch):
    plate = flat_plate()
    assert not assert_same_records(plate, "cpu")[1]
    either = Projection.multigrid
    monkeypatch.setattr(Projection, "multigrid", lambda self, _: either(self, is_thorough=False))
    new_flows = start(plate, "cpu")._loop.engine.new_flows
    for lay_out in new_flows.by_kernels, new_flows.builder:
        new_flows.builder.notes.clear()
        lay_out(plate)
        assert "not converged" in " ".join(new_flows.builder.notes)


def test_a_flow_that_is_wrong_is_refused_and_the_old_one_stays(compiled):
    flow = duct()
    sim, velocity = start(flow, compiled, model=lt.SimplifiedLangevin(), **CONSTANT), flow.velocity.copy()
    velocity[17] = 1e9
    wrong = {
        "in cell 17": flow.changed(velocity=velocity),
        "needs the pressure": flow.changed(pressure=None),
        "rotating zone": flow.with_rotating([lt.RotatingZone(1)]),
    }
    for words, later in wrong.items():
        with pytest.raises(lt.InputError, match=words):
            sim.set_flow(later)
    assert sim.flow is flow
    sim.set_flow(lt.Flow(flow.mesh, 1, k=0.1, epsilon=1))  # a uniform flow needs no pressure


@pytest.mark.full
def test_no_field_of_any_flow_passes_through_the_host(mock, cupy):
    pipe, zone = resolved_pipe("stress"), lt.RotatingZone(0.1, extent=(0, 0.05))
    host = pipe.changed(velocity=np.outer(pipe.mesh.cell_centers[:, 0], [0, 0, 20]), density=1.2, rotating=[zone])
    settings = DUST | {"interpolation": "linear", "boundaries": {"wall": "stick", "start": "rebound"}}
    given = {name: cupy.asarray(values) for name, values in host.fields.items()}
    on_device = host.changed(**given, wall_velocity=cupy.asarray(host.wall_velocity))
    sim = start(host, "cuda", **settings)
    mock.counts.clear()
    sim.set_flow(on_device)
    assert {"lt_raise_turbulence", "lt_set_stresses", "lt_add_spin", "lt_set_sliding", "lt_relax"} <= set(mock.kernels)
    assert 0 < mock.counts["most bytes to host"] < host.mesh.n_cells  # a field has 8 for each
