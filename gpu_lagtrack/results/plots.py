"""Pictures of results. Each method returns a Matplotlib figure, which a notebook shows as it is."""

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import cycler, rc_context  # type: ignore[attr-defined]
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import TABLEAU_COLORS, LogNorm
from matplotlib.figure import Figure

from ..backends.geometry import locate_on_host
from ..base import checks
from ..base.arrays import Array
from ..errors import InputError
from .findings import Findings

AXES = "xyz"
PIXELS = 150_000
DECADES = 4
MOST_NAMES, LONGEST_NAME = 30, 60  # in a legend
SOLID = "0.6"
AS_PIXELS: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "interpolation_stage": "rgba"}


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=100)
        return stream.getvalue()


class Plots:
    """Pictures of results, from `results.plot`. Each is a Matplotlib figure."""

    def __init__(self, results: Findings) -> None:
        self.results, self.mesh = results, results.mesh
        self._drawn: dict[str, bytes] = {}

    def available(self) -> list[str]:
        """The plots for which these results have data."""
        results = self.results
        has_data = {
            "concentration": bool(results.cells) and results.concentration.any(),
            "deposit": bool((results.faces["deposition"] > 0).any()),
            "trajectories": len(results.trajectories["id"]) > 0,
            "moments": len(results.history["time"]) > 1,
            "residence_times": bool(self._reached()),
            "probes": bool(results.info["probes"]) and len(results.history["time"]) > 1,
            "efficiency": "sizes/mass" in results.arrays and bool(self._reached()),
        }
        return [name for name, present in has_data.items() if present]

    def concentration(self, normal: str | None = None, at: float | None = None) -> Figure:
        """A slice of the concentration.

        Args:
            normal: The axis across the slice: `"x"`, `"y"` or `"z"`. Default: one that shows the plume's length.
            at: Its place on that axis (m). Default: through the peak.
        """
        values = self.results.concentration
        if not values.any():
            raise InputError("The concentration is zero everywhere: no particle was active in the tally's period.")
        axis = self._normal(normal)
        at = float(self.mesh.cell_centers[values.argmax(), axis]) if at is None else at
        return self._map(values, *self._slice(axis, at), f"Mean concentration at {AXES[axis]} = {at:.4g} m")

    def above_ground(self, height: float = 1.5, ground: str | None = None) -> Figure:
        """The concentration at one height above the ground, which may be hilly. z is up.

        Args:
            height: In m.
            ground: The patch. Default: those named ground, terrain or floor; or else every face below the fluid.
        """
        from scipy.interpolate import NearestNDInterpolator

        mesh, values = self.mesh, self.results.concentration
        named = [ground] if ground else [name for name in mesh.patches if re.search("(?i)ground|terrain|floor", name)]
        faces = np.concatenate([mesh.patch(name) for name in named]) if named else mesh.boundary_faces
        if not len(faces := faces[mesh.face_normals[faces, 2] < -0.1]):
            raise InputError("No face of the ground has fluid above it. Name another patch, or take a slice.")
        nearest = NearestNDInterpolator(mesh.face_centers[faces, :2], faces)

        def lifted(flat: Array) -> Array:
            """From the plane of the nearest face."""
            face = nearest(flat).astype(int)
            center, normal = mesh.face_centers[face], mesh.face_normals[face]
            return np.asarray(
                center[:, 2] - ((flat - center[:, :2]) * normal[:, :2]).sum(axis=1) / normal[:, 2] + height
            )

        checks.number("height", height, 0)
        return self._map(values, *self._slice(2, lifted), f"Mean concentration {height:g} m above the ground")

    def deposit(self, normal: str | None = None) -> Figure:
        """The expected deposit for each square metre of wall.

        Args:
            normal: The axis to look along: `"x"`, `"y"` or `"z"`. Default: the one that shows the most of it.
        """
        self._need("deposit", "a stick, absorb or rebound patch that particles reach")
        mesh, mass = self.mesh, self.results.faces["deposition"]
        faces, mass = mesh.boundary_faces[mass > 0], mass[mass > 0]
        facing = mass @ mesh.face_normals[faces]
        is_flat = "empty" in self.results.info["boundaries"].values()
        axis = self._normal(normal) if normal or is_flat else int((mass @ np.abs(mesh.face_normals[faces])).argmax())
        order = np.argsort(-mesh.face_centers[faces, axis] * np.sign(facing[axis] or -1), kind="stable")
        fan, per_area = mesh.shape.fans(faces[order]), (mass / mesh.face_areas[faces])[order]
        corners = np.delete(mesh.from_local(np.stack([fan.center, fan.start, fan.end], axis=1)), axis, axis=2)
        figure, axes, _, _ = self._slice(axis, float(mesh.bounds[:, axis].mean()))
        scale = LogNorm(per_area.max() / 10**DECADES, per_area.max())
        # Outlines close the seams, and show the walls that are seen edge on.
        patches = PolyCollection(list(corners), array=per_area[fan.row], norm=scale, cmap="magma_r", edgecolors="face")
        if is_flat:  # all of them are, and many lie under the frame
            patches.set(linewidth=4, zorder=3, clip_on=False)
        axes.add_collection(patches, autolim=False)
        _add_scale(axes, patches, "deposit (kg/m²)")
        axes.set_title(f"Expected deposit, seen along {AXES[axis]}")
        return figure

    def png(self, name: str) -> bytes:
        """One of the `available` plots, drawn once."""
        if name not in self._drawn:
            getattr(self, name)().savefig(
                stream := io.BytesIO(), format="png", dpi=130, pil_kwargs={"compress_level": 3}
            )
            self._drawn[name] = stream.getvalue()
        return self._drawn[name]

    @staticmethod
    def _map(values: Array, figure: Figure, axes: Any, cells: Array, extent: tuple[float, ...], title: str) -> Figure:
        shown = np.ma.masked_where((cells < 0) | (values[cells] <= 0), values[cells])
        peak = shown.max() if shown.count() else values.max() or 1
        scale = LogNorm(peak / 10**DECADES, peak)
        image = axes.imshow(shown, norm=scale, cmap="magma_r", extent=extent, aspect=axes.get_aspect(), **AS_PIXELS)
        _add_scale(axes, image, "concentration (kg/m³)")
        axes.set_title(title)
        return figure

    def trajectories(self, normal: str | None = None) -> Figure:
        """The sampled paths.

        Args:
            normal: The axis to look along: `"x"`, `"y"` or `"z"`.
        """
        self._need("trajectories", "trajectories=50 in Simulation")
        paths, axis = self.results.trajectories, self._normal(normal)
        figure, axes, _, _ = self._slice(
            axis, float(np.median(paths["position"][:, axis]).clip(*self.mesh.bounds[:, axis]))
        )
        flat = np.delete(paths["position"], axis, axis=1)
        same = np.flatnonzero(np.diff(paths["id"]) == 0)
        lines = LineCollection(
            list(np.stack([flat[same], flat[same + 1]], axis=1)), array=paths["time"][same], linewidths=0.8
        )
        axes.add_collection(lines)
        axes.plot(*flat[np.diff(paths["id"], prepend=-1) != 0].T, "k.", markersize=3)
        axes.update_datalim(flat)
        axes.autoscale(tight=True)
        _add_scale(axes, lines, "time (s)")
        axes.set_title("Sampled trajectories")
        return figure

    def moments(self) -> Figure:
        """The cloud's mass, centre and spread over time."""
        self._need("moments", "every in run")
        history, figure = self.results.history, _with_margins(8.9, 2.3, right=0.15)
        figure.subplots_adjust(wspace=0.42)
        curves = (
            history["mass"],
            history["mean_position"],
            np.sqrt(history["position_covariance"][:, :3].clip(0)),
        )
        labels = "active mass (kg)", "centre (m)", "standard deviation (m)"
        for axes, values, label in zip(figure.subplots(1, 3), curves, labels, strict=True):
            axes.plot(history["time"], values)
            axes.set(xlabel="time (s)", ylabel=label)
        axes.legend(list(AXES))
        return figure

    def residence_times(self) -> Figure:
        """The share of the released mass that has reached each patch by each age."""
        self._need("residence_times", "an open or stick patch that particles reach")
        curves = {}
        for patch in self._reached():
            edges, mass = self.results.residence_times(patch)
            curves[patch] = edges, np.r_[0, np.cumsum(mass)] / self.results.mass_balance["released"]
        return _lines(curves, xlabel="age (s)", ylabel="cumulative share of the released mass")

    def probes(self) -> Figure:
        """The concentration at each probe over time."""
        self._need("probes", "probes in Tally, and every in run")
        history = self.results.history
        curves = {
            name: (history["time"], values)
            for name, values in zip(self.results.info["probes"], history["probes"].T, strict=True)
        }
        return _lines(curves, {"drawstyle": "steps-pre"}, xlabel="time (s)", ylabel="concentration (kg/m³)")

    def efficiency(self) -> Figure:
        """Where each size of particle ended."""
        self._need("efficiency", "inertial particles that reach an open or stick patch")
        curves = {patch: self.results.collection_efficiency(patch) for patch in self._reached()}
        return _lines(curves, {"marker": "o"}, xlabel="diameter (m)", ylabel="share of the released mass", xscale="log")

    def _need(self, plot: str, cure: str) -> None:
        if plot not in self.available():
            raise InputError(f"These results have no data for the {plot} plot. It needs {cure}.")

    def _reached(self) -> list[str]:
        return [patch for patch, mass in self.results.patch_mass.items() if mass > 0]

    def _normal(self, normal: str | None) -> int:
        """The empty or very thin direction; else the one that keeps the wind, and if possible z, in view."""
        if normal is not None:
            return AXES.index(checks.choice("normal", normal, AXES))
        for patch, kind in self.results.info["boundaries"].items():
            if kind == "empty" and len(self.mesh.patches[patch]):
                return int(np.abs(self.mesh.face_normals[self.mesh.patches[patch][0]]).argmax())
        extent = np.ptp(self.mesh.bounds, axis=0)
        if extent.min() < 0.2 * np.median(extent):
            return int(extent.argmin())
        wind = np.abs(np.nansum(self.results.history["mean_velocity"], axis=0))
        return int(wind[:2].argmin()) if wind.any() else 1

    def _slice(self, axis: int, at: float | Callable[[Array], Array]) -> tuple[Figure, Any, Array, tuple[float, ...]]:
        """Axes that show the solid, and the cell at each pixel."""
        if not callable(at):
            checks.number(f"at, the {AXES[axis]} of the slice,", at, *self.mesh.bounds[:, axis])
        kept = [other for other in range(3) if other != axis]
        low, high = self.mesh.bounds[:, kept]
        ratio = (high - low)[1] / (high - low)[0]
        drawn = float(np.clip(ratio, 0.1, 2))
        counts = int(np.sqrt(PIXELS / drawn)), int(np.sqrt(PIXELS * drawn))
        grid = np.meshgrid(*(a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, counts, strict=True)))
        flat = np.stack(grid, axis=-1).reshape(-1, 2)
        cells = locate_on_host(self.mesh, np.insert(flat, axis, at(flat) if callable(at) else at, axis=1)).reshape(
            grid[0].shape
        )
        width = min(7.5, 6 / drawn)
        figure = _with_margins(width, width * drawn, right=1.25)
        axes, extent = figure.subplots(), (low[0], high[0], low[1], high[1])
        axes.imshow(
            np.ma.masked_where(cells >= 0, np.full(cells.shape, float(SOLID))),
            cmap="gray",
            vmin=0,
            vmax=1,
            extent=extent,
            aspect=drawn / ratio,
            **AS_PIXELS,
        )
        axes.set(xlabel=f"{AXES[kept[0]]} (m)", ylabel=f"{AXES[kept[1]]} (m)")
        return figure, axes, cells, extent


def _add_scale(axes: Any, colours: Any, label: str) -> None:
    """Powers of ten are plain text: Matplotlib's formulas take long to load."""
    plain = {"format": "{x:.0e}"} if isinstance(colours.norm, LogNorm) else {}
    bar = axes.figure.colorbar(colours, label=label, cax=axes.inset_axes((1.02, 0, 0.025, 1)), **plain)
    bar.minorticks_off()


def _with_margins(width: float, height: float, right: float) -> Picture:
    """Round axes of this size, in inches. To have Matplotlib fit the margins would take longer than the drawing."""
    left, bottom, top = 0.95, 0.6, 0.4
    whole = left + width + right, bottom + height + top
    figure = Picture(figsize=whole)
    figure.subplots_adjust(left / whole[0], bottom / whole[1], 1 - right / whole[0], 1 - top / whole[1])
    return figure


def _lines(curves: dict[str, tuple[Array, Array]], style: dict[str, Any] | None = None, **settings: str) -> Figure:
    names = [name if len(name) <= LONGEST_NAME else name[:LONGEST_NAME] + "…" for name in curves][:MOST_NAMES]
    figure = Picture(
        figsize=(6.6 + 0.08 * max(map(len, names)), max(3.8, 0.9 + 0.19 * len(names))), layout="constrained"
    )
    axes = figure.subplots()
    axes.set_prop_cycle(cycler(linestyle=["-", "--", ":"]) * cycler(color=list(TABLEAU_COLORS)))
    lines = [axes.plot(*curve, **(style or {}))[0] for curve in curves.values()][:MOST_NAMES]
    title = f"the first {MOST_NAMES} of {len(curves)}" if len(curves) > MOST_NAMES else None
    with rc_context({"text.parse_math": False}):  # a $ in a name is not a formula
        legend = axes.legend(
            lines, ["name"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, title=title
        )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # Matplotlib would drop a name that starts with an underscore
    axes.set(**settings)
    return figure
