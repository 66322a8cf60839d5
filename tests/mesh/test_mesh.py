import numpy as np
import pytest
from helpers import assert_none_astray, simulate

import gpu_lagtrack as lt
from gpu_lagtrack import backends
from gpu_lagtrack.backends.geometry import Geometry
from gpu_lagtrack.base.layout import Features
from gpu_lagtrack.validation import meshes
from gpu_lagtrack.validation.exact import CellChecker

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float)
FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [2, 3, 7, 6], [1, 2, 6, 5], [3, 0, 4, 7]]


def shuffled(mesh, seed=0):
    """The same mesh with faces reversed, and sides swapped, at random."""
    reverse, swap = np.random.default_rng(seed).random((2, mesh.n_faces)) < 0.5
    faces = np.split(mesh.shape.corners, mesh.shape.faces["first"][1:])
    swap &= mesh.neighbour >= 0
    sides = np.where(swap, [mesh.neighbour, mesh.owner], [mesh.owner, mesh.neighbour])
    return lt.Mesh.from_faces(
        mesh.points, [list(f[::-1] if r else f) for f, r in zip(faces, reverse, strict=True)], *sides
    )


def u_shape():
    """A U-shaped cell, whose centroid lies in the other cell, which fills its notch."""
    outline = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    points = [(x, y, z) for z in (0, 1) for x, y in outline]
    walls = [[i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8)]
    faces = [list(range(8)), list(range(8, 16)), *walls, [3, 4, 5, 6], [11, 12, 13, 14], [3, 6, 14, 11]]
    return lt.Mesh.from_faces(points, faces, [0] * 10 + [1] * 3, [-1] * 5 + [1] * 3 + [-1] * 5)


def test_box():
    mesh = lt.Mesh.box([0, 1, 3], [0, 2], [0, 1, 2, 5])
    np.testing.assert_allclose(mesh.cell_volumes, [2, 4, 2, 4, 6, 12])
    np.testing.assert_allclose(mesh.cell_centers[3], [2, 1, 1.5])
    assert list(mesh.patches) == ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]
    for number, faces in enumerate(mesh.patches.values()):
        axis, end = divmod(number, 2)
        np.testing.assert_allclose(mesh.face_centers[faces, axis], mesh.bounds[end, axis], atol=1e-14)
        np.testing.assert_allclose(mesh.face_normals[faces, axis], 2 * end - 1)
    assert "6 cells" in repr(mesh)


def test_annulus():
    mesh = lt.Mesh.annulus(1, 2, 3, 12, 0.5)
    assert mesh.cell_volumes.sum() == pytest.approx(0.5 * 6 * np.sin(np.pi / 6) * 3)
    assert {name: len(faces) for name, faces in mesh.patches.items()} == {
        "inner": 12,
        "outer": 12,
        "zmin": 36,
        "zmax": 36,
    }
    assert mesh.locate([(0, 0, 0.2), (1.1, 0.1, 0.2), (1.5, -0.1, 0.2)]).tolist() == [-1, 0, 34]


@pytest.mark.parametrize("kind", meshes.KINDS)
def test_any_orientation_gives_the_same_cells(kind):
    mesh = meshes.unit_cube(kind, 4)
    assert mesh.cell_volumes.sum() == pytest.approx(1)
    np.testing.assert_allclose(shuffled(mesh).cell_volumes, mesh.cell_volumes)
    np.testing.assert_allclose(shuffled(mesh).cell_centers, mesh.cell_centers)


@pytest.mark.parametrize("kind", meshes.KINDS)
def test_locate(kind, backend):
    mesh = meshes.unit_cube(kind, 4)
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (3000, 3))
    points = np.r_[points, mesh.points, mesh.face_centers.clip(0, 1), [(1e300, 0, 0)]]
    geometry = Geometry(mesh, backends.create(backend, Features()))
    cells = mesh.locate(points) if backend == "numpy" else geometry.locate(points - mesh.origin)
    np.testing.assert_array_equal(cells >= 0, ((points >= 0) & (points <= 1)).all(axis=1))
    assert len(CellChecker(mesh).outside(points[cells >= 0], cells[cells >= 0])) == 0


def test_the_independent_check_notices_a_wrong_cell():
    mesh = lt.Mesh.box([0, 1, 2], [0, 1], [0, 1])
    assert CellChecker(mesh).outside(
        np.array([(0.5, 0.5, 0.5), (1.0001, 0.5, 0.5), (1, 1, 1)]), np.zeros(3, int)
    ).tolist() == [1]


def test_a_cell_that_does_not_hold_its_centroid(backend):
    mesh, count = shuffled(u_shape()), 1500
    np.testing.assert_allclose(mesh.cell_volumes, [7, 2])
    assert mesh.locate([(0.5, 2.5, 0.5), (1.5, 1.4, 0.5), (1.5, 0.5, 0), (3, 3, 1)]).tolist() == [0, 1, 0, 0]
    sim = simulate(lt.Flow(mesh, 0, sigma=1, timescale=1), lt.VolumeSource(count), backend=backend)
    for until in 0, 3:
        assert_none_astray(sim.run(until, 1))
        squares = np.histogram2d(*sim.particles.position[:, :2].T, bins=3, range=[(0, 3)] * 2)[0]
        assert np.abs(squares - count / 9).max() < 4.5 * np.sqrt(count / 9)


@pytest.mark.parametrize("kind", ["hexahedra", "prisms", "warped polyhedra"])
def test_gradient_of_a_linear_field(kind):
    mesh = meshes.unit_cube(kind, 6)
    inner = ~np.isin(np.arange(mesh.n_cells), mesh.owner[mesh.boundary_faces]) | (kind == "hexahedra")
    np.testing.assert_allclose(
        mesh.gradient(mesh.cell_centers @ [1, -2, 3])[inner], [[1, -2, 3]] * inner.sum(), atol=1e-9
    )


def test_gradient_in_one_dimension():
    mesh = lt.Mesh.box([0, 1, 3, 7], [0, 1], [0, 1])
    np.testing.assert_allclose(mesh.gradient(2 * mesh.cell_centers[:, 0]), [[2, 0, 0]] * 3, atol=1e-12)


def test_patches_by_geometry():
    mesh = meshes.unit_cube("prisms", 2).with_patch("top", lambda centers, normals: normals[:, 2] > 0.9)
    assert mesh.face_areas[mesh.patches["top"]].sum() == pytest.approx(1)
    assert mesh.face_areas[mesh.patches["boundary"]].sum() == pytest.approx(5)
    with pytest.raises(lt.InputError, match="'none' holds no boundary face"):
        mesh.with_patch("none", lambda centers, normals: centers[:, 0] > 2)


@pytest.mark.parametrize(
    ("points", "faces", "message"),
    [
        (CUBE, FACES[1:], "Cell 0, near .* is open"),
        (CUBE, FACES[2:], "Cell 0, near .* is open"),
        (CUBE, FACES[:3], "Cell 0 is open"),
        (CUBE * [1, 1, 0], FACES, "Cell 0, near .* no volume"),
        (CUBE, [*FACES[:5], [3, 0, 4, 8]], "Face 5 has point 8"),
        (CUBE, [*FACES[:5], [3, 0]], "Face 5 has fewer than 3"),
        (CUBE * [1, np.nan, 1], FACES, "NaN"),
    ],
)
def test_broken_cells_are_named(points, faces, message):
    with pytest.raises(lt.InputError, match=message):
        lt.Mesh.from_faces(points, faces, [0] * len(faces), [-1] * len(faces))


def test_an_inverted_cell_is_named():
    points, hexahedra = meshes.lattice(np.array([0, 1, 2, 1.5, 3.0]), np.arange(2.0), np.arange(2.0))
    with pytest.raises(lt.InputError, match="Cell 2 is inverted"):
        lt.Mesh.from_cells(points, {"hexahedron": hexahedra})


def test_bad_generators():
    with pytest.raises(lt.InputError, match=r"y must be .* increasing"):
        lt.Mesh.box([0, 1], [1, 0], [0, 1])
    with pytest.raises(lt.InputError, match="GB"):
        lt.Mesh.box(*[np.arange(1e4)] * 3)
    with pytest.raises(lt.InputError, match="r_outer"):
        lt.Mesh.annulus(2, 1, 3, 12, 1)
