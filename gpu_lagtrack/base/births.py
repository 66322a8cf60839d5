"""When particles are born, to the bit as ``kernels/emit.h`` has it. The driver needs it to know who is due."""

import numpy as np

from .arrays import Array, partition_points


def births(sources: Array, values: Array, turns: Array) -> Array:
    """Of one turn of each of these ``Source`` records."""
    times = sources["start"] + (turns + 0.5) * sources["spacing"]
    listed, rated = sources["times_at"] >= 0, sources["rates_at"] >= 0
    times[listed] = values[(sources["times_at"] + turns)[listed]]
    if rated.any():
        shares = ((turns + 0.5) / sources["count"])[rated]
        times[rated] = _by_rates(values, sources["rates_at"][rated], sources["rate_count"][rated], shares)
    return np.asarray(times)


def _by_rates(values: Array, first: Array, count: Array, shares: Array) -> Array:
    """When each share of a table's mass has been released. The rate is linear between its rows."""
    wanted = shares * values[first + 3 * count - 1]
    row = first + partition_points(count, lambda k: values[first + 2 * count + k] < wanted) - 1
    mass, rate, span = wanted - values[row + 2 * count], values[row + count], values[row + 1] - values[row]
    root = np.sqrt((rate * rate + 2 * mass * (values[row + count + 1] - rate) / span).clip(0))
    return np.asarray(values[row] + np.minimum(2 * mass / (rate + root), span))
