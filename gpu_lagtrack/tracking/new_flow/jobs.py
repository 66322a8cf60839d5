"""What the stages of a new flow share: launches, sums, and the mesh's tables on the backend."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backends.base import Parameters
from ...backends.geometry import Geometry
from ...base.arrays import Array, to_host
from ...base.constants import LIMBS
from ...base.exact_sums import FRACTION_BITS, exact_totals
from ...base.flow_layout import FlowSum
from ...base.layout import Struct
from ...mesh.gradient import LeastSquares

Step = tuple[str, int]  # a job's name, and on how many things it runs
LEAST_PART = 256  # values that one thread of a reduction takes
MOST_PARTS = 4096  # the host adds them up


class Reduced(NamedTuple):
    total: float
    largest: float  # in size


class FlowJobs:
    def __init__(self, geometry: Geometry, parameters: Parameters) -> None:
        self.geometry, self.parameters = geometry, parameters
        self.mesh, self.backend = geometry.mesh, geometry.backend

    def run(self, job: Parameters, *steps: Step) -> None:
        for name, count in steps:
            self.backend.run(name, self.parameters, {}, job | {"count": count})

    def measure(self, job: Parameters, *steps: Step) -> Array:
        """As ``run``, and returns the ``FlowSum``s."""
        limbs = self.backend.zeros((len(FlowSum), LIMBS), np.int64)
        self.run(job | {"sums": limbs}, *steps)
        return np.asarray(exact_totals(to_host(limbs)) / 2**FRACTION_BITS, float)

    def reduce(self, values: Array, weights: Array | None = None) -> Reduced:
        parts = self.backend.empty((min(1 + len(values) // LEAST_PART, MOST_PARTS), 2))
        job = {"count": len(parts), "length": len(values), "values": values, "parts": parts}
        self.backend.run("reduce", {}, {}, job if weights is None else job | {"weights": weights})
        totals, largest = to_host(parts).T
        return Reduced(float(totals.sum()), float(largest.max()))

    def median(self, values: Array) -> float:
        middle = to_host(self.backend.argsort(values)[(len(values) - 1) // 2 : len(values) // 2 + 1])
        return float(np.mean([to_host(values[row : row + 1]) for row in middle.tolist()]))

    def records(self, count: int, struct: Struct) -> Array:
        """Not yet filled: rows of single-precision words."""
        return self.backend.empty((count, struct.dtype.itemsize // 4), np.float32)

    @cached_property
    def centers(self) -> Parameters:
        return {"centers": self.backend.upload(self.mesh.local_centers)}

    @cached_property
    def owner(self) -> Parameters:
        return {"owner": self.backend.upload(self.mesh.owner)}

    @cached_property
    def least_squares(self) -> Parameters:
        return {"least_squares": self.backend.upload(LeastSquares(self.mesh).inverse)}
