"""Where each tally lies in the kernels' one array of integers."""

import math
from dataclasses import dataclass

import numpy as np

from ..backends.base import Backend
from ..base import checks
from ..base.arrays import Array, to_host
from ..base.constants import (
    AGE_BINS,
    AGE_BITS,
    BATCHES,
    CELL_SCALE,
    EXIT_COLUMNS,
    EXIT_SCALE,
    FIRST_AGE_OCTAVE,
    MOTION_COLUMNS,
)
from ..base.exact_sums import to_float, to_integers
from ..base.ranks import Team
from ..mesh.mesh import Mesh
from ..problem.tally import Tally
from .saved_state import SavedState


@dataclass(frozen=True)
class Units:
    """Powers of two near the run's own scales, so that fixed point loses nothing that matters."""

    mass: float
    time: float
    speed: float
    length: float

    @classmethod
    def near(cls, *scales: float) -> "Units":
        return cls(*(2.0 ** math.ceil(math.log2(scale)) for scale in scales))


class TallyArrays:
    def __init__(
        self,
        mesh: Mesh,
        tally: Tally | None,
        sources: int,
        size_classes: int,
        units: Units,
        backend: Backend,
        team: Team,
    ) -> None:
        self.mesh, self.tally, self.units, self.backend, self.team = mesh, tally, units, backend, team
        groups = 0 if tally is None else sources if tally.per_source else 1
        self.shapes = {
            "cells": (groups, mesh.n_cells, BATCHES + MOTION_COLUMNS * bool(tally and tally.motion)),
            "exits": (len(mesh.boundary_faces), EXIT_COLUMNS),
            "ages": (len(mesh.patches), AGE_BINS),
            "sizes": (len(mesh.patches), size_classes),
            "decayed": (1,),
            "expected": (len(mesh.boundary_faces),),  # deposit, less the real one
            "bounces": (len(mesh.patches),),  # not 0 once an inertial particle has met it as a mirror
        }
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()]).tolist()
        self.spans = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=False))
        checks.fits_in_memory("The tallies", 16 * ends[-1], "Turn off per_source or motion.", backend.free_memory())
        self.low, self.high = (backend.zeros(ends[-1], np.uint64) for _ in range(2))

    def parameters(self) -> dict[str, object]:
        groups, cells, columns = self.shapes["cells"]
        tally = self.tally or Tally()
        return {
            "low": self.low,
            "high": self.high,
            "tally_start": -1e300 if tally.start is None else tally.start,
            "tally_end": 1e300 if tally.end is None else tally.end,
            "per_mass": 1 / self.units.mass,
            "per_time": 1 / self.units.time,
            "per_speed": 1 / self.units.speed,
            "source_stride": cells * columns * (groups > 1),
            **{f"{name}_at": self.spans[name].start for name in list(self.spans)[1:]},
        }

    def save(self, state: SavedState) -> None:
        state.arrays["low"], state.arrays["high"] = self._words(self.team)

    def restore(self, state: SavedState) -> None:
        for words, name in (self.low, "low"), (self.high, "high"):
            saved = state.arrays[name]  # later tallies, which an earlier release lacked, start from 0
            self.backend.write(words[: len(saved)], saved * np.uint64(self.team.rank == 0))

    def _words(self, team: Team, span: slice = slice(None)) -> tuple[Array, Array]:
        return team.sum_wide(to_host(self.low[span]), to_host(self.high[span]))

    def read(self, name: str) -> Array:
        """One tally, summed over the ranks, in its fixed-point units."""
        return to_float(*self._words(self.team, self.spans[name])).reshape(self.shapes[name])

    def sample_spans(self, probe_cells: Array) -> Array:
        """For ``local_sums``: the mass out of each patch, then the residence at each probe."""
        (groups, _, columns), patches = self.shapes["cells"], len(self.mesh.patches)
        starts = np.r_[self.spans["ages"].start + AGE_BINS * np.arange(patches), probe_cells * columns]
        return np.column_stack([starts, np.repeat([(AGE_BINS, 1), (BATCHES, groups)], [patches, len(probe_cells)], 0)])

    def local_sums(self, spans: Array) -> Array:
        """Of this rank, as Python integers."""
        sums = self.backend.empty((len(spans), 2), np.uint64)
        self.backend.run("sum_tallies", self.parameters(), {}, {"count": len(spans), "spans": spans, "sums": sums})
        return to_integers(*to_host(sums).T)

    def period(self, start: float, now: Array | float) -> Array:
        """How much of the averaging period has passed by each time."""
        tally = self.tally or Tally()
        begin = start if tally.start is None else max(tally.start, start)
        return np.maximum(np.minimum(now, math.inf if tally.end is None else tally.end) - begin, 0)

    def cell_fields(self, period: float) -> dict[str, Array]:
        if self.tally is None:
            return {}
        sums, units = self.read("cells"), self.units
        scale = units.mass * units.time / CELL_SCALE / (self.mesh.cell_volumes * (period or math.inf))
        fields = self._averages(sums.sum(axis=0), scale)
        if self.tally.per_source:
            each = self._averages(sums, scale)
            fields.update({f"{name}_by_source": values for name, values in each.items()})
        return fields

    def _averages(self, sums: Array, scale: Array) -> dict[str, Array]:
        batches = sums[..., :BATCHES]
        total = batches.sum(axis=-1)
        spread, is_reached = np.zeros_like(total), total > 0
        spread[is_reached] = batches[is_reached].std(axis=-1, ddof=1)
        fields = {"concentration": total * scale, "concentration_error": spread * math.sqrt(BATCHES) * scale}
        if sums.shape[-1] > BATCHES:
            means = sums[..., BATCHES:] / np.where(total > 0, total, np.nan)[..., None]
            v = means[..., :3]
            products = np.concatenate([v * v, v * np.roll(v, -1, axis=-1)], axis=-1)
            fields["velocity"] = v * self.units.speed
            fields["velocity_covariance"] = (means[..., 3:9] - products) * self.units.speed**2
            fields["age"] = means[..., 9] * self.units.time
        return fields

    def face_fields(self, is_open: Array) -> dict[str, Array]:
        """For each boundary face, what left through it or stayed on it."""
        count, mass, first, second = self.read("exits").T
        divisor = np.where(mass > 0, mass, np.nan)
        return {
            "count": count.astype(np.int64),
            "mass": mass * self.kilograms,
            "deposition": (mass + self.read("expected")).clip(0) * ~is_open * self.kilograms,
            "mean_age": first / divisor * self.units.time,
            "age_deviation": np.sqrt((second / divisor - (first / divisor) ** 2).clip(0)) * self.units.time,
        }

    @property
    def kilograms(self) -> float:
        """The mass of one fixed-point unit in the boundary tallies."""
        return self.units.mass / EXIT_SCALE

    def age_edges(self) -> Array:
        octave, step = np.divmod(np.arange(AGE_BINS + 1), 2**AGE_BITS)
        edges: Array = self.units.time * 2.0 ** (octave + FIRST_AGE_OCTAVE) * (1 + step / 2**AGE_BITS)
        edges[0] = 0
        return edges
