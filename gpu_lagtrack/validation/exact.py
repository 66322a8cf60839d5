"""Exact solutions, and a test of containment. They share no code with the tracker."""

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..mesh.mesh import Mesh


def tracer_moments(t: Any, sigma: float, timescale: float, at_rest: bool = False) -> Array:
    """<XX>, <XU> and <UU> of one component, for a start at rest or in equilibrium."""
    x = np.asarray(t) / timescale
    lost = -np.expm1(-x)
    moments = np.array([2 * (x - lost), lost, np.ones_like(x)])
    if at_rest:
        moments -= [lost**2, lost * (1 - lost), (1 - lost) ** 2]
    scaled: Array = sigma**2 * (moments.T * [timescale**2, timescale, 1]).T
    return scaled


def moment_errors(moments: Array, count: int) -> Array:
    """The standard errors of their estimates from ``count`` Gaussian samples."""
    xx, xu, uu = moments
    errors: Array = np.sqrt(np.array([2 * xx**2, xx * uu + xu**2, 2 * uu**2]) / count)
    return errors


def inertial_step(h: float, tau: float, timescale: float) -> tuple[Array, Array]:
    """For the state (Us, Up, X, V, F): the matrix exponential, and the covariance for sigma = 1."""
    import mpmath

    with mpmath.workdps(120):
        a, b = 1 / mpmath.mpf(tau), 1 / mpmath.mpf(timescale)
        drift = mpmath.matrix([[-b, 0, 0, b, 0], [a, -a, 0, 0, 1], [0, 1, 0, 0, 0], [0] * 5, [0] * 5])
        # The covariance obeys a linear equation too: dC/dt = M C + C M' + source.
        pairs = [(i, j) for i in range(3) for j in range(i + 1)]
        lyapunov = mpmath.zeros(7)
        for row, (i, j) in enumerate(pairs):
            for k in range(3):
                lyapunov[row, pairs.index((max(k, j), min(k, j)))] += drift[i, k]
                lyapunov[row, pairs.index((max(i, k), min(i, k)))] += drift[j, k]
        lyapunov[0, 6] = 2 * b
        solved = mpmath.expm(lyapunov * h)
        covariance = [[solved[pairs.index((max(i, j), min(i, j))), 6] for j in range(3)] for i in range(3)]
        return np.array(mpmath.expm(drift * h).tolist(), float), np.array(covariance, float)


def drag_acceleration(slip: Array, diameter: float, density: float, fluid_density: float, viscosity: float) -> Array:
    """From the drag coefficient as the paper prints it."""
    speed = max(float(np.linalg.norm(slip)), 1e-100)
    reynolds = fluid_density * speed * diameter / viscosity
    coefficient = 24 / reynolds * (1 + 0.15 * reynolds**0.687) if reynolds <= 1000 else 0.44
    acceleration: Array = 0.75 * coefficient * fluid_density / (density * diameter) * speed * slip
    return acceleration


def cunningham(diameter: Array) -> Array:
    """The slip correction in air at 20 C."""
    knudsen = 2 * 6.6e-8 / diameter
    return np.asarray(1 + knudsen * (1.257 + 0.4 * np.exp(-1.1 / knudsen)))


def stokes_einstein(diameter: Array) -> Array:
    """The Brownian diffusivity in air at 20 C."""
    return np.asarray(1.380649e-23 * 293.15 * cunningham(diameter) / (3 * np.pi * 1.8e-5 * diameter))


class CellChecker:
    """Whether points are in the cells that they claim, by the solid angle of each cell's surface."""

    def __init__(self, mesh: Mesh) -> None:
        faces = mesh.shape.faces
        face = np.repeat(np.arange(mesh.n_faces), faces["count"])
        place = np.arange(len(face)) - faces["first"][face]
        following = faces["first"][face] + (place + 1) % faces["count"][face]
        points = mesh.shape.points[mesh.shape.corners]
        triangles = np.stack([faces["center"][face], points, points[following]], axis=1)
        inner = mesh.neighbour[face] >= 0
        cell = np.r_[mesh.owner[face], mesh.neighbour[face][inner]]
        self.triangles = np.r_[triangles, triangles[inner, ::-1]][np.argsort(cell, kind="stable")]
        self.counts = np.bincount(cell)
        self.starts = np.cumsum(self.counts) - self.counts
        self.origin, self.centers = mesh.origin, mesh.local_centers
        self.round_off = 1e3 * np.spacing(np.abs(mesh.shape.points).max()) + 4 * np.spacing(np.abs(mesh.bounds).max())
        arms = self.triangles[:, 1] - np.repeat(self.centers, self.counts, axis=0)
        self.radii = np.maximum.reduceat(np.linalg.norm(arms, axis=1), self.starts)

    def distance(self, points: Array, cells: Array) -> Array:
        """The paper's d*: the distance to the cell's centre, over that of its farthest corner."""
        ratio: Array = np.linalg.norm(points - self.origin - self.centers[cells], axis=1) / self.radii[cells]
        return ratio

    def outside(self, points: Array, cells: Array) -> Array:
        """The rows whose point is outside by more than round-off."""
        local, rows = points - self.origin, np.arange(len(cells))
        for nudge in [np.zeros(3), *np.random.default_rng(0).normal(size=(40, 3)), None]:
            inward = self.centers[cells[rows]] - local[rows]
            moved = local[rows] + (1e-6 * inward if nudge is None else self.round_off * nudge)
            rows = rows[self._winding(moved, cells[rows]) < 0.5]
        return rows

    def _winding(self, points: Array, cells: Array) -> Array:
        total = np.zeros(len(cells))
        for count in np.unique(self.counts[cells]):
            alike = np.flatnonzero(self.counts[cells] == count)
            for rows in np.array_split(alike, 1 + len(alike) * count // 50_000):
                arms = self.triangles[self.starts[cells[rows], None] + np.arange(count)] - points[rows, None, None]
                # Any linear map keeps the winding number; this one makes a sliver round.
                flat = arms.reshape(len(rows), -1, 3)
                scaled = np.linalg.qr(flat)
                handed = np.sign(np.linalg.det(scaled.R))[:, None]
                a, b, c = np.moveaxis(scaled.Q.reshape(arms.shape), 2, 0)
                la, lb, lc = (np.linalg.norm(v, axis=-1) for v in (a, b, c))
                below = la * lb * lc + (a * b).sum(-1) * lc + (b * c).sum(-1) * la + (c * a).sum(-1) * lb
                total[rows] = np.arctan2(handed * (a * np.cross(b, c)).sum(-1), below).sum(axis=1) / (2 * np.pi)
        return total
