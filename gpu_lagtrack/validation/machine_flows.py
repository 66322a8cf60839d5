"""Flows with rotors and couplings, whose answers are known."""

import numpy as np

from ..base.arrays import Array, offsets_of
from ..mesh.boundaries import Boundary, Coupled, Periodic
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.rotation import RotatingZone
from .bench import empty

HUB, TIP, INTERFACE, TANK = 0.2, 0.55, 0.7, 1.0  # radii of the mixer (m)
BLADES = 4


def ring(inner: float, outer: float, radial: int, round_axis: int) -> Mesh:
    mesh = Mesh.annulus(inner, outer, radial, round_axis, 0.1)
    return mesh.with_patches(mesh.patches, {"inner": "mirror", "outer": "mirror"} | empty("z"))


def solid_rotation(mesh: Mesh, omega: float) -> Array:
    return np.cross((0, 0, omega), mesh.cell_centers)


def mixer(omega: float = 5.0) -> Flow:
    """Four blades on a hub, in a round tank. As a solver with a rotating zone stores it: the velocity is absolute.

    Seen from the rotor, an eddy turns between each two blades, and beyond their tips the fluid lags behind.
    """
    mesh = ring(HUB, TANK, 32, 128)
    x, y, _ = mesh.cell_centers.T
    r, pitch, half_blade = np.hypot(x, y), 2 * np.pi / BLADES, 2 * np.pi / 128
    across = (np.arctan2(y, x) % pitch - half_blade) / (pitch - 2 * half_blade)
    along, strength = (r - HUB) / (TIP - HUB), 0.02 * omega * (r < TIP)
    # From the stream function sin(pi across) sin(pi along)^2.
    outward = strength * np.pi / (pitch - 2 * half_blade) * np.cos(np.pi * across) * np.sin(np.pi * along) ** 2 / r
    onward = -strength * np.pi / (TIP - HUB) * np.sin(np.pi * across) * np.sin(2 * np.pi * along)
    onward += omega * r * (1 - ((r - TIP) / (TANK - TIP)).clip(0) ** 2)
    velocity = np.c_[outward * x - onward * y, outward * y + onward * x, 0 * r] / r[:, None]
    flow = Flow(mesh, velocity, k=0.02 * (omega * TIP) ** 2, epsilon=0.01 * omega**3 * TIP**2)
    is_blade = (r < TIP) & ((across < 0) | (across > 1))
    return flow.within(~is_blade, "blades").with_rotating([RotatingZone(omega, radius=INTERFACE)])


def side_by_side(first: Mesh, second: Mesh, kinds: dict[str, Boundary]) -> Mesh:
    """Two meshes as one, which share no face. Their patches' names end in 1 and 2."""
    patches = {f"{name}1": faces for name, faces in first.patches.items()}
    patches |= {f"{name}2": faces + first.n_faces for name, faces in second.patches.items()}
    own = {f"{name}{n}": kind for n, mesh in enumerate((first, second), 1) for name, kind in mesh.patch_kinds.items()}
    return Mesh(
        np.r_[first.points, second.points],
        offsets_of(np.r_[first.shape.faces["count"], second.shape.faces["count"]]),
        np.r_[first.shape.corners, second.shape.corners + first.n_points],
        np.r_[first.owner, second.owner + first.n_cells],
        np.r_[first.neighbour, np.where(second.neighbour < 0, -1, second.neighbour + first.n_cells)],
        patches,
        own | kinds,
    )


def coupled_rings() -> Mesh:
    """Their interface is a 25-gon from inside and a 36-gon from outside, so the sides overlap and leave gaps."""
    kinds: dict[str, Boundary] = {"outer1": Coupled("inner2"), "inner2": Coupled("outer1")}
    return side_by_side(ring(0.2, 0.6, 4, 25), ring(0.6, 1, 5, 36), kinds)


def duct_with_fans(fans: int) -> Mesh:
    """Blocks of 1 m along x, each joined to the next by a pair of periodic patches."""
    mesh = Mesh.box([0, 0.5, 1], [0, 1], [0, 1])
    for number in range(1, fans + 1):
        mesh = side_by_side(mesh, Mesh.box(number + np.array([0, 0.5, 1]), [0, 1], [0, 1]), {})
    starts, ends = (
        sorted(
            (name for name in mesh.patches if name[:4] == side), key=lambda n: mesh.face_centers[mesh.patches[n][0], 0]
        )
        for side in ("xmin", "xmax")
    )
    kinds: dict[str, Boundary] = {starts[0]: "open", ends[-1]: "open"}
    for end, start in zip(ends, starts[1:], strict=False):
        kinds |= {end: Periodic(start), start: Periodic(end)}
    return mesh.with_patches(mesh.patches, kinds)
