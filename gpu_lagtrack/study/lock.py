"""One run at a time in a folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..base.ranks import Team
from ..errors import InputError, LagtrackError, warn


@contextmanager
def locked(folder: Path, team: Team) -> Iterator[None]:
    """The system holds the lock on the folder itself, and frees it however the process ends."""
    handle = team.on_root(lambda: _lock(folder))
    try:
        yield
    finally:
        if team.rank == 0 and handle is not None:
            os.close(handle)


def _lock(folder: Path) -> int | None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"The output folder {folder} is a file. Choose another.") from None
    except OSError as error:
        raise LagtrackError(
            f"{folder} cannot be written: {error.strerror}. Check the path and its permissions."
        ) from None
    handle = None
    try:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if handle is not None:
            os.close(handle)
        if isinstance(error, BlockingIOError):
            raise InputError(f"Another run is writing into {folder}. Wait for it, or choose another folder.") from None
        warn(f"{folder} cannot be locked on this file system. Do not start a second run into it.")
        return None
    return handle
