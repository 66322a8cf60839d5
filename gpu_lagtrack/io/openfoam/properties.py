"""The constant properties of a case's fluid. Tracers need none, so a fault in these files is no error."""

from collections.abc import Iterator
from contextlib import suppress

from ...errors import InputError
from .folders import Part
from .motion import properties
from .parser import Dictionary, word
from .units import quantity

FILES = "transportProperties", "physicalProperties", "thermophysicalProperties"
NAMES = {"nu": "nu", "mu": "mu", "rho": "rho", "rhoInf": "rho"}


def _dictionaries(part: Part, names: tuple[str, ...]) -> Iterator[Dictionary]:
    for name in names:
        with suppress(InputError):
            yield properties(part, name)[1]


def fluid_constants(part: Part, phase: str, keeps_density: bool) -> dict[str, float]:
    """Those of ``nu``, ``mu`` and ``rho`` that are plain numbers.

    Without a phase, ``rho`` may be a reference value that says nothing of a compressible flow: ``keeps_density``.
    """
    found: dict[str, float] = {}
    for entries in _dictionaries(part, FILES + tuple(f"{name}.{phase}" for name in FILES if phase)):
        entries = entries[phase] if isinstance(entries.get(phase), dict) else entries
        mixture = entries.get("mixture")
        if isinstance(mixture, dict) and isinstance(mixture.get("transport"), dict):
            state = mixture.get("equationOfState")
            entries = mixture["transport"] | (state if isinstance(state, dict) else {})
        if word(entries, "transportModel") + word(entries, "viscosityModel") not in ("", "Newtonian", "constant"):
            entries.pop("nu", None)
        for key, name in NAMES.items():
            with suppress(InputError):
                if (value := quantity(entries.get(key))) and value[0] > 0:
                    found[name] = value[0]
    return {name: value for name, value in found.items() if name != "rho" or phase or keeps_density}


def phase_names(part: Part) -> list[str]:
    listed = (entries.get("phases", []) for entries in _dictionaries(part, ("transportProperties", "phaseProperties")))
    return [name for names in listed for name in names if isinstance(name, str)]
