"""Where segments leave their cells: the plane test, and the triangle test on all faces."""

import numpy as np

from ...base.arrays import Array, chunks, norm
from ...base.constants import JUST_LEFT, LEAST_DEPTH, NO_LINK, PULL_GROWTH, PULLS
from ...base.float32 import madd, single
from ...mesh.cores import plane_values
from .context import Context


def in_core(p: Context, cells: Array, points: Array) -> Array:
    record = p.cells[cells]
    highest = plane_values(record, points - record["anchor"]).max(axis=1)
    return np.asarray((highest < 1) & (record["steepness"] >= 0))


def reach_of(p: Context, cells: Array, vectors: Array) -> Array:
    """Lengths in half-widths of the cells."""
    return np.asarray(np.abs(plane_values(p.cells[cells], vectors)).max(axis=1))


def by_planes(p: Context, cells: Array, start: Array, end: Array) -> tuple[Array, Array, Array, Array]:
    """Whether the verdict is clear; the link and the fraction if so; and the length in half-widths."""
    record, rows = p.cells[cells], np.arange(len(cells))
    gap, rate = 1 - plane_values(record, start - record["anchor"]), plane_values(record, end - start)
    thickness = record["thickness"]
    with np.errstate(over="ignore", invalid="ignore"):
        per_rate = 1 / np.maximum(rate, 1e-30)
        through = np.maximum(gap + thickness + thickness, LEAST_DEPTH) * per_rate
        slot, until = through.argmin(axis=1), through.min(axis=1).clip(max=1)
        reached = until[:, None] * rate >= gap
        fraction = ((gap + thickness) * per_rate)[rows, slot].clip(0)
    steep = record["steepness"] * np.abs(single(end - start)).sum(axis=1)
    grazed = (gap <= 0) & (madd(thickness, steep[:, None], rate) >= 0)
    touched = np.count_nonzero(reached | grazed, axis=1)
    link = record["link"][rows, slot]
    stays, leaves = (touched == 0) & (until == 1), (touched == 1) & (until < 1) & (link != NO_LINK)
    clear = (stays | leaves) & (record["steepness"] >= 0)
    return clear, np.where(leaves, link, NO_LINK), np.where(leaves, fraction, 1), np.abs(rate).max(axis=1)


def pull(attempt: Array | int) -> Array:
    """The share of the way to the anchor by which a start moves."""
    return np.asarray(2.0 ** (PULL_GROWTH * (attempt - (PULLS - 1))))


def by_triangles(p: Context, cells: Array, start: Array, end: Array, slack: Array) -> tuple[Array, Array, Array]:
    """Link, fraction (negative on failure) and corner. Moves ``start`` inward where the line misses."""
    link, fraction, corner = (
        np.full(len(cells), NO_LINK),
        np.full(len(cells), -1.0),
        np.zeros(len(cells), int),
    )
    for attempt in range(PULLS + 1):
        pending = np.flatnonzero(fraction < 0)
        for part in chunks(len(pending), 2048):
            i = pending[part]
            record = p.cells[cells[i]]
            if attempt:
                start[i] += pull(attempt - 1) * (record["anchor"] - start[i])
            length = norm(end[i] - start[i])
            usable = length > p.tolerance
            if attempt == PULLS:
                fraction[i[~usable]] = 1
            i, length, size = i[usable], length[usable], record["size"][usable]
            if not len(i):
                continue
            met = p.shape.crossings(cells[i], size, start[i], end[i] - start[i])
            has_exit = np.isfinite(met.exit_ahead)
            inside = has_exit & (met.exit_ahead <= met.entry_ahead)
            just_left = ~inside & (met.exit_behind < met.entry_ahead)
            back = just_left & (met.exit_behind * length <= JUST_LEFT * size)
            onward = inside | (~just_left & has_exit & (met.entry_ahead <= 1))
            t = np.where(back, -met.exit_behind, met.exit_ahead)
            leaves = (back | onward) & ((1 - t) * length > slack[i])
            side, corner[i] = np.where(back[:, None], met.behind, met.ahead).T
            link[i] = np.where(leaves, p.sides["link"][side], NO_LINK)
            fraction[i] = np.select([leaves, back | onward], [np.maximum(t, 0), 1], -1)
    return link, fraction, corner
