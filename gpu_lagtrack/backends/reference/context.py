"""What the reference's functions work on: the run's constants, and the particles in flight."""

from dataclasses import dataclass, fields
from enum import IntEnum
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.arrays import Array, dot
from ...base.layout import COEFFICIENTS, STRESS, VARIATIONS, Features
from ...mesh.polyhedra import Polyhedra


class Context(SimpleNamespace):
    """The kernels' parameters by name, with the run's features."""

    def __init__(self, features: Features, parameters: dict[str, Any]) -> None:
        super().__init__(**parameters)
        self.features = features
        if "points" in parameters:
            self.shape = Polyhedra(self.points, self.corners, self.faces, self.first_side, self.sides)
        if "flow" not in parameters:  # a tool needs less
            return
        self.flow = parameters["flow"].view(COEFFICIENTS.dtype).ravel()
        self.next_flow = parameters["next_flow"].view(COEFFICIENTS.dtype).ravel()
        if features.anisotropic:
            self.stress = parameters["stress"].view(STRESS.dtype).ravel()
        self.real: Any = np.float64 if features.degree == 2 else np.float32  # of the mean velocity's variation
        if features.degree:
            self.variation = parameters["variation"].view(VARIATIONS[features.degree].dtype).ravel()
            self.next_variation = parameters["next_variation"].view(VARIATIONS[features.degree].dtype).ravel()

    def in_plane(self, vectors: Array) -> Array:
        return dot(np.reshape(self.free, (3, 3)), vectors[..., None, :]) if self.features.flat else vectors


class Mode(IntEnum):
    WALKING = 0
    UNSPLIT = 1
    TRACKING = 2
    RESTING = 3


@dataclass
class Local:
    """The coefficients that some particles see."""

    mean: Array
    drift: Array
    rate: Array
    sigma: Array
    spread: Array
    window: Array
    zone: Array

    def __getitem__(self, rows: Array) -> "Local":
        return Local(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Array, other: "Local") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


class Swarm(SimpleNamespace):
    """A block's own arrays, with vectors as rows, and the state of the walk beside them."""

    local: Local

    def __init__(self, block: dict[str, Array]) -> None:
        super().__init__(**{name: array.T for name, array in block.items()})
        n = len(self.id)
        self.partner, self.target, self.offset, self.ramp, self.push = np.zeros((5, n, 3))
        self.slip_acceleration = np.zeros(n, np.float32)
        self.window_start, self.window_end, self.nearest, self.fraction, self.reach, self.span = np.zeros((6, n))
        self.link, self.corner, self.stalls, self.fruitless_hops, self.substeps = np.zeros((5, n), np.int64)
        self.mode = np.full(n, Mode.RESTING)
