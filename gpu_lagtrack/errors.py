"""The exceptions and warnings that the package raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class LagtrackError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(LagtrackError, ValueError):
    """A file, field or setting is wrong. It is also a `ValueError`."""


class MissingFileError(InputError, FileNotFoundError):
    """A file or folder that is needed does not exist."""


class BackendError(LagtrackError, RuntimeError):
    """A backend cannot run on this machine."""


class LostParticlesError(LagtrackError, RuntimeError):
    """More particles failed than the run's budget allows."""


class InterruptedRunError(LagtrackError):
    """A study was asked to stop, and has saved a checkpoint."""


class LagtrackWarning(UserWarning):
    """The run goes on, under an assumption that the user should know of."""


_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collects the warnings that are given meanwhile, whether or not they are shown."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def warn(message: str) -> None:
    if (notes := _NOTES.get()) is not None:
        notes.append(message)
    warnings.warn(message, LagtrackWarning, stacklevel=3)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the nearest valid word, and lists them all."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names) or '(none)'}."
