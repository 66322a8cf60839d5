"""The NumPy reference as a backend."""

from ..base.arrays import chunks
from .base import Backend, Block, Kernel, Parameters
from .reference import release, walk
from .reference.context import Context


class NumpyBackend(Backend):
    name = "numpy"
    budget = 64  # about a second for a chunk

    def launch(self, kernel: Kernel, parameters: Parameters, block: Block) -> None:
        run = {"advance": walk.advance, "release": release.release, "rebase": release.rebase}[kernel]
        context = Context(self.features, parameters)
        for part in chunks(len(block["id"]), 16384):
            if kernel == "advance" and self.asked_to_stop():
                return
            run(context, {name: array[..., part] for name, array in block.items()})
