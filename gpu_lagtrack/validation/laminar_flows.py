"""Laminar flows with known paths, on the meshes that the cases of ``paths`` need."""

import numpy as np

from ..base.arrays import Array
from ..mesh.boundaries import Boundary
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from .meshes import TETRAHEDRA, lattice


def vortex_velocity(points: Array) -> Array:
    """Closed in the unit cube, and free of divergence: cells that turn about z and about x, superposed."""
    (sx, sy, sz), (cx, cy, cz) = np.sin(np.pi * points.T), np.cos(np.pi * points.T)
    return np.asarray(np.c_[sx * cy, -cx * sy + 0.5 * sy * cz, -0.5 * cy * sz])


def vortex(n: int, tetrahedra: bool) -> Flow:
    points, cubes = lattice(*[np.linspace(0, 1, n + 1)] * 3)
    mesh = Mesh.from_cells(
        points, {"tetra": cubes[:, TETRAHEDRA].reshape(-1, 4)} if tetrahedra else {"hexahedron": cubes}
    )
    return Flow(mesh, vortex_velocity(mesh.cell_centers))


def bend(n: int) -> Flow:
    """A quarter turn of a plane duct, 1 cm wide at a mean of 0.1 m/s, in ``n`` jittered tetrahedra across."""
    counts = np.array([n, 4 * n, 3])
    nodes, cubes = lattice(*(np.arange(count + 1.0) for count in counts))
    nodes += np.random.default_rng(0).uniform(-0.2, 0.2, nodes.shape) * (nodes % counts > 0)
    radius, angle, height = (nodes / counts * [0.01, np.pi / 2, 0.03 / n] + [0.02, 0, 0]).T
    points = np.c_[radius * np.cos(angle), radius * np.sin(angle), height]
    mesh = Mesh.from_cells(points, {"tetra": cubes[:, TETRAHEDRA].reshape(-1, 4)})
    mesh = mesh.with_patch("inlet", lambda centers, _: centers[:, 1] < 1e-12)
    mesh = mesh.with_patch("outlet", lambda centers, _: centers[:, 0] < 1e-12)
    mesh = mesh.with_patch("sides", lambda _, normals: np.abs(normals[:, 2]) > 0.9)
    mesh = mesh.with_patches(mesh.patches, {"inlet": "open", "outlet": "open", "sides": "mirror", "boundary": "stick"})
    x, y, _ = mesh.cell_centers.T
    across = (np.hypot(x, y) - 0.02) / 0.01
    return Flow(mesh, (0.6 * across * (1 - across) / np.hypot(x, y))[:, None] * np.c_[-y, x, 0 * x])


def cylinder_velocity(points: Array) -> Array:
    """Potential flow along x round the unit cylinder."""
    conjugate = 1 - (points[..., 0] + 1j * points[..., 1]) ** -2
    return np.stack([conjugate.real, -conjugate.imag, 0 * conjugate.real], axis=-1)


def cylinder(n: int, turn: float) -> Flow:
    """On an O-grid of square cells, ``n`` round the circle, turned by this share of a cell."""
    step = 2 * np.pi / n
    nodes, cubes = lattice(np.arange(np.log(13) / step + 1), np.arange(n + 1.0), np.arange(2.0))
    nodes[:, 1] %= n
    nodes, same = np.unique(nodes, axis=0, return_inverse=True)
    place = np.exp(step * (nodes[:, 0] + 1j * (nodes[:, 1] + turn)))
    mesh = Mesh.from_cells(np.c_[place.real, place.imag, nodes[:, 2]], {"hexahedron": same[cubes]})
    mesh = mesh.with_patch("wall", lambda centers, _: np.hypot(centers[:, 0], centers[:, 1]) < 1)
    mesh = mesh.with_patch("sides", lambda _, normals: np.abs(normals[:, 2]) > 0.9)
    kinds: dict[str, Boundary] = {"wall": "stick", "sides": "empty", "boundary": "open"}
    return Flow(mesh.with_patches(mesh.patches, kinds), cylinder_velocity(mesh.cell_centers))


def poiseuille(n: int) -> Flow:
    """From the middle of a plane duct (y = 0) to its wall (y = 1), with a mean speed and a length of 1."""
    mesh = Mesh.box([0, 0.5, 1], np.linspace(0, 1, n + 1), [0, 1])
    kinds = {"xmin": "open", "xmax": "open", "ymin": "mirror", "ymax": "stick", "zmin": "empty", "zmax": "empty"}
    return Flow(mesh.with_patches(mesh.patches, kinds), np.outer(1.5 * (1 - mesh.cell_centers[:, 1] ** 2), [1, 0, 0]))
