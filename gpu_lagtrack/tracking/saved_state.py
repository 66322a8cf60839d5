"""The state of a run as a checkpoint holds it. Each part of the run saves and restores its own share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..base.arrays import Array


@dataclass
class SavedState:
    """``values`` (JSON) and ``arrays`` cover all ranks, so that a run may resume on any number of them.

    ``blocks`` are particles: this rank's when saving, and everyone's when restoring.
    """

    values: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    blocks: Iterable[Mapping[str, Array]] = ()


class Resumable(Protocol):
    """Both methods are collective. Rank 0 carries on the sums that were saved."""

    def save(self, state: SavedState) -> None: ...
    def restore(self, state: SavedState) -> None: ...
