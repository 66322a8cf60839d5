"""The kinds of boundary that a patch can be."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..base import checks
from ..errors import InputError

NAMED_KINDS = ("mirror", "open", "stick", "empty", "wall-function", "rebound")


@dataclass(frozen=True)
class Rebound:
    """A wall that inertial particles bounce off. One that gravity holds on it is deposited. For tracers, a mirror.

    Args:
        restitution: The share of the normal velocity that is kept, from 0 to 1.
        tangential: The share of the tangential velocity that is kept, from 0 to 1.
    """

    restitution: float = 1.0
    tangential: float = 1.0

    def __post_init__(self) -> None:
        checks.number("restitution", self.restitution, 0, 1)
        checks.number("tangential", self.tangential, 0, 1)


@dataclass(frozen=True)
class Stick:
    """A wall that keeps the particles that reach it. `"stick"` is `Stick()`.

    Args:
        sublayer: In turbulence, catch only the inertial particles that the viscous sublayer lets through. Without it,
            every eddy's load is caught, which for fine dust is a thousand times too much. Tracers are always caught.
    """

    sublayer: bool = True

    def __post_init__(self) -> None:
        if self.sublayer not in (True, False):
            raise InputError(f"sublayer must be True or False, not {self.sublayer!r}.")


@dataclass(frozen=True)
class Absorb:
    """A wall with dry deposition: it takes up the concentration beside it times a velocity.

    Args:
        velocity: Of deposition (m/s); settling comes on top. Eddies bring no more than about 0.8 sigma.
    """

    velocity: float

    def __post_init__(self) -> None:
        checks.number("The deposition velocity", self.velocity, 0)


@dataclass(frozen=True)
class Periodic:
    """Joins a patch to another. The translation or rotation is found from the geometry.

    Args:
        partner: The other patch, whose faces must match this one's one to one.
        axis, center: Of a rotation that the two patches do not determine, such as half a turn; `center` in m.
    """

    partner: str
    axis: ArrayLike | None = None
    center: ArrayLike | None = None

    def __post_init__(self) -> None:
        for name in "axis", "center":
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(checks.vector(name, getattr(self, name)).tolist()))
        if self.axis == (0, 0, 0):
            raise InputError("The axis of a periodic pair must not be zero.")


@dataclass(frozen=True)
class Coupled(Periodic):
    """Joins a patch to another whose faces need not match, as at a rotor's interface. Where it faces none, a mirror.

    Args:
        partner: The other patch.
        axis, center: Of a rotation from one to the other; `center` in m.
        shift: A translation to the partner (m). Default: none if the patches touch, or else from the geometry.
        angle: Of the rotation to the partner (degrees). Default: from the geometry.
    """

    shift: ArrayLike | None = None
    angle: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shift is not None:
            object.__setattr__(self, "shift", tuple(checks.vector("shift", self.shift).tolist()))
        if self.angle is not None and (
            self.axis is None or self.center is None or not checks.number("angle", self.angle)
        ):
            raise InputError("The angle of a coupling must not be zero, and needs its axis and center.")


@dataclass(frozen=True)
class Unsupported:
    """A kind that a file names and that cannot be tracked: the user must choose another."""

    reason: str


Boundary = str | Stick | Absorb | Rebound | Periodic | Unsupported


def describe(kind: Boundary | None) -> str:
    if isinstance(kind, Periodic):
        return f"{'coupled' if isinstance(kind, Coupled) else 'periodic'} with {kind.partner}"
    if isinstance(kind, Stick):
        return "stick" if kind.sublayer else "stick (without a sublayer)"
    if isinstance(kind, Absorb):
        return f"absorb ({kind.velocity:g} m/s)"
    if isinstance(kind, Rebound):
        return f"rebound (restitution {kind.restitution:g}, tangential {kind.tangential:g})"
    if isinstance(kind, Unsupported):
        return f"unsupported: {kind.reason}"
    return kind or "unknown (mirror)"


def plain_kinds(kinds: Mapping[str, Boundary]) -> dict[str, Boundary]:
    """A copy in which equal kinds are written alike."""
    if not isinstance(kinds, Mapping):
        raise InputError('boundaries must map patch names to kinds, such as {"outlet": "open"}.')
    return {name: "stick" if isinstance(kind, Stick) and kind.sublayer else kind for name, kind in kinds.items()}
