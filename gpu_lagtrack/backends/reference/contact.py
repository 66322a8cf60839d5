"""A sphere touches a wall one radius before its centre does, and a Brownian path may touch one within a sub-step."""

import numpy as np

from ...base.arrays import Array, cross, dot, expand, norm
from ...base.constants import FIRST_BOUNDARY, FREE_HOPS, NEAR_WALLS, NEGLIGIBLE, NEGLIGIBLE_DIAMETER, OVERHANG, UNLIKELY
from ...base.layout import Kind, State
from ...mesh.orientation import next_corner
from .boundary import draw_uniform, finish, rule_of
from .context import Context, Mode, Swarm


class Contact:
    """The planes that spheres' centres are on when they touch the k-th wall near their cells. ``i``: those with one."""

    def __init__(self, p: Context, s: Swarm, i: Array, k: int) -> None:
        boundary = p.near_walls[p.flow["walls"][s.cell[i]], k]
        self.i, boundary = i[boundary >= 0], boundary[boundary >= 0]
        face = p.faces[p.boundary["face"][boundary]]
        self.first, self.count = face["first"], face["count"]
        self.link, self.center, self.normal = FIRST_BOUNDARY - boundary, face["center"], face["normal"]
        self.radius, self.width = 0.5 * s.diameter[self.i], p.boundary["width"][boundary].astype(np.float64)
        self.is_sure = (rule_of(p, self.link)["kind"] == Kind.STICK) & (p.friction[boundary] == 0)

    def gap(self, points: Array) -> Array:
        return np.asarray(dot(self.center - points, self.normal) - self.radius)

    def covers(self, points: Array) -> Array:
        arm = points - self.center
        return np.asarray(dot(arm, arm) - dot(arm, self.normal) ** 2 <= self.width**2)

    def is_over(self, p: Context, points: Array) -> Array:
        row, corner = expand(self.first, self.count)
        following = next_corner(self.first[row], self.count[row], corner)
        start, end = p.points[p.corners[corner]], p.points[p.corners[following]]
        outward = cross(end - start, self.normal[row])
        beyond = dot(points[row] - start, outward) > (OVERHANG * self.radius[row] + p.tolerance) * norm(outward)
        return np.asarray(np.bincount(row[beyond], minlength=len(points)) == 0)


def exit_by_contact(p: Context, s: Swarm, i: Array) -> None:
    """End the partners' segments where the spheres would touch a wall, if that comes before the exit."""
    large = s.diameter[i] >= NEGLIGIBLE_DIAMETER * p.cells["size"][s.cell[i]].astype(np.float64)
    i = i[large & (s.fruitless_hops[i] < FREE_HOPS) & (s.state[i] == State.ACTIVE)]
    touched = [i[:0]]
    for k in range(NEAR_WALLS if len(i) else 0):
        contact = Contact(p, s, i, k)
        j = contact.i
        before, after = contact.gap(s.partner[j]), contact.gap(s.target[j])
        touches = (before >= -contact.radius - p.tolerance) & (
            ((before < 0) & contact.is_sure) | (after < before.clip(max=0))
        )
        fraction = np.divide(before, before - after, out=np.zeros(len(j)), where=touches & (before > 0))
        touches &= (fraction <= s.fraction[j]) & contact.is_over(
            p, s.partner[j] + fraction[:, None] * (s.target[j] - s.partner[j])
        )
        s.fraction[j[touches]], s.link[j[touches]], s.corner[j[touches]] = fraction[touches], contact.link[touches], -1
        touched.append(j[touches])
    i = np.unique(np.concatenate(touched))
    s.fruitless_hops[i] += (s.mode[i] == Mode.TRACKING) & (s.fraction[i] * s.reach[i] < NEGLIGIBLE)


def diffuse_to_wall(p: Context, s: Swarm, i: Array, previous: Array, h: Array) -> None:
    """Deposit the particles whose Brownian path from ``previous`` touched a wall."""
    spread = np.maximum(s.thermal[i] * s.stokes[i] * (h - 2 * s.stokes[i]).clip(0), 1e-300)
    for k in range(NEAR_WALLS):
        contact = Contact(p, s, i[(h > 0) & (s.state[i] == State.ACTIVE)], k)
        j, rows = contact.i, np.searchsorted(i, contact.i)
        before, after = contact.gap(previous[rows]), contact.gap(s.position[j])
        with np.errstate(over="ignore"):
            exponent = before.clip(0) * after.clip(0) / spread[rows]
        hits = contact.is_sure & (exponent <= UNLIKELY) & (before >= -contact.width) & contact.covers(s.position[j])
        hits[hits] = draw_uniform(p, s, j[hits]) < np.exp(-exponent[hits])
        s.partner[j[hits]] = s.target[j[hits]] = (s.position[j] + after[:, None] * contact.normal)[hits]
        s.link[j[hits]] = contact.link[hits]
        finish(p, s, j[hits], State.DEPOSITED)
