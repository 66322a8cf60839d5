"""Take a block of particles to a time, in launches that are short enough to stop between."""

from collections.abc import Callable

import numpy as np

from ..backends.base import Backend, Block, size_of
from ..base.arrays import Array, format_point, norm, to_host
from ..base.layout import Counter, State
from ..base.stops import StoppedError
from ..errors import InputError
from ..mesh.mesh import Mesh

ENDLESS = 1e11  # turns of one particle: hours, for each of them
# Turns after which a block's pace is judged. Particles that can leave get longer, in case they are about to.
PROBATION = {False: 2**13, True: 2**20}


class Mover:
    """``launch(block, **steps)`` starts the advance kernel. ``has_exits`` says whether any boundary ends particles."""

    def __init__(
        self, backend: Backend, launch: Callable[..., None], counters: Array, mesh: Mesh, has_exits: bool
    ) -> None:
        self.backend, self.launch, self.counters, self.mesh, self.has_exits = backend, launch, counters, mesh, has_exits
        self._paused, self._goal = backend.zeros(0, np.uint8), backend.empty(0)
        self._in_flight: tuple[Block, dict[str, float]] | None = None

    def move(self, block: Block, steps: dict[str, float]) -> list[int]:
        """Returns the counters."""
        self.settle()
        count = size_of(block)
        if len(self._paused) < count:
            self._paused, self._goal = self.backend.zeros(count, np.uint8), self.backend.empty(3 * count)
        scratch = {"paused": self._paused[:count], "goal": self._goal[: 3 * count].reshape(3, count)}
        self._in_flight = block | scratch, steps
        return self._finish(*self._in_flight)

    def has_paused_tracks(self) -> bool:
        """After a stop, some particle may be in the middle of a very long final track."""
        return self._in_flight is not None and bool(to_host(self._paused).any())

    def settle(self) -> None:
        """Finish those tracks, before anything reads or moves the particles."""
        if self._in_flight is not None and self.has_paused_tracks():
            block, steps = self._in_flight
            self._finish(block, steps | {"until": -np.inf})
        self._in_flight = None

    def _finish(self, block: Block, steps: dict[str, float]) -> list[int]:
        turns, next_review, earlier = 0, PROBATION[self.has_exits] // 2, None
        while True:
            self.backend.clear(self.counters[: Counter.UNFINISHED + 1])
            self.launch(block, **steps)
            counters: list[int] = to_host(self.counters).tolist()  # the only word from the device between events
            if self.backend.asked_to_stop():
                raise StoppedError
            if not counters[Counter.UNFINISHED]:
                self._in_flight = None
                return counters
            turns += self.backend.budget
            if turns >= next_review:
                earlier = self._review(block, steps["until"], turns, earlier)
                next_review = 2 * turns

    def _review(
        self, block: Block, until: float, turns: int, earlier: tuple[int, float, int] | None
    ) -> tuple[int, float, int]:
        """Refuse to go on if, at the pace since the ``earlier`` review, the slowest particle would never arrive."""
        state, clock, paused, cell = (to_host(block[name]) for name in ("state", "clock", "paused", "cell"))
        active, tracks = np.flatnonzero(state == State.ACTIVE), np.flatnonzero(paused)
        slowest = active[clock[active].argmin()]
        now = turns, float(clock[slowest]), len(active)
        if earlier is None or len(active) < earlier[2]:
            return now
        if len(tracks):
            distance = norm((to_host(block["goal"])[:, tracks] - to_host(block["position"])[:, tracks]).T)
            hops = distance / self.mesh.cells["size"][cell[tracks]]
            if hops.max() > ENDLESS:
                self._refuse(cell[tracks[hops.argmax()]], f"has {distance.max():.3g} m to go in one step", hops.max())
        elif (until - now[1]) * (turns - earlier[0]) > ENDLESS * (gained := now[1] - earlier[1]):
            pace = gained / (turns - earlier[0])
            self._refuse(cell[slowest], f"advances {pace:.3g} s a sub-step", (until - now[1]) / (pace or 1e-100))
        return now

    def _refuse(self, cell: int, plight: str, turns: float) -> None:
        raise InputError(
            f"This run could never end. A particle in cell {cell}, at {format_point(self.mesh.cell_centers[cell])}, "
            f"{plight}, and would need about {turns:.0e} more sub-steps. Check the velocity, the turbulence and the "
            "cell's size there, and the units of until and dt."
        )
