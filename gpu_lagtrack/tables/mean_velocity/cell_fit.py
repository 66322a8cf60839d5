"""Fit a polynomial in each cell to the flow through its faces.

The work is done in each cell's own frame, where it is about a cube, so one set of weights suits every shape. The
unknowns are the change to the first guess: a field that fits already keeps its bits.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, chunks, cross, dot, norm, outer, rotate, unit
from ...base.constants import (
    CURVATURE_WEIGHT,
    EXACT_WEIGHT,
    FLUX_WEIGHT,
    KINK,
    SMALL_CURVATURE,
    SMALL_SLOPE,
    WRAPPED_WEIGHT,
    WRAPPING,
)
from .faces import FaceFlow
from .stencil import Stencil

SQUARES = np.array([(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]).T  # the order of the quadratic terms


class Polynomials(NamedTuple):
    """``U = value + gradient r + curvature (xx, yy, zz, xy, yz, xz)``, where r runs from the cell's anchor."""

    value: Array
    gradient: Array
    curvature: Array | None
    rate: Array  # a bound on how fast a particle's velocity changes, relative to itself (1/s)

    def at(self, cells: Array, arms: Array) -> Array:
        velocity: Array = self.value[cells] + rotate(self.gradient[cells], arms)
        if self.curvature is None:
            return velocity
        return np.asarray(velocity + (self.curvature[cells] * _squares(arms, arms)[:, None]).sum(axis=2))


class Fit:
    """``closed`` marks the faces that nothing flows through. Without ``through``, only those are fitted."""

    def __init__(self, stencil: Stencil, degree: int, closed: Array, through: FaceFlow | None) -> None:
        self.stencil, self.degree, self.closed, self.through = stencil, degree, closed, through

    def __call__(self, velocity: Array, gradient: Array) -> Polynomials:
        mesh = self.stencil.mesh
        counts = np.diff(mesh.shape.first_side)
        curvature = np.zeros((mesh.n_cells, 3, 6)) if self.degree == 2 else None
        fitted = Polynomials(np.zeros_like(velocity), np.zeros_like(gradient), curvature, np.zeros(mesh.n_cells))
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for part in chunks(len(alike), max(1, 6000 // (int(count) * self.degree**2))):
                ids = alike[part]
                for whole, values in zip(
                    fitted, self._cells(ids, int(count), velocity[ids], gradient[ids]), strict=True
                ):
                    if whole is not None:
                        whole[ids] = values
        return fitted

    def _cells(self, ids: Array, count: int, velocity: Array, gradient: Array) -> Polynomials:
        """For cells with equally many faces."""
        mesh, frame = self.stencil.mesh, self.stencil.to_frame[ids]
        back, anchor = self.stencil.from_frame[ids], mesh.cells["anchor"][ids]
        value = velocity + rotate(gradient, anchor - mesh.local_centers[ids])
        sides = _Sides(self.stencil, ids, count, frame, back)
        misfit, excess = self._misfit(ids, sides, value, gradient)
        framed = frame @ gradient @ back
        speed = np.abs(rotate(frame, value)).sum(axis=1) + np.abs(framed).sum(axis=(1, 2))
        change = np.zeros((len(ids), 3, 4 if self.degree == 1 else 10))
        if (np.maximum(np.abs(misfit).max(axis=(1, 2)), np.abs(excess)) > 1e-12 * speed).any():
            change = self._solve(sides, misfit, excess)
        gradient = gradient + back @ change[..., 1:4] @ frame
        rate = np.sqrt(((framed + change[..., 1:4]) ** 2).sum(axis=(1, 2)))
        curvature = None
        if self.degree == 2:
            rate += 2 * np.sqrt((change[..., 4:] ** 2).sum(axis=(1, 2)))
            first, second = frame[:, SQUARES[0]], frame[:, SQUARES[1]]
            expanded = _squares(first, second) + _squares(second, first) * (SQUARES[0] != SQUARES[1])
            curvature = back @ change[..., 4:] @ expanded
        return Polynomials(value + rotate(back, change[..., 0]), gradient, curvature, rate)

    def _misfit(self, ids: Array, sides: "_Sides", value: Array, gradient: Array) -> tuple[Array, Array]:
        """What the first guess lacks: of each side's normal velocity, row by row; and of the divergence."""
        slope = sides.true_normal @ gradient
        speed = dot(sides.true_normal, value[:, None]) + dot(slope, sides.true_arm)
        if self.through is None:
            wanted = ~self.closed[sides.face]
            speed, slope, excess = speed * wanted - speed, slope * wanted[..., None] - slope, np.zeros(len(ids))
        else:
            flux = self.through.flux[sides.face] * sides.sign
            speed = flux / np.maximum(sides.true_area, 1e-300) - speed
            slope = self.through.slope[sides.face] * sides.sign[..., None] - slope
            excess = flux.sum(axis=1) / self.stencil.mesh.cell_volumes[ids] - np.trace(gradient, axis1=1, axis2=2)
        slope = slope @ sides.back
        misfit = np.zeros((*speed.shape, 3 * self.degree))
        misfit[..., :3] = np.stack([speed, dot(slope, sides.first), dot(slope, sides.second)], axis=2)
        if self.through is not None and self.through.bends is not None:
            bend = self.through.bends.at(sides.face) * (sides.sign * ~self.closed[sides.face])[..., None, None]
            first, second = (along @ sides.back.transpose(0, 2, 1) for along in (sides.first, sides.second))
            for row, (a, b) in enumerate([(2 * first, second), (first, first), (second, second)], 3):
                misfit[..., row] = dot(a, rotate(bend, b))
        return misfit * sides.per_stretch[..., None], excess

    def _solve(self, sides: "_Sides", misfit: Array, excess: Array) -> Array:
        """The coefficients of the change, shape (cell, component, term)."""
        terms = sides.terms(self.degree)
        n, count, per_side, width = terms.shape
        weights = np.ones((n, count, per_side))
        weights[..., 0], weights[..., 3:] = FLUX_WEIGHT, CURVATURE_WEIGHT
        plain, wrapped = sides.walls(self.closed[sides.face])
        weights[plain] = EXACT_WEIGHT
        weights[wrapped] *= WRAPPED_WEIGHT
        weights *= np.sqrt(sides.area)[..., None]
        rows = terms * weights[..., None]  # each times the side's normal
        wanted = misfit * weights
        divergence = EXACT_WEIGHT * _divergence_rows(width)
        small = np.tile(np.where(np.arange(width) < 4, SMALL_SLOPE, SMALL_CURVATURE), 3)
        products = (rows.transpose(0, 1, 3, 2) @ rows).reshape(n, count, -1)
        matrix = outer(sides.normal, sides.normal).reshape(n, count, 9).transpose(0, 2, 1) @ products
        matrix = matrix.reshape(n, 3, 3, width, width).transpose(0, 1, 3, 2, 4).reshape(n, 3 * width, -1)
        matrix += divergence.T @ divergence + np.diag(small**2)
        load = _load_of(sides.normal, rows, wanted) + EXACT_WEIGHT * excess[:, None] * divergence[0]
        change = np.linalg.solve(matrix, load[..., None])[..., 0]
        if self.degree == 2:
            # Beside a wall's weights the matrix keeps only five digits of the curvatures. The rows have the rest.
            cells = np.flatnonzero(plain.any(axis=1))
            rows, normal, first = rows[cells], sides.normal[cells], change[cells]
            side_misfit = wanted[cells] - np.einsum("csrt,cst->csr", rows, normal @ first.reshape(-1, 3, width))
            divergence_misfit = np.outer(excess[cells], [EXACT_WEIGHT, 0, 0, 0]) - first @ divergence.T
            load = _load_of(normal, rows, side_misfit) + divergence_misfit @ divergence - small**2 * first
            change[cells] += np.linalg.solve(matrix[cells], load[..., None])[..., 0]
        return change.reshape(n, 3, width)


class _Sides:
    """The faces of some cells, shape (cell, side): as they truly are, and in each cell's frame."""

    def __init__(self, stencil: Stencil, ids: Array, count: int, frame: Array, back: Array) -> None:
        mesh = stencil.mesh
        self.shape, self.frame, self.back = mesh.shape, frame, back
        code = mesh.shape.sides["face"][mesh.shape.first_side[ids, None] + np.arange(count)]
        self.face, self.sign = code >> 1, 1.0 - 2 * (code & 1)
        self.true_normal = mesh.shape.faces["normal"][self.face] * self.sign[..., None]
        self.true_arm = mesh.shape.faces["center"][self.face] - mesh.cells["anchor"][ids, None]
        self.true_area = mesh.face_areas[self.face]
        stretched = self.true_normal @ back
        stretch = norm(stretched)
        self.per_stretch = 1 / np.where(stretch > 0, stretch, np.inf)
        self.normal = stretched * self.per_stretch[..., None]
        self.arm = self.true_arm @ frame.transpose(0, 2, 1)
        area = self.true_area * stretch
        self.area = area / area.max(axis=1, keepdims=True)
        # Two directions along the face, as long as its radius of gyration.
        radius = np.sqrt(self.area / 3)[..., None]
        first = unit(cross(self.normal, np.eye(3)[np.abs(self.normal).argmin(axis=2)]))
        self.first, self.second = radius * first, radius * cross(self.normal, first)

    def terms(self, degree: int) -> Array:
        """Each term's mean over the face, its two slopes and, for degree 2, its three curvatures."""
        terms = np.zeros((*self.face.shape, 3 * degree, 4 if degree == 1 else 10))
        arm, first, second = self.arm, self.first, self.second
        terms[..., 0, 0] = 1
        terms[..., 0, 1:4], terms[..., 1, 1:4], terms[..., 2, 1:4] = arm, first, second
        if degree == 2:
            spread = self.shape.spreads(self.face.ravel(), self.frame.repeat(self.face.shape[1], axis=0))
            terms[..., 0, 4:] = _squares(arm, arm) + spread[:, SQUARES[0], SQUARES[1]].reshape(*self.face.shape, -1)
            for row, (a, b) in enumerate([(arm, first), (arm, second), (first, second)], 1):
                terms[..., row, 4:] = _squares(a, b) + _squares(b, a)
            terms[..., 4, 4:], terms[..., 5, 4:] = _squares(first, first), _squares(second, second)
        return terms

    def walls(self, closed: Array) -> tuple[Array, Array]:
        """The closed sides that are plain; and those that meet another at an outer edge, which the cell wraps.

        The rest meet another at a slight kink or step.
        """
        plain, wrapped, cells = closed.copy(), np.zeros_like(closed), np.flatnonzero(closed.sum(axis=1) > 1)
        normal, arm, pairs = self.normal[cells], self.arm[cells], closed[cells, None] & closed[cells, :, None]
        height, cosine = dot(normal, arm), normal @ normal.transpose(0, 2, 1)
        coplanar = (cosine > 1 - 1e-12) & (np.abs(height[:, None] - height[..., None]) < 1e-6)
        beyond = normal @ arm.transpose(0, 2, 1) - height[..., None] > WRAPPING
        wrapped[cells] = (pairs & (cosine <= KINK) & beyond & beyond.transpose(0, 2, 1)).any(axis=2)
        plain[cells] &= ~(pairs & (cosine > KINK) & ~coplanar).any(axis=2)
        return plain & ~wrapped, wrapped


def _load_of(normal: Array, rows: Array, misfit: Array) -> Array:
    """The sides' share of the normal equations' right side."""
    load: Array = normal.transpose(0, 2, 1) @ np.einsum("csr,csrt->cst", misfit, rows)
    return load.reshape(len(rows), 3 * rows.shape[3])


def _squares(a: Array, b: Array) -> Array:
    return np.asarray(a[..., SQUARES[0]] * b[..., SQUARES[1]])


def _divergence_rows(width: int) -> Array:
    """The divergence at the anchor, and its three slopes, from the coefficients."""
    rows = np.zeros((4, 3, 10))
    rows[0, :, 1:4] = np.eye(3)
    for term, (i, j) in enumerate(SQUARES.T, 4):
        rows[1 + j, i, term] += 1
        rows[1 + i, j, term] += 1
    return rows[..., :width].reshape(4, -1)
