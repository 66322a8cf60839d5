"""A progress bar for terminals and for Jupyter."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, str], None]


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    """Yields a function of the share done and a status line."""
    if not shown:
        yield lambda share, status: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    in_notebook = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets") is not None
    console = Console(stderr=not in_notebook, force_jupyter=None if in_notebook else False)
    columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, auto_refresh=not in_notebook) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda share, status: bar.update(task, completed=share, description=status, refresh=in_notebook)
