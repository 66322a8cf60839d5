"""The ways through periodic pairs, and positions as if those led on to copies of the mesh."""

import numpy as np

from ..base.arrays import Array
from ..base.layout import JUMP


def jump_records(pairs: list[tuple[Array, Array]]) -> Array:
    return np.array([(rotation.ravel(), shift) for rotation, shift in pairs], JUMP.dtype)


def unwrap(jumps: Array, positions: Array, turns: Array) -> Array:
    """Undo the periodic jumps of local positions. The pairs' maps must commute."""
    positions = positions.copy()
    for pair, (rotation, shift) in enumerate(zip(jumps["rotation"].reshape(-1, 3, 3), jumps["shift"], strict=True)):
        if np.array_equal(rotation, np.eye(3)):
            positions -= turns[:, pair, None] * shift
            continue
        jump = np.block([[rotation, shift[:, None]], [np.zeros(3), 1]])
        for count in np.unique(turns[:, pair]):
            back, chosen = np.linalg.matrix_power(jump, -int(count)), turns[:, pair] == count
            positions[chosen] = positions[chosen] @ back[:3, :3].T + back[:3, 3]
    return positions
