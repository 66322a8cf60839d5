"""Points, faces and patches of simple meshes."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Array
from ..errors import InputError
from .connect import CORNER_COUNTS, connect, standard_faces

Description = tuple[Array, Array, Array, Array, Array, dict[str, Array]]
BYTES_PER_CELL = 1500  # at the peak of the set-up


def box(x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Description:
    axes = [checks.numbers(name, nodes) for name, nodes in zip("xyz", (x, y, z), strict=True)]
    for name, nodes in zip("xyz", axes, strict=True):
        if nodes.ndim != 1 or len(nodes) < 2 or (np.diff(nodes) <= 0).any():
            raise InputError(f"{name} must be at least two node coordinates, strictly increasing.")
    _check_size(math.prod(len(nodes) - 1 for nodes in axes))
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return _structured(points, [(f"{name}min", f"{name}max") for name in "xyz"])


def annulus(r_inner: float, r_outer: float, n_radial: int, n_azimuthal: int, height: float) -> Description:
    if checks.positive("r_outer", r_outer) <= checks.positive("r_inner", r_inner):
        raise InputError(f"r_outer ({r_outer}) must be greater than r_inner ({r_inner}).")
    rings, sectors = checks.whole("n_radial", n_radial), checks.whole("n_azimuthal", n_azimuthal, 3)
    _check_size(rings * sectors)
    radius, angle, z = np.meshgrid(
        np.linspace(r_inner, r_outer, rings + 1),
        np.arange(sectors) * (2 * np.pi / sectors),
        [0, checks.positive("height", height)],
        indexing="ij",
    )
    points = np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1)
    return _structured(points, [("inner", "outer"), None, ("zmin", "zmax")])


def connect_standard_cells(cells: Mapping[str, ArrayLike]) -> tuple[Array, Array, Array, Array]:
    parts, total = [], 0
    for kind, given in cells.items():
        width = CORNER_COUNTS[checks.choice("cell type", kind, CORNER_COUNTS)]
        connectivity = np.asarray(given)
        if connectivity.ndim != 2 or connectivity.shape[1] != width:
            raise InputError(f"'{kind}' cells must have the shape (n, {width}), not {connectivity.shape}.")
        parts.append(standard_faces(kind, total + np.arange(len(connectivity)), connectivity))
        total += len(connectivity)
    if not total:
        raise InputError("cells is empty. Give at least one cell.")
    return connect(parts)


def _check_size(n_cells: float) -> None:
    checks.fits_in_memory(f"A mesh of {n_cells:,.0f} cells", BYTES_PER_CELL * n_cells, "Use fewer cells.")


def _structured(points: Array, ends: list[tuple[str, str] | None]) -> Description:
    """Faces of a block of nodes. An axis without end patches closes on itself."""
    node: Array = np.arange(points.size // 3, dtype=np.int32).reshape(points.shape[:3], order="F")
    for axis, names in enumerate(ends):
        if names is None:
            node = np.concatenate([node, node.take([0], axis)], axis)
    counts = [size - 1 for size in node.shape]
    cell = np.arange(np.prod(counts), dtype=np.int32).reshape(counts, order="F")
    quads, owners, neighbours = [], [], []
    patches: dict[str, Array] = {}
    total = 0
    for axis, names in enumerate(ends):
        turn = (axis, (axis + 1) % 3, (axis + 2) % 3)
        n, c = node.transpose(turn), cell.transpose(turn)
        quad = np.stack([n[:, :-1, :-1], n[:, 1:, :-1], n[:, 1:, 1:], n[:, :-1, 1:]], axis=-1)
        outside = np.full_like(c[:1], -1)
        if names is None:
            quad, owner, neighbour = quad[1:], c, np.roll(c, -1, axis=0)
        else:
            quad[0] = quad[0, ..., ::-1].copy()
            owner, neighbour = np.concatenate([c[:1], c]), np.concatenate([outside, c[1:], outside])
            patches[names[0]] = total + np.arange(outside.size)
            patches[names[1]] = patches[names[0]] + c.size
        order = np.argsort(owner.ravel(), kind="stable")  # so that a cell's faces are near in memory
        if names is not None:
            place = np.argsort(order)
            patches.update({name: np.sort(total + place[patches[name] - total]) for name in names})
        quads.append(quad.reshape(-1, 4)[order])
        owners.append(owner.ravel()[order])
        neighbours.append(neighbour.ravel()[order])
        total += owner.size
    flat = points.transpose(2, 1, 0, 3).reshape(-1, 3)
    corners = np.concatenate(quads).ravel()
    return (
        flat,
        4 * np.arange(total + 1),
        corners,
        np.concatenate(owners),
        np.concatenate(neighbours),
        patches,
    )
