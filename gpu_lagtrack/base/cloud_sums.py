"""The sums over the cloud that a sample holds: count, mass, mass lost to decay; mass times x, u, xx, uu and xu."""

from .constants import CLOUD_SUMS

PAIRS = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
PRODUCTS = [*PAIRS, *((a + 3, b + 3) for a, b in PAIRS), (0, 3), (1, 4), (2, 5)]  # of x, y, z, u, v, w
COUNT, MASS, DECAYED, FIRST = range(4)
SECOND = FIRST + 6
assert SECOND + len(PRODUCTS) == CLOUD_SUMS
