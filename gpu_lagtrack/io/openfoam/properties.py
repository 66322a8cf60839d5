"""The constant properties of a case's fluid."""

from pathlib import Path

from ...errors import InputError
from .parser import Dictionary, FoamFile, find
from .polymesh import word

FILES = "transportProperties", "physicalProperties", "thermophysicalProperties"
NAMES = {"nu": "nu", "mu": "mu", "rho": "rho", "rhoInf": "rho"}


def fluid_constants(case: Path) -> dict[str, float]:
    """Those of ``nu``, ``mu`` and ``rho`` that are plain numbers. Tracers need none, so a file's fault is no error."""
    found: dict[str, float] = {}
    for path in (case / "constant" / name for name in FILES):
        try:
            entries = FoamFile(path, case).dictionary() if find(path) else {}
        except InputError:
            continue
        mixture = entries.get("mixture")
        if isinstance(mixture, dict) and isinstance(mixture.get("transport"), dict):
            entries = mixture["transport"]
        if word(entries, "transportModel") + word(entries, "viscosityModel") not in ("", "Newtonian", "constant"):
            entries.pop("nu", None)
        found |= {name: value for key, name in NAMES.items() if (value := _number(entries, key)) > 0}
    return found


def _number(entries: Dictionary, key: str) -> float:
    """``nu 1e-5;``, ``nu [0 2 -1 0 0 0 0] 1e-5;`` or ``nu nu [...] 1e-5;``. Else 0."""
    try:
        return float(entries[key][-1])
    except (KeyError, IndexError, TypeError, ValueError):
        return 0.0
