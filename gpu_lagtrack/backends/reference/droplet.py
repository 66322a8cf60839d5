"""One sub-step of inertial particles, and how long it may be."""

import numpy as np

from ...base import constants as c
from ...base.arrays import Array, dot, norm
from ...base.float32 import polynomial, single
from .context import Context, Swarm
from .drag import drag_factor
from .flow import fluid_velocity, follows_mean, has_eddies
from .inertia import Decay, agitate, couple, decay_of
from .propagator import relaxation
from .stress import principal


def _slip(p: Context, s: Swarm, i: Array) -> tuple[Array, Array]:
    """The fluid seen less the particle; and the velocity that drag and gravity have yet to add."""
    slip = single(fluid_velocity(p, s, i, s.offset[i]) - s.velocity[i])
    return slip, slip + (single(s.stokes[i]) / s.drag[i])[:, None] * single(p.gravity + s.push[i])


def _unfollowed_share(s: Swarm, i: Array) -> Array:
    with np.errstate(over="ignore"):
        stokes_number = np.minimum(single(s.stokes[i]) * s.local.rate[i], 1e30)
    return np.asarray(stokes_number / (1 + stokes_number))


def measure_drag(p: Context, s: Swarm, i: Array) -> None:
    s.drag[i], settling = drag_factor(p, norm(_slip(p, s, i)[0]) * s.reynolds_per_speed[i]), s.settling[i]
    if p.features.pushed:
        linear = s.slip_acceleration[i] * single(s.stokes[i])
        settling = linear / np.sqrt(s.drag[i] * drag_factor(p, linear / s.drag[i] * s.reynolds_per_speed[i]))
    settled = settling**2 + 3 * s.local.sigma[i] * s.local.sigma[i] * _unfollowed_share(s, i)
    s.settled_drag[i] = drag_factor(p, np.sqrt(settled) * s.reynolds_per_speed[i])


@np.errstate(over="ignore")
def inertial_window(p: Context, s: Swarm, i: Array) -> Array:
    """How long the path may be taken as straight and the drag as linear."""
    (slip, unrelaxed), stokes, size = _slip(p, s, i), single(s.stokes[i]), p.cells["size"][s.cell[i]]
    sigma, rate, thermal, unfollowed = s.local.sigma[i], s.local.rate[i], s.thermal[i], _unfollowed_share(s, i)
    tau, change = stokes / s.drag[i], np.maximum(norm(unrelaxed), 1e-30)
    hidden = np.minimum(
        single(p.most_hidden) * size, c.WANDER * sigma * np.sqrt(1 - unfollowed) / np.maximum(rate, 1e-30)
    )
    stray = c.PATH_TOLERANCE * size
    window = np.where(change * tau > stray + hidden, np.sqrt(8 * (stray + hidden) * tau / change), single(1e30))
    error = np.abs(tau - stokes / s.settled_drag[i])
    nonlinear = error > c.LINEAR_DRAG * c.SLIP_TOLERANCE * tau
    nonlinear &= change * error > c.HARMLESS_DRAG * stray + c.HIDDEN_DRAG * hidden
    slip_change = np.maximum(
        c.SLIP_TOLERANCE, 0.5 * np.sqrt(c.HIDDEN_DRAG * hidden / np.maximum(change * error, 1e-30))
    )
    linear = slip_change * tau * np.maximum(norm(slip), 1 / s.reynolds_per_speed[i]) / change
    window = np.where(nonlinear, np.minimum(window, linear), window)
    usual = 3 * c.USUAL_SLIP**2
    kept_up = [change * change < usual * sigma * sigma * unfollowed, change * change < usual * thermal]
    window = np.select(kept_up, [np.maximum(window, c.TURBULENT_SLIP_WINDOW / rate), single(1e30)], window)
    brownian = (c.NEGLIGIBLE_SPREAD * size) ** 2 / np.maximum(2 * thermal * stokes, 1e-30)
    return np.where(thermal > 0, np.minimum(window, brownian), window)


def _drag_over(p: Context, s: Swarm, i: Array, h: Array) -> Array:
    responses, (slip, unrelaxed) = single(h * (1 / s.stokes[i])) * s.drag[i], _slip(p, s, i)
    halfway = norm(slip - (0.5 * np.minimum(responses, 1))[:, None] * unrelaxed)
    return np.where(responses > 1, s.settled_drag[i], drag_factor(p, halfway * s.reynolds_per_speed[i]))


@np.errstate(over="ignore")
def _fall(p: Context, s: Swarm, i: Array) -> Array:
    """The settling speed, in deviations of the eddies."""
    spread = (s.local.sigma if p.features.well_mixed else s.local.spread)[i]
    return np.asarray(
        np.minimum(s.settling[i] / np.maximum(spread, 1e-30), c.MOST_FALL) * (spread > 0) * p.features.falling
    )


def _haste(fall: Array, weight: Array) -> Array:
    return np.asarray(np.sqrt(1 + weight * c.CSANADY_BETA**2 * fall * fall))


class _Step:
    """Arrays have the particles on their last axis, so that one component and three are treated alike."""

    def __init__(self, p: Context, s: Swarm, i: Array, h: Array, a: Decay) -> None:
        self.p, self.h, self.a, self.local, self.thermal = p, h, a, s.local[i], s.thermal[i].astype(np.float64)
        self.fall = _fall(p, s, i)

    def along(self, rate: Array, sigma: Array, weight: Array, start: Array, drift: Array, noise: Array | None) -> Array:
        """From the fluid seen and the velocity, to those and the mean velocity; all relative to the terminal one."""
        p, a, eddies = self.p, self.a, has_eddies(rate)
        haste = _haste(self.fall, weight)
        strength = 1 if p.features.well_mixed else 1 + (haste - 1) / haste * (2 / (3 * p.c0))
        b = decay_of(self.h * ((rate * eddies).astype(np.float64) * haste))
        coupling, drift = couple(a, b), (eddies / haste * drift).astype(np.float64)
        seen, velocity = start - drift
        self.reach = a.x * coupling.integral
        end = np.array(
            [b.left * seen, a.left * velocity + a.x * coupling.g * seen, a.kept * velocity + self.reach * seen]
        )
        if noise is None:
            return np.asarray(end + drift)
        variance = sigma.astype(np.float64) ** 2 * strength
        return np.asarray(end + drift + agitate(a, b, coupling, variance, self.thermal, noise))

    def isotropic(self, start: Array, noise: Array | None) -> Array:
        local, down = self.local, self.p.down
        end = self.along(local.rate, local.sigma, single(c.CSANADY_ACROSS), start, local.drift.T, noise)
        if not self.p.features.falling:
            return end
        across = self.reach
        noise = None if noise is None else _part(noise, single(down))
        fall = self.along(local.rate, local.sigma, single(1), _part(start, down), dot(local.drift, single(down)), noise)
        self.reach = across
        return np.asarray(end + (fall - _part(end, down))[:, None] * down[:, None])

    def anisotropic(self, stress: Array, start: Array, noise: Array | None) -> Array:
        """The fluid seen goes in and comes out in deviations."""
        end = start[[0, 1, 1]]
        for axis, sigma, drift, rate in principal(stress):
            cosine = dot(axis, single(self.p.down))
            weight = c.CSANADY_ACROSS - (c.CSANADY_ACROSS - 1) * cosine * cosine
            seen, velocity = _part(start, axis.astype(np.float64))
            own_noise = None if noise is None else _part(noise, axis)
            part = self.along(rate, sigma, weight, np.array([seen * sigma, velocity]), sigma * drift, own_noise)
            part[0] /= np.maximum(sigma, 1e-30)
            end = end + (part - [seen, velocity, velocity])[:, None] * axis.T
        return end


def _part(vectors: Array, direction: Array) -> Array:
    return dot(vectors.transpose(0, 2, 1), direction)


def inertial_step(
    p: Context, s: Swarm, i: Array, u: Array, h: Array, noise: Array | None, ramped: bool
) -> tuple[Array, Array]:
    """The new fluctuation seen, the new velocity and the mean velocity, shape ``(3, n, 3)``; and the carry.

    ``u`` is the fluctuation about this sub-step's mean, and ``noise`` is ``(n, 3, 3)``.
    """
    drag, follows = _drag_over(p, s, i, h), follows_mean(p, s.local.rate[i])
    a = decay_of(h * (1 / s.stokes[i]) * drag)
    terminal = s.local.mean[i] + s.offset[i] + (s.stokes[i] * (1 / drag))[:, None] * (p.gravity + s.push[i])
    step, start = _Step(p, s, i, h, a), np.array([u.T, (s.velocity[i] - terminal).T])
    noise = None if noise is None else noise[:, [0, 2, 1]].transpose(1, 2, 0)
    end = (
        step.anisotropic(p.stress[s.cell[i]], start, noise) if p.features.anisotropic else step.isotropic(start, noise)
    )
    end = end.transpose(0, 2, 1)
    end[1:] += terminal
    if ramped:
        lag_per_x = np.where(a.x < c.SHORT_DECAY, 0.5 - a.x / 6, a.lag * a.per_x)
        end[1:] += np.array([a.lag - 0.5 * a.lost, 0.5 * a.kept - lag_per_x])[..., None] * (s.ramp[i] * follows)
    return p.in_plane(end), a.lag - step.reach * ~follows[:, 0]


def expected_step(p: Context, s: Swarm, i: Array, u: Array, h: Array) -> tuple[Array, Array]:
    """The mean velocity and the carry of a step without noise in isotropic turbulence, in single precision."""
    drag, rate, fall = _drag_over(p, s, i, h), s.local.rate[i], _fall(p, s, i)
    x, lost, kept, lag = relaxation(h * (1 / s.stokes[i]), drag)

    def by_eddies(weight: float) -> tuple[Array, Array]:
        haste, eddies = _haste(fall, single(weight)), has_eddies(rate)
        eddy_x, eddy_lost, eddy_kept, _ = relaxation(h, rate * eddies * haste)
        gap = np.abs(x - eddy_x)
        series = (1 - np.minimum(lost, eddy_lost)) * polynomial(np.minimum(gap, 1), 1, -1 / 2, 1 / 6, -1 / 24)
        g = np.where(gap < c.NARROW_GAP, series, np.abs(lost - eddy_lost) / np.maximum(gap, c.NARROW_GAP))
        share = x / np.maximum(x, eddy_x).clip(1e-30) * (np.where(x < eddy_x, kept, eddy_kept) - g)
        return share[:, None] * single(u) + ((lag - share) * (eddies / haste))[:, None] * s.local.drift[i], share

    change, share = by_eddies(c.CSANADY_ACROSS)
    if p.features.falling:
        change = change + dot(by_eddies(1)[0] - change, single(p.down))[:, None] * single(p.down)
    settling = (single(s.stokes[i]) / drag)[:, None] * single(p.gravity + s.push[i])
    to_terminal = single(s.local.mean[i] + s.offset[i] - s.velocity[i]) + settling
    velocity = s.velocity[i] + (change + lag[:, None] * to_terminal)
    return p.in_plane(velocity), lag - share * ~follows_mean(p, rate)[:, 0]
