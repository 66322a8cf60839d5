"""The particles in memory: blocks of bounded size, so that no operation needs room for a second copy."""

import numpy as np

from ..backends.base import Backend, Block, select, size_of
from ..base.arrays import to_host
from ..base.constants import FINISHED_KEY
from ..base.layout import State

BLOCK_SIZE = 2**20
ON_ROOMY_GPU = 4  # times as many: a card gets through a small block about as fast as the host can handle one
COPIES = 3  # of a block, for which sorting and joining need room


def block_size(backend: Backend, particles: float, bytes_each: int) -> int:
    large = ON_ROOMY_GPU * BLOCK_SIZE
    is_roomy = backend.name == "cuda" and (particles + (COPIES + 1) * large) * bytes_each < backend.free_memory()
    return large if is_roomy else BLOCK_SIZE


def on_host(block: Block) -> Block:
    return {name: to_host(array) for name, array in block.items()}


def active(block: Block) -> Block:
    """Of a block on the host."""
    rows = np.flatnonzero(block["state"] == State.ACTIVE)
    return block if len(rows) == size_of(block) else select(block, rows)


class ParticleBlocks:
    """Sorting and compaction happen where the arrays are."""

    def __init__(self, backend: Backend, cells: int, keep_finished: bool, size: int) -> None:
        self.backend, self.cells, self.keep_finished, self.size = backend, cells, keep_finished, size
        self.blocks: list[Block] = []
        self.retired: list[Block] = []  # on the host: the lost, and the others if they are kept
        self.freed = 0  # slots, since the start

    @property
    def slots(self) -> int:
        return sum(map(size_of, self.blocks))

    def add(self, block: Block) -> None:
        if self.blocks and size_of(self.blocks[-1]) + size_of(block) <= self.size:
            self.blocks[-1] = self.backend.join([self.blocks[-1], block])
        elif size_of(block):
            self.blocks.append(block)

    def compact(self, sort: bool = False) -> None:
        """Free the slots of finished particles, and bring those in neighbouring cells together if asked."""
        for index, block in enumerate(self.blocks):
            self.blocks[index] = self._compacted(block, sort)
        for index in reversed(range(len(self.blocks))):
            pair = self.blocks[index : index + 2]
            if not size_of(pair[0]):
                del self.blocks[index]
            elif len(pair) == 2 and sum(map(size_of, pair)) <= self.size:
                self.blocks[index : index + 2] = [self.backend.join(pair)]

    def _compacted(self, block: Block, sort: bool) -> Block:
        backend, count = self.backend, size_of(block)
        keys, sums = backend.empty(count, np.uint16), backend.zeros(2, np.int64)
        cells_per_key = -(-self.cells // FINISHED_KEY) if sort else self.cells
        backend.run(
            "key_particles", {}, block, {"count": count, "keys": keys, "sums": sums, "cells_per_key": cells_per_key}
        )
        alive, lost = to_host(sums).tolist()
        if alive == count and not sort:
            return block
        order = backend.argsort(keys)
        if len(kept := order[alive if self.keep_finished else count - lost :]):
            self.retired.append(on_host(backend.select(block, kept)))
        self.freed += count - alive
        return backend.select(block, order[:alive])
