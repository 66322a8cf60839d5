"""The velocity inside a cell: it repairs discretisation errors, and leaves alone what the user meant."""

import numpy as np
import pytest
from helpers import simulate
from scipy.linalg import expm

import gpu_lagtrack as lt
from gpu_lagtrack.tables.boundaries import BoundaryTables
from gpu_lagtrack.tables.mean_velocity.reconstruction import Reconstruction
from gpu_lagtrack.validation import laminar_flows, meshes

each_degree = pytest.mark.parametrize("degree", [1, 2])
LINEAR_FIELDS = {
    "a wind into the walls": ((1, 2, 3), np.zeros((3, 3))),
    "a sink": ((0.5, 0.5, 0.5), -np.eye(3)),
    "a turning solid": ((0.5, -0.5, 0), np.cross(np.eye(3), [0, 0, 1])),
}


def fit(flow, degree, **kinds):
    reconstruction = Reconstruction(BoundaryTables(flow.mesh, kinds), degree)
    return reconstruction(flow), reconstruction.notes


def normal_velocities(mesh, fitted, faces, cells):
    """At one corner of each face, in the field of the cell on one side."""
    corner = mesh.shape.points[mesh.shape.corners[mesh.shape.faces["first"][faces]]]
    return (fitted.at(cells[faces], corner - mesh.cells["anchor"][cells[faces]]) * mesh.face_normals[faces]).sum(axis=1)


@pytest.mark.parametrize(("tetrahedra", "degree"), [(False, 2), (True, 1), (True, 2)])
def test_neighbours_agree_on_the_normal_velocity_and_walls_have_none(tetrahedra, degree):
    flow = laminar_flows.vortex(6, tetrahedra)
    mesh, (fitted, notes) = flow.mesh, fit(flow, degree)
    inner = np.flatnonzero(mesh.neighbour >= 0)
    sides = (normal_velocities(mesh, fitted, inner, cells) for cells in (mesh.owner, mesh.neighbour))
    np.testing.assert_allclose(*sides, atol=1e-3)
    assert np.abs(normal_velocities(mesh, fitted, mesh.boundary_faces, mesh.owner)).max() < 1e-6
    assert np.abs(np.trace(fitted.gradient, axis1=1, axis2=2)).max() < 1e-6
    assert notes == []


@each_degree
@pytest.mark.parametrize("kind", ["hexahedra", "tetrahedra"])
@pytest.mark.parametrize("name", LINEAR_FIELDS)
def test_sources_and_flow_through_walls_stay_and_are_reported(name, kind, degree):
    mesh, (value, gradient) = meshes.unit_cube(kind, 6), LINEAR_FIELDS[name]
    flow = lt.Flow(mesh, value + mesh.cell_centers @ gradient.T)
    fitted, notes = fit(flow, degree)
    np.testing.assert_allclose(fitted.value, flow.velocity, atol=2e-3)
    np.testing.assert_allclose(fitted.gradient - gradient, 0, atol=0.02)
    assert "passes through patches that particles cannot: boundary" in notes[0]
    assert any("sources or sinks" in note for note in notes) == (name == "a sink")


@pytest.mark.parametrize("name", ["pitzDaily", "elbow", "pipeCyclic", "wedgeJet", "channel"])
def test_solved_flows_are_repaired_without_a_word(case, name):
    flow = case(name)
    with_fluxes, notes = fit(flow, 1)
    without, more_notes = fit(lt.Flow(flow.mesh, **flow.fields), 1)
    assert notes + more_notes == []
    assert np.abs(with_fluxes.value - without.value).mean() < 0.02 * np.abs(flow.velocity).max()


@pytest.mark.full
def test_fluxes_of_another_flow_are_not_used(case):
    flow = case("pitzDaily")
    with pytest.warns(lt.LagtrackWarning, match="fluxes do not belong"):
        simulate(lt.Flow(flow.mesh, 2 * flow.velocity, flux=flow.flux), lt.VolumeSource(1))
    with pytest.raises(lt.InputError, match=r"'flux' has the shape \(3,\), and the mesh has 49180 faces"):
        lt.Flow(flow.mesh, 0, flux=[1, 2, 3])


def test_a_wall_counts_only_where_the_profile_reaches_it():
    mesh = lt.Mesh.box([0, 1], [0, 1], np.linspace(0, 1, 11))
    z, ends = mesh.cell_centers[:, 2], {"xmin": "open", "xmax": "open"}
    for profile, shear in (z * (2 - z), 1.9), (np.log(z / 1e-4), np.log(3) / 0.1):
        flow = lt.Flow(mesh, np.outer(profile, [1, 0, 0]), k=1, epsilon=1, wall_velocity=0)
        assert fit(flow, 1, **ends)[0].gradient[0, 0, 2] == pytest.approx(shear, rel=1e-3)


@pytest.mark.parametrize("nodes", [np.linspace(0, 1, 6), np.linspace(0, 1, 6) ** 1.5], ids=["even", "graded"])
def test_a_profile_that_flattens_at_a_boundary_is_even_about_it(nodes):
    mesh = lt.Mesh.box([0, 1], nodes, [0, 1])
    y, kinds = mesh.cell_centers[:, 1], {"xmin": "open", "xmax": "open", "zmin": "empty", "zmax": "empty"}
    heights = np.linspace(0, nodes[1], 5)
    cell, arms = np.zeros(5, int), np.outer(heights - y[0], [0, 1, 0])
    parabola = lt.Flow(mesh, np.outer(1 - y**2, [1, 0, 0]))
    np.testing.assert_allclose(fit(parabola, 2, **kinds)[0].at(cell, arms)[:, 0], 1 - heights**2, atol=1e-5)
    assert fit(parabola, 1, **kinds)[0].gradient[0, 0, 1] == pytest.approx(-2 * y[0], rel=1e-4)
    shear = lt.Flow(mesh, np.outer(1 - y, [1, 0, 0]))
    np.testing.assert_allclose(fit(shear, 2, **kinds)[0].at(cell, arms)[:, 0], 1 - heights, atol=1e-12)


def test_a_gas_that_expands_conserves_its_mass():
    mesh = lt.Mesh.box(np.linspace(0, 1, 21), [0, 1], [0, 1])
    speed = 1 + 3 * mesh.cell_centers[:, 0]
    fitted, notes = fit(lt.Flow(mesh, np.outer(speed, [1, 0, 0]), density=1 / speed), 2, xmin="open", xmax="open")
    assert notes == []
    np.testing.assert_allclose(fitted.value[:, 0], speed, rtol=0.05)


@pytest.mark.parametrize("unsteady", [False, True])
@pytest.mark.parametrize("tau", [None, 1e-6, 0.3])
def test_paths_in_a_linear_field_are_those_of_the_matrix_exponential(backend, tau, unsteady):
    mesh, gradient = meshes.unit_cube("tetrahedra", 4), np.array([[0.1, -1, 0], [1, 0.1, 0], [0, 0, -0.2]])
    flow = lt.Flow(mesh, (mesh.cell_centers - 0.5) @ gradient.T)
    if unsteady:  # from rest to twice the speed: a tracer ends at the same place
        flow = lt.FlowSeries(
            [0, 2],
            [lt.Flow(mesh, 0 if tau is None else flow.velocity), lt.Flow(mesh, flow.velocity * (1 + (tau is None)))],
        )
    arm, settings = np.array([0.2, 0.05, 0.3]), {}
    if tau is None:
        exact = expm(2 * gradient) @ arm
    else:
        system = np.block([[0 * gradient, np.eye(3)], [gradient / tau, -np.eye(3) / tau]])
        exact = (expm(2 * system) @ np.r_[arm, gradient @ arm])[:3]
        settings["inertia"] = lt.Inertia(1000, gravity=(0, 0, 0), drag="stokes")
    source = lt.PointSource(0.5 + arm, 1, diameter=tau and np.sqrt(18 * 1.8e-5 * tau / 1000))
    sim = simulate(flow, source, backend=backend, boundaries={"boundary": "open"}, **settings)
    found = sim.run(2, 2).particles
    np.testing.assert_allclose(found.position[0] - 0.5, exact, atol=2e-3)
    if tau != 0.3:
        np.testing.assert_allclose(found.velocity[0], (1 + (unsteady and not tau)) * gradient @ exact, atol=5e-3)


def test_a_thin_tilted_layer_keeps_its_particles_off_the_wall(backend):
    box = lt.Mesh.box(np.linspace(0, 1, 5), np.linspace(0, 1e-4, 5), [0, 1])
    turn, offsets = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]), 4 * np.arange(box.n_faces + 1)
    mesh = lt.Mesh(box.points @ turn.T, offsets, box.shape.corners, box.owner, box.neighbour, box.patches)
    flow = lt.Flow(mesh, np.outer(box.cell_centers[:, 1] * 1e4, turn[:, 0]))
    starts = np.c_[np.full(5, 0.1), np.linspace(1e-6, 8e-5, 5), np.full(5, 0.5)]
    walls = {"xmin": "open", "xmax": "open", "ymin": "stick"}
    ends = (
        simulate(flow, lt.Seeds(starts @ turn.T), backend=backend, boundaries=walls).run(1, 1).particles.position @ turn
    )
    np.testing.assert_allclose(ends[:, 1], starts[:, 1], rtol=1e-4)
    np.testing.assert_allclose(ends[:, 0], 0.1 + 1e4 * starts[:, 1], rtol=1e-4)


def test_the_defaults_and_a_wrong_name():
    flow = laminar_flows.vortex(2, False)
    for scheme, default in ("windowed", "linear"), ("cell-to-cell", "constant"):
        assert simulate(flow, lt.VolumeSource(1), scheme=scheme).results().settings["interpolation"] == default
    with pytest.raises(lt.InputError, match="Did you mean 'linear'"):
        simulate(flow, lt.VolumeSource(1), interpolation="liner")


@pytest.mark.full
def test_cells_that_wrap_a_buildings_edge_hold_nothing_back(case):
    flow = case("windAroundBuildings")
    sim = simulate(flow, lt.Seeds(np.repeat(flow.mesh.cell_centers[[52630, 52633]], 2000, axis=0))).run(16.5, 5.5)
    draws = np.concatenate([block["draws"] for block in sim._loop.engine.store.blocks])  # one in each sub-step
    assert draws.max() < 10 * np.median(draws)
