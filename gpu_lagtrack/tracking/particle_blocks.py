"""The particles in memory: blocks of bounded size, so that no operation needs room for a second copy."""

from collections.abc import Callable

import numpy as np

from ..backends.base import Block
from ..base.arrays import Array
from ..base.layout import State

BLOCK_SIZE = 2**20


def size_of(block: Block) -> int:
    return len(block["id"])


def select(block: Block, rows: Array) -> Block:
    return {name: np.take(array, rows, axis=array.ndim - 1) for name, array in block.items()}


def active(block: Block) -> Block:
    rows = np.flatnonzero(block["state"] == int(State.ACTIVE))
    return block if len(rows) == size_of(block) else select(block, rows)


def join(blocks: list[Block]) -> Block:
    return {
        name: np.concatenate([block[name] for block in blocks], axis=array.ndim - 1)
        for name, array in blocks[0].items()
    }


class ParticleBlocks:
    """Sorting and compaction happen where the arrays are. ``retire`` sees a block before it shrinks."""

    def __init__(self, retire: Callable[[Block], None]) -> None:
        self.blocks: list[Block] = []
        self.retire = retire

    @property
    def slots(self) -> int:
        return sum(map(size_of, self.blocks))

    def add(self, block: Block) -> None:
        if self.blocks and size_of(self.blocks[-1]) + size_of(block) <= BLOCK_SIZE:
            self.blocks[-1] = join([self.blocks[-1], block])
        elif size_of(block):
            self.blocks.append(block)

    def compact(self, sort: bool = False) -> None:
        """Free the slots of finished particles, and bring those in one cell together if asked."""
        for index, block in enumerate(self.blocks):
            alive = block["state"] == int(State.ACTIVE)
            rows = np.flatnonzero(alive)
            if sort:
                rows = rows[np.argsort(block["cell"][rows])]
            elif len(rows) == size_of(block):
                continue
            self.blocks[index] = select(block, rows)
            if len(rows) < size_of(block):
                self.retire(block)
        for index in reversed(range(len(self.blocks))):
            pair = self.blocks[index : index + 2]
            if not size_of(pair[0]):
                del self.blocks[index]
            elif len(pair) == 2 and sum(map(size_of, pair)) <= BLOCK_SIZE:
                self.blocks[index : index + 2] = [join(pair)]
