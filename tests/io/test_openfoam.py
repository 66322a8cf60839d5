import gzip
import json
import re
import shutil

import numpy as np
import pytest
from helpers import ROOT, as_numpy

import gpu_lagtrack as lt

CASES = [
    "channel",
    "channel1D",
    "elbow",
    "pipeCyclic",
    "pipeCyclicAMI",
    "pitzDaily",
    "pitzDaily_decomposed",
    "wedgeJet",
    "windAroundBuildings",
]


@pytest.mark.parametrize("name", CASES)
def test_counts_and_volumes_match_checkmesh(data, case, name):
    mesh, expected = case(name).mesh, json.loads((data / "openfoam" / name / "expected.json").read_text())
    assert (mesh.n_cells, mesh.n_faces, mesh.n_points) == (
        expected["cells"],
        expected["faces"],
        expected["points"],
    )
    volumes = mesh.cell_volumes
    np.testing.assert_allclose(
        [volumes.sum(), volumes.min(), volumes.max()],
        [expected[f"{key}_volume"] for key in ("total", "min", "max")],
        rtol=1e-9,
    )
    assert {name: len(faces) for name, faces in mesh.patches.items()} == {
        patch["name"]: patch["faces"] for patch in expected["patches"]
    }


@pytest.mark.parametrize("name", ["pipeCyclic", "elbow", "wedgeJet"])
def test_fields_match_vtk(data, case, name):
    from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

    reader = vtkOpenFOAMReader()
    reader.SetFileName(str(data / "openfoam" / name / "case.foam"))
    reader.UpdateInformation()
    reader.UpdateTimeStep(case(name).time)
    fields = reader.GetOutput().GetBlock(0).GetCellData()
    for role, values in case(name).fields.items():
        np.testing.assert_allclose(
            values,
            as_numpy(fields.GetArray({"velocity": "U", "pressure": "p"}.get(role, role))),
            rtol=1e-6,
            atol=1e-30,
        )


def test_kinds_come_from_the_case(case):
    kinds = case("wedgeJet").boundaries
    assert [kinds[name] for name in ("inletAir", "outlet", "wallOutside", "frontAndBack_pos", "axis")] == [
        "open",
        "open",
        "mirror",
        lt.Periodic("frontAndBack_neg"),
        "empty",
    ]
    assert case("pipeCyclic").boundaries["side1"] == lt.Periodic("side2", (1, 0, 0), (0, 0, 0))
    np.testing.assert_allclose(
        case("pipeCyclic").epsilon, 0.09 * case("pipeCyclic").k * case("pipeCyclic").fields["omega"]
    )


def test_a_decomposed_case_is_the_same_cell_by_cell(data, case, tmp_path):
    whole, parts = case("pitzDaily"), case("pitzDaily_decomposed")
    np.testing.assert_array_equal([parts.mesh.owner, parts.mesh.neighbour], [whole.mesh.owner, whole.mesh.neighbour])
    np.testing.assert_allclose(parts.velocity, whole.velocity, rtol=1e-9)
    copy = shutil.copytree(
        data / "openfoam/pitzDaily_decomposed",
        tmp_path / "case",
        ignore=shutil.ignore_patterns("*Addressing"),
    )
    unordered = lt.read_flow(copy)
    assert unordered.mesh.n_faces == whole.mesh.n_faces
    np.testing.assert_allclose(unordered.k, whole.k[whole.mesh.locate(unordered.mesh.cell_centers)], rtol=1e-9)


def test_a_missing_processor_is_noticed(data, tmp_path):
    for ignored in ("processor1",), ("processor1", "*Addressing"):
        copy = shutil.copytree(
            data / "openfoam/pitzDaily_decomposed",
            tmp_path / str(len(ignored)),
            ignore=shutil.ignore_patterns(*ignored),
        )
        with pytest.raises(lt.InputError, match="Copy all of them"):
            lt.read_flow(copy)


def test_ways_to_name_a_case_and_a_time(data):
    elbow = data / "openfoam/elbow"
    assert [
        lt.read_flow(path).time
        for path in (elbow, elbow / "case.foam", elbow / "2.5", str(elbow / "constant/polyMesh"))
    ] == [10, 10, 2.5, 10]
    assert not lt.read_flow(elbow, time=0).velocity.any()
    assert lt.read_flow(data / "public/OpenFOAM/64BitFloats").velocity.tolist() == [[1, 0, 0], [2, 0, 0]]
    assert lt.read_mesh(elbow, length_scale=1e-3).cell_volumes.sum() == pytest.approx(3156.29615e-9)
    with pytest.raises(lt.InputError, match=r"no time 3\. The times are: 0, 2\.5, 5, 7\.5, 10"):
        lt.read_flow(elbow, time=3)


VELOCITY = "dimensions [0 1 -1 0 0 0 0]; internalField nonuniform List<vector> 2((1 0 0) (2 0 0)); boundaryField {}"


def put(case, name, body, kind="dictionary", header="format ascii;"):
    (case / name).parent.mkdir(parents=True, exist_ok=True)
    content = body if isinstance(body, bytes) else body.encode()
    (case / name).write_bytes(f"FoamFile {{ {header} class {kind}; }}\n".encode() + content)


def scalar(case, name, value, dimensions="0 2 -2"):
    put(
        case,
        f"1/{name}",
        f"dimensions [{dimensions} 0 0 0 0]; internalField {value}; boundaryField {{}}",
        "volScalarField",
    )


@pytest.fixture
def tiny(tmp_path):
    """Two cells, in a folder with an awkward name."""
    case, mesh = tmp_path / "mön [case] $1", lt.Mesh.box([0, 1, 2], [0, 1], [0, 1])
    order = np.concatenate([np.flatnonzero(mesh.neighbour >= 0), *mesh.patches.values()])

    def rows(array, prefix=""):
        return (
            f"{len(array)}\n(\n" + "\n".join(f"{prefix}({' '.join(map(str, row))})" for row in array.tolist()) + "\n)\n"
        )

    put(case, "constant/polyMesh/points", rows(mesh.points))
    put(case, "constant/polyMesh/faces", rows(mesh.shape.corners.reshape(-1, 4)[order], "4"))
    put(case, "constant/polyMesh/owner", f"11({' '.join(map(str, mesh.owner[order]))})")
    put(case, "constant/polyMesh/neighbour", "1{1}")
    sizes = {"in": 1, "out": 1, "sideA": 2, "sideB": 2, "floor": 2, "lid": 2}
    starts = 1 + np.cumsum([0, *sizes.values()])
    patches = (
        f"{name} {{ type patch; inGroups 1({name}s); nFaces {size}; startFace {start}; }}"
        for (name, size), start in zip(sizes.items(), starts, strict=False)
    )
    put(case, "constant/polyMesh/boundary", f"6({' '.join(patches)})")
    put(case, "1/U", VELOCITY, "volVectorField")
    return case


def test_includes_macros_patterns_and_groups(tiny):
    (tiny / "1/include").mkdir()
    (tiny / "1/include/start").write_text("speed 3; wind { U ($speed 0 0); } // no header\nsmooth { type slip; }")
    body = """
        #include "include/start"
        #includeIfPresent "<case>/absent"
        /* a comment; with { signs } */ internalField uniform ${wind.U};
        boundaryField {
            #includeEtc "caseDicts/setConstraintTypes"
            ".*" { type zeroGradient; }
            "side(A|B)" { $smooth; }
            sideB { type codedFixedValue; code #{ if (a) { b("}"); } #}; value $internalField; }
            floors { type noSlip; }
            "in|lid" { type fixedValue; value $internalField; }
        }"""
    put(tiny, "1/U", body.replace("\n", "\r\n"), "volVectorField")
    flow = lt.read_flow(tiny)
    assert flow.velocity.tolist() == [[3, 0, 0]] * 2
    assert flow.boundaries == {
        "in": "open",
        "out": "open",
        "sideA": "mirror",
        "sideB": "open",
        "floor": "mirror",
        "lid": "mirror",
    }


@pytest.mark.parametrize(
    ("arch", "label", "real"),
    [("LSB;label=64;scalar=32", "<i8", "<f4"), ("MSB;label=32;scalar=64", ">i4", ">f8")],
)
def test_binary_widths(tiny, arch, label, real):
    mesh, header = lt.read_mesh(tiny), f'format binary; arch "{arch}";'

    def blob(values, dtype):
        return f"{len(values)}\n(".encode() + np.asarray(values, dtype).tobytes() + b")\n"

    put(tiny, "constant/polyMesh/points", blob(mesh.points, real), header=header)
    put(
        tiny,
        "constant/polyMesh/faces",
        blob(4 * np.arange(12), label) + blob(mesh.shape.corners, label),
        "faceCompactList",
        header,
    )
    put(
        tiny,
        "1/U",
        b"internalField nonuniform List<vector> " + blob([(1, 2, 3), (4, 5, 6)], real) + b"; boundaryField {}",
        header=header,
    )
    flow = lt.read_flow(tiny)
    assert flow.mesh.digest == mesh.digest and flow.velocity.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_pressure_in_pascals_needs_a_density(tiny):
    scalar(tiny, "p", "nonuniform List<scalar> 2(100000 100012)", "1 -1 -2")
    assert lt.read_flow(tiny).pressure is None
    assert lt.read_flow(tiny, density=1.5).fields["density"].tolist() == [1.5, 1.5]
    scalar(tiny, "rho", "uniform 1.2", "1 -3 0")
    assert lt.read_flow(tiny).fields["density"].tolist() == [1.2, 1.2]
    scalar(tiny, "p", "uniform 100000")
    assert lt.read_flow(tiny).pressure_is_kinematic


@pytest.mark.parametrize("name", ["pitzDaily", "pitzDaily_decomposed", "pipeCyclic", "windAroundBuildings"])
def test_the_solvers_fluxes_are_read(case, name):
    flow, mesh = case(name), case(name).mesh
    net = (
        np.bincount(mesh.owner, flow.flux, mesh.n_cells)
        - np.bincount(mesh.neighbour + 1, flow.flux, mesh.n_cells + 1)[1:]
    )
    assert np.abs(net).max() < 1e-3 * np.abs(flow.flux).max()
    rough = (flow.velocity[mesh.owner] * mesh.face_normals).sum(axis=1) * mesh.face_areas
    assert np.corrcoef(rough, flow.flux)[0, 1] > 0.98


def test_wall_velocities_mass_fluxes_and_a_length_scale(tmp_path):
    cavity = lt.read_flow(lt.example_path().with_name("cavity") / "flow")
    for patch, velocity in ("lid", [1, 0, 0]), ("walls", [0, 0, 0]), ("frontAndBack", [np.nan] * 3):
        rows = np.searchsorted(cavity.mesh.boundary_faces, cavity.mesh.patches[patch])
        np.testing.assert_array_equal(cavity.wall_velocity[rows], [velocity] * len(rows))
    duct = shutil.copytree(ROOT / "tests/stored/v1/duct", tmp_path / "duct")
    volume_flux = lt.read_flow(duct).flux
    np.testing.assert_allclose(lt.read_flow(duct, length_scale=0.1).flux, volume_flux / 100)
    (duct / "3/phi").write_text((duct / "3/phi").read_text().replace("[0 3 -1", "[1 0 -1"))
    flow = lt.read_flow(duct)
    inlet = flow.mesh.patches["inlet"]
    np.testing.assert_allclose(flow.flux[inlet] * flow.fields["density"][flow.mesh.owner[inlet]], volume_flux[inlet])


def test_the_turbulence_model_picks_the_fields(tiny):
    for name in "k", "epsilon", "omega":
        scalar(tiny, name, "nonuniform List<scalar> 2(1 2)")
    for model, fields in (
        ("RAS; RAS { model kOmegaSST; }", {"k", "omega"}),
        ("RAS; RAS { RASModel kEpsilon; }", {"k", "epsilon"}),
        ("laminar;", set()),
    ):
        put(tiny, "constant/momentumTransport", f"simulationType {model}")
        assert set(lt.read_flow(tiny).fields) == {"velocity", *fields}


def test_turbulence_is_never_dropped_silently(tiny):
    put(tiny, "constant/turbulenceProperties", "simulationType RAS; RAS { RASModel SpalartAllmaras; }")
    with pytest.raises(lt.InputError, match=r"SpalartAllmaras.* are missing"):
        lt.read_flow(tiny)
    assert not lt.read_flow(tiny, laminar=True).is_turbulent
    for name, value in ("nut", 0.1), ("k", 0), ("epsilon", 0):
        scalar(tiny, name, f"uniform {value}")
    for fields in {}, {"k": "k", "epsilon": "epsilon"}:
        with pytest.warns(lt.LagtrackWarning, match="eddy viscosity and the strain"):
            flow = lt.read_flow(tiny, fields=fields)
        np.testing.assert_allclose(0.09 * flow.k**2 / flow.epsilon, 0.1)


def test_a_patch_is_open_by_the_flow_through_it(tiny):
    mesh = (tiny / "constant/polyMesh/boundary").read_text()
    (tiny / "constant/polyMesh/boundary").write_text(mesh.replace("out { type patch", "out { type wall"))
    conditions = """in { type pressureInletOutletParSlipVelocity; value uniform (1 0 0); }
        out { type inletOutlet; value uniform (2 0 0); }"""
    put(tiny, "1/U", VELOCITY.replace("{}", f"{{ {conditions} }}"), "volVectorField")
    with pytest.warns(lt.LagtrackWarning, match="'out' is of type wall"):
        kinds = lt.read_flow(tiny).boundaries
    assert kinds["in"] == kinds["out"] == "open"


@pytest.mark.parametrize("rate", ["omega 3.14159265", "omega constant 30 [rpm]", "rpm 30"])
def test_rotating_zones_are_read(tiny, rate):
    put(tiny, "constant/polyMesh/cellZones", "2(hub { cellLabels 1(0); } rotor { cellLabels List<label> 1(1); })")
    zones = f"a {{ cellZone rotor; origin (1 0 0); axis (0 0 2); {rate}; }} b {{ cellZone hub; active no; }}"
    put(tiny, "constant/MRFProperties", zones)
    relative = lt.read_flow(tiny).in_mesh_frame().velocity
    np.testing.assert_allclose(relative, [(1, 0, 0), (2 + np.pi / 2, -np.pi / 2, 0)], atol=1e-7)


def test_a_moving_mesh_is_refused_by_name(tiny):
    put(tiny, "constant/dynamicMeshDict", "dynamicFvMesh dynamicMotionSolverFvMesh;")
    with pytest.raises(lt.InputError, match=r"moving mesh .*frozen_mesh=True"):
        lt.read_flow(tiny)
    assert lt.read_flow(tiny, frozen_mesh=True).time == 1


def test_a_free_surface_is_reported_and_kept_on_request(tiny):
    scalar(tiny, "alpha.water", "nonuniform List<scalar> 2(1 0)", "0 0 0")
    put(
        tiny, "constant/transportProperties", "phases (water air); water { nu 1e-6; rho 1000; } air { nu 1e-5; rho 1; }"
    )
    with pytest.warns(lt.LagtrackWarning, match='free surface.*phase="water"'):
        lt.read_flow(tiny)
    for phase, speed, density in ("water", 1, 1000), ("air", 2, 1):
        flow = lt.read_flow(tiny, phase=phase)
        assert (flow.velocity.tolist(), flow.fields["density"].tolist()) == ([[speed, 0, 0]], [density])
        assert flow.boundaries["free-surface"] == "mirror"
    with pytest.raises(lt.InputError, match="no phase 'oil'"):
        lt.read_flow(tiny, phase="oil")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("nonuniform List<scalar> 3(1 2 3)", r"1/k: the field has 3 values, and the mesh has 2 cells"),
        ("nonuniform List<scalar> 2(1 nan)", r"1: Field 'k' is NaN or infinite in cell 1"),
        ("nonuniform List<scalar> 2(1 -1)", r"1: Field 'k' is negative in cell 1"),
        ("nonuniform List<scalar> 2(1 x)", r"1/k: .* not a number"),
        (
            "nonuniform List<scalar> 99999999999999(1 2)",
            r"1/k: .* claims 99,999,999,999,999 values and holds 2",
        ),
        ("uniform $undefined", r"1/k: internalField is not"),
    ],
)
def test_bad_fields(tiny, value, message):
    scalar(tiny, "k", value)
    scalar(tiny, "epsilon", "uniform 1")
    with pytest.raises(lt.InputError, match=message):
        lt.read_flow(tiny)


@pytest.mark.parametrize(
    "name",
    ["1/U", *(f"constant/polyMesh/{name}" for name in ("points", "faces", "owner", "neighbour", "boundary"))],
)
def test_a_file_cut_anywhere_or_missing_is_named(tiny, name):
    whole = (tiny / name).read_bytes().rstrip()
    for content in [whole[:length] for length in range(0, len(whole), 3)] + [gzip.compress(whole)[:-9]]:
        (tiny / name).write_bytes(content)
        with pytest.raises(lt.InputError, match=re.escape(name)):
            lt.read_flow(tiny)
    (tiny / name).unlink()
    with pytest.raises(FileNotFoundError, match=name.rpartition("/")[2]):
        lt.read_flow(tiny)
