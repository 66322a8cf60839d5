"""The manual is true: its references are complete, and its commands and notebooks run."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import write_python_page as reference
from helpers import ROOT

import gpu_lagtrack as lt
from gpu_lagtrack.study.case import schema
from gpu_lagtrack.validation.suite import CASES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: members for names in reference.SECTIONS.values() for name, members in names.items()}
TABLES = {
    "[flow]": schema.FlowTable,
    "[flow.surface_layer]": schema.SurfaceLayerTable,
    "[[patches]]": schema.PatchTable,
    "[[rotating]]": schema.RotatingTable,
    "[boundaries]": schema.BoundaryTable,
    "[model]": schema.ModelTable,
    "[inertia]": schema.InertiaTable,
    "[[sources]]": schema.SourceTable,
    "diameter": schema.DiameterTable,
    "[run]": schema.RunTable,
    "[tally]": schema.TallyTable,
    "[output]": schema.OutputTable,
}


def test_the_case_file_reference_lists_every_key_and_no_other():
    sections = dict(re.findall(r"^## `(.*)`\n((?:(?!## ).*\n)*)", (ROOT / "docs/case-file.md").read_text(), re.M))
    assert list(sections) == list(TABLES)
    assert {title.strip("[]") for title in TABLES} == {*schema.CaseFile.model_fields, "diameter", "flow.surface_layer"}
    for title, table in TABLES.items():
        keys = " ".join(re.findall(r"^\| (.*?) \|", sections[title], re.M))
        assert set(re.findall(r"`(\w+)`", keys)) == set(table.model_fields), title
        required = {name for name, field in table.model_fields.items() if field.is_required()}
        assert set(re.findall(r"\*\*`(\w+)`", keys)) == required, title
        assert all(kind in sections[title] for kind in getattr(table, "KEYS", ()))


def test_the_python_reference_is_current_and_has_every_public_name():
    assert reference.PAGE.read_text() == reference.page(), "run python docs/write_python_page.py"
    assert {*PUBLIC, *reference.ERRORS, "__version__"} == {*lt.__all__, *reference.NOT_EXPORTED}
    for name in "Simulation", "Results":
        assert {member for member in dir(getattr(lt, name)) if member[0] != "_"} == set(PUBLIC[name].split())


@pytest.mark.parametrize("name", PUBLIC)
def test_help_explains_every_parameter(name):
    owner = reference.public(name)
    for thing in [owner, *(getattr(owner, member) for member in PUBLIC[name].split())]:
        prose, entries = reference.parse(thing)
        explained = set(re.findall(r"\w+", " ".join(entries)))
        wanted = set(getattr(thing, "__annotations__", ())) if inspect.isclass(thing) else set()
        if callable(thing) and not (thing is owner and name in reference.NOT_CALLED):
            wanted |= set(inspect.signature(thing).parameters) - {"self"}
        assert prose and {word for word in wanted if word[0] != "_"} <= explained, thing
        assert "release" not in wanted or "rate: In kg/s" in inspect.getdoc(thing)


def test_the_validation_page_has_every_case():
    assert all(f"`{name}`" in (ROOT / "docs/validation.md").read_text() for name in CASES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def shell(script, folder, bin_folder=Path(sys.executable).parent):
    environment = os.environ | {"PATH": f"{bin_folder}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def runnable_blocks(page):
    """`bash` blocks install things or need other programs, and are not among them."""
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.full
@pytest.mark.parametrize("page", [page for page in PAGES if runnable_blocks(page)], ids=lambda page: page.name)
def test_commands_and_scripts_run(page, tmp_path, optimised):
    if page.name != "guide.md":
        shutil.copytree(lt.example_path() / "flow", tmp_path / "stack/flow")
        (tmp_path / "study.toml").write_text(dict(runnable_blocks(ROOT / "docs/guide.md"))["toml"])
    for language, text in runnable_blocks(page):
        if language == "sh":
            shell(text, tmp_path)
        else:
            (tmp_path / {"python": "script.py", "toml": "study.toml"}[language]).write_text(text)
            if language == "python" or page.name != "guide.md":
                shell("python script.py" if language == "python" else "gpu-lagtrack run study.toml", tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_draw(path, tmp_path, optimised):
    import nbformat
    from nbclient import NotebookClient

    notebook = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert "image/png" in shown


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_with_their_pictures_and_are_small(path):
    assert '"image/png"' in path.read_text() and path.stat().st_size < 500_000


@pytest.mark.full
def test_an_install_from_git_runs_the_example_outside_the_checkout(tmp_path, optimised):
    """pip builds the wheel from the last commit, and the example then runs on that wheel alone."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    shell(f"python -m venv venv && venv/bin/pip install --quiet --no-compile git+{ROOT.as_uri()}", tmp_path)
    shown = shell("gpu-lagtrack example", tmp_path, tmp_path / "venv/bin")
    assert "backend: cpu" in shown and re.search(r"lost +0\n", shown)
    assert lt.open_results(tmp_path / "stack/results").probes["roof"][0] > 0


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "at", "until"), [("pitzDaily", (0.005, 0, 0), 0.02), ("windAroundBuildings", (20, 90, 10), 20)]
)
def test_a_million_particles_on_real_flows(case, name, at, until, optimised):
    sim = lt.Simulation(case(name), [lt.PointSource(at, count=1_000_000)], seed=1)
    counts = sim.run(until=until, dt=until / 4).counts
    assert (counts.lost, len(sim.particles.position) + counts.escaped) == (0, 1_000_000)
