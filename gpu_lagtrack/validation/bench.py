"""What every validation case uses: a way to run, and a record of measured against exact."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..io.readers import read_flow
from ..mesh.mesh import Mesh
from ..problem.flow import Flow
from ..problem.series import FlowSeries
from ..problem.sources import Source
from ..simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SEED = 1
# The largest of some hundred normal deviates passes this in all but one run of several hundred.
STANDARD_ERRORS = 4.5


@dataclass(frozen=True)
class Check:
    what: str
    measured: float
    exact: float
    rule: str
    passed: bool | None  # None: reported only


@dataclass
class Bench:
    backend: str
    scale: float = 1.0  # of the particle counts
    data: Path | None = None  # holds openfoam/pitzDaily and the other outside cases
    checks: list[Check] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    figure: "Figure | None" = None

    @property
    def quick(self) -> bool:
        return self.scale < 1

    def count(self, full: int) -> int:
        return max(200, round(full * self.scale))

    def simulate(self, flow: Flow | FlowSeries, *sources: Source, **settings: Any) -> Simulation:
        """Patches without a kind are mirrors, and no particle may be lost."""
        mirrors = {name: "mirror" for name in flow.mesh.patches if name not in flow.mesh.patch_kinds}
        given = settings.pop("boundaries", {})
        partners = {kind.partner for kind in given.values() if hasattr(kind, "partner")}
        boundaries = {name: kind for name, kind in mirrors.items() if name not in partners} | given
        return Simulation(
            flow,
            sources,
            boundaries=boundaries,
            **{"seed": SEED, "backend": self.backend, "max_lost": 0, **settings},
        )

    def outside_case(self, name: str) -> Flow | None:
        if self.data is None or not (self.data / "openfoam" / name).is_dir():
            self.skipped.append(f"{name}: give --data a folder that holds openfoam/{name}")
            return None
        return read_flow(self.data / "openfoam" / name)

    def measured(self, name: str) -> Array | None:
        """A table of measurements, with its columns by name."""
        if self.data is None or not (path := self.data / "measured" / f"{name}.csv").is_file():
            self.skipped.append(f"{name}: give --data a folder that holds measured/{name}.csv")
            return None
        return np.genfromtxt(path, delimiter=",", names=True)

    def factor(self, what: str, ratios: Any, bound: float) -> None:
        """Model over reference, of which the furthest from 1 is recorded."""
        ratios = np.maximum(np.ravel(ratios), 1e-300)
        worst = float(ratios[np.argmax(np.abs(np.log(ratios)))])
        self.checks.append(Check(what, worst, 1, f"within a factor of {bound:g}", bool(1 / bound <= worst <= bound)))

    def within(self, what: str, measured: Any, exact: Any, bound: Any) -> None:
        """Records the entry that comes nearest its bound."""
        measured, exact, bound = self._worst(measured, exact, bound)
        self.checks.append(Check(what, measured, exact, f"within {bound:.2g}", bool(abs(measured - exact) <= bound)))

    def agrees(self, what: str, measured: Any, exact: Any, error: Any, fails: bool = False) -> None:
        """A statistical comparison. With ``fails``, a baseline scheme must be far off."""
        measured, exact, error = self._worst(measured, exact, error)
        deviation = abs(measured - exact) / error
        rule = f"{deviation:.1f} s.e. off; " + (
            f"must exceed {4 * STANDARD_ERRORS:g}" if fails else f"at most {STANDARD_ERRORS}"
        )
        self.checks.append(
            Check(
                what,
                measured,
                exact,
                rule,
                bool(deviation > 4 * STANDARD_ERRORS if fails else deviation <= STANDARD_ERRORS),
            )
        )

    def at_most(self, what: str, measured: Any, bound: float, exact: float = 0.0) -> None:
        self.checks.append(Check(what, float(measured), exact, f"at most {bound:.3g}", bool(measured <= bound)))

    def exceeds(self, what: str, measured: float, bound: float, exact: float = 0.0) -> None:
        self.checks.append(Check(what, float(measured), exact, f"must exceed {bound:.3g}", bool(measured > bound)))

    def report(self, what: str, measured: float, exact: float = 0.0) -> None:
        self.checks.append(Check(what, float(measured), exact, "reported", None))

    def axes(self, rows: int, columns: int) -> Any:
        from matplotlib.figure import Figure

        self.figure = Figure(figsize=(max(3.8 * columns, 5.5), 3.2 * rows), layout="constrained")
        return self.figure.subplots(rows, columns)

    @staticmethod
    def _worst(measured: Any, exact: Any, scale: Any) -> tuple[float, float, float]:
        a, b, c = (np.ravel(values) for values in np.broadcast_arrays(measured, exact, scale))
        worst = np.argmax(np.abs(a - b) / np.maximum(c, 1e-300))  # a NaN counts as the worst
        return float(a[worst]), float(b[worst]), float(c[worst])


def empty(axes: str) -> dict[str, str]:
    return {f"{axis}{end}": "empty" for axis in axes for end in ("min", "max")}


def cube(half_width: float, cells: int = 1) -> Mesh:
    nodes = np.linspace(-half_width, half_width, cells + 1)
    return Mesh.box(nodes, nodes, nodes)
