"""The paths of a few particles, in tables of a fixed size: a full one drops every second point."""

import numpy as np

from ...base.arrays import Array
from ...base.constants import PATH_COLUMNS
from .context import Context, Swarm


def record_points(p: Context, s: Swarm, i: Array, points: Array) -> None:
    if not p.features.recording:
        return
    slot, rest = np.divmod(s.id[i], p.path_stride)
    chosen = (rest == 0) & (slot < p.path_count)
    i, slot, segments = i[chosen], slot[chosen], p.path_segments
    seen = p.path_points[slot]
    p.path_points[slot] += 1
    stride = 2 ** np.ceil(np.log2(np.maximum(seen / segments, 1))).astype(np.int64)
    full = slot[(stride > 1) & (seen == stride // 2 * segments + 1)]
    p.paths[full, : segments // 2 + 1] = p.paths[full, ::2]
    columns = [s.clock[i, None], points[chosen], *([s.turns[i]] if p.path_width > PATH_COLUMNS else [])]
    p.paths[slot, -(-seen // stride)] = np.concatenate(columns, axis=1)
