"""Samples in time of the cloud, the outflow, the probes and a few trajectories.

A sample is exact integers, so the shares of ranks and of batches add up to the same bits.
"""

import numpy as np

from ..base.arrays import Array, to_host
from ..base.constants import CELL_SCALE
from ..base.exact_sums import FRACTION_BITS, exact_sum
from ..problem.sources import locate_all
from .engine import Engine
from .particle_blocks import select, size_of
from .particles import columns
from .saved_state import SavedState

# Sums over the cloud: count, mass, mass lost to decay; mass times x, u, xx, uu and xu.
PAIRS = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
PRODUCTS = [*PAIRS, *((a + 3, b + 3) for a, b in PAIRS), (0, 3), (1, 4), (2, 5)]
COUNT, MASS, DECAYED, FIRST = range(4)
SECOND = FIRST + 6
CLOUD_SUMS = SECOND + len(PRODUCTS)


class History:
    def __init__(self, engine: Engine, trajectories: int) -> None:
        self.engine, self.trajectories = engine, min(trajectories, engine.total)
        probes = engine.problem.tally.probes if engine.problem.tally else {}
        self.probe_cells = np.array(
            [locate_all(engine.mesh, np.array([at]), f"Probe '{name}' at")[0] for name, at in probes.items()], int
        )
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

    def cloud_sums(self, moments: bool = True) -> Array:
        """Of this rank's active particles."""
        engine, units = self.engine, self.engine.tallies.units
        sums = np.zeros(CLOUD_SUMS, object)
        for block in engine.active_blocks():
            mass = block["mass_now"] / units.mass
            sums[:FIRST] += np.array(
                [size_of(block), exact_sum(mass), exact_sum(block["mass"] / units.mass - mass)], object
            )
            if not moments:
                continue
            position = block["position"]
            if "turns" in block:
                position = engine.backend.upload(
                    engine.boundaries.unwrap(to_host(position).T, to_host(block["turns"]).T).T
                )
            state = [*(position / units.length), *(block["velocity"] / units.speed)]
            terms = [*state, *(state[a] * state[b] for a, b in PRODUCTS)]
            sums[FIRST:] += np.array([exact_sum(mass * term) for term in terms], object)
        return sums

    def running_sums(self) -> Array:
        return self.engine.team.sum(self.engine.tallies.local_sums(self.probe_cells))

    def record(self, time: float) -> None:
        if time == self.last_time:
            return
        sample = np.r_[self.engine.team.sum(self.cloud_sums()), self.running_sums() - self.earlier_batches]
        self.samples[time] = self.samples.get(time, 0) + sample
        self.last_time = time
        if self.trajectories:
            self.tracks += [rows for part in self.engine.team.gather(self._track_points(time)) for rows in part]

    def start_batch(self) -> None:
        self.earlier_batches, self.last_time = self.running_sums(), -np.inf

    def _track_points(self, time: float) -> list[Array]:
        stride, parts = self.engine.total // self.trajectories, []
        for block in self.engine.active_blocks():
            rows = np.flatnonzero((block["id"] % stride == 0) & (block["id"] < stride * self.trajectories))
            named = columns(self.engine, select(block, rows))
            position = named.get("unwrapped_position", named["position"])
            parts.append(np.c_[named["id"], np.full(len(rows), time), position])
        return parts

    def _trajectories(self, now: float) -> Array:
        """The recorded paths, with the particles' own positions at the samples and now in place of their partners'."""
        engine = self.engine
        present = engine.team.gather(self._track_points(now)) if engine.paths.count else []
        parts = [engine.paths.rows(engine.boundaries), *self.tracks, *(rows for part in present for rows in part)]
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
