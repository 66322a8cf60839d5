"""The Reynolds stress, the Schmidt number and the surface layer."""

import shutil

import numpy as np
import pytest
from helpers import command, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.tables.stress import MATRIX
from gpu_lagtrack.validation.bench import cube

STRESS = np.array([2.0, 1.0, 0.5, 0.3, -0.1, -0.6])


@pytest.mark.parametrize("diameter", [None, 1e-7])
def test_a_puff_spreads_as_taylor_says_along_each_principal_axis(backend, diameter):
    count, until, inertia = 4000, 1.5, diameter and lt.Inertia(1000, gravity=(0, 0, 0))
    flow = lt.Flow(cube(100), 0, stress=STRESS, epsilon=1)
    sim = simulate(flow, lt.PointSource((0, 0, 0), count, diameter=diameter), inertia=inertia, backend=backend)
    cloud = sim.run(until, until).particles
    variances, axes = np.linalg.eigh(STRESS[MATRIX])
    times = 2 * variances / 3.5
    spreads = 2 * variances * times * (until + times * np.expm1(-until / times))
    for values, exact in (cloud.velocity, variances), (cloud.position, spreads):
        scaled = values @ axes / np.sqrt(exact)
        np.testing.assert_allclose(scaled.T @ scaled / count, np.eye(3), atol=4.5 * np.sqrt(2 / count))


def test_the_schmidt_number_sets_the_diffusivity(backend):
    flow, until = lt.Flow(cube(1e3), 0, k=1, epsilon=1), 100
    sim = simulate(flow, lt.PointSource((0, 0, 0), 4000), model=lt.WellMixed(schmidt=0.7), backend=backend)
    diffusivity = sim.run(until, until).particles.position.var() / (2 * until)
    assert diffusivity == pytest.approx(0.09 / 0.7, rel=4.5 * np.sqrt(2 / 12_000))


def test_a_stress_that_is_not_positive_is_refused():
    with pytest.raises(lt.InputError, match=r"stress.*not positive"):
        lt.Flow(cube(1), 0, stress=[1, 1, 1, 3, 0, 0], epsilon=1)


def test_openfoam_gives_its_stress_and_viscosity(tmp_path):
    case = shutil.copytree(lt.example_path() / "flow", tmp_path / "flow")
    latest = next(case.glob("*/U*")).parent
    head = "FoamFile { version 2.0; format ascii; class %s; object %s; }\n"
    field = "dimensions [0 2 -2 0 0 0 0]; internalField uniform (2 0.3 -0.6 1 -0.1 0.5); boundaryField {}"
    (latest / "R").write_text(head % ("volSymmTensorField", "R") + field)
    (case / "constant/transportProperties").write_text(head % ("dictionary", "t") + "nu [0 2 -1 0 0 0 0] 1e-6;")
    flow = lt.read_flow(case)
    np.testing.assert_allclose(flow.stress[7], STRESS, rtol=1e-6)
    np.testing.assert_allclose(flow.viscosity, 1e-6)
    assert lt.read_flow(case, fields={"k": "k"}).stress is None


@pytest.mark.parametrize(
    ("length", "wind", "up", "dissipation"),
    [(np.inf, 4.60517, 1.25, 1), (50, 5.60517, 1.25, 1.8), (-10, 3.48894, 1.98425, 1.49248)],
)
def test_the_surface_layer_has_the_textbook_profiles(length, wind, up, dissipation):
    mesh = lt.Mesh.box([0, 1], [0, 1], [0, 20])
    flow = lt.Flow.surface_layer(mesh, 0.4, 0.1, length, direction=(0, 2, 0))
    np.testing.assert_allclose(flow.velocity[0], [0, wind, 0], rtol=1e-5)
    assert flow.stress[0, 2] == pytest.approx((0.4 * up) ** 2, rel=1e-5)
    assert flow.stress[0, 1] > flow.stress[0, 0]
    assert flow.epsilon[0] == pytest.approx(dissipation * 0.4**2 / 10, rel=1e-5)


def test_the_surface_layer_says_where_it_does_not_hold():
    mesh = lt.Mesh.box([0, 1], [0, 1], [0, 1, 20])
    with pytest.raises(lt.InputError, match=r"roughness .* lowest cell"):
        lt.Flow.surface_layer(mesh, 0.4, 0.6)
    with pytest.warns(lt.LagtrackWarning, match="very stable"):
        lt.Flow.surface_layer(mesh, 0.03, 0.01, 1)


@pytest.mark.full
def test_a_first_plume_needs_no_cfd(tmp_path):
    (tmp_path / "case.toml").write_text("""
[flow.surface_layer]
friction_velocity = 0.4
roughness = 0.1
lower = [-20, -100, 0]
upper = [200, 100, 100]
cells = [11, 5, 10]
[boundaries]
zmin = { type = "absorb", velocity = 0.01 }
[[sources]]
type = "point"
position = [0, 0, 2]
count = 2000
[run]
until = 600
dt = 600
backend = "cpu"
[output]
plots = false
""")
    assert command("run", "case.toml", cwd=tmp_path).returncode == 0
    results = lt.open_results(tmp_path / "results")
    assert results.patch_mass["xmax"] > 0.8 and 0.02 < results.deposition["zmin"] < 0.2
