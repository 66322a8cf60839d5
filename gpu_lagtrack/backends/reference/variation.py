"""How the mean velocity varies inside a cell, and where in the cell a sub-step takes it from."""

import numpy as np

from ...base.arrays import Array, dot
from ...base.constants import CURVED_TRIES, MOST_SLIDE, SLOPED_TRIES
from ...base.float32 import madd
from ...mesh.cores import plane_values
from .context import Context, Mode, Swarm


def _variation_at(records: Array, arm: Array) -> Array:
    gradient, arm = records["gradient"].reshape(-1, 3, 3), arm[:, None]
    if arm.dtype == np.float32:
        x, y, z = np.moveaxis(arm, 2, 0)
        return madd(gradient[..., 0], x, madd(gradient[..., 1], y, gradient[..., 2] * z))
    curvature = records["curvature"].reshape(-1, 3, 6)
    squares, products = arm * arm, arm * np.roll(arm, -1, axis=2)
    return np.asarray(dot(gradient, arm) + dot(curvature[..., :3], squares) + dot(curvature[..., 3:], products))


def arm_to(p: Context, cells: Array, points: Array) -> Array:
    return np.asarray(points - p.cells["anchor"][cells], p.real)


def offset_at(p: Context, cells: Array, arm: Array, clock: Array, delay: Array) -> Array:
    now = _variation_at(p.variation[cells], arm)
    if not p.features.unsteady:
        return now
    span = p.frame_end - p.frame_start
    later = (delay * p.real(1 / span))[:, None]
    share = ((clock - p.frame_start) / span).astype(p.real)[:, None] + later
    trend = (p.next_flow["mean"][cells] - p.flow["mean"][cells]).astype(p.real)
    return np.asarray(now + share * (_variation_at(p.next_variation[cells], arm) - now) + later * trend)


def offset_in(p: Context, cells: Array, points: Array, clock: Array) -> Array:
    """The mean velocity at some points, less that at their cells' anchors."""
    if not p.features.degree:
        return np.zeros_like(points)
    return offset_at(p, cells, arm_to(p, cells, points), clock, np.zeros(len(cells), p.real)).astype(np.float64)


def longest_substep(p: Context, cells: Array) -> Array:
    return np.asarray(np.minimum(p.variation["longest"][cells], p.next_variation["longest"][cells]))


def _share_inside(record: Array, start: Array, segment: Array, slides: Array) -> Array:
    gaps, rates = (1 - plane_values(record, start) + record["thickness"]).clip(0), plane_values(record, segment)
    gap, rate = np.ones((2, len(record)), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for own_gap, own_rate in zip(gaps.T, rates.T, strict=True):
            nearer = own_gap * rate < gap * own_rate
            gap, rate = np.where(nearer, own_gap, gap), np.where(nearer, own_rate, rate)
    reach = np.abs(rates).max(axis=1).clip(1e-30)
    near = np.minimum(np.where(slides, MOST_SLIDE, 1).astype(np.float32), reach)
    return np.where(~slides & (record["steepness"] >= 0), gap / rate, near / reach)


def take_mean_from_middle(p: Context, s: Swarm, i: Array, carry: Array) -> None:
    """Of the partner's segment. ``carry`` is how far the target moves for each unit of mean velocity."""
    cells, record, slides = s.cell[i], p.cells[s.cell[i]], s.mode[i] == Mode.UNSPLIT
    start, first_segment = arm_to(p, cells, s.partner[i]), (s.target[i] - s.partner[i]).astype(p.real)
    offset = first_offset = s.offset[i].astype(p.real)
    for _ in range(CURVED_TRIES if p.features.degree == 2 else SLOPED_TRIES):
        segment = first_segment + carry.astype(p.real)[:, None] * (offset - first_offset)
        half = (0.5 * _share_inside(record, start, segment, slides)).astype(p.real)
        offset = offset_at(p, cells, start + half[:, None] * segment, s.clock[i], half * s.span[i].astype(p.real))
    s.target[i] += carry[:, None] * (offset - s.offset[i])
    s.offset[i], s.ramp[i] = offset, 2 * (offset - first_offset)
