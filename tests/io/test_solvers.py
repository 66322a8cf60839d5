"""Results as solvers write them, against what an independent reader found."""

import gzip
import json
import re
import shutil
import warnings

import h5py
import numpy as np
import pytest
from helpers import simulate
from typer.testing import CliRunner

import gpu_lagtrack as lt
from gpu_lagtrack.cli.commands import app
from gpu_lagtrack.io.openings import with_openings
from gpu_lagtrack.mesh.boundaries import describe
from gpu_lagtrack.study.case.template import crossing_time

NAMES = """cgns-cfx-heatingcoil cgns-cfx-movingtransient cgns-delta cgns-sqnz cgns-star-tut21 ensight-fluent-cylinder
    exodus-disk fluent-cas-cylinder fluent-cas-elbow3d-mesh fluent-h5-elbow fluent-h5-room gen-baffles gen-cht gen-coll
    gen-ductmean gen-euler gen-rhosimple gen-rsm gen-sa gen-smag gen-t3a made-ncc of-fluidfoam-box of10-cstr
    of12-pitzdaily of13-rotor2d-t0 of6-aircond saturne-cgns saturne-ke saturne-med saturne-one saturne-rij saturne-sst
    su2-flatplate-unsteady su2-lamplate su2-step tecplot-flow vtk-kitchen vts-comb""".split()  # noqa: SIM905
LARGE = {"cgns-cfx-heatingcoil", "cgns-delta", "su2-step", "saturne-sst", "ensight-fluent-cylinder"}
# The reference adds up VTK's volumes of concave polyhedra. The surface that VTK extracts encloses this.
VOLUMES = {"fluent-h5-elbow": 0.0025009}
SLOW_PATHS = "cgns-delta", "su2-lamplate"  # some particles there take very many sub-steps
NO_OUTFLOW = {"gen-euler", "cgns-cfx-movingtransient"}  # water that stays in its column; a piston that draws air in
pytestmark = pytest.mark.filterwarnings("ignore::gpu_lagtrack.LagtrackWarning")


def expectations(data, name):
    expected = json.loads((data / "solvers" / name / "expected.json").read_text())
    return expected, data / "solvers" / name / expected["path"]


@pytest.mark.parametrize("name", [pytest.param(n, marks=pytest.mark.full) if n in LARGE else n for n in NAMES])
def test_it_is_read_right(data, name):
    expected, path = expectations(data, name)
    options = {key: expected[key] for key in ("fields", "region") if key in expected}
    flow = expected["mean_velocity"] and lt.read_flow(path, **options)
    mesh = flow.mesh if flow else lt.read_mesh(path)
    assert mesh.n_cells == expected["cells"]
    assert mesh.cell_volumes.sum() == pytest.approx(VOLUMES.get(name, expected["volume"]), rel=1e-4)
    if flow:
        scale = np.abs(flow.velocity).mean()
        np.testing.assert_allclose(flow.velocity.mean(axis=0), expected["mean_velocity"], atol=1e-5 * scale)
    if expected["mean_k"]:
        assert flow.k.mean() == pytest.approx(expected["mean_k"], rel=1e-5)
    kinds = {patch: describe(kind).split()[0] for patch, kind in mesh.patch_kinds.items()}
    if name.startswith("saturne"):  # the zones' names are not in these files
        assert sorted(len(mesh.patches[patch]) for patch in kinds if kinds[patch] == "open") == [10, 10]
        assert kinds.keys() == mesh.patches.keys()
    else:
        wanted = {patch: kind.replace("error", "coupled") for patch, kind in expected.get("patches", {}).items()}
        assert {patch: kinds[patch] for patch in wanted} == wanted


@pytest.mark.full
@pytest.mark.filterwarnings("error:overflow:RuntimeWarning")  # su2-lamplate's density spans five decades
@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith("mesh")])
def test_info_init_and_run_and_particles_leave(data, name, tmp_path):
    expected, path = expectations(data, name)
    flags = [f"--field={role}={field}" for role, field in expected.get("fields", {}).items()]
    flags += [f"--region={expected['region']}"] if "region" in expected else []
    case = tmp_path / "case.toml"
    for arguments in ["info", str(path), *flags], ["init", str(path), "-o", str(case), *flags]:
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    source = f'type = "volume"\ncount = {50 if name in SLOW_PATHS else 500}'
    text = re.sub(r'type = "point".*\nposition = .*\ncount = 1e5', source, case.read_text())
    if name == "su2-lamplate":  # its sinks press particles into the wall, where a step takes 500,000 sub-steps
        text = re.sub(r"^(until|end|start) = (.*)", lambda key: f"{key[1]} = {float(key[2]) / 10}", text, flags=re.M)
    case.write_text(text.replace("[output]", "[output]\nplots = false\nsnapshots = false"))
    results = lt.run_case(case)
    assert results.counts.lost == 0
    if "open" in results.info["boundaries"].values() and name not in NO_OUTFLOW:
        assert results.counts.escaped > 0


@pytest.mark.parametrize("name", ["saturne-ke", "saturne-cgns", "saturne-med", "su2-lamplate", "fluent-h5-room"])
def test_a_folder_stands_for_its_result(data, name):
    assert lt.read_mesh(data / "solvers" / name).n_cells == expectations(data, name)[0]["cells"]


def test_saturne_names_its_zones_in_the_setup(data, tmp_path):
    shutil.copytree(data / "solvers/saturne-ke", tmp_path / "postprocessing")
    zones = "".join(
        f'<boundary label="{label}" name="{n}"/>' for n, label in enumerate(("In", "Out", "Side", "Hull"), 1)
    )
    (tmp_path / "setup.xml").write_text(
        f"<Code_Saturne_GUI><boundary_conditions>{zones}</boundary_conditions></Code_Saturne_GUI>"
    )
    flow = lt.read_flow(tmp_path)
    assert flow.boundaries == {"In": "open", "Out": "open", "Side": "empty", "Hull": "mirror"}
    assert simulate(flow, lt.VolumeSource(1), boundaries={"boundary": "stick"}).boundaries["Hull"] == "stick"


def test_mismatches_with_the_formats_definitions(data):
    odd = data / "solvers/odd"
    assert lt.read_flow(odd / "ifeq").is_turbulent and lt.read_flow(odd / "stale-momentumTransport").is_turbulent
    assert not lt.read_flow(odd / "namedDims", density=1.2).pressure_is_kinematic
    np.testing.assert_allclose(lt.read_flow(odd / "units").velocity[0], [10, 0, 0])
    plain = lt.read_flow(data / "solvers/cgns-star-tut21")
    for flow in (
        lt.read_flow(odd / "cgns-mm"),
        lt.read_flow(odd / "cgns-mm", length_scale=1e-3),
        lt.read_flow(odd / "cgns-normalized"),
    ):
        np.testing.assert_allclose(flow.mesh.cell_volumes, plain.mesh.cell_volumes, rtol=1e-4)
        np.testing.assert_allclose(flow.velocity, plain.velocity, rtol=1e-6)
    assert lt.read_series(odd / "series.xdmf").times.tolist() == [0, 1]


@pytest.mark.parametrize(("name", "faces"), [("unmerged", 90), ("hanging", 100)])
def test_cells_that_touch_are_joined(data, name, faces):
    mesh = lt.read_mesh(data / f"solvers/odd/{name}.vtu")
    assert len(mesh.boundary_faces) == faces
    flow, corner = lt.Flow(mesh, 0, sigma=np.ptp(mesh.bounds), timescale=1), mesh.cell_centers[0]
    assert len(set(simulate(flow, lt.PointSource(corner, 5000)).run(3, 3).particles.cell)) == mesh.n_cells


@pytest.mark.parametrize("name", ["pitzDaily", "elbow", "wedgeJet", "example", "cavity"])
def test_openings_are_found_from_the_velocity_alone(case, name):
    own = {"example": lt.example_path(), "cavity": lt.example_path().with_name("cavity")}
    flow = lt.read_flow(own[name] / "flow") if name in own else case(name)
    mesh, outer = flow.mesh, flow.mesh.boundary_faces
    is_open = np.isin(
        outer, [f for patch, kind in flow.boundaries.items() if kind == "open" for f in mesh.patches[patch]]
    )
    unnamed = with_openings(flow.with_mesh(mesh.with_patches({}, {})), frozenset(), None).mesh
    found = np.isin(outer, [f for patch, faces in unnamed.patches.items() if patch != "boundary" for f in faces])
    true = np.abs((flow.velocity[mesh.owner[outer]] * mesh.face_normals[outer]).sum(axis=1) * mesh.face_areas[outer])
    assert not found[~is_open].any()
    assert true[found].sum() >= 0.97 * true[is_open].sum()


def test_workbench_names_and_gzip(data, tmp_path):
    room, cylinder = data / "solvers/fluent-h5-room/room", data / "solvers/fluent-cas-cylinder/cylinder_tutorial"
    shutil.copyfile(f"{room}.cas.h5", tmp_path / "FFF-1.cas.h5")
    for iteration in "00090", "00500":
        shutil.copyfile(f"{room}.dat.h5", tmp_path / f"FFF-1-{iteration}.dat.h5")
    with h5py.File(tmp_path / "FFF-1-00090.dat.h5", "r+") as file:
        file["results/1/phase-1/cells/SV_U/1"][:] = 0
    for path in tmp_path, tmp_path / "FFF-1-00500.dat.h5":
        np.testing.assert_array_equal(lt.read_flow(path).velocity, lt.read_flow(f"{room}.cas.h5").velocity)
    for kind, name in ("cas", "SYS.cas.gz"), ("dat", "SYS-00200.dat.gz"):
        (tmp_path / name).write_bytes(gzip.compress(cylinder.with_suffix(f".{kind}").read_bytes(), 1))
    assert lt.read_flow(tmp_path / "SYS.cas.gz").velocity[:, 0].mean() == pytest.approx(36.38265577)


def test_an_axisymmetric_fluent_case_is_a_wedge(data, tmp_path):
    case = shutil.copytree(data / "solvers/fluent-h5-room", tmp_path / "room", copy_function=shutil.copyfile)
    slab = lt.read_mesh(case)
    with h5py.File(case / "room.cas.h5", "r+") as file:
        del file["settings/Rampant Variables"]
        file["settings/Rampant Variables"] = np.array([b"(rp-axi? . #t)"])
    flow = lt.read_flow(case)
    pappus = slab.cell_volumes @ slab.cell_centers[:, 1] * np.radians(5)
    assert flow.mesh.cell_volumes.sum() == pytest.approx(pappus, rel=1e-3)
    assert simulate(flow, lt.VolumeSource(500)).run(crossing_time(flow), 1).counts.escaped > 0


@pytest.mark.parametrize(("name", "option"), [("gen-cht", "region"), ("gen-euler", "phase")])
def test_advice_works_when_it_is_followed(data, name, option):
    with pytest.raises(lt.InputError) as refusal:
        lt.read_flow(data / "solvers" / name)
    advised = re.search(rf'{option}="(\w+)"', str(refusal.value))[1]
    flow = lt.read_flow(data / "solvers" / name, **{option: advised})
    assert flow.mesh.n_cells < lt.read_mesh(data / "solvers" / name, region="region0").n_cells
    assert flow.is_turbulent == (name == "gen-euler")


@pytest.mark.parametrize("name", ["gen-sa", "of-fluidfoam-box"])
def test_the_closure_keeps_the_solvers_eddy_viscosity_and_says_so(data, name):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        flow = lt.read_flow(data / "solvers" / name)
    assert any(("strain" if name == "gen-sa" else "cell size") in str(warning.message) for warning in said)
    nut = lt.read_flow(data / "solvers" / name, fields={"k": "nut", "omega": "nut"}).k
    np.testing.assert_allclose(0.09 * flow.k**2, flow.epsilon * nut, rtol=1e-9)


def test_a_single_rotating_frame_keeps_a_tracer_uniform(data):
    flow = lt.read_flow(data / "solvers/of10-cstr")
    absolute = lt.read_flow(data / "solvers/of10-cstr", fields={"velocity": "U"})
    np.testing.assert_allclose(absolute.in_mesh_frame().velocity, flow.velocity, atol=1e-3)
    cells, volumes = np.unique(flow.mesh.owner[flow.mesh.patches["stirrerWall"]]), flow.mesh.cell_volumes
    sim, expected = simulate(flow, lt.VolumeSource(20_000)).run(0.1, 0.1), 20_000 * volumes[cells].sum() / volumes.sum()
    assert abs(np.isin(sim.particles.cell, cells).sum() - expected) < 4.5 * np.sqrt(expected)
    assert "relative" in sim.results().velocity_frame
