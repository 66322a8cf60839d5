"""Damaged files are read or refused: never a traceback, and never a hang."""

import shutil

import numpy as np
import pytest
from helpers import ROOT

import gpu_lagtrack as lt
from gpu_lagtrack.io.openfoam.parser import FoamFile

pytestmark = pytest.mark.filterwarnings("ignore")
SCRAPS = [
    b"(",
    b")",
    b"{",
    b"}",
    b";",
    b'"',
    b"/*",
    b"$",
    b"#if ",
    b"#ifeq ",
    b"[",
    b"]",
    b"-1",
    b"999999999999",
    b"\0",
]
SCRAPS += [b"#include ", b"List<vector>", b"nan", b"\n", b" ", b",", b"ffffffff", b"\xff\xfe"]
FLUENT = b"""(0 "two triangles")
(2 2)
(10 (0 1 4 0 2))
(12 (0 1 2 0))
(13 (0 1 5 0))
(10 (1 1 4 1 2)(0 0 1 0 1 1 0 1))
(12 (2 1 2 1 1))
(13 (3 1 1 2 2)(3 1 1 2))
(13 (4 2 5 3 0)(2 1 2 1 0 2 2 3 1 0 2 3 4 2 0 2 4 1 2 0))
(39 (4 wall hull 1)())
"""


def mutations(content, count):
    random = np.random.default_rng(1)
    for _ in range(count):
        at, length = random.integers(len(content)), random.choice([0, 1, 1, 4, 30])
        scrap = SCRAPS[random.integers(len(SCRAPS))] if random.random() < 0.6 else random.bytes(length)
        yield content[:at] + scrap + content[at + length :] * (random.random() < 0.9)


def survives(file, read, count, content=None):
    whole, refused = content or file.read_bytes(), 0
    file.write_bytes(whole)
    read()
    for damaged in mutations(whole, count):
        file.write_bytes(damaged)
        try:
            read()
        except lt.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "name",
    [
        "3/U",
        "3/phi",
        "constant/turbulenceProperties",
        *(f"constant/polyMesh/{n}" for n in ("faces", "owner", "boundary")),
    ],
)
def test_openfoam(tmp_path, name):
    case = shutil.copytree(ROOT / "tests/stored/v1/duct", tmp_path / "duct")
    survives(case / name, lambda: lt.read_flow(case), 60)


def test_fluent(tmp_path):
    survives(tmp_path / "a.msh", lambda: lt.read_mesh(tmp_path / "a.msh"), 400, FLUENT)


@pytest.mark.parametrize(
    "name",
    ["public/cgns/grid_c.cgns", "public/fvca6/hexa_4x4x4.msh", "solvers/gen-coll/processors2/constant/polyMesh/owner"],
)
def test_files_from_outside(data, tmp_path, name):
    if "gen-coll" in name:
        path = shutil.copytree(data / "solvers/gen-coll", tmp_path / "case", copy_function=shutil.copyfile)
        file = path / name.partition("gen-coll/")[2]
    else:
        path = file = shutil.copyfile(data / name, tmp_path / (data / name).name)
    survives(file, lambda: lt.read_mesh(path), 100)


@pytest.mark.parametrize(
    "content",
    [
        b"# seeds\nx (m) y (m) z [mm] T\n1 2 3 300\n4 5 6 300 # last\n",
        b"((1 2 3 4 5 6 1e-5 300 1) a)\n",
        b"2((1 2 3)(4 5 6))",
    ],
)
def test_seeds(tmp_path, content):
    survives(tmp_path / "a.txt", lambda: lt.read_seeds(tmp_path / "a.txt"), 400, content)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n" * 40 + "/* abc", "never closed"),
        (" " * 40 + '"abc', "never closed"),
        ("a #{ ;" * 50_000, "never closed"),
        ("a {" * 2000 + "}" * 2000, "nested over 64"),
        ("a0 1;" + "".join(f"a{i + 1} $a{i} $a{i};" for i in range(40)), "expand to over"),
        ("#if true\na 1;\n#else", "no #endif"),
        ('#if #calc "1 < 2"\n#endif', "foamDictionary -expand"),
    ],
    ids=range(7),
)
def test_the_parsers_limits(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(lt.InputError, match=message):
        FoamFile(tmp_path / "a", tmp_path).dictionary()


def test_conditions(tmp_path):
    (tmp_path / "a").write_text("""on yes; n 2;
        #if $on\n #ifeq $n 2.0\n a 1; #else\n a 2; #endif\n #else\n a 3; #endif
        #if off\n #if on\n b 1; #else\n b 2; #endif\n #elif 1\n b 3; #else\n b 4; #endif""")
    entries = FoamFile(tmp_path / "a", tmp_path).dictionary()
    assert (entries["a"], entries["b"]) == (["1"], ["3"])
