"""Maps, legends, the report, and results as tables and grids."""

from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import duct, simulate
from matplotlib.backends.backend_agg import FigureCanvasAgg

import gpu_lagtrack as lt
from gpu_lagtrack.base.arrays import offsets_of

NAMES = ["<script>alert(1)</script> & $x$", *(f"_probe {number}" for number in range(24))]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    flow = duct()
    tally = lt.Tally(probes=dict(zip(NAMES, flow.mesh.cell_centers, strict=False)), per_source=True, motion=True)
    source = lt.VolumeSource(500, name=NAMES[0])
    sim = simulate(flow, source, tally=tally, trajectories=4, boundaries={"zmin": lt.Absorb(0.01)})
    return lt.run_study(sim, tmp_path_factory.mktemp("study"), until=1, dt=0.5, plots=False)


def test_a_legend_holds_25_names_beside_the_curves(results):
    figure = results.plot.probes()
    FigureCanvasAgg(figure).draw()
    texts = figure.axes[0].get_legend().get_texts()
    assert [text.get_text() for text in texts] == NAMES
    for box in (text.get_window_extent() for text in texts):
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not box.overlaps(figure.axes[0].bbox)


def test_the_report_stands_alone_and_names_stay_text(results, tmp_path):
    results.report(tmp_path / "report.html")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, given: tags.append((tag, dict(given))), texts.append
    parser.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    sources = [given.get("src") or given["href"] for _, given in tags if {"src", "href"} & set(given)]
    assert len(sources) == len(results.plot.available()) and all(s.startswith("data:image/png") for s in sources)
    assert "script" not in dict(tags) and texts.count(NAMES[0]) == 2
    assert f"{results.probes[NAMES[0]][0]:.5g}" in texts and f"{results.mass_balance['escaped']:.5g}" in texts
    assert [tag for tag, _ in tags].count("figcaption") == len(sources) and "edition" not in texts
    with pytest.raises(lt.InputError, match="exists"):
        results.report(tmp_path / "report.html")


def test_the_report_gives_only_the_viscosity_that_was_used(tmp_path):
    flow = lt.Flow(lt.Mesh.box([0, 1], [0, 1], [0, 1]), 0, viscosity=1e-6, density=997)
    simulate(flow, lt.VolumeSource(1, diameter=1e-5), inertia=lt.Inertia(2000)).results().report(tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "viscosity 0.000997" in text and "1.8e-05" not in text


def test_the_deposit_map_shows_the_deposit(results):
    shown = results.plot.deposit().axes[0].collections[0]
    assert shown.get_array().sum() * (0.5 / 3 / 4) == pytest.approx(results.deposition["zmin"])  # four to a face


def test_a_map_above_the_ground_follows_a_slope():
    box = lt.Mesh.box(np.linspace(0, 4, 5), [0, 4], [0, 0.5, 1, 1.5])
    faces = offsets_of(box.shape.faces["count"]), box.shape.corners, box.owner, box.neighbour
    mesh = lt.Mesh(box.points + np.outer(box.points[:, 0], [0, 0, 0.5]), *faces, box.patches)
    results = simulate(lt.Flow(mesh, 0), lt.Seeds(mesh.cell_centers[4:8]), tally=lt.Tally()).run(1, 1).results()
    inside, below = (results.plot.above_ground(height).axes[0].images[1].get_array() for height in (0.75, 0.25))
    assert inside.count() == inside.size and below.count() == 0


def test_tables(results):
    assert results.table("patches").loc["xmax", "mass"] == results.patch_mass["xmax"]
    assert tuple(results.table("probes").loc[NAMES[0]]) == results.probes[NAMES[0]]
    assert results.table("history")["patch_mass_xmax"].iloc[-1] == pytest.approx(results.patch_mass["xmax"])
    np.testing.assert_array_equal(results.table("cells")["concentration"], results.concentration)
    np.testing.assert_array_equal(results.table("particles")["position_y"], results.particles["position"][:, 1])
    assert results.table("trajectories")["id"].nunique() == 4


def test_pyvista(results):
    cells = results.to_pyvista("cells")
    assert cells.volume == pytest.approx(4)
    np.testing.assert_allclose(cells["concentration"], results.concentration, rtol=1e-6)
    assert results.to_pyvista("boundary")["deposition"].sum() == pytest.approx(results.deposition["zmin"])
    assert results.to_pyvista("trajectories").n_cells == 4
    assert results.to_pyvista("particles").n_points == results.counts.active
