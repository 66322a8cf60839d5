"""Case files and seed tables, as people and spreadsheets save them."""

import numpy as np
import pytest
from helpers import write_case

import gpu_lagtrack as lt
from gpu_lagtrack.study.case.loader import Case

PLAIN = "x,y,z\n1.5,2,3\n-4,5e-1,6\n"


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        b"X;Y;Z\n1,5;2;3\n-4;0,5;6\n",
        b'sep=,\n"x","y","z"\n"1,5","2","3"\n"-4","0,5","6"',
        b"Seeds, by hand\n\n X [m]\tY [m]\tZ (m)\t\n1.5\t2\t3\t\n\t\t\t\n-4\t.5\t6\t\n\n",
        "name,z,y,x\nCafé,3,2,1.5\nb,6,0.5,-4\n".encode("cp1252"),
        b"# x y z\n1.5 2 3\n# a remark\n-4   0.5 6\n",
        b"1.5,2,3\n-4,0.5,6\n",
        b"FoamFile { class vectorField; }\n// starts\n2\n(\n(1.5 2 3)\n(-4 0.5 6)\n)\n",
        b'"Points:0","Points:1","Points:2"\n1.5,2,3\n-4,0.5,6\n',
    ],
)
def test_seed_tables(tmp_path, content):
    (tmp_path / "seeds.csv").write_bytes(content)
    assert lt.read_seeds(tmp_path / "seeds.csv").positions.tolist() == [[1.5, 2, 3], [-4, 0.5, 6]]


@pytest.mark.parametrize(
    "content",
    [
        "x (m) y (m) z (mm) u (m/s) v (m/s) w (km/h) rho (kg/m3) T (K)\n1 2 3000 4 5 21.6 1.2 300 # a remark\n",
        "# id x_m y_m z_m u v w\n7 1 2 3 4 5 6\n",
        '"U:0","U:1","U:2","U_Magnitude","T","Points:0","Points:1","Points:2"\n4,5,6,9,300,1,2,3\n',
        "[Name]\nPlane 1\n\n[Data]\nX [ m ], Y [ m ], Z [ m ], Velocity [ m s^-1 ], Velocity u [ m s^-1 ], "
        "Velocity v [ m s^-1 ], Velocity w [ m s^-1 ]\n1, 2, 3, 9, 4, 5, 6\n",
        '"Velocity[i] (m/s)","Velocity[j] (m/s)","Velocity[k] (m/s)","X (m)","Y (m)","Z (m)"\n4,5,6,1,2,3\n',
        "name;x;y;z;u;v;w\na;1;2;3;4;5;6\nTotal;1;2;3;4;5;6\n",
        "(( 1 2 3 4 5 6 0 300 1e-3) nozzle:1)\n",
    ],
)
def test_exports_say_which_columns_were_used(tmp_path, content):
    (tmp_path / "seeds.csv").write_text(content)
    with pytest.warns(lt.LagtrackWarning, match="gives 1 seeds, with"):
        seeds = lt.read_seeds(tmp_path / "seeds.csv")
    np.testing.assert_allclose(np.c_[seeds.positions, seeds.velocity], [[1, 2, 3, 4, 5, 6]])
    assert seeds.times is None


def test_every_column(tmp_path):
    (tmp_path / "seeds.csv").write_text("x,y,z,u,v,w,Time (s),mass,d\n1,2,3,4,5,6,7,8,9e-6\n")
    seeds = lt.read_seeds(tmp_path / "seeds.csv")
    assert np.r_[seeds.velocity[0], seeds.times, seeds.masses, seeds.sizes.diameters].tolist() == [
        4,
        5,
        6,
        7,
        8,
        9e-6,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,z\n1,5,2,5,3,5\n", "Line 2 has 6 values for 3 columns"),
        ("x,y,z\n1,2,3\n1,,3\n", "Line 3, column 'y': an empty cell"),
        ("x,y,z\n1,2,#N/A\n", "Line 2, column 'z'"),
        ("x,y,z\n#DIV/0!,2,3\n1,2,3\n", "Line 2, column 'x'"),
        ("#REF!,2,3\n1,2,3\n", "Line 1, column 'x'"),
        ("label,x,y,z\n#1,1,2,3\n", "Line 2 may be a remark"),
        ("x;y;z\n1,5;1.000;3\n", "one decimal mark"),
        ('x,y,z\n"1,500",2,3\n', "decimals or thousands"),
        ("x (furlong),y,z\n1,2,3\n", "'x' is in furlong"),
        ("x,y,z,u,v,w,U:0,U:1,U:2\n1,2,3,4,5,6,7,8,9\n", "two columns for 'u'"),
        ("3((1 2 3)(4 5 6))", "length"),
        ("x,y,z,diamter\n1,2,3,4\n", "Did you mean 'diameter'"),
        ("x,y,z,u\n1,2,3,4\n", "u, v and w"),
        ("x,y,z,X\n1,2,3,4\n", "two columns"),
        ("north,east,up\n1,2,3\n", "must name the columns"),
        ("1,2\n1,2,3\n", "Line 1"),
        ("x,y,z\n", "no seed"),
        ("", "No table"),
    ],
)
def test_bad_seed_tables(tmp_path, content, message):
    (tmp_path / "seeds.csv").write_text(content)
    with pytest.raises(lt.InputError, match=rf"seeds\.csv: .*{message}"):
        lt.read_seeds(tmp_path / "seeds.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_case_files_from_windows(tmp_path, encoding):
    path = write_case(tmp_path, count="1e6")
    plain = Case(path).tables
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert Case(path).tables == plain and plain.sources[0].count == 10**6


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("until", "untill", "run: unknown key 'untill'. Did you mean 'until'"),
        ("[tally]", "[Tally]", "Did you mean 'tally'"),
        ('"point"', '"piont"', r"sources \(number 1\): unknown type 'piont'. Did you mean 'point'"),
        ("position", "center", "needs the key 'position'"),
        ("dt = 0.5", "", r"run\.dt is missing"),
        ("dt = 0.5", "dt = 0", r"run\.dt = 0: .* greater than 0"),
        ("dt = 0.5", "dt = true", "not true or false"),
        ("dt = 0.5", "dt = 0,5", r"(?s)line \d+.*with a point"),
        ('"cpu"', "cpu", "double quotes"),
        ('"cpu"', "\u201ccpu\u201d", "straight quotes"),
        ("[100, 1, 12]", "[100, 1]", "position"),
        ("[100, 1, 12]", "[0, 0, 5]", "inside a solid"),
        ("count = 2000", "count = 2.5", "count"),
    ],
)
def test_bad_case_files(tmp_path, right, wrong, message):
    path = write_case(tmp_path)
    path.write_text(path.read_text().replace(right, wrong))
    with pytest.raises(lt.InputError, match=message) as error:
        Case(path).simulation()
    assert str(path) in str(error.value)


def test_a_case_file_builds_what_a_script_would(tmp_path, example):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/seeds.csv").write_text("x,y,z\n50,0,5\n")
    (tmp_path / "case.toml").write_text(f"""
        flow.path = '{lt.example_path() / "flow"}'
        patches = [{{ name = "roof", lower = [-10, -15, 15], upper = [10, 15, 17], normal = [0, 0, -1] }}]
        boundaries = {{ roof = "stick", ground = {{ type = "rebound", restitution = 0.3 }} }}
        model = {{ type = "simplified-langevin", c0 = 2.1, decay_rate = 0.1 }}
        inertia = {{ density = 900, brownian = true }}
        run = {{ until = 1, dt = 1, backend = "numpy", scheme = "cell-to-cell" }}
        sources = [
            {{ type = "seeds", file = 'in\\seeds.csv', diameter = 1e-5 }},
            {{ type = "patch", patch = "roof", count = 4, diameter = [1e-5, 2e-5], mass = 2 }},
            {{ type = "volume", count = 1, diameter = {{ type = "rosin-rammler", scale = 1e-4, shape = 2 }} }},
        ]""")
    mesh = example.mesh.with_patch("roof", lambda centers, normals: (normals[:, 2] < -0.9) & (centers[:, 2] > 1))
    sources = [
        lt.Seeds([(50, 0, 5)], diameter=1e-5),
        lt.PatchSource("roof", 4, diameter=[1e-5, 2e-5], mass=2),
        lt.VolumeSource(1, diameter=lt.RosinRammler(1e-4, 2)),
    ]
    script = lt.Simulation(
        example.with_mesh(mesh),
        sources,
        boundaries={"roof": "stick", "ground": lt.Rebound(0.3)},
        model=lt.SimplifiedLangevin(2.1),
        decay_rate=0.1,
        inertia=lt.Inertia(900, brownian=True),
        backend="numpy",
        scheme="cell-to-cell",
    )
    from_file = Case(tmp_path / "case.toml").simulation()
    assert from_file.results().settings == script.results().settings
    np.testing.assert_array_equal(from_file.particles.position, script.particles.position)
