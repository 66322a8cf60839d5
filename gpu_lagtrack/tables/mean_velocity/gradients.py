"""A first gradient of the velocity in each cell, by least squares.

``G[i, j]`` is the change of ``U_i`` along ``x_j``.
"""

import numpy as np

from ...base.arrays import Array, chunks, dot, inverse_and_determinant, norm, rotate, sum_by, sum_of_outer
from ...base.constants import BLIND, LIMITLESS, ROUGH, SETTLED_LOAN
from .stencil import CHUNK, Stencil

MOST_LOANS = 12  # rounds of borrowing, as a neighbour may be blind too; each about halves what is missing


def first_gradients(stencil: Stencil, velocity: Array) -> Array:
    """From the neighbours alone. Exact for a linear field."""
    gradient = np.zeros((len(velocity), 3, 3))
    unknown = np.full((len(stencil.patch), 3), np.nan)
    _solve(stencil, velocity, unknown, np.arange(len(velocity)), gradient)
    return gradient


def add_walls(stencil: Stencil, velocity: Array, gradient: Array, wall_velocity: Array) -> Array:
    """Use the velocity on the boundary faces too, where that is not NaN. Returns the cells that it changes."""
    cells = np.unique(stencil.mesh.owner[stencil.mesh.boundary_faces[~np.isnan(wall_velocity[:, 0])]])
    _solve(stencil, velocity, wall_velocity, cells, gradient)
    return cells


def _solve(stencil: Stencil, velocity: Array, wall_velocity: Array, cells: Array, gradient: Array) -> None:
    mesh = stencil.mesh
    # Nothing changes towards an empty face.
    on_faces = np.where(stencil.is_empty[:, None], velocity[mesh.owner[mesh.boundary_faces]], wall_velocity)
    values = np.r_[stencil.with_ghosts(velocity), on_faces]
    points = np.r_[stencil.centers, mesh.shape.faces["center"][mesh.boundary_faces]]
    blind_cells, projectors = [np.zeros(0, int)], [np.zeros((0, 3, 3))]
    for part in chunks(len(cells), CHUNK):
        ids = cells[part]
        row, face, behind = stencil.sides(ids)
        behind[behind < 0] = len(stencil.centers) + np.searchsorted(mesh.boundary_faces, face[behind < 0])
        known = ~np.isnan(values[behind, 0])
        row, behind, frame = row[known], behind[known], stencil.to_frame[ids]
        step = rotate(frame[row], points[behind] - points[ids][row])
        # These weights make it exact for a parabola on an uneven row of cells.
        weighted = step / np.maximum(dot(step, step) * norm(step), 1e-30)[:, None]
        inverse, blind, projector = _invert(sum_of_outer(row, weighted, step, len(ids)))
        gradient[ids] = sum_of_outer(row, values[behind] - values[ids][row], weighted, len(ids)) @ inverse @ frame
        blind_cells.append(ids[blind])
        projectors.append(stencil.from_frame[ids[blind]] @ projector @ frame[blind])
    _borrow(stencil, np.concatenate(blind_cells), np.concatenate(projectors), gradient)


def _invert(moments: Array) -> tuple[Array, Array, Array]:
    """The inverses; and for those that are blind in some direction, their rows and the projectors onto it."""
    inverse, determinant = inverse_and_determinant(moments)
    blind = determinant <= BLIND * (np.trace(moments, axis1=1, axis2=2) / 3) ** 3
    weight, axes = np.linalg.eigh(moments[blind])
    seen = weight > BLIND * weight[:, 2:]
    inverse[blind] = axes * (seen / np.where(seen, weight, 1))[:, None] @ axes.transpose(0, 2, 1)
    return inverse, blind, axes * ~seen[:, None] @ axes.transpose(0, 2, 1)


def _borrow(stencil: Stencil, cells: Array, projectors: Array, gradient: Array) -> None:
    """A cell in a corner takes from its neighbours' gradients what it cannot see."""
    row, _, behind = stencil.sides(cells)
    row, behind = row[behind >= 0], behind[behind >= 0]
    own, count = gradient[cells], np.bincount(row, minlength=len(cells)).clip(1)
    for _ in range(MOST_LOANS if len(row) else 0):
        theirs = sum_by(row, stencil.with_ghosts(gradient)[behind], len(cells)) / count[:, None, None]
        before, gradient[cells] = gradient[cells], own + theirs @ projectors
        if np.abs(gradient[cells] - before).max() <= SETTLED_LOAN * np.abs(before).max():
            return


def limited(stencil: Stencil, velocity: Array, gradient: Array) -> Array:
    """Beside a jump, scaled down until no inner face gets a velocity beyond those of the cell and its neighbours."""
    mesh, values, factor = stencil.mesh, stencil.with_ghosts(velocity), np.ones(len(velocity))
    for part in chunks(mesh.n_cells, CHUNK):
        ids = np.arange(part.start, part.stop)
        row, face, behind = stencil.sides(ids)
        cell, starts, inner = ids[row], np.searchsorted(row, np.arange(len(ids))), behind[:, None] >= 0
        difference = (values[behind] - values[cell]) * inner
        misfit = difference - rotate(gradient[cell], stencil.centers[behind] - stencil.centers[cell]) * inner
        rough = np.add.reduceat(dot(misfit, misfit) - ROUGH * dot(difference, difference), starts) > 0
        rise = rotate(gradient[cell], mesh.shape.faces["center"][face] - stencil.centers[cell]) * inner
        above, below = (np.maximum.reduceat(sign * difference, starts).clip(0)[row] for sign in (1, -1))
        slack = LIMITLESS * norm(rise)[:, None] + 1e-300
        room = (np.where(rise > 0, above, below) + slack) / np.maximum(np.abs(rise), slack)
        factor[part] = np.where(rough, np.minimum.reduceat(room.min(axis=1), starts).clip(max=1), 1)
    return np.asarray(gradient * factor[:, None, None])
