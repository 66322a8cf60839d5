"""The Reynolds stress of each cell along its principal axes, and the drift that keeps a tracer uniform."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, aligned_zeros, rotate
from ..base.constants import LAMINAR_RATE, LEAST_VARIANCE, SHORTEST_STRESS_TIMESCALE
from ..base.layout import STRESS
from ..problem.models import Langevin

MATRIX = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])  # places among xx, yy, zz, xy, yz, xz


class PrincipalStress:
    """With L the symmetric root of the stress, w = u / L drifts at div L, plus L grad(log density).

    ``isotropic`` gives the dissipation, and the turbulence of a flow that has no stress.
    """

    def __init__(
        self, fields: dict[str, Array], isotropic: Langevin, gauss: Callable[[Array], Array], free: Array
    ) -> None:
        eddies = isotropic.timescale > SHORTEST_STRESS_TIMESCALE
        variance = isotropic.sigma**2 * eddies
        stress = fields["stress"][:, MATRIX] if "stress" in fields else variance[:, None, None] * np.eye(3)
        variances, columns = np.linalg.eigh(free @ stress @ free)
        resolved = (variances > LEAST_VARIANCE * variances[:, 2:]) & eddies[:, None]
        self.axes, self.deviations = columns.transpose(0, 2, 1), np.sqrt(np.where(resolved, variances, 0))
        self.mixing = np.where(variance > 0, variance / np.maximum(isotropic.timescale, 1e-300), LAMINAR_RATE)
        self.timescales = self.deviations**2 / self.mixing[:, None]
        root = columns * self.deviations[:, None] @ self.axes
        push = np.stack([sum(gauss(root[:, i, j])[:, i] for i in range(3)) for j in range(3)], axis=1)
        if "density" in fields:
            push += rotate(root, gauss(np.log(fields["density"])))
        self.drift = self.timescales * rotate(self.axes, push)

    def records(self) -> Array:
        """Rows of single-precision words."""
        records = aligned_zeros(len(self.axes), STRESS.dtype)
        records["axes"], records["deviations"] = self.axes.reshape(-1, 9), self.deviations
        records["drift"], records["mixing"] = self.drift, self.mixing.clip(1 / LAMINAR_RATE, LAMINAR_RATE)
        return records.view(np.float32).reshape(len(records), -1)
