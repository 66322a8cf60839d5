"""The formats that hold the mesh once must show what `cells.pvd` shows."""

import os
import pickle
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import pyvista
from helpers import as_numpy, read_vtu, series, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.validation import meshes

NAME = '_a <b> & "$c^$" é 5%: x|y'


def study(folder, mesh, cell_format, until=2, **options):
    sources = lt.VolumeSource(300, name=NAME), lt.VolumeSource(1)
    sim = simulate(lt.Flow(mesh, 0, k=1, epsilon=1), *sources, tally=lt.Tally(0.6, motion=True, per_source=True))
    return lt.run_study(sim, folder, until=until, dt=0.5, plots=False, cell_format=cell_format, **options)


def fields_of(grid):
    arrays = map(grid.GetCellData().GetArray, range(grid.GetCellData().GetNumberOfArrays()))
    return {array.GetName(): as_numpy(array).copy() for array in arrays}


def pvd_fields(folder):
    return {time: fields_of(read_vtu(file)) for time, file in series(folder / "cells.pvd").items()}


def vtkhdf_steps(folder):
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    reader.SetFileName(str(folder / "cells.vtkhdf"))
    reader.UpdateInformation()
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        yield reader.GetTimeValue(), reader.GetOutput()


def vtkhdf_fields(folder):
    return {time: fields_of(grid) for time, grid in vtkhdf_steps(folder)}


def xdmf_fields(folder):
    """VTK's wheel has no reader for XDMF 3."""

    def values_of(field):
        file, name = field.find("DataItem").text.split(":")
        with h5py.File(folder / file) as stored:
            return stored[name][:]

    return {
        float(grid.find("Time").get("Value")): {field.get("Name"): values_of(field) for field in grid.iter("Attribute")}
        for grid in ElementTree.parse(folder / "cells.xdmf3").findall("Domain/Grid/Grid")
    }


READERS = {"xdmf": xdmf_fields, "vtkhdf": vtkhdf_fields}


@pytest.mark.parametrize("cell_format", READERS)
def test_a_series_that_was_resumed_and_moved_has_the_fields_of_each_sample(tmp_path, cell_format):
    mesh, folder = meshes.unit_cube("prisms", 3), tmp_path / cell_format
    study(tmp_path / "pvd", mesh, "pvd")
    study(folder, mesh, cell_format, until=1.5)
    with pytest.raises(lt.InputError, match="cell_format"):
        study(folder, mesh, "pvd", resume=True)
    study(folder, mesh, cell_format, resume=True)
    moved = folder.rename(tmp_path / "moved é")
    found = READERS[cell_format](moved)
    assert list(found) == [1, 1.5, 2] and f"concentration ({NAME})" in found[2]
    np.testing.assert_equal(found, pvd_fields(tmp_path / "pvd"))
    assert not list(moved.glob("cells/*.vtu"))
    study(moved, mesh, "pvd", overwrite=True)
    assert [file.name for file in moved.glob("cells.*")] == ["cells.pvd"] and not list(moved.glob("cells/*.h5"))


@pytest.mark.parametrize("kind", meshes.KINDS)
def test_vtk_sees_the_cells_of_vtkhdf(tmp_path, kind):
    mesh = meshes.unit_cube(kind, 4)
    study(tmp_path, mesh, "vtkhdf")
    *_, (_, grid) = vtkhdf_steps(tmp_path)
    grid.GetCellData().Initialize()  # VTK's writer does not escape their names
    pyvista.wrap(grid).save(tmp_path / "as seen.vtu")
    np.testing.assert_allclose(lt.read_mesh(tmp_path / "as seen.vtu").cell_volumes, mesh.cell_volumes)


def as_paraview_sees(files):
    if not shutil.which("pvpython") and os.environ.get("CI") != "true":
        pytest.skip("ParaView's pvpython is not installed")
    own_python = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    own_python["PATH"] = os.defpath  # or it would take this environment's libraries
    script = Path(__file__).with_name("as_paraview_sees.py")
    subprocess.run([shutil.which("pvpython"), script, *files], env=own_python, check=True)
    return [pickle.loads(Path(f"{file}.pickle").read_bytes()) for file in files]


@pytest.mark.full
def test_paraview_opens_the_files_and_sees_the_same_in_xdmf_as_in_pvd(tmp_path, case):
    mixed, files = case("pipeCyclic").mesh, []
    mixed = mixed.with_patches(mixed.patches, dict.fromkeys(mixed.patches, "mirror"))
    for number, mesh in enumerate([*(meshes.unit_cube(kind, 3) for kind in meshes.KINDS), mixed]):
        for cell_format, name in ("xdmf", "cells.xdmf3"), ("pvd", "cells.pvd"):
            folder = tmp_path / f"{cell_format} é {number}"
            results = study(folder, mesh, cell_format, until=2 if number else 1)  # the first has one sample only
            files.append(folder / name)
    *cells, particles, boundary = as_paraview_sees([*files, folder / "particles.pvd", folder / "boundary.vtu"])
    np.testing.assert_equal(cells[::2], cells[1::2])
    assert len({kind for kind, _ in cells[-1][2]["cells"]}) > 1
    np.testing.assert_array_equal(cells[-2][2]["fields"]["concentration"], results.concentration)
    np.testing.assert_array_equal(particles[2]["points"], results.particles["position"])
    assert len(boundary[0]["cells"]) == len(mixed.boundary_faces)
