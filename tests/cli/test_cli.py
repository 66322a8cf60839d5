import shutil
import subprocess
import sys

import pytest
from helpers import command, write_case

import gpu_lagtrack as lt


def test_info(data):
    shown = command("info", data / "openfoam/pipeCyclic").stdout
    for text in (
        "3,200 cells",
        "periodic with side2",
        "Fields: U, k, nut, omega, p, phi",
        "T_L",
        "non-orthogonality",
    ):
        assert text in shown
    assert "It has no fields" in command("info", data / "public/fvca6/vmesh_2.msh").stdout


@pytest.mark.full
@pytest.mark.parametrize("path", ["openfoam/pipeCyclicAMI", "public/vtu/solution_1.vtu"])
def test_init_writes_a_case_that_runs(data, tmp_path, path):
    copy = (shutil.copytree if (data / path).is_dir() else shutil.copy)(
        data / path, tmp_path / f'[my] "flow"{(data / path).suffix}'
    )
    assert command("init", copy.name, "-o", "study/case.toml", cwd=tmp_path).returncode == 0
    case = tmp_path / "study/case.toml"
    assert "exists" in command("init", copy, "-o", case).stderr
    case.write_text(case.read_text().replace("count = 1e5", "count = 1e3") + "plots = false\n")
    done = command("run", case, "--backend", "cpu")
    assert done.returncode == 0 and "100%" in done.stderr
    assert lt.open_results(tmp_path / "study/results").counts.released == 1000


def test_errors_are_one_message(tmp_path):
    for arguments, message in [
        (["run", "absent.toml"], "absent.toml does not exist"),
        (["info", tmp_path], "not an OpenFOAM case"),
        (["run", write_case(tmp_path / "a"), "--backend", "gpu"], "Unknown backend"),
        (["validate", "couete", "--backend", "numpy"], "Did you mean 'couette'"),
    ]:
        done = command(*arguments)
        assert done.returncode == 1 and done.stderr.startswith("Error: ") and message in done.stderr
    assert command("run").returncode == 2


@pytest.mark.full
def test_doctor(optimised, cupy):
    from gpu_lagtrack.cli import doctor

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(doctor, "PARTICLES", dict.fromkeys(doctor.PARTICLES, 1000))
        found = doctor.examine()
    assert [(item.backend, item.healthy) for item in found] == [
        ("cuda", True),
        ("cpu", True),
        ("numpy", True),
    ]
    assert "agree with cpu" in found[0].detail


def test_importing_loads_nothing_heavy():
    script = "import sys; from gpu_lagtrack import Simulation, read_flow; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"scipy", "matplotlib", "h5py", "pydantic", "meshio", "cupy", "rich"}
