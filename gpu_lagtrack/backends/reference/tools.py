"""Finding points, sorting particles, and adding up tallies."""

from types import SimpleNamespace

import numpy as np

from ...base.arrays import Array, expand, offsets_of
from ...base.constants import FINISHED_KEY
from ...base.exact_sums import from_limbs, to_limbs
from ...base.layout import State
from .context import Context


def locate(p: Context, _: object, job: SimpleNamespace) -> None:
    job.cells[job.part] = p.locator(job.points[job.part])


def key_particles(_: Context, block: dict[str, Array], job: SimpleNamespace) -> None:
    is_active, is_lost = block["state"] == State.ACTIVE, block["state"] == State.LOST
    job.keys[job.part] = np.where(is_active, block["cell"] // job.cells_per_key, FINISHED_KEY + is_lost)
    job.sums += is_active.sum(), is_lost.sum()


def sum_tallies(p: Context, _: object, job: SimpleNamespace) -> None:
    first, length, sources = job.spans[job.part].T
    row, k = expand(np.zeros_like(first), length * sources)
    places = first[row] + k % length[row] + k // length[row] * p.source_stride
    limbs = np.add.reduceat(to_limbs(p.low[places], p.high[places]), offsets_of(length * sources)[:-1], axis=1)
    job.sums[job.part] = np.stack(from_limbs(limbs), axis=1)
