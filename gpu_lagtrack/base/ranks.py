"""The MPI ranks that share a run. Without a communicator the team is this process alone."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from types import TracebackType
from typing import Any, TypeVar

from ..errors import InputError, LagtrackError
from .arrays import Array, chunks
from .exact_sums import from_limbs, to_limbs

T = TypeVar("T")
Whole = TypeVar("Whole", int, Array)
LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Team:
    """Every method but ``share`` is collective: all ranks must call it, in the same order."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.local_rank, self.local_size = 0, 1
        if self.size > 1:
            from mpi4py import MPI

            node = comm.Split_type(MPI.COMM_TYPE_SHARED)
            self.local_rank, self.local_size = node.Get_rank(), node.Get_size()
            node.Free()
            _abort_on_uncaught_errors(comm)

    def share(self, start: Whole, stop: Whole, turn: Whole) -> tuple[Whole, Whole]:
        """This rank's part of a range, or of many. ``turn`` rotates the parts, so that short ranges spread too."""
        place, length = (self.rank + turn) % self.size, stop - start
        return start + length * place // self.size, start + length * (place + 1) // self.size

    def gather(self, value: T) -> list[T]:
        return [value] if self.size == 1 else list(self.comm.allgather(value))

    def sum(self, values: Array) -> Array:
        """Of a few Python integers."""
        total: Array = sum(self.gather(values.astype(object)))  # type: ignore[assignment]
        return total

    def sum_wide(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Of 128-bit tallies."""
        if self.size == 1:
            return low, high
        low, high = low.copy(), high.copy()
        for part in chunks(len(low), 2**20):
            own = to_limbs(low[part], high[part])
            total = own.copy()
            self.comm.Allreduce(own, total)
            low[part], high[part] = from_limbs(total)
        return low, high

    def on_root(self, action: Callable[[], T]) -> T:
        """Run on rank 0, and give every rank the result or the error."""
        if self.size == 1:
            return action()
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = action()
            except LagtrackError as error:
                outcome = error
        outcome = self.comm.bcast(outcome)
        if isinstance(outcome, LagtrackError):
            raise outcome
        result: T = outcome
        return result

    def funnel(self, items: Iterable[T], consume: Callable[[Iterator[T]], object]) -> None:
        """Rank 0 consumes the items of all ranks, holding one at a time."""
        if self.rank == 0:
            consume(self._arrivals(items))
        else:
            for item in items:
                self.comm.ssend(item, dest=0)
            self.comm.ssend(None, dest=0)

    def _arrivals(self, own: Iterable[T]) -> Iterator[T]:
        yield from own
        for rank in range(1, self.size):
            while (item := self.comm.recv(source=rank)) is not None:
                yield item


def launched_size() -> int:
    """How many processes an MPI launcher started, as far as the environment tells."""
    sizes = [int(os.environ[name]) for name in LAUNCHER_SIZES if os.environ.get(name, "").isdigit()]
    return max(sizes, default=1)


def world() -> Any:
    """The communicator of an ``mpiexec`` or ``srun`` launch, or None."""
    size = launched_size()
    if size == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"This is one of {size} MPI processes, but mpi4py does not load ({error}). Install the package "
            "with its mpi extra, or run without mpiexec."
        ) from None
    if MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"The launcher started {size} processes, but mpi4py sees one: it uses another MPI library. "
            "Start the job with that library's mpiexec."
        )
    return MPI.COMM_WORLD


def _abort_on_uncaught_errors(comm: Any) -> None:
    """Otherwise the other ranks would wait for the failed one for ever."""
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        abort_job(comm)

    sys.excepthook = abort


def abort_job(comm: Any, code: int = 1) -> None:
    sys.stderr.flush()
    time.sleep(0.3)  # the launcher drops output that it has not yet forwarded
    comm.Abort(code)
