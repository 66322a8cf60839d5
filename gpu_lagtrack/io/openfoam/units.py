"""What stands in square brackets: seven powers, or the Foundation's names of dimensions and units."""

import math
import re
from typing import Any

import numpy as np

from ...errors import InputError

Powers = tuple[float, float, float]  # of mass, length and time
KINEMATIC, PASCAL, MASS_FLUX = (0, 2, -2), (1, -1, -2), (1, 0, -1)
UNITS: dict[Powers, dict[str, float]] = {
    (0, 0, 0): {"rad": 1, "deg": math.pi / 180, "rot": 2 * math.pi, "%": 0.01, "dimless": 1, "K": 1},
    (1, 0, 0): {"mass": 1, "kg": 1, "g": 1e-3},
    (0, 1, 0): {"length": 1, "m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048, "in": 0.0254},
    (0, 0, 1): {"time": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "h": 3600, "hr": 3600, "day": 86400},
    (0, 0, -1): {"rate": 1, "Hz": 1, "rpm": math.pi / 30},
    (0, 2, 0): {"area": 1},
    (0, 3, 0): {"volume": 1, "l": 1e-3, "ml": 1e-6},
    (0, 1, -1): {"velocity": 1},
    (1, -3, 0): {"density": 1},
    (1, 2, -2): {"energy": 1, "J": 1},
    (1, 2, -3): {"power": 1, "W": 1},
    (0, 2, -1): {"kinematicViscosity": 1, "St": 1e-4, "cSt": 1e-6},
    (1, -1, -1): {"dynamicViscosity": 1, "cP": 1e-3},
    (0, 3, -1): {"volumetricFlux": 1},
    MASS_FLUX: {"massFlux": 1},
    KINEMATIC: {"kinematicPressure": 1},
    PASCAL: {"pressure": 1, "Pa": 1, "kPa": 1e3, "MPa": 1e6, "bar": 1e5, "atm": 101325},
}
BY_NAME = {name: (factor, powers) for powers, names in UNITS.items() for name, factor in names.items()}
TERM = re.compile(r"([/()])|([A-Za-z%]+)(?:\^(-?\d))?")


def split_unit(words: list[Any]) -> tuple[list[Any], list[str]]:
    """An entry without its brackets, and what they hold."""
    marks = [place for place, word in enumerate(words) if isinstance(word, str) and word in ("[", "]")]
    if len(marks) != 2:
        return words, []
    return words[: marks[0]] + words[marks[1] + 1 :], [str(word) for word in words[marks[0] + 1 : marks[1]]]


def parse_unit(words: list[str]) -> tuple[float, Powers]:
    """The factor to SI, and the powers."""
    if len(words) >= 3 and all(re.fullmatch(r"-?\d+(\.\d*)?", word) for word in words):
        return 1.0, (float(words[0]), float(words[1]), float(words[2]))
    factor, powers, sign, grouped = 1.0, np.zeros(3), 1, False
    for mark, name, exponent in TERM.findall(" ".join(words[:20])):
        if mark:
            sign, grouped = (1 if mark == ")" else -1 if mark == "/" else sign), mark == "("
            continue
        if name not in BY_NAME:
            raise InputError(f"The unit '{name}' is not known. Write the value in SI units.")
        power, sign = sign * int(exponent or 1), sign if grouped else 1
        factor, powers = factor * BY_NAME[name][0] ** power, powers + power * np.array(BY_NAME[name][1])
    return factor, (powers[0], powers[1], powers[2])


def dimensions_of(content: dict[str, Any]) -> Powers | None:
    try:
        return parse_unit(split_unit(list(content.get("dimensions", [])))[1])[1]
    except InputError:
        return None


def quantity(entry: Any, size: int = 1) -> list[float] | None:
    """The last numbers of an entry, in SI units: ``1e-5``, ``nu [0 2 -1] 1e-5``, ``constant 60 [rpm]``, ``(0 0 1)``."""
    if isinstance(entry, dict):
        return quantity(entry.get("value"), size) if entry.get("type") == ["constant"] else None
    words, unit = split_unit(entry or [])
    words = [word for word in words if isinstance(word, str) and word not in ("(", ")")]
    try:
        numbers = [float(word) for word in words[-size:]]
    except ValueError:
        return None
    return [number * parse_unit(unit)[0] for number in numbers] if len(words) - size in (0, 1) else None
