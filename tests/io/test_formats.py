"""The cell-based formats, and the names of fields."""

import json
import shutil

import meshio
import numpy as np
import pytest
from helpers import assert_none_astray, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.io import through_vtk
from gpu_lagtrack.io.writers import vtk_cells, vtu
from gpu_lagtrack.validation import meshes

POINTS, HEXAHEDRA = meshes.lattice(*[np.arange(3.0)] * 3)
U, K = np.arange(24.0).reshape(8, 3), np.arange(1.0, 9)


def write(path, fields, points=POINTS, cells=None, **more):
    cell_data = {name: [values] for name, values in fields.items()}
    meshio.write(path, meshio.Mesh(points, cells or [("hexahedron", HEXAHEDRA)], cell_data=cell_data, **more))
    return path


@pytest.mark.parametrize(
    "path",
    [
        "pitzDaily_ensight",
        "pitzDaily_vtk/pitzDaily_282.vtm",
        "pitzDaily_vtkLegacy",
        pytest.param("windAroundBuildings_vtk", marks=pytest.mark.full),
    ],
)
def test_an_export_is_the_same_cell_by_cell(data, case, path):
    native, exported = case(path.partition("_")[0]), lt.read_flow(data / "exports" / path)
    np.testing.assert_allclose(
        exported.mesh.cell_volumes, native.mesh.cell_volumes, rtol=5e-4
    )  # single-precision points
    np.testing.assert_allclose(
        exported.mesh.cell_centers, native.mesh.cell_centers, atol=1e-6 * native.mesh.bounds.max()
    )
    assert exported.fields.keys() == native.fields.keys() and exported.time == native.time
    for name, values in native.fields.items():
        np.testing.assert_allclose(exported.fields[name], values, rtol=1e-6, atol=1e-30)
    for name, faces in native.mesh.patches.items():
        np.testing.assert_array_equal(
            np.sort(exported.mesh.owner[exported.mesh.patches[name]]), np.sort(native.mesh.owner[faces])
        )
        assert exported.boundaries.get(name, "mirror") == native.boundaries[name]


@pytest.mark.parametrize(
    ("path", "cells", "patches"),
    [
        pytest.param("vtu/solution_1.vtu", 41004, ["boundary"], marks=pytest.mark.full),
        ("vtu/polyhedron2pieces.vtu", 4, ["boundary"]),
        ("EnSight", 9870, ["walls", "inlet", "outlet", "frontAndBack"]),
        ("gmsh/hybrid_3d_cube.msh", 177, ["Unspecified"]),
        ("gmsh/tet-hexa.1.msh", 1326, ["boundary"]),
        ("fluent/wedge_cylinder.cas", 84, ["inlet", "outlet", "wall"]),
        ("cgns/grid_c.cgns", 144, ["boundary"]),
        ("med/RandMesh8.med", 512, ["boundary"]),
        ("med/Voro2.med", 66, ["boundary"]),
        ("OpenFOAM/cavity", 400, ["movingWall", "fixedWalls", "frontAndBack"]),
    ],
)
def test_public_meshes_open_and_hold_particles(data, path, cells, patches):
    mesh = lt.read_mesh(data / "public" / path)
    assert (mesh.n_cells, list(mesh.patches)) == (cells, patches)
    sigma = float(np.median(mesh.cells["size"]))
    assert_none_astray(simulate(lt.Flow(mesh, 0, sigma=sigma, timescale=5), lt.VolumeSource(1000)).run(10, 5))


def test_med_polyhedra_match_the_same_mesh_in_fvca6(data):
    med, fvca = lt.read_mesh(data / "public/med/Voro2.med"), lt.read_mesh(data / "public/fvca6/vmesh_2.msh")
    np.testing.assert_allclose(med.cell_volumes, fvca.cell_volumes)


@pytest.mark.parametrize(
    ("names", "scale"),
    [
        (["U", "k", "epsilon"], "epsilon"),
        (["x-velocity", "y-velocity", "z-velocity", "turb-kinetic-energy", "turb-diss-rate"], "epsilon"),
        (["X_VELOCITY", "Y_VELOCITY", "Z_VELOCITY", "TKE", "SPECIFIC_DISS_RATE"], "omega"),
        (
            [
                "Velocity[i]",
                "Velocity[j]",
                "Velocity[k]",
                "Turbulent Kinetic Energy (J/kg)",
                "Turbulent Dissipation Rate",
            ],
            "epsilon",
        ),
        (["Velocity", "k", "omega"], "omega"),
        (["U.water", "k.water", "epsilon.water"], "epsilon"),
        (["U", "turbulenceProperties:k", "turbulenceProperties:omega"], "omega"),
        (["velocity", "RANS_k", "RANS_epsilon"], "epsilon"),
        (["velocity", "ke", "ep"], "epsilon"),
        (
            ["VelocityX", "VelocityY", "VelocityZ", "TurbulentEnergyKinetic", "TurbulentDissipationRate"],
            "omega",
        ),
    ],
)
def test_usual_names(tmp_path, names, scale):
    values = [U, K, 2 * K] if len(names) == 3 else [*U.T, K, 2 * K]
    flow = lt.read_flow(write(tmp_path / "a.vtu", dict(zip(names, values, strict=True))))
    np.testing.assert_array_equal(flow.velocity, U)
    np.testing.assert_array_equal([flow.k, flow.fields[scale]], [K, 2 * K])


def test_unknown_names_never_give_a_laminar_run_in_silence(tmp_path):
    with pytest.warns(lt.LagtrackWarning, match="taken as laminar.*Q1, Q2"):
        lt.read_flow(write(tmp_path / "a.vtu", {"U": U, "Q1": K, "Q2": K}))
    with pytest.raises(lt.InputError, match=r"looks turbulent \(k\.oil\)"):
        lt.read_flow(write(tmp_path / "a.vtu", {"U": U, "k.oil": K}))


def test_reynolds_stresses_give_k(tmp_path):
    flow = lt.read_flow(
        write(tmp_path / "a.vtu", {"Velocity": U, "Rij": np.outer(K, [1, 0.5, 0.5, 9, 9, 9]), "epsilon": K})
    )
    np.testing.assert_array_equal(flow.k, K)


def test_a_mapping_wins_and_doubt_is_an_error(tmp_path):
    path = write(tmp_path / "a.vtu", {"U": U, "Velocity": 2 * U, "TurbEnergy7": K, "rate": 3 * K})
    with pytest.raises(lt.InputError, match=r"a\.vtu: The velocity is ambiguous"):
        lt.read_flow(path)
    with pytest.raises(lt.InputError, match=r"looks turbulent \(TurbEnergy7\)"):
        lt.read_flow(path, fields={"velocity": "U"})
    with pytest.raises(lt.InputError, match="Did you mean 'Velocity'"):
        lt.read_flow(path, fields={"velocity": "Velocty"})
    flow = lt.read_flow(path, fields={"velocity": "Velocity", "k": "TurbEnergy7", "epsilon": "rate"})
    np.testing.assert_array_equal([flow.velocity[:, 0], flow.epsilon], [2 * U[:, 0], 3 * K])
    assert not lt.read_flow(path, fields={"velocity": "U"}, laminar=True).is_turbulent


def test_point_data_and_millimetres(tmp_path):
    flow = lt.read_flow(write(tmp_path / "a.vtk", {}, point_data={"U": POINTS}), length_scale=1e-3)
    np.testing.assert_allclose(flow.velocity, 1000 * flow.mesh.cell_centers)


def test_a_two_dimensional_gmsh_file_with_physical_groups(tmp_path):
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n1 1 "inlet"\n1 2 "side wall"\n2 1 '
        '"air"\n$EndPhysicalNames\n'
        "$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 3 0 0\n$EndNodes\n"
        "$Elements\n5\n1 1 2 1 1 4 1\n2 1 2 2 2 1 2\n3 1 2 2 2 2 5\n4 3 2 1 1 1 2 3 4\n5 2 2 1 1 2 3 5\n$EndElements\n"
    )
    mesh = lt.read_mesh(tmp_path / "a.msh")
    np.testing.assert_allclose(mesh.cell_volumes, [1, 1])
    assert {name: len(faces) for name, faces in mesh.patches.items()} == {
        "inlet": 1,
        "side wall": 2,
        "frontAndBack": 4,
        "boundary": 2,
    }
    assert mesh.patch_kinds == {"inlet": "open", "side wall": "mirror", "frontAndBack": "empty"}


def test_a_named_wall_between_cells_is_a_baffle(tmp_path):
    write(tmp_path / "air.vtu", {"U": U})
    write(tmp_path / "wall.vtu", {}, cells=[("quad", HEXAHEDRA[:4, [1, 2, 6, 5]])])
    blocks = '<DataSet index="0" name="air" file="air.vtu"/><DataSet index="1" name="thinWall" file="wall.vtu"/>'
    (tmp_path / "a.vtm").write_text(
        f'<VTKFile type="vtkMultiBlockDataSet" '
        f'version="1.0"><vtkMultiBlockDataSet>{blocks}</vtkMultiBlockDataSet></VTKFile>'
    )
    mesh = lt.read_mesh(tmp_path / "a.vtm")
    assert len(mesh.patches["thinWall"]) == 8
    assert (
        simulate(lt.Flow(mesh, 0, sigma=1, timescale=1), lt.PointSource((0.5, 1, 1), 200))
        .run(5, 5)
        .particles.position[:, 0]
        .max()
        <= 1
    )


def test_polyhedra_keep_their_data_and_need_vtk(tmp_path, monkeypatch):
    mesh = meshes.unit_cube("warped polyhedra", 4)
    vtu.write_vtu(
        tmp_path / "a.vtu",
        [vtu.Grid(mesh.points, vtk_cells.volume_cells(mesh), cell_data={"U": mesh.cell_centers})],
    )
    flow = lt.read_flow(tmp_path / "a.vtu")
    np.testing.assert_allclose([flow.velocity, flow.mesh.cell_centers], [mesh.cell_centers] * 2)
    monkeypatch.setattr(through_vtk, "is_installed", lambda: False)
    with pytest.raises(lt.InputError, match="pip install vtk"):
        lt.read_flow(tmp_path / "a.vtu")


def test_lists_of_times(tmp_path):
    files = {time: write(tmp_path / f"t{time}.vtu", {"U": time * U}).name for time in (2, 0.5, 1)}
    vtu.write_pvd(tmp_path / "a.pvd", files)
    (tmp_path / "a.vtu.series").write_text(
        json.dumps({"files": [{"name": name, "time": time} for time, name in files.items()]})
    )
    for name in "a.pvd", "a.vtu.series":
        series = lt.read_series(tmp_path / name)
        assert series.times.tolist() == [0.5, 1, 2]
        np.testing.assert_array_equal([series[0].velocity, lt.read_flow(tmp_path / name).velocity], [U / 2, 2 * U])
    write(tmp_path / "t2.vtu", {"U": U}, points=2 * POINTS)
    with pytest.raises(lt.InputError, match="time 2 is on another mesh"):
        series[2]


@pytest.mark.parametrize(
    "path",
    [
        "public/vtu/solution_1.vtu",
        "exports/pitzDaily_vtkLegacy/pitzDaily_282.vtk",
        "public/gmsh/tet-hexa.1.msh",
        "public/fvca6/tet.1.msh",
        "public/med/Voro2.med",
        "public/cgns/grid_c.cgns",
        "public/fluent/wedge_cylinder.cas",
    ],
)
def test_a_truncated_file_is_refused(data, tmp_path, path):
    cut, content = tmp_path / (data / path).name, (data / path).read_bytes()
    cut.write_bytes(content[: len(content) // 2])
    with pytest.raises(lt.InputError, match=cut.name):
        lt.read_mesh(cut)


def test_a_missing_part_is_refused(data, tmp_path):
    for name, ignored in ("pitzDaily_vtk", "outlet.vtp"), ("pitzDaily_ensight", "k"):
        with pytest.raises(lt.InputError, match=name):
            lt.read_flow(
                shutil.copytree(data / "exports" / name, tmp_path / name, ignore=shutil.ignore_patterns(ignored))
            )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.sim", "STAR-CCM+", "Export it from the solver"),
        ("a.vtu", "", "empty"),
        ("a.vtu", '<VTKFile><Piece NumberOfPoints="900000000000"/></VTKFile>', "claims 900,000,000,000"),
        ("a.pvd", "<VTKFile", "damaged"),
    ],
)
def test_unreadable_files(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(lt.InputError, match=message):
        lt.read_flow(tmp_path / name)
