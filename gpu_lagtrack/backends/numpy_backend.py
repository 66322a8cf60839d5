"""The NumPy reference as a backend."""

from collections.abc import Callable
from types import SimpleNamespace

from ..base.arrays import chunks
from .base import Backend, Block, Parameters, size_of
from .reference import cloud, emission, release, tools, walk
from .reference.context import Context

CHUNK = 16384  # particles: their temporary arrays stay in the cache
JOBS: dict[str, Callable[[Context, Block, SimpleNamespace], None]] = {
    "release": release.release,
    "rebase": release.rebase,
    "complete": cloud.complete,
    "sum_cloud": cloud.sum_cloud,
    "locate": tools.locate,
    "key_newcomers": emission.key_newcomers,
    "emit": emission.emit,
    "key_particles": tools.key_particles,
    "sum_tallies": tools.sum_tallies,
}


class NumpyBackend(Backend):
    name = "numpy"
    budget = 64  # about a second for a chunk

    def advance(self, parameters: Parameters, block: Block) -> None:
        context = Context(self.features, parameters)
        for part in chunks(size_of(block), CHUNK):
            if self.asked_to_stop():
                return
            walk.advance(context, {name: array[..., part] for name, array in block.items()})

    def run(self, job: str, parameters: Parameters, block: Block, arguments: Parameters) -> None:
        """A job gets the block's share of each chunk, and the chunk itself as ``part``."""
        context = Context(self.features, parameters)
        for part in chunks(arguments["count"], CHUNK):
            own = {name: array[..., part] for name, array in block.items()}
            JOBS[job](context, own, SimpleNamespace(**arguments, part=part))
