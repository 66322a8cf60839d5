"""No particle is lost and no run hangs, on the meshes and starts that break trackers."""

import ctypes
import functools

import numpy as np
import pytest
from helpers import assert_none_astray, duct, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gpu_lagtrack as lt
from gpu_lagtrack.backends.base import pack_arguments
from gpu_lagtrack.backends.compiler import load_library
from gpu_lagtrack.backends.kernel_source import kernel_source
from gpu_lagtrack.base.layout import Features
from gpu_lagtrack.validation import meshes, paper
from gpu_lagtrack.validation.bench import Bench

FVCA6 = [
    "RandMesh4",
    "WellMesh_1",
    "bls_10",
    "checkerboard_2x2x2_new",
    "dbls_10",
    "dkershaw08",
    "hexa_4x4x4",
    "locrafgrid_1_new",
    "tet.1",
    "vmesh_2",
]
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
# A linear map and an offset.
DISTORTIONS = {
    "none": (np.eye(3), 0),
    "turned": (TURN, 0),
    "micrometres": (1e-6 * np.eye(3), 0),
    "map coordinates": (10 * TURN, [4e6, 5e5, 100]),
    "aspect 1e6": (np.diag([1, 1, 1e-6]), 0),
    "turned slivers": (TURN @ np.diag([1, 1, 1e-6]), 0),
    "acute corners": (np.array([[1, 0.99, 0], [0, 0.02, 0], [0, 0, 1]]), 0),
}


@pytest.fixture(autouse=True)
def assertions_on(monkeypatch):
    monkeypatch.setenv("LAGTRACK_DEBUG", "1")


def hanging_nodes():
    i, j, k = np.unravel_index(np.arange(64), (4, 4, 4))
    coarse = (i // 2 + j // 2 + k // 2) % 2 == 0
    group = np.where(coarse, 64 + i // 2 * 4 + j // 2 * 2 + k // 2, np.arange(64))
    return meshes.merged(meshes.unit_cube("hexahedra", 4), np.unique(group, return_inverse=True)[1])


@functools.cache
def distorted(kind, distortion):
    mesh = hanging_nodes() if kind == "hanging nodes" else meshes.unit_cube(kind, 4)
    matrix, offset = DISTORTIONS[distortion]
    offsets = np.r_[mesh.shape.faces["first"], len(mesh.shape.corners)]
    return mesh, lt.Mesh(mesh.points @ matrix.T + offset, offsets, mesh.shape.corners, mesh.owner, mesh.neighbour)


def awkward_points(mesh, rng, count):
    """Vertices, middles of edges, and centres of faces."""
    first = mesh.shape.faces["first"]
    edges = (mesh.points[mesh.shape.corners[first]] + mesh.points[mesh.shape.corners[first + 1]]) / 2
    return np.concatenate([rng.choice(points, count) for points in (mesh.points, edges, mesh.face_centers)])


def velocity_field(name, centers, rng):
    arm = centers - 0.5
    return {
        "still": 0 * arm,
        "along edges": 0 * arm + np.eye(3)[rng.integers(3)],
        "through vertices": 0 * arm + rng.choice([-1, 1], 3),
        "in a face": 0 * arm + [1, 1, 0],
        "head on": -np.sign(arm) * [1, 0, 0] + [0, 0.3, 0],
        "sink": -arm,
        "vortex": np.cross([0, 0, 3], arm) - 0.3 * arm * [1, 1, 0],
        "random": rng.normal(size=arm.shape),
    }[name]


FIELDS = ["still", "along edges", "through vertices", "in a face", "head on", "sink", "vortex", "random"]


@pytest.mark.full
def test_awkward_starts_flows_and_meshes(backend):
    @settings(max_examples={"cpu": 200, "cuda": 40, "numpy": 10}[backend])
    @given(
        st.sampled_from([*meshes.KINDS, "hanging nodes"]),
        st.sampled_from(list(DISTORTIONS)),
        st.sampled_from(FIELDS),
        st.sampled_from([0, 0, 1e-9, 0.3]),
        st.sampled_from([0.25, 0.37, 1.5]),
        st.integers(0, 2**32),
        st.sampled_from(["linear", "constant"]),
    )
    def attack(kind, distortion, field, sigma, dt, seed, interpolation):
        (plain, mesh), matrix, rng = (
            distorted(kind, distortion),
            DISTORTIONS[distortion][0],
            np.random.default_rng(seed),
        )
        turbulence = {"sigma": sigma * np.linalg.svd(matrix)[1][-1], "timescale": 0.3} if sigma else {}
        flow = lt.Flow(mesh, velocity_field(field, plain.cell_centers, rng) @ matrix.T, **turbulence)
        sim = simulate(
            flow, lt.Seeds(awkward_points(mesh, rng, 8)), backend=backend, seed=seed, interpolation=interpolation
        )
        assert_none_astray(sim.run(0.25 if backend == "numpy" else 1.5, dt))
        assert sim.counts.active == 24
        assert sim.counts.substeps < 24 * 10_000

    attack()


@pytest.mark.parametrize("kind", [*meshes.KINDS, "hanging nodes"])
@pytest.mark.parametrize("direction", [(1, 0, 0), (1, 1, 0), (1, 1, 1)])
def test_motion_along_edges_and_through_vertices_is_exact(backend, kind, direction):
    mesh = distorted(kind, "none")[1]
    starts = awkward_points(mesh, np.random.default_rng(0), 60)
    starts = starts[((starts + 0.5 * np.array(direction) <= 1) & (starts > 0) & (starts < 1)).all(axis=1)]
    sim = simulate(lt.Flow(mesh, direction), lt.Seeds(starts), backend=backend).run(0.5, 0.25)
    assert_none_astray(sim)
    np.testing.assert_allclose(sim.particles.position, starts + 0.5 * np.array(direction), atol=1e-9)


def test_cells_that_flow_into_each_other_drop_no_time(backend):
    mesh = lt.Mesh.box([-1, 0, 1], np.arange(11), [0, 1])
    flow = lt.Flow(mesh, np.c_[-np.sign(mesh.cell_centers[:, 0]), np.full(20, 0.5), np.zeros(20)])
    sim = simulate(flow, lt.Seeds([(-0.7, 0.3, 0.5)]), backend=backend, interpolation="constant").run(15, 15)
    x, y, _ = sim.particles.position[0]
    assert abs(x) <= 0.07 and y == pytest.approx(7.8, abs=1e-9)
    assert sim.counts.substeps < 1500


@pytest.mark.full
def test_crossings_of_an_advancing_particle_are_not_capped():
    sim = simulate(lt.Flow(lt.Mesh.box(np.arange(30_001), [0, 1], [0, 1]), (1, 0, 0)), lt.Seeds([(0.5, 0.5, 0.5)]))
    assert sim.run(29_000, 29_000).particles.cell.tolist() == [29_000]


@pytest.mark.parametrize("name", FVCA6)
@pytest.mark.full
def test_dispersion_on_the_fvca6_meshes(data, name):
    mesh, bench = lt.read_mesh(data / "public/fvca6" / f"{name}.msh"), Bench("cpu", 0.05)
    assert mesh.cell_volumes.sum() == pytest.approx(
        {"RandMesh4": 1.020982, "WellMesh_1": 13499.521227}.get(name, 1), rel=1e-4
    )
    paper.disperse_in(bench, name, mesh)
    assert [check.passed for check in bench.checks] == [True] * 3, bench.checks


@pytest.mark.parametrize(
    ("name", "until"),
    [
        ("pitzDaily", 0.02),
        pytest.param("windAroundBuildings", 30, marks=pytest.mark.full),
        ("pipeCyclic", 3),
        ("channel", 0.2),
        pytest.param("channel1D", 0.05, marks=pytest.mark.full),
        pytest.param("wedgeJet", 0.1, marks=pytest.mark.full),
        ("elbow", 30),
    ],
)
@pytest.mark.parametrize("interpolation", ["linear", pytest.param("constant", marks=pytest.mark.full)])
def test_real_flows(case, name, until, interpolation):
    assert_none_astray(simulate(case(name), lt.VolumeSource(4000), interpolation=interpolation).run(until, until / 2))


BOTH_TESTS = """
// For each segment: the link by planes, by the triangles of the candidate faces, and by all triangles.
extern "C" void exits(const Parameters* p, int n, const int* cells, const Vec* from, const Vec* to, int (*links)[4]) {
  for (int i = 0; i < n; ++i) {
    const Cell& cell = p->cells[cells[i]];
    const PlaneVerdict verdict = test_planes(InMemory{&cell}, from[i], to[i]);
    Vec a = from[i], b = from[i];
    links[i][0] = verdict.clear, links[i][1] = verdict.link;
    links[i][2] = test_triangles(*p, cells[i], a, to[i], search_limit(cell, verdict.through), p->tolerance).exit.link;
    links[i][3] = test_triangles(*p, cells[i], b, to[i], NEVER, p->tolerance).exit.link;
  }
}
"""


@pytest.mark.parametrize(
    "name",
    [
        "pitzDaily",
        pytest.param("windAroundBuildings", marks=pytest.mark.full),
        "pipeCyclicAMI",
        "RandMesh4",
        "WellMesh_1",
        "vmesh_2",
        "checkerboard_2x2x2_new",
    ],
)
def test_the_filter_agrees_with_the_plain_triangle_test(data, case, name):
    mesh = lt.read_mesh(data / "public/fvca6" / f"{name}.msh") if name in FVCA6 else case(name).mesh
    count, rng = 300_000, np.random.default_rng(0)
    sim = simulate(lt.Flow(mesh, 0), lt.VolumeSource(count), boundaries=dict.fromkeys(mesh.patches, "mirror"))
    start, cells = sim.particles.position - mesh.origin, sim.particles.cell.astype(np.int32)
    end = start + rng.normal(size=(count, 3)) * (mesh.cells["size"][cells] * 10 ** rng.uniform(-1, 1, count))[:, None]
    links = np.zeros((count, 4), np.int32)
    arrays = pack_arguments(sim._loop.engine.parameters, sim._loop.engine.store.blocks[0])[0], cells, start, end, links
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
    load_library(kernel_source(Features(), "planes.h", "triangles.h") + BOTH_TESTS).exits(
        pointers[0], count, *pointers[1:]
    )
    clear, by_planes, by_candidates, plain = links.T
    np.testing.assert_array_equal(np.where(clear, by_planes, by_candidates), plain)
    assert 0.3 < np.mean(plain != -1) < 0.95
    assert name in FVCA6 or clear.mean() > 0.8


def test_a_broken_mesh_is_counted_reported_and_replayed(backend, monkeypatch):
    monkeypatch.setattr("gpu_lagtrack.tracking.engine.PATIENCE", 30)
    mesh = duct((4, 1, 1)).mesh
    for links in mesh.shape.sides["link"], mesh.cells["link"]:
        links[links == 3] = 0  # the way into the last cell leads back to the first
    flow, seeds = lt.Flow(mesh, (1, 0, 0)), lt.Seeds([(0.2, 0.5, 0.5), (2.6, 0.5, 0.5)])
    sim = simulate(flow, seeds, backend=backend, max_lost=1, scheme="single-step")
    with pytest.warns(lt.LagtrackWarning, match=r"id 1 at 0\.5 s, at \(3\.1, 0\.5, 0\.5\)"):
        sim.run(1, 0.25)
    assert (sim.counts.active, sim.counts.lost, sim.lost.id.tolist()) == (1, 1, [1])
    np.testing.assert_allclose(sim.replay(1)[:, :2], [(0, 2.6), (0.25, 2.85), (0.5, 3.1)])
    with pytest.raises(lt.LostParticlesError, match="max_lost is 1"):
        sim.run(4, 0.25)
