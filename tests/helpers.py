import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import gpu_lagtrack as lt
from gpu_lagtrack.validation.bench import Bench
from gpu_lagtrack.validation.exact import CellChecker

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-P", "-m", "gpu_lagtrack"]


def simulate(flow, *sources, backend="cpu", **settings):
    return Bench(backend).simulate(flow, *sources, **settings)


def duct(cells=(8, 3, 3)):
    """A sheared, unevenly turbulent flow along x through a box of 4 x 1 x 1 m, open at both ends."""
    mesh = lt.Mesh.box(*(np.linspace(0, size, n + 1) for size, n in zip((4, 1, 1), cells, strict=True)))
    mesh = mesh.with_patches(mesh.patches, dict.fromkeys(mesh.patches, "mirror") | {"xmin": "open", "xmax": "open"})
    x, y, z = mesh.cell_centers.T
    return lt.Flow(
        mesh,
        np.c_[1 + z, 0.1 * np.sin(x), 0 * x],
        k=0.05 + 0.1 * y,
        epsilon=0.03 + 0.05 * z,
        pressure=-0.1 * x,
    )


def assert_none_astray(sim):
    counts, particles = sim.counts, sim.particles
    assert counts.lost == 0
    assert counts.released == len(particles) + counts.escaped + counts.deposited
    assert np.isfinite(particles.velocity).all()
    assert len(CellChecker(sim.flow.mesh).outside(particles.position, particles.cell)) == 0


def assert_same_results(a, b):
    assert a.counts == b.counts
    assert a.mass_balance == b.mass_balance
    assert a.arrays.keys() == b.arrays.keys()
    for name, values in a.arrays.items():
        np.testing.assert_array_equal(values, b.arrays[name], err_msg=name)


def assert_same_particles(a, b):
    for name in "id", "position", "velocity", "cell", "mass":
        np.testing.assert_array_equal(
            *(p[name] if isinstance(p, dict) else getattr(p, name) for p in (a, b)), err_msg=name
        )


def command(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def series(path):
    return {
        float(item.get("timestep")): path.parent / item.get("file") for item in ElementTree.parse(path).iter("DataSet")
    }


def read_vtu(path):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    assert reader.GetErrorCode() == 0
    return reader.GetOutput()


def as_numpy(array):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array)


def write_case(folder, count=2000, until=20, run="", output="", tables=""):
    """A case file on the shipped flow."""
    path = Path(folder) / "case.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"""
[flow]
path = "{(lt.example_path() / "flow").as_posix()}"
[[sources]]
type = "point"
position = [100, 1, 12]
count = {count}
rate = 0.5
end = 20
[run]
until = {until}
dt = 0.5
seed = 3
backend = "cpu"
{run}
[tally]
start = 2.2
probes = {{ mast = [120, 1, 12] }}
[output]
every = 3.3
plots = false
{output}
{tables}
""")
    return path
