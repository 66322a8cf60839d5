"""A tree of boxes round the cells, in which points and regions are looked up."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, aligned_zeros, chunks, offsets_of
from ..base.constants import FAN_OUT
from ..base.tree_layout import BOXES
from .polyhedra import Polyhedra

MARGIN = 1e-9  # of a box's extent: wider than the slack of the exact test


@dataclass(frozen=True)
class Tree:
    """The children of a level's node k are the next level's from ``FAN_OUT * k`` on; on the last, the leaves'."""

    nodes: Array
    leaves: Array
    first_node: Array  # of each level, and the end of the last

    def overlaps(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Every pair of one of these boxes, by its row, and a cell whose own box meets it."""
        row, node = np.arange(len(low)), np.zeros(len(low), np.int64)
        for first in self.first_node[:-1]:
            boxes = self.nodes[first + node]
            meets = (boxes["low"].reshape(-1, 3, FAN_OUT) <= high[row, :, None]).all(axis=1)
            meets &= (boxes["high"].reshape(-1, 3, FAN_OUT) >= low[row, :, None]).all(axis=1)
            parent, child = np.nonzero(meets)
            row, node = row[parent], FAN_OUT * node[parent] + child
        return row, self.leaves[node]


def build_tree(shape: Polyhedra, round_off: float) -> dict[str, Array]:
    """The members of a ``Tree``."""
    low, high = _boxes_of_all(shape)
    margin = MARGIN * (high - low) + 2 * round_off
    return tree_of_boxes(low - margin, high + margin)


def tree_of_boxes(low: Array, high: Array) -> dict[str, Array]:
    """The same for any boxes, of shape (3, boxes)."""
    low, high = np.nextafter(low.astype(np.float32), -np.inf), np.nextafter(high.astype(np.float32), np.inf)
    leaves = _in_slabs(low + high)
    low, high = low[:, leaves], high[:, leaves]
    levels: list[Array] = []
    while not levels or low.shape[1] > 1:
        padding = (0, 0), (0, -low.shape[1] % FAN_OUT)
        low, high = (
            np.pad(bound, padding, constant_values=empty).reshape(3, -1, FAN_OUT)
            for bound, empty in ((low, np.inf), (high, -np.inf))
        )
        levels.insert(0, np.concatenate([low, high]).transpose(1, 0, 2).reshape(low.shape[1], -1))
        low, high = low.min(axis=2), high.max(axis=2)
    first_node = offsets_of(np.array([len(level) for level in levels]))
    nodes = aligned_zeros(int(first_node[-1]), BOXES.dtype)
    nodes.view(np.float32)[:] = np.concatenate(levels).ravel()
    return {"nodes": nodes, "leaves": leaves.astype(np.int32), "first_node": first_node}


def _boxes_of_all(shape: Polyhedra) -> tuple[Array, Array]:
    """Shape (3, cells)."""
    first, faces, bounds = np.ascontiguousarray(shape.faces["first"]), shape.sides["face"] >> 1, []
    for axis in range(3):
        corners = shape.points[:, axis][shape.corners]
        bounds.append(
            [
                pick.reduceat(pick.reduceat(corners, first)[faces], shape.first_side[:-1])
                for pick in (np.minimum, np.maximum)
            ]
        )
    low, high = np.swapaxes(bounds, 0, 1)
    return low, high


def _in_slabs(centers: Array) -> Array:
    """An order in which each group is cut in halves across its widest extent, down to groups of FAN_OUT."""
    count = centers.shape[1]
    order, size = np.arange(count), 2 ** int(np.ceil(np.log2(count)))
    while size > FAN_OUT:
        starts = np.arange(0, count, size)
        widest = (np.maximum.reduceat(centers, starts, axis=1) - np.minimum.reduceat(centers, starts, axis=1)).argmax(
            axis=0
        )
        keys = np.full(len(starts) * size, np.inf, np.float32)
        keys[:count] = centers[np.repeat(widest, size)[:count], np.arange(count)]
        moved = (np.argpartition(keys.reshape(-1, size), size // 2, axis=1) + starts[:, None]).ravel()
        moved = moved[moved < count]
        order, centers, size = order[moved], centers.take(moved, axis=1), size // 2
    return order


def bounding_boxes(shape: Polyhedra, cells: Array) -> tuple[Array, Array]:
    low, high = np.empty((2, len(cells), 3))
    for part in chunks(len(cells), 8192):
        row, side = shape.sides_of(cells[part])
        fan = shape.fans(shape.sides["face"][side] // 2)
        starts = np.searchsorted(row[fan.row], np.arange(part.stop - part.start))
        low[part], high[part] = np.minimum.reduceat(fan.start, starts), np.maximum.reduceat(fan.start, starts)
    return low, high
