"""Write docs/python.md from the docstrings, which are the one source of that text."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpu_lagtrack as lt
from gpu_lagtrack.problem.sources import Release
from gpu_lagtrack.results.plots import Plots

PAGE = Path(__file__).with_name("python.md")
# The public surface: each name, with the methods and properties that are public too.
SECTIONS = {
    "Meshes and flows": {
        "read_flow": "",
        "read_series": "",
        "read_mesh": "",
        "example_path": "",
        "Mesh": "box annulus from_faces from_cells points cell_centers face_centers face_normals locate gradient "
        "with_patch",
        "Flow": "surface_layer velocity k epsilon stress pressure boundaries is_turbulent with_mesh "
        "with_rotating within",
        "FlowSeries": "with_mesh with_rotating",
        "RotatingZone": "",
    },
    "Sources": dict.fromkeys(
        ["PointSource", "VolumeSource", "BoxSource", "SphereSource", "PatchSource", "Seeds", "read_seeds", "Release"],
        "",
    )
    | dict.fromkeys(["RateTable", "read_rates", "SizeList", "LogNormal", "RosinRammler"], ""),
    "Physics": dict.fromkeys(
        ["WellMixed", "SimplifiedLangevin", "Inertia", "Stick", "Absorb", "Rebound", "Periodic", "Coupled"], ""
    ),
    "Running": {
        "Simulation": "run set_flow results replay time flow backend boundaries counts particles finished lost",
        "Tally": "",
        "Counts": "",
        "Particles": "displacement",
        "Finished": "",
        "run_study": "",
        "run_case": "",
    },
    "Results": {
        "open_results": "",
        "Results": "concentration probes patch_mass deposition mass_balance residence_times mean_residence_time "
        "collection_efficiency particles plot table to_pyvista report save",
        "Plots": "concentration above_ground deposit trajectories moments residence_times probes efficiency",
    },
}
ERRORS = ["LagtrackError", "InputError", "BackendError", "LostParticlesError", "InterruptedRunError", "LagtrackWarning"]
NOT_EXPORTED = {"Release": Release, "Plots": Plots}
NOT_CALLED = {"Release", "Counts", "Particles", "Finished", "Results", "Plots"}  # users only receive these
ENTRY = re.compile(r"^    ([*\w, ]+): (.*(?:\n        .*)*)", re.M)


def public(name: str) -> Any:
    return NOT_EXPORTED.get(name) or getattr(lt, name)


def parse(thing: Any) -> tuple[str, dict[str, str]]:
    """The prose of a docstring, and its arguments and attributes."""
    text = inspect.getdoc(thing) or ""
    if thing is not Release:
        text = text.removesuffix(inspect.getdoc(Release))
    entries = {names: " ".join(meaning.split()) for names, meaning in ENTRY.findall(text)}
    return " ".join(re.split(r"^(?:Args|Attributes):", text, flags=re.M)[0].split()), entries


def call(name: str, thing: Any) -> str:
    if not callable(thing) or name in NOT_CALLED:
        return name
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
    return f"{name}{inspect.Signature([p for p in parameters if p.name != 'self'])}"


def describe(name: str, members: str) -> Iterator[str]:
    owner = public(name)
    prose, entries = parse(owner)
    yield f"### `{name}`\n"
    yield f"{prose}\n" if name in NOT_CALLED else f"`{call(name, owner)}`\n\n{prose}\n"
    rows = [f"| `{names}` | {meaning} |" for names, meaning in entries.items() if names != "**release"]
    for member in members.split():
        prose, entries = parse(getattr(owner, member))
        details = "".join(f"<br>`{names}`: {meaning}" for names, meaning in entries.items())
        rows.append(f"| `.{call(member, getattr(owner, member))}` | {prose}{details} |")
    if rows:
        yield from ["| name | meaning |", "|---|---|", *rows, ""]


def page() -> str:
    lines = ["<!-- Written by write_python_page.py from the docstrings. Edit those. -->", "# Python reference\n"]
    lines.append(inspect.getdoc(lt).partition("\n\n")[2] + "\n")
    for title, names in SECTIONS.items():
        lines += [f"## {title}\n", *(line for name, members in names.items() for line in describe(name, members))]
    lines += ["## Errors\n", "| name | meaning |", "|---|---|"]
    return "\n".join([*lines, *(f"| `{name}` | {parse(public(name))[0]} |" for name in ERRORS), ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
