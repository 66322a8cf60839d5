"""Models turn a flow into the coefficients of each cell's Langevin equation."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array
from ..base.constants import C_MU, DEFAULT_C0, LONGEST_GIVEN_TIMESCALE, LONGEST_TIMESCALE
from ..errors import InputError
from .flow import Flow, dissipation

SCHMIDT_PER_C0 = 9 / 8 * C_MU  # C_mu k^2 / epsilon, over sigma^2 T_L = 8 k^2 / (9 C0 epsilon)


class Gradients(Protocol):
    """The mesh's operators."""

    @property
    def gauss(self) -> Callable[[Array], Array]: ...
    @property
    def least_squares(self) -> Callable[[Array], Array]: ...


class Langevin(NamedTuple):
    """``du = (acceleration - u / timescale) dt + sigma sqrt(2 / timescale) dW``."""

    timescale: Array
    sigma: Array
    spread: Array  # of a new particle's velocity
    acceleration: list[Array]  # by component


@dataclass(frozen=True)
class WellMixed:
    """Thomson's (1987) model: a uniform tracer stays uniform. It uses the flow's Reynolds stress, if it has one.

    Args:
        c0: Kolmogorov's constant, without unit.
        schmidt: The turbulent Schmidt number of an eddy-viscosity result, in place of `c0`. The default is 0.35.
    """

    c0: float = DEFAULT_C0
    schmidt: InitVar[float | None] = None

    def __post_init__(self, schmidt: float | None) -> None:
        checks.positive("c0", self.c0)
        if schmidt is not None:
            if self.c0 != DEFAULT_C0:
                raise InputError("Give WellMixed either c0 or schmidt: each sets the other.")
            object.__setattr__(self, "c0", checks.positive("schmidt", schmidt) / SCHMIDT_PER_C0)

    @property
    def timescale_factor(self) -> float:
        """T_L, over k / epsilon."""
        return 4 / (3 * self.c0)

    @property
    def variance_factor(self) -> float:
        """The variance of one velocity component, over k."""
        return 2 / 3

    def langevin(self, fields: dict[str, Array], gradients: Gradients, flow: Flow) -> Langevin:
        sigma = _spread(fields)
        timescale = _timescale(fields, self.timescale_factor)
        acceleration = sigma * gradients.gauss(sigma).T
        if "density" in fields:  # a tracer mixes to one mass fraction
            acceleration = acceleration + sigma**2 * gradients.gauss(np.log(fields["density"])).T
        return Langevin(timescale, sigma, sigma, list(acceleration))


@dataclass(frozen=True)
class SimplifiedLangevin:
    """The model of Balvet et al. (2023). It needs the pressure.

    Args:
        c0: Kolmogorov's constant, without unit.
        driving_acceleration: Minus the kinematic pressure gradient that drives a periodic flow, which the
            pressure field does not hold (m/s2).
    """

    c0: float = DEFAULT_C0
    driving_acceleration: ArrayLike | None = None

    def __post_init__(self) -> None:
        checks.positive("c0", self.c0)
        if self.driving_acceleration is not None:
            vector = checks.vector("driving_acceleration", self.driving_acceleration)
            object.__setattr__(self, "driving_acceleration", tuple(vector.tolist()))

    @property
    def timescale_factor(self) -> float:
        """T_L, over k / epsilon."""
        return 1 / (0.5 + 0.75 * self.c0)

    @property
    def variance_factor(self) -> float:
        """The variance of one velocity component, over k."""
        return self.c0 / (1 + 1.5 * self.c0)

    def langevin(self, fields: dict[str, Array], gradients: Gradients, flow: Flow) -> Langevin:
        sigma = spread = _spread(fields)
        push = 0 * fields["velocity"].T
        if "pressure" in fields:
            push = -gradients.least_squares(fields["pressure"]).T / (
                1.0 if flow.pressure_is_kinematic else fields["density"]
            )
        if "k" in fields:
            self._check_pressure(fields)
            sigma = np.sqrt(fields["k"] * self.variance_factor)
            if flow.pressure_holds_k:
                push = push + gradients.least_squares(spread**2).T
        driving = np.zeros(3) if self.driving_acceleration is None else np.asarray(self.driving_acceleration)
        acceleration = [push[axis] + float(driving[axis]) for axis in range(3)]
        return Langevin(_timescale(fields, self.timescale_factor), sigma, spread, acceleration)

    def _check_pressure(self, fields: dict[str, Array]) -> None:
        if "pressure" in fields or self.driving_acceleration is not None:
            return
        if any((fields[name] != fields[name][0]).any() for name in ("velocity", "k")):
            raise InputError(
                "SimplifiedLangevin needs the pressure, and this flow has none (a pressure in Pa counts only "
                "with a density). Give pressure, density or driving_acceleration, or use WellMixed."
            )


Model = WellMixed | SimplifiedLangevin


def _spread(fields: dict[str, Array]) -> Array:
    return fields["sigma"] if "sigma" in fields else np.sqrt(fields["k"] * (2 / 3))


def _timescale(fields: dict[str, Array], factor: float) -> Array:
    """``factor * k / epsilon``, unless the flow gives the time scale itself."""
    if "timescale" in fields:
        return np.minimum(fields["timescale"], LONGEST_GIVEN_TIMESCALE)
    energy = factor * fields["k"]
    timescale: Array = energy / np.maximum(dissipation(fields), energy / LONGEST_TIMESCALE + 1e-300)
    return timescale
