"""New particles: their times, places, cells, masses and sizes."""

from types import SimpleNamespace

import numpy as np

from ...base.arrays import Array
from ...base.births import births
from ...base.constants import DIAMETER_BLOCK, MOST_CLASSES, VELOCITY_GIVEN
from ...base.exact_sums import add_exactly
from ...base.job_layout import Place, Sized
from ...base.layout import State
from ...base.philox import uniforms
from . import places
from .context import Context


def key_newcomers(_: Context, __: object, job: SimpleNamespace) -> None:
    """The order of a block changes no result, and NumPy gains little by it."""
    job.keys[job.part] = 0


def emit(p: Context, block: dict[str, Array], job: SimpleNamespace) -> None:
    index = job.order[job.part] if hasattr(job, "order") else np.arange(job.part.start, job.part.stop)
    run = job.runs[np.searchsorted(job.runs["first_index"], index, side="right") - 1]
    source, turn, values = job.sources[run["source"]], run["first_turn"] + index - run["first_index"], job.values
    row, is_ordered, is_given = turn.copy(), source["order_at"] >= 0, source["velocities_at"] >= 0
    row[is_ordered] = values[(source["order_at"] + turn)[is_ordered]]
    block["id"][:], block["source"][:], block["state"][:] = source["first_id"] + row, run["source"], State.ACTIVE
    block["birth"][:] = block["clock"][:] = births(source, values, turn)
    block["mass"][:] = values[source["masses_at"] + row % source["mass_count"]]
    block["draws"][:] = is_given * VELOCITY_GIVEN
    for name in block.keys() & {"fluctuation", "velocity", "turns"}:
        block[name][:] = 0
    given, velocity = source[is_given], block.get("velocity", block["fluctuation"]).T
    velocity[is_given] = places.rows_at(values, given["velocities_at"], row[is_given] % given["velocity_count"], 3)
    for place in np.unique(source["place"]):
        own = source["place"] == place
        block["position"].T[own], block["cell"][own] = _spots(p, job, source[own], row[own], block["birth"][own])
    if "diameter" in block:
        block["diameter"][:] = _diameters(p.seed, values, source, row)
    classes = np.searchsorted(p.size_edges[1:], block.get("diameter", np.zeros(len(row))), side="right")
    for size in np.unique(classes):
        add_exactly(job.sums[size], block["mass"][classes == size] * p.per_mass)
    add_exactly(job.sums[MOST_CLASSES], np.ones(np.count_nonzero(block["cell"] < 0)))


def _spots(p: Context, job: SimpleNamespace, source: Array, row: Array, birth: Array) -> tuple[Array, Array]:
    """For sources of one kind."""
    ids, place = source["first_id"] + row, source["place"][0]
    if place == Place.SITES:
        sites = places.rows_at(job.values, source["places_at"], row % source["place_count"], 4)
        return sites[:, :3], sites[:, 3]
    if place == Place.VOLUME:
        return places.in_volume(p, job, ids)
    return (
        places.on_faces(p, job, source, ids, birth) if place == Place.FACES else places.in_region(p, job, source, ids)
    )


def _diameters(seed: int, values: Array, source: Array, row: Array) -> Array:
    from scipy.special import ndtri

    share = uniforms(seed, source["first_id"] + row, 0, DIAMETER_BLOCK)[0]
    deviate = np.where(source["sized"] == Sized.LOG_NORMAL, ndtri(share), np.log(-np.log1p(-share)))
    diameters, listed = source["size_scale"] * np.exp(source["size_shape"] * deviate), source["sized"] == Sized.IN_TURN
    diameters[listed] = values[source["sizes_at"][listed] + row[listed] % source["size_count"][listed]]
    return np.asarray(diameters)
