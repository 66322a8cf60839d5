"""Samples in time of the cloud, the outflow, the probes and a few trajectories.

A sample is exact integers, so the shares of ranks and of batches add up to the same bits.
"""

import numpy as np

from ..base.arrays import Array, to_host
from ..base.cloud_sums import COUNT, FIRST, MASS, PRODUCTS, SECOND
from ..base.constants import CELL_SCALE, CLOUD_SUMS, LIMBS, PATH_COLUMNS
from ..base.exact_sums import FRACTION_BITS, exact_totals
from ..problem.sources import outside_error
from .engine import Engine
from .saved_state import SavedState


class History:
    def __init__(self, engine: Engine, trajectories: int) -> None:
        self.engine, self.trajectories = engine, min(trajectories, engine.total)
        probes = engine.problem.tally.probes if engine.problem.tally else {}
        points = np.array(list(probes.values()), np.float64).reshape(-1, 3)
        self.probe_cells = cells = engine.geometry.locate(points - engine.mesh.origin)
        for row in np.flatnonzero(cells < 0)[:1]:
            raise outside_error(engine.mesh, points[[row]], cells[[row]], f"Probe '{list(probes)[row]}' at")
        self._spans = engine.backend.upload(engine.tallies.sample_spans(cells))
        self.samples: dict[float, Array] = {}
        self.earlier_batches = np.zeros(len(engine.mesh.patches) + len(probes), object)
        self.tracks: list[Array] = []  # rows of id, time, x, y, z
        self.last_time = -np.inf

    def save(self, state: SavedState) -> None:
        state.values["samples"] = [[time, sample.tolist()] for time, sample in self.samples.items()]
        state.values["earlier_batches"] = self.earlier_batches.tolist()
        state.values["last_sample"] = float(self.last_time)
        state.arrays["tracks"] = np.concatenate([np.zeros((0, 5)), *self.tracks])

    def restore(self, state: SavedState) -> None:
        self.samples = {time: np.array(sample, object) for time, sample in state.values["samples"]}
        self.earlier_batches = np.array(state.values["earlier_batches"], object)
        self.last_time = state.values["last_sample"]
        self.tracks = [state.arrays["tracks"]]

    def _look(self, time: float) -> tuple[Array, Array]:
        """This rank's sums over its active particles, and its rows of ``tracks``. It takes one launch a block."""
        engine, stride = self.engine, self.engine.total // max(self.trajectories, 1)
        engine.mover.settle()
        limbs = engine.backend.zeros((len(engine.store.blocks), CLOUD_SUMS, LIMBS), np.int64)
        table = engine.backend.zeros((self.trajectories, PATH_COLUMNS))
        job = {"track_stride": stride, "track_count": self.trajectories, "per_length": 1 / engine.tallies.units.length}
        for number, block in enumerate(engine.store.blocks):
            engine.run_job("sum_cloud", block, sums=limbs[number], tracks=table, **job)
        sums, table = exact_totals(to_host(limbs)).sum(axis=0), to_host(table)
        sums[COUNT] >>= FRACTION_BITS
        slots = np.flatnonzero(table[:, 0])
        return sums, np.c_[slots * stride, np.full(len(slots), time), engine.mesh.from_local(table[slots, 1:])]

    def cloud_sums(self) -> Array:
        return self._look(0.0)[0]

    def running_sums(self) -> Array:
        return self.engine.team.sum(self.engine.tallies.local_sums(self._spans))

    def record(self, time: float) -> None:
        if time == self.last_time:
            return
        sums, tracks = self._look(time)
        sample = np.r_[self.engine.team.sum(sums), self.running_sums() - self.earlier_batches]
        self.samples[time] = self.samples.get(time, 0) + sample
        self.last_time = time
        if self.trajectories:
            self.tracks += self.engine.team.gather(tracks)

    def start_batch(self) -> None:
        self.earlier_batches, self.last_time = self.running_sums(), -np.inf

    def _trajectories(self, now: float) -> Array:
        """The recorded paths, with the particles' own positions at the samples and now in place of their partners'."""
        engine = self.engine
        present = engine.team.gather(self._look(now)[1]) if engine.paths.count else []
        parts = [engine.paths.rows(engine.boundaries), *self.tracks, *present]
        tracks = np.concatenate(parts)
        tracks = tracks[np.lexsort((tracks[:, 1], tracks[:, 0]))]
        is_first = np.diff(tracks[:, 0], prepend=-1) != 0
        is_last_at_its_time = np.diff(tracks[:, :2], axis=0, append=[[-1, 0]]).any(axis=1)
        return np.asarray(
            tracks[is_last_at_its_time | (is_first & (tracks[:, 1:] != np.roll(tracks[:, 1:], -1, axis=0)).any(axis=1))]
        )

    def arrays(self, now: float) -> dict[str, Array]:
        engine, units = self.engine, self.engine.tallies.units
        times, patches = np.array(list(self.samples)), len(engine.mesh.patches)
        table = np.array(list(self.samples.values()), object).reshape(
            len(times), CLOUD_SUMS + len(self.earlier_batches)
        )
        mass, first = table[:, MASS, None], table[:, FIRST:SECOND]
        left, right = np.array(PRODUCTS).T

        def ratio(top: Array, bottom: Array) -> Array:
            return np.where(bottom == 0, np.nan, (top / np.where(bottom == 0, 1, bottom)).astype(float))

        scale = np.repeat([units.length, units.speed], 3)
        mean = ratio(first, mass) * scale
        spread = (
            ratio(table[:, SECOND:CLOUD_SUMS] * mass - first[:, left] * first[:, right], mass**2)
            * scale[left]
            * scale[right]
        )
        residence = np.diff(table[:, CLOUD_SUMS + patches :], axis=0, prepend=0).astype(float)
        periods = np.diff(engine.tallies.period(engine.problem.start, times), prepend=0)[:, None]
        volumes = engine.mesh.cell_volumes[self.probe_cells]
        tracks = self._trajectories(now)
        return {
            "history/time": times,
            "history/active": table[:, COUNT].astype(np.int64),
            "history/mass": table[:, MASS].astype(float) * units.mass / 2**FRACTION_BITS,
            "history/mean_position": engine.mesh.from_local(mean[:, :3]),
            "history/mean_velocity": mean[:, 3:],
            "history/position_covariance": spread[:, :6],
            "history/velocity_covariance": spread[:, 6:12],
            "history/position_velocity_covariance": spread[:, 12:],
            "history/patch_mass": table[:, CLOUD_SUMS : CLOUD_SUMS + patches].astype(float) * engine.tallies.kilograms,
            "history/probes": residence
            * (units.mass * units.time / CELL_SCALE)
            / np.where(periods > 0, periods, np.nan)
            / volumes,
            "probes/cell": self.probe_cells,
            "trajectories/id": tracks[:, 0].astype(np.int64),
            "trajectories/time": tracks[:, 1],
            "trajectories/position": tracks[:, 2:],
        }
