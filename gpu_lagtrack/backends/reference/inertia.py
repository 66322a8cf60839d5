"""Drag, and the exact step of an inertial particle, by scaling and squaring its matrices."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, norm, unit
from ...base.constants import (
    CSANADY_ACROSS,
    CSANADY_BETA,
    CUNNINGHAM_A,
    CUNNINGHAM_B,
    CUNNINGHAM_C,
    DRAG_COEFFICIENT,
    DRAG_EXPONENT,
    HARMLESS_DRAG,
    LEAST_PIVOT,
    LINEAR_DRAG,
    NEGLIGIBLE_SPREAD,
    NEWTON_DRAG,
    NEWTON_REYNOLDS,
    PATH_TOLERANCE,
    SLIP_TOLERANCE,
    TERMINAL_ITERATIONS,
    TURBULENT_SLIP_WINDOW,
    USUAL_SLIP,
)
from .context import Context, Swarm
from .flow import fluid_velocity, follows_mean, has_eddies

SEEN, VELOCITY, POSITION, TERMINAL = range(4)


def drag_factor(p: Context, reynolds: Array) -> Array:
    if p.linear_drag:
        return np.ones_like(reynolds)
    return np.where(
        reynolds <= NEWTON_REYNOLDS, 1 + DRAG_COEFFICIENT * reynolds**DRAG_EXPONENT, NEWTON_DRAG / 24 * reynolds
    )


def prepare(p: Context, s: Swarm) -> None:
    """Each particle's Stokes time, the slip at which its Reynolds number is 1, and its settling speed."""
    knudsen = 2 * p.mean_free_path / s.diameter
    slip = 1 + knudsen * (CUNNINGHAM_A + CUNNINGHAM_B * np.exp(-CUNNINGHAM_C / knudsen)) if p.mean_free_path else 1
    s.stokes = p.density * s.diameter**2 * slip / (18 * p.viscosity)
    s.viscous_speed = p.viscosity / (p.fluid_density * s.diameter)
    s.thermal_variance = p.thermal_energy / (p.density * np.pi / 6 * s.diameter**3)
    reynolds = linear = s.stokes * norm(p.gravity) / s.viscous_speed
    if not p.linear_drag:
        newton = np.sqrt(linear * 24 / NEWTON_DRAG)
        reynolds = np.minimum(linear, newton)
        for _ in range(TERMINAL_ITERATIONS):
            factor = drag_factor(p, np.minimum(reynolds, NEWTON_REYNOLDS))
            reynolds = reynolds - (reynolds * factor - linear) / (1 + (1 + DRAG_EXPONENT) * (factor - 1))
        reynolds = np.where(newton > NEWTON_REYNOLDS, newton, reynolds)
    s.settling = reynolds * s.viscous_speed


class Slip(NamedTuple):
    velocity: Array
    tau: Array
    settled_tau: Array
    turbulent_variance: Array
    unrelaxed: Array


def response_time(p: Context, s: Swarm, i: Array, slip: Array) -> Array:
    tau: Array = s.stokes[i] / drag_factor(p, slip / s.viscous_speed[i])
    return tau


def slip_of(p: Context, s: Swarm, i: Array) -> Slip:
    slip = fluid_velocity(p, s, i, s.offset[i]) - s.velocity[i]
    tau, stokes_number = response_time(p, s, i, norm(slip)), s.stokes[i] * s.local.rate[i]
    variance = 3 * s.local.sigma[i].astype(np.float64) ** 2 * stokes_number / (1 + stokes_number)
    settled = response_time(p, s, i, np.sqrt(s.settling[i] ** 2 + variance))
    return Slip(slip, tau, settled, variance, slip + tau[:, None] * p.gravity)


def inertial_window(p: Context, s: Swarm, i: Array) -> Array:
    """How long the path may be taken as straight and the drag as linear."""
    slip = slip_of(p, s, i)
    change = np.maximum(norm(slip.unrelaxed), 1e-150)
    size = p.cells["size"][s.cell[i]].astype(np.float64)
    stray = PATH_TOLERANCE * size
    window = np.where(change * slip.tau > stray, np.sqrt(8 * stray * slip.tau / change), np.inf)
    error = np.abs(slip.tau - slip.settled_tau)
    nonlinear = (error > LINEAR_DRAG * SLIP_TOLERANCE * slip.tau) & (change * error > HARMLESS_DRAG * stray)
    linear_time = SLIP_TOLERANCE * slip.tau * np.maximum(norm(slip.velocity), s.viscous_speed[i]) / change
    window = np.where(nonlinear, np.minimum(window, linear_time), window)
    window = np.select(
        [change**2 < USUAL_SLIP**2 * slip.turbulent_variance, change**2 < USUAL_SLIP**2 * 3 * s.thermal_variance[i]],
        [np.maximum(window, TURBULENT_SLIP_WINDOW / s.local.rate[i].astype(np.float64)), np.inf],
        window,
    )
    if p.thermal_energy:
        return np.asarray(
            np.minimum(window, (NEGLIGIBLE_SPREAD * size) ** 2 / (2 * s.thermal_variance[i] * s.stokes[i]))
        )
    return window


def respond(h: Array, tau: Array, rate: Array, turbulent: Array, thermal: Array) -> tuple[Array, Array]:
    """``exp(M h) - 1`` and the noise's covariance, for (seen, velocity, position, terminal)."""
    doublings = np.ceil(np.log2(np.maximum(8 * h * np.maximum(1 / tau, rate), 1))).astype(int)
    t = h * 0.5**doublings
    generator, source = np.zeros((2, len(h), 4, 4))
    generator[:, SEEN, SEEN], generator[:, POSITION, VELOCITY] = -rate * t, t
    generator[:, VELOCITY] = (t / tau)[:, None] * np.array([1, -1, 0, 1])
    source[:, SEEN, SEEN], source[:, VELOCITY, VELOCITY] = turbulent * t, thermal * t
    change, covariance, term = generator.copy(), source.copy(), generator
    for order in range(2, 14):
        term = generator @ term / order
        source = generator @ source / order
        source = source + source.transpose(0, 2, 1)
        change += term
        covariance += source
    for level in range(doublings.max(initial=0)):
        rows = np.flatnonzero(doublings > level)
        part = change[rows]
        step = part + np.eye(4)
        covariance[rows] += step @ covariance[rows] @ step.transpose(0, 2, 1)
        change[rows] = part + part @ step
    return change, covariance


def cholesky(covariance: Array) -> Array:
    """Of the leading three rows, which may be singular."""
    factor = np.zeros((len(covariance), 3, 3))
    for row in range(3):
        for column in range(row + 1):
            rest = covariance[:, row, column] - (factor[:, row, :column] * factor[:, column, :column]).sum(axis=1)
            if row == column:
                factor[:, row, row] = np.sqrt(np.maximum(rest, LEAST_PIVOT * (row == 1) * covariance[:, row, row]))
            else:
                pivot = factor[:, column, column]
                factor[:, row, column] = rest / np.where(pivot > 0, pivot, np.inf)
    return factor


def inertial_step(
    p: Context, s: Swarm, i: Array, u: Array, h: Array, noise: Array | None, ramped: bool
) -> tuple[Array, Array]:
    """The new fluctuation seen, the new velocity and the displacement, shape ``(3, n, 3)``; and the carry.

    ``u`` is the fluctuation about this sub-step's mean.
    """
    slip, local = slip_of(p, s, i), s.local[i]
    follows = follows_mean(p, local.rate)
    halfway = norm(slip.velocity - (0.5 * h / slip.tau)[:, None] * slip.unrelaxed)
    tau = np.where(h > slip.tau, slip.settled_tau, response_time(p, s, i, halfway))
    eddies = has_eddies(local.rate)
    rate, sigma = np.where(eddies, local.rate, 0).astype(np.float64), local.sigma.astype(np.float64)
    energy = (sigma if p.features.well_mixed else p.flow["spread"][s.cell[i]].astype(np.float64)) ** 2
    slip_ratio = p.crossing_trajectories * eddies * s.settling[i] ** 2 / np.where(energy > 0, energy, np.inf)

    def step(weight: int) -> tuple[Array, Array]:
        b = np.sqrt(1 + weight * CSANADY_BETA**2 * slip_ratio)
        strength = b if p.features.well_mixed else b + 2 * (b - 1) / (3 * p.c0)
        drift = (eddies / b)[:, None] * local.drift
        turbulent, thermal = 2 * sigma**2 * rate * strength, 2 * s.thermal_variance[i] / tau
        change, covariance = respond(h, tau, b * rate, turbulent, thermal)
        terminal = local.mean + s.offset[i] + drift + tau[:, None] * p.gravity
        state = np.stack([u - drift, s.velocity[i], np.zeros_like(drift), terminal], axis=1)
        state = (state + change @ state)[:, :TERMINAL]
        state[:, SEEN] += drift
        if noise is not None:
            state += cholesky(covariance) @ noise[:, [0, 2, 1]]
        lost, coast, lag = change[:, VELOCITY, TERMINAL], change[:, POSITION, VELOCITY], change[:, POSITION, TERMINAL]
        if ramped:
            mean_lost, ramp = lag / np.where(h > 0, h, 1), s.ramp[i] * follows
            state[:, VELOCITY] += (mean_lost - lost / 2)[:, None] * ramp
            state[:, POSITION] += (coast / 2 - tau * mean_lost)[:, None] * ramp
        return state, lag - change[:, POSITION, SEEN] * ~follows[:, 0]

    state, carry = step(CSANADY_ACROSS)
    if slip_ratio.any():
        down = unit(p.gravity)
        state += ((step(1)[0] - state) @ down)[..., None] * down
    return p.in_plane(state.transpose(1, 0, 2)), carry
