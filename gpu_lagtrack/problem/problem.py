"""The settings of a run, checked, and what follows from them alone."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import checks
from ..base.layout import Scheme
from ..errors import InputError
from ..mesh.boundaries import Boundary
from ..problem.tally import Tally
from .flow import Flow
from .inertia import Inertia
from .models import Model, SimplifiedLangevin, WellMixed
from .series import FlowSeries
from .sources import Source

SCHEMES = {scheme.name.lower().replace("_", "-"): scheme for scheme in Scheme}
INTERPOLATIONS = ("linear", "constant")
EDITION = 2
MOST_SOURCES = 2**16


@dataclass(frozen=True)
class Problem:
    flow: Flow | FlowSeries
    sources: Sequence[Source]
    model: Model
    boundaries: Mapping[str, Boundary]
    scheme: str
    interpolation: str
    seed: int
    start: float
    window: float
    inertia: Inertia | None
    decay_rate: float
    tally: Tally | None
    backward: bool = False  # `flow` is then the reversed one
    edition: int = EDITION  # of the physics: see editions.py

    def __post_init__(self) -> None:
        expected: dict[str, tuple[Any, str]] = {
            "flow": (Flow | FlowSeries, "a Flow or a FlowSeries; see read_flow"),
            "model": (WellMixed | SimplifiedLangevin, "WellMixed() or SimplifiedLangevin()"),
            "inertia": (Inertia | None, "an Inertia, such as Inertia(density=1000)"),
            "tally": (Tally | None, "a Tally, such as Tally(start=10)"),
        }
        for name, (kind, wording) in expected.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be {wording}, not {getattr(self, name)!r}.")
        if not 0 < len(self.sources) <= MOST_SOURCES or not all(isinstance(s, Source) for s in self.sources):
            raise InputError(f"sources must be a list of 1 to {MOST_SOURCES} sources, such as [PointSource(...)].")
        names = Counter(source.name or f"source {number}" for number, source in enumerate(self.sources, 1))
        if self.tally is not None and self.tally.per_source and len(names) < len(self.sources):
            raise InputError(
                f"Two sources have the name '{names.most_common(1)[0][0]}'. To tally them apart, rename one."
            )
        checks.choice("scheme", self.scheme, SCHEMES)
        checks.choice("interpolation", self.interpolation, INTERPOLATIONS)
        if isinstance(self.flow, FlowSeries):
            checks.number("start, in this unsteady flow,", self.start, self.flow.times[0], self.flow.end)

    def settings(self) -> dict[str, Any]:
        """Everything but the flow, as JSON."""
        names = [field.name for field in dataclasses.fields(self) if field.name != "flow"]
        return {name: as_json(getattr(self, name)) for name in names}


def as_json(value: Any) -> Any:
    """Long arrays appear as their digests."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 32 else f"sha256:{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        return float(value)
    if hasattr(value, "__dict__"):
        return {"type": type(value).__name__, **as_json(vars(value))}
    return value
