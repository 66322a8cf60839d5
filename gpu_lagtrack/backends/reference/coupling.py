"""Where particles land on the other side of a coupling, whose faces do not match this side's."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, cross, dot, expand, norm
from ...base.constants import OFF_OUTLINE
from .context import Context


class Landing(NamedTuple):
    point: Array
    normal: Array
    gauge: Array  # the least of any face, for the point before it was moved: 0 at its centre, and 1 on its outline
    cell: Array


def landing_of(p: Context, boundary: Array, points: Array) -> Landing:
    first, ends = p.boundary["twin"][boundary], np.flatnonzero(p.facing["face"] < 0)
    row, place = expand(first, ends[np.searchsorted(ends, first)] - first)
    faces = p.facing["face"][place]
    center, normal = p.faces["center"][faces], p.faces["normal"][faces]
    arm = points[row] - center
    arm -= dot(arm, normal)[:, None] * normal
    fan, gauge = p.shape.fans(faces), np.zeros(len(faces))
    outward = cross(fan.end - fan.start, normal[fan.row])
    edge = dot(fan.start - fan.center, outward)
    np.maximum.at(gauge, fan.row, dot(arm[fan.row], outward) / np.where(edge > 0, edge, np.inf))
    miss = np.where(gauge > 1, norm(arm) * (1 - 1 / np.maximum(gauge, 1)), gauge - 1)
    order = np.lexsort((miss, row))
    found, nearest = np.unique(row[order], return_index=True)
    best, count = order[nearest], len(points)
    landing = Landing(points.copy(), points.copy(), np.full(count, np.inf), np.zeros(count, np.int32))
    landing.point[found] = center[best] + (1 / np.maximum(gauge[best] * OFF_OUTLINE, 1))[:, None] * arm[best]
    landing.normal[found] = normal[best]
    np.minimum.at(landing.gauge, row, gauge)
    landing.cell[found] = p.facing["cell"][place[best]]
    return landing
