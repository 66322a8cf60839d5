"""Distributions of diameter. Each maps a particle to its diameter and its share of the source's mass."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array
from ..base.constants import MOST_CLASSES
from ..errors import InputError


class SizeList:
    """Particles take some diameters in turn.

    Args:
        diameters: In m.
        weights: Each diameter's share of the mass. Default: equal shares.
    """

    def __init__(self, diameters: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.diameters = np.atleast_1d(checks.numbers("diameter", diameters))
        if self.diameters.ndim != 1 or not len(self.diameters) or self.diameters.min() <= 0:
            raise InputError(f"diameter must be a positive number or a list of them, in metres, not {diameters!r}.")
        shares = np.ones_like(self.diameters) if weights is None else checks.numbers("weights", weights)
        if shares.shape != self.diameters.shape or shares.min() < 0 or shares.sum() <= 0:
            raise InputError("weights must be one number for each diameter, none negative and not all zero.")
        self.weights = shares / shares.sum()

    def __repr__(self) -> str:
        return f"SizeList({self.diameters!r}, weights={self.weights!r})"


class Distribution(ABC):
    """Sampled by mass, so that every particle carries the same mass."""

    @abstractmethod
    def quantile(self, share: Array) -> Array:
        """The diameter below which this share of the mass lies."""


@dataclass(frozen=True)
class LogNormal(Distribution):
    """A log-normal distribution of diameters. Every particle carries the same mass.

    Args:
        median: The median diameter (m).
        gsd: The geometric standard deviation, from 1 to 10.
        basis: Whether the median is by `"mass"` or by `"number"`.
    """

    median: float
    gsd: float
    basis: str = "mass"

    def __post_init__(self) -> None:
        checks.positive("median", self.median)
        checks.number("gsd", self.gsd, 1, 10)
        checks.choice("basis", self.basis, ("mass", "number"))

    def quantile(self, share: Array) -> Array:
        from scipy.special import ndtri

        width = math.log(self.gsd)
        diameter: Array = self.median * np.exp(width * ndtri(share) + 3 * width**2 * (self.basis == "number"))
        return diameter


@dataclass(frozen=True)
class RosinRammler(Distribution):
    """The share of the mass above a diameter d is exp(-(d / scale)^shape). Every particle carries the same mass.

    Args:
        scale: In m.
        shape: Without unit, at least 0.5.
    """

    scale: float
    shape: float

    def __post_init__(self) -> None:
        checks.positive("scale", self.scale)
        checks.number("shape", self.shape, 0.5)

    def quantile(self, share: Array) -> Array:
        diameter: Array = self.scale * (-np.log1p(-share)) ** (1 / self.shape)
        return diameter


Sizes = SizeList | Distribution


def size_classes(all_sizes: Sequence[Sizes]) -> tuple[Array, Array]:
    """The lower edge and the typical diameter of each class: the listed ones, if they are few."""
    if not all_sizes:
        return np.zeros(1), np.zeros(1)
    ends = np.array([0.001, 0.999])
    samples = np.unique(
        np.concatenate([s.diameters if isinstance(s, SizeList) else s.quantile(ends) for s in all_sizes])
    )
    if len(samples) == 1 or (len(samples) <= MOST_CLASSES and all(isinstance(s, SizeList) for s in all_sizes)):
        return samples, samples
    edges = np.geomspace(samples[0], samples[-1], MOST_CLASSES + 1)
    return edges[:-1], np.sqrt(edges[:-1] * edges[1:])
