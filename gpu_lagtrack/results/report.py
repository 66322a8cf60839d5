"""One self-contained HTML page about a run."""

import base64
import html
import json
from collections.abc import Iterable, Iterator
from typing import Any

from .findings import Findings
from .plots import Plots

STYLE = """body { font: 15px/1.45 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse } img { max-width: 100% }
th, td { text-align: left; vertical-align: top; padding: .2em 1.4em .2em 0; border-bottom: 1px solid #ddd }
td { overflow-wrap: anywhere } td:first-child { min-width: 8em }
figure { margin: 1.5em 0 } figcaption { color: #444 }"""
MOST_ROWS = 200
STATES = ("released", "active", "escaped", "deposited", "decayed", "lost")
CAPTIONS = {
    "concentration": "A slice through the cell with the highest mean concentration. Grey is outside the mesh.",
    "deposit": "The mass that each square metre of wall is expected to collect. Nearer walls hide those behind.",
    "trajectories": "A sample of the paths, with a dot at each start. They are projected onto one slice of the mesh, "
    "so a path that crosses grey passes before or behind it.",
    "moments": "The mass, centre and spread of the particles that are still moving.",
    "residence_times": "How much of the released mass has reached each patch, by its age there.",
    "probes": "The concentration in each probe's cell, as a mean between two samples.",
    "efficiency": "The share of each size that ended on each patch.",
}


def page(results: Findings, plots: Plots) -> str:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><style>{STYLE}</style>'
    body = "\n".join(_sections(results, plots))
    head += "<title>Particle tracking</title>"
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>'


def _sections(results: Findings, plots: Plots) -> Iterator[str]:
    info, mass = results.info, results.mass_balance
    yield "<h1>Particle tracking</h1>"
    yield _tag("p", f"{results.time:g} s on {results.mesh.n_cells:,} cells, by gpu-lagtrack {results.version}.")
    yield "<h2>Assumptions and notes</h2><ul>"
    yield from (_tag("li", note) for note in _assumptions(results))
    yield "</ul><h2>Mass balance</h2>"
    counts = {name: f"{count:,}" for name, count in vars(results.counts).items()}
    yield _table(("", "particles", "mass (kg)"), ((n, counts.get(n, ""), _number(mass.get(n))) for n in STATES))
    yield "<h2>Patches</h2>"
    reached, expected = results.patch_mass, results.deposition
    yield _table(
        ("name", "kind", "mass (kg)", "expected deposit (kg)", "mean age (s)"),
        (
            (name, kind, *map(_number, (reached[name], expected[name], results.mean_residence_time(name))))
            for name, kind in info["boundaries"].items()
        ),
    )
    if info["probes"]:
        yield "<h2>Probes</h2>"
        places = results.settings["tally"]["probes"]
        rows = (
            (name, _text(places[name]), _number(value), f"{error:.2g}")
            for name, (value, error) in results.probes.items()
        )
        yield _table(("name", "place (m)", "concentration (kg/m³)", "standard error"), rows)
    yield "<h2>Figures</h2>"
    yield from _figures(plots)
    yield "<h2>Settings</h2><p>Units are SI.</p>"
    settings = _settings(results)
    sources = zip(info["sources"], map(_as_given, settings.pop("sources")), strict=True)
    yield _table(("setting", "value"), ((name, _text(value)) for name, value in settings.items() if _is_set(value)))
    yield "<h2>Sources</h2>"
    yield _table(("name", "settings"), ((name, _text(source)) for name, source in sources))


def _assumptions(results: Findings) -> Iterator[str]:
    yield from results.info.get("notes", [])
    if results.info.get("fluid"):
        yield f"The fluid has the {results.info['fluid']}."
    if results.velocity_frame != "fixed":
        yield f"Velocities are {results.velocity_frame}."
    if results.settings.get("backward"):
        yield "The run is backward: the sources are receptors, and a cell's concentration is what it gives them."
    if results.settings.get("edition", 1) == 1:
        yield "The run began in the first release, and keeps its physics."
    if results.cells:
        yield f"Concentrations are means over {results.info['averaging_period']:g} s."
    yield "Particles act neither on the flow nor on each other. Errors are those of sampling alone, not of the model."


def _figures(plots: Plots) -> Iterator[str]:
    for name in plots.available():
        image = f'<img alt="{name}" src="data:image/png;base64,{base64.b64encode(plots.png(name)).decode()}">'
        yield f"<figure>{image}{_tag('figcaption', CAPTIONS[name])}</figure>"


def _settings(results: Findings) -> dict[str, Any]:
    """Without what the page gives elsewhere."""
    settings: dict[str, Any] = {"backend": results.backend, **results.settings, "edition": None}
    settings["dt"] = ", ".join(map(_text, settings.get("dt", [])))
    if settings.get("tally"):
        settings["tally"] = settings["tally"] | {"probes": None}
    if settings.get("inertia") and results.info.get("fluid"):  # these hold air's values even if the flow has its own
        settings["inertia"] = settings["inertia"] | {"fluid_density": None, "viscosity": None}
    return settings


def _as_given(source: dict[str, Any]) -> dict[str, Any]:
    """Beside a rate, the default mass means nothing."""
    return source | {"mass": None} if source.get("rate") else source


def _is_set(value: object) -> bool:
    return value not in (None, "", {}, [])


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _table(titles: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    lines = ["".join(_tag("td", cell) for cell in row) for row in rows]
    more = _tag("p", f"And {len(lines) - MOST_ROWS:,} more: see the results file.") * (len(lines) > MOST_ROWS)
    lines = ["".join(_tag("th", title) for title in titles), *lines[:MOST_ROWS]]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>" + more


def _number(value: float | None) -> str:
    return "" if value is None or value != value else f"{value:.5g}"


def _text(value: object) -> str:
    if isinstance(value, dict):
        parts = (f"{key} = {_text(item)}" for key, item in value.items() if _is_set(item) and key != "type")
        return f"{value.get('type', '')}({', '.join(parts)})"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
