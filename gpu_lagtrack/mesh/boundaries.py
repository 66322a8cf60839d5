"""The kinds of boundary that a patch can be."""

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
class Unsupported:
    """A kind that a file names and that cannot be tracked: the user must choose another."""

    reason: str


Boundary = str | Rebound | Periodic | Unsupported


def describe(kind: Boundary | None) -> str:
    if isinstance(kind, Periodic):
        return f"periodic with {kind.partner}"
    if isinstance(kind, Rebound):
        return f"rebound (restitution {kind.restitution:g}, tangential {kind.tangential:g})"
    if isinstance(kind, Unsupported):
        return f"unsupported: {kind.reason}"
    return kind or "unknown (mirror)"
