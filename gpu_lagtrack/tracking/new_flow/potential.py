"""The Poisson solve of ``tables/mean_velocity/projection.py``, on the backend.

The levels of the multigrid are the reference's. Its sweeps are Jacobi's, in which no row waits for another.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from ...backends.base import Backend, Parameters
from ...base.arrays import Array
from ...base.constants import LIMBS
from ...tables.mean_velocity.projection import MOST_ITERATIONS, TOLERANCE, Projection
from .jobs import FlowJobs

MOST_DIRECT = 64  # unknowns of a level that is solved by its inverse
SWEEP = 1.6  # over a row's sum of sizes: below 2 a sweep cannot diverge, and this one damps rough errors best


class Potential:
    def __init__(self, jobs: FlowJobs, projection: Projection) -> None:
        self.jobs, self.backend, self.closed = jobs, jobs.backend, projection.closed
        self._top_level = cache(lambda is_thorough: _Level(jobs.backend, projection.multigrid(is_thorough).levels))
        self.conductances = self.backend.upload(projection.conductance)
        self.vessels: Parameters = {}
        if projection.sealed.any():
            self.vessels["vessels"] = self.backend.upload(projection.vessel.astype(np.int32))
            self.vessels["vessel_shares"] = self.backend.upload(projection.sealed / np.bincount(projection.vessel))

    def __call__(self, job: Parameters) -> tuple[Parameters, bool]:
        """Uses up the job's ``outflow``. Returns what corrects its fluxes, and whether the solve has converged."""
        if self.vessels:
            cells = len(job["outflow"])
            sums = self.backend.zeros((len(self.vessels["vessel_shares"]), LIMBS), np.int64)
            self.jobs.run(job | self.vessels | {"vessel_sums": sums}, ("sum_vessels", cells), ("level_vessels", cells))
        residual = job["outflow"]
        potential, enough = self.backend.zeros(len(residual)), TOLERANCE * self.jobs.reduce(residual).largest
        converged = any(self._improve(potential, residual, enough, is_thorough) for is_thorough in (False, True))
        return {"potential": potential, "conductances": self.conductances}, converged

    def _improve(self, solution: Array, residual: Array, enough: float, is_thorough: bool) -> bool:
        reduce, top, previous = self.jobs.reduce, self._top_level(is_thorough), math.inf
        direction, image = (self.backend.zeros(len(residual)) for _ in range(2))
        for _ in range(MOST_ITERATIONS):
            smoothed = top.solve(residual)
            size, largest = reduce(residual, smoothed)
            if largest <= enough:
                return True
            self._add(smoothed, size / previous, direction, result=direction)
            top.matrix.run("add_product", factor=1, vector=direction, result=image)
            if not size > 0 < (curvature := reduce(direction, image).total):  # round-off has taken over
                return True
            self._add(solution, size / curvature, direction, result=solution)
            self._add(residual, -size / curvature, image, result=residual)
            previous = size
        return False

    def _add(self, base: Array, factor: float, vector: Array, result: Array) -> None:
        job = {"count": len(base), "base": base, "factor": factor, "vector": vector, "result": result}
        self.backend.run("add_vector", {}, {}, job)


class _Matrix:
    def __init__(self, backend: Backend, matrix: Any) -> None:
        from scipy.sparse import csr_array

        rows = csr_array(matrix, copy=True)  # SciPy sorts its entries in place
        arrays = {"first": rows.indptr.astype(np.int32), "columns": rows.indices.astype(np.int32), "entries": rows.data}
        self.backend = backend
        self.members = {"count": rows.shape[0]} | {name: backend.upload(array) for name, array in arrays.items()}

    def run(self, name: str, **arguments: Array | float) -> None:
        self.backend.run(name, {}, {}, self.members | arguments)


class _Level:
    """The first of these levels of pyamg's, over the others."""

    def __init__(self, backend: Backend, levels: list[Any]) -> None:
        own, size = levels[0], levels[0].A.shape[0]
        self.matrix = _Matrix(backend, own.A)
        self.weights = backend.upload(SWEEP / np.ravel(abs(own.A).sum(axis=1)))
        self.load, self.guess, self.work = (backend.empty(size) for _ in range(3))
        self.inverse = _Matrix(backend, np.linalg.inv(own.A.toarray())) if size <= MOST_DIRECT else None
        self.below = _Level(backend, levels[1:]) if len(levels) > 1 and not self.inverse else None
        if self.below:
            self.down, self.up = _Matrix(backend, own.R), _Matrix(backend, own.P)

    def solve(self, load: Array) -> Array:
        """Roughly, by one V-cycle. The next call overwrites the result."""
        if self.inverse:
            self.inverse.run("add_product", factor=1, vector=load, result=self.work)
            return self.work
        self.matrix.run("relax", weights=self.weights, base=load, result=self.guess)
        if below := self.below:
            self.matrix.run("add_product", base=load, factor=-1, vector=self.guess, result=self.work)
            self.down.run("add_product", factor=1, vector=self.work, result=below.load)
            self.up.run("add_product", base=self.guess, factor=1, vector=below.solve(below.load), result=self.guess)
        self.matrix.run("relax", weights=self.weights, base=load, vector=self.guess, result=self.work)
        return self.work
