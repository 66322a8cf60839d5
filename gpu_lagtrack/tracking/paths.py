"""The tables in which the kernels record the sampled particles' paths; see ``kernels/paths.h``."""

import numpy as np

from ..backends.base import Backend, Parameters
from ..base.arrays import Array, expand, to_host
from ..base.constants import PATH_COLUMNS
from ..base.ranks import Team
from ..tables.boundaries import BoundaryTables
from .saved_state import SavedState

MOST_SEGMENTS, FEWEST_SEGMENTS = 512, 16  # of one path
ALL_SEGMENTS = 2**20  # of all paths: 32 MB


class Paths:
    """Of ``count`` particles, evenly spread over the ``total`` ids. Every rank has all the tables, and fills some."""

    def __init__(self, count: int, total: int, backend: Backend, team: Team) -> None:
        self.count, self.stride, self.backend, self.team = count, total // max(count, 1), backend, team
        self.segments = int(
            np.clip(2 ** np.floor(np.log2(ALL_SEGMENTS / max(count, 1))), FEWEST_SEGMENTS, MOST_SEGMENTS)
        )
        width = PATH_COLUMNS + backend.features.particle_fields().get("turns", ("", 0))[1]
        self.tables = backend.zeros((count, self.segments + 1, width))
        self.points = backend.zeros(count, np.int64)

    def parameters(self) -> Parameters:
        sizes = {"path_count": self.count, "path_stride": self.stride, "path_segments": self.segments}
        return {"paths": self.tables, "path_points": self.points, "path_width": self.tables.shape[2], **sizes}

    def _of_all_ranks(self) -> tuple[Array, Array]:
        """The rank that has seen the most of a path has all of it."""
        tables, points = to_host(self.tables).copy(), to_host(self.points).copy()
        for other_tables, other_points in self.team.gather((tables, points)):
            further = other_points > points
            tables[further], points[further] = other_tables[further], other_points[further]
        return tables, points

    def save(self, state: SavedState) -> None:
        state.arrays["paths"], state.arrays["path_points"] = self._of_all_ranks()

    def restore(self, state: SavedState) -> None:
        if self.count:
            self.backend.write(self.tables, state.arrays["paths"])
            self.backend.write(self.points, state.arrays["path_points"])

    def rows(self, boundaries: BoundaryTables) -> Array:
        """Of id, time, x, y and z, unwrapped."""
        tables, points = self._of_all_ranks()
        stride = 2 ** np.ceil(np.log2(np.maximum((points - 1) / self.segments, 1)))
        slot, row = expand(
            np.zeros_like(points), np.where(points > 0, np.ceil((points - 1) / stride) + 1, 0).astype(int)
        )
        rows = tables[slot, row]
        positions = boundaries.unwrap(rows[:, 1:PATH_COLUMNS], rows[:, PATH_COLUMNS:].astype(int))
        return np.asarray(np.c_[slot * self.stride, rows[:, 0], boundaries.mesh.from_local(positions)])
