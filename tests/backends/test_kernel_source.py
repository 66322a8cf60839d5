"""The kernels stay easy to change: each file stands alone, compiles without a warning, and can check itself."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT

from gpu_lagtrack.backends.cpu import host_source
from gpu_lagtrack.backends.kernel_source import generated_headers, kernel_source
from gpu_lagtrack.base.job_layout import JOBS, WALK
from gpu_lagtrack.base.layout import Features, Scheme, Tallied

KERNELS = ROOT / "kernels"
FILES = sorted(path.relative_to(KERNELS).as_posix() for path in KERNELS.rglob("*.*"))
STRICT = ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-x", "c++"]
# clang++ alone can tell two statements that a comma joins. It takes the pasted headers for the main file, and would
# report the constants that only the other launcher uses.
COMPILERS = {"g++": [], "clang++": ["-Wcomma", "-Wno-unused-const-variable"]}
DEFINITION = re.compile(
    r"^(?:LT_INLINE|LT_RARE) [^(=]*?(\w+)\(|^constexpr \w+ (\w+)|^(?:struct|enum) (?:alignas\(.*\) )?(\w+)", re.M
)


def compile_strictly(compiler, *arguments, source=None):
    if not shutil.which(compiler) and os.environ.get("CI") != "true":
        pytest.skip(f"{compiler} is not installed")
    command = [compiler, *STRICT, *COMPILERS[compiler], *arguments]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_generated_header_is_current():
    for name, header in generated_headers().items():
        assert (KERNELS / name).read_text() == header, "run python -m gpu_lagtrack.backends.kernel_source"


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(".cu")])
def test_each_file_compiles_alone(name):
    compile_strictly("g++", "-fsyntax-only", "-march=native", f"-I{KERNELS}", "-", source=f'#include "{name}"')


def test_each_file_includes_what_it_uses():
    code = {name: re.sub(r"//.*", "", (KERNELS / name).read_text()) for name in FILES}
    defined = {name: {"".join(found) for found in DEFINITION.findall(text)} for name, text in code.items()}
    assert {"test_planes", "PlaneVerdict"} <= defined["planes.h"]
    for name, text in code.items():
        included = set(re.findall(r'#include "(.*)"', text))
        known = defined[name].union(*(defined[header] for header in included))
        used = set(re.findall(r"(?<![.\w])([a-z]\w*(?=\()|[A-Z]\w+)", text)) - known
        headers = [header for header in FILES if header.endswith(".h")]
        assert {header: used & defined[header] for header in headers if used & defined[header]} == {}, name


@pytest.mark.full
@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("debug", "01")
def test_every_switch_compiles_without_a_warning(compiler, debug, monkeypatch):
    monkeypatch.setenv("LAGTRACK_DEBUG", debug)
    # Only g++ finds more when it optimises.
    flags = ["-O1", "-DLT_QUICK_BUILD", "-c", "-o", os.devnull] if compiler == "g++" else ["-fsyntax-only"]
    for features in (
        Features(),
        Features(Scheme.CELL_TO_CELL, well_mixed=False, flat=True, unsteady=True, tally=Tallied.CONCENTRATION),
        Features(Scheme.SINGLE_STEP, turbulent=False),
        Features(Scheme.ANTICIPATING),
        Features(inertial=True, tally=Tallied.MOTION),
        Features(inertial=True, falling=True, anisotropic=True, unsteady=True, pushed=True, coupled=True),
    ):
        compile_strictly(compiler, *flags, "-march=native", "-", source=host_source(features))
    for module in {job.module for job in JOBS.values()} - {WALK}:
        compile_strictly(compiler, *flags, "-", source=kernel_source(Features(), module))


SPOILED = """
import gpu_lagtrack as lt
from gpu_lagtrack.simulation import run_loop_of
sim = lt.Simulation(lt.Flow(lt.Mesh.box([0, 1], [0, 1], [0, 1]), 0), lt.VolumeSource(1), backend="cpu")
run_loop_of(sim).engine.store.blocks[0]["draws"][:] = 0
sim.run(1, 1)
"""


@pytest.mark.full
def test_the_debug_switch_turns_the_assertions_on(tmp_path):
    off, on = (
        subprocess.run(
            [sys.executable, "-c", SPOILED],
            env=os.environ | {"LAGTRACK_DEBUG": debug},
            capture_output=True,
            text=True,
            cwd=tmp_path,
        )
        for debug in "01"
    )
    assert off.returncode == 0, off.stderr
    assert on.returncode == -signal.SIGABRT and re.search(r"walk\.h:\d+.*FIRST_DRAW", on.stderr)
