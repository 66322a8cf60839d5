"""A rate of release that changes over time."""

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array
from ..errors import InputError


class RateTable:
    """A source's rate, linear between the rows and zero outside them. Its particles have equal masses.

    Args:
        times: In s, increasing. Two equal times make a jump.
        rates: At those times (kg/s).
    """

    def __init__(self, times: ArrayLike, rates: ArrayLike) -> None:
        self.times, self.rates = checks.numbers("times", times), checks.numbers("rates", rates)
        if self.times.ndim != 1 or self.times.shape != self.rates.shape or (np.diff(self.times) < 0).any():
            raise InputError("A table of rates needs one rate for each time, and the times in increasing order.")
        if (self.rates < 0).any() or not self.released()[-1] > 0:
            raise InputError("A table of rates needs two or more rows, no negative rate, and some mass.")

    def released(self) -> Array:
        """By each of the times (kg)."""
        return np.asarray(np.r_[0, np.cumsum(np.diff(self.times) * (self.rates[1:] + self.rates[:-1]) / 2)])

    def __repr__(self) -> str:
        return f"<RateTable: {self.released()[-1]:g} kg from {self.times[0]:g} to {self.times[-1]:g} s>"
