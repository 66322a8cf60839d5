"""Turn what users pass into numbers and arrays, or say what is wrong with it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from .arrays import Array


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number within the closed range."""
    try:
        result = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= result <= high:
        bound = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {bound}, not {value!r}.")
    return result


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive (greater than 0), not {value!r}.")
    return result


def whole(name: str, value: Any, low: int = 1, high: int = 2**62) -> int:
    """An integer; ``1e6`` counts as one."""
    if number(name, value) != math.floor(float(value)) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:.3g}, not {value!r}.")
    return int(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, options)}")
    return value


def numbers(name: str, value: Any) -> Array:
    """A new array of finite doubles."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not np.isfinite(array).all():
        where = f" in entry {np.argwhere(~np.isfinite(array))[0][0]}" if array.ndim else ""
        raise InputError(f"{name} has a NaN or infinite value{where}. Give finite numbers.")
    return array


def vector(name: str, value: Any) -> Array:
    array = numbers(name, value)
    if array.shape != (3,):
        raise InputError(f"{name} must be three numbers (x, y, z), not {value!r}.")
    return array


def vectors(name: str, value: Any) -> Array:
    """An ``(n, 3)`` array; one vector counts as one row."""
    array = np.atleast_2d(numbers(name, value))
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"{name} must have the shape (n, 3), not {array.shape}.")
    return array


def fits_in_memory(what: str, needed: float, cure: str, available: float | None = None) -> None:
    """Refuse at once what would otherwise fail late or swap."""
    available = host_memory() if available is None else available
    if needed > available:
        raise InputError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are available. {cure}"
        )


def host_memory() -> float:
    """Bytes that this process can still take, within a container's limit if there is one."""
    import psutil

    available = float(psutil.virtual_memory().available)
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(available, float(limit.read()))
    except (OSError, ValueError):
        return available
