"""The command line: a thin layer over the Python interface."""

import atexit
import gc
import os
import shutil
import signal
import sys
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from .. import backends
from ..base.layout import Features
from ..base.ranks import Team, abort_job, world
from ..base.resources import example_path
from ..errors import InputError, InterruptedRunError, LagtrackError, LagtrackWarning
from ..io.files import atomic
from ..io.options import ReadOptions
from ..io.readers import open_dataset
from ..simulation import run_loop_of
from ..study.case.loader import Case
from ..study.case.template import write_case
from ..study.runner import check_folder
from ..version import __version__
from . import reports
from .doctor import examine

YOUNG_OBJECTS = 100_000  # between two collections: Python's 700 would search every imported module again and again

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Result = Annotated[Path, typer.Argument(help="An OpenFOAM case, or the result of another solver.")]
Backend = Annotated[str | None, typer.Option(help="auto, cuda, cpu or numpy.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is there.")]
LengthScale = Annotated[float, typer.Option(help="Metres in the file's unit of length: 0.001 for millimetres.")]
Laminar = Annotated[bool, typer.Option("--laminar", help="Ignore the turbulence.")]
Region = Annotated[str | None, typer.Option(help="One region or zone of several.")]
Phase = Annotated[str | None, typer.Option(help="Keep the particles in this phase.")]
Density = Annotated[float | None, typer.Option(help="Of the fluid (kg/m3), if the result has none.")]
FrozenMesh = Annotated[bool, typer.Option("--frozen-mesh", help="Accept one time of a moving mesh.")]
Fields = Annotated[
    list[str] | None, typer.Option("--field", metavar="ROLE=NAME", help="Name a field, as in velocity=UMean.")
]


def say(lines: str | Iterable[str]) -> None:
    print(lines if isinstance(lines, str) else "\n".join(lines), flush=True)


@app.callback(invoke_without_command=True)
def overview(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Track stochastic particles through the mesh of a CFD result."""
    if version:
        say(__version__)
        raise typer.Exit


@app.command()
def run(
    case_file: Annotated[Path, typer.Argument(help="A TOML case file.")],
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Overwrite = False,
    backend: Backend = None,
    threads: Annotated[int | None, typer.Option(help="For the cpu backend. Default: all cores.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="No progress bar.")] = False,
) -> None:
    """Run a case file, and write its results."""
    comm, case = world(), Case(case_file)
    ranks = Team(comm)
    ranks.on_root(lambda: check_folder(case.folder, resume, overwrite))
    sim = case.simulation(comm, backend=backend, threads=threads)
    if ranks.rank == 0:
        say(
            f"{sim.flow.mesh.n_cells:,} cells; backend: {run_loop_of(sim).engine.backend.describe()}"
            + f"; {ranks.size} ranks" * (ranks.size > 1)
        )
    began = time.perf_counter()
    results = case.run(sim, resume=resume, overwrite=overwrite, progress=not quiet)
    if ranks.rank == 0:
        say([*reports.describe_run(results, time.perf_counter() - began), f"Results are in {case.folder}"])


def _fields(fields: list[str] | None) -> dict[str, str]:
    pairs = [field.partition("=") for field in fields or []]
    if not all(name for _, _, name in pairs):
        raise InputError("Write --field as ROLE=NAME, as in --field velocity=UMean.")
    return {role: name for role, _, name in pairs}


@app.command()
def info(
    path: Result,
    time: Annotated[float | None, typer.Option(help="Default: the latest.")] = None,
    length_scale: LengthScale = 1.0,
    laminar: Laminar = False,
    field: Fields = None,
    density: Density = None,
    region: Region = None,
    phase: Phase = None,
    frozen_mesh: FrozenMesh = False,
) -> None:
    """Show the cells, patches, fields and time scales of a CFD result."""
    dataset = open_dataset(
        path, ReadOptions(_fields(field), length_scale, laminar, density, region, phase, frozen_mesh)
    )
    mesh = dataset.mesh(time)
    if not dataset.has_fields:
        say([*reports.describe_mesh(mesh), "It has no fields."])
        return
    times = [f"{at:g}" for at in dataset.times]
    listing = [f"Times: {', '.join(times if len(times) <= 12 else [*times[:5], '...', *times[-5:]]) or 'one'}"]
    listing.append(f"Fields: {', '.join(dataset.field_names(time))}")
    try:
        flow = dataset.flow(time)
    except InputError:
        say([*reports.describe_mesh(mesh), *listing])
        raise
    say([*reports.describe_mesh(flow.mesh), *listing, *reports.describe_flow(flow)])


@app.command()
def init(
    path: Result,
    output: Annotated[Path, typer.Option("--output", "-o", help="The case file to write.")] = Path("case.toml"),
    overwrite: Overwrite = False,
    length_scale: LengthScale = 1.0,
    laminar: Laminar = False,
    field: Fields = None,
    density: Density = None,
    region: Region = None,
    phase: Phase = None,
    frozen_mesh: FrozenMesh = False,
) -> None:
    """Write a commented case file that runs on a CFD result."""
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists. Choose another with --output, or replace it with --overwrite.")
    options = ReadOptions(_fields(field), length_scale, laminar, density, region, phase, frozen_mesh)
    flow = open_dataset(path, options).flow()
    named = (
        path.expanduser()
        if path.expanduser().is_absolute()
        else Path(os.path.relpath(path.resolve(), output.resolve().parent))
    )
    with atomic(output) as stream:
        stream.write(write_case(flow, named.as_posix(), options).encode())
    say(f"Wrote {output}. Set its source, then: gpu-lagtrack run {output}")


@app.command()
def example(
    folder: Annotated[Path, typer.Argument(help="Where to put it.")] = Path("stack"),
    overwrite: Overwrite = False,
    backend: Backend = None,
) -> None:
    """Copy the shipped example, a stack beside a building, and run it."""
    source = example_path()
    if folder.resolve() != source.resolve():
        if folder.exists() and not overwrite and (folder.is_file() or any(folder.iterdir())):
            raise InputError(f"{folder} exists. Name another folder, or replace the example's files with --overwrite.")
        shutil.copytree(source / "flow", folder / "flow", copy_function=shutil.copyfile, dirs_exist_ok=True)
        shutil.copyfile(source / "case.toml", folder / "case.toml")
    run(folder / "case.toml", overwrite=overwrite, backend=backend)


@app.command()
def validate(
    cases: Annotated[list[str] | None, typer.Argument(help="Default: all of them.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer particles and steps.")] = False,
    backend: Backend = None,
    output: Annotated[Path, typer.Option(help="The folder for the figures.")] = Path("validation"),
    data: Annotated[
        Path | None,
        typer.Option(envvar="LAGTRACK_TEST_DATA", help="A folder with openfoam/pitzDaily and others."),
    ] = None,
) -> None:
    """Compare with exact solutions. Exits with 1 if any check fails."""
    from ..validation import suite

    chosen = backends.create(backend or "auto", Features())
    say(f"Backend: {chosen.describe()}")
    verdicts = []
    for name, bench in suite.run_all(cases or list(suite.CASES), chosen.name, quick, data, output):
        say(suite.describe(name, bench))
        verdicts += [check.passed for check in bench.checks]
    say(f"\n{verdicts.count(True)} checks passed, {verdicts.count(False)} failed. Figures are in {output}")
    raise typer.Exit(False in verdicts)


@app.command()
def doctor() -> None:
    """Try each backend, time it, and compare it with the next simpler one."""
    found = examine()
    states = {True: "ok", False: "FAULTY", None: "not available"}
    say(f"{item.backend:<6} {states[item.healthy]:<14} {item.detail}" for item in found)
    raise typer.Exit(any(item.healthy is False for item in found))


def main() -> None:
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # every file is closed by then, so the last collections would only take time
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: object) -> None:
        if issubclass(category, LagtrackWarning):
            print(f"Note: {message}", file=sys.stderr)
        else:
            show_others(message, category, *where)  # type: ignore[arg-type]

    warnings.showwarning = show  # type: ignore[assignment]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except InterruptedRunError as stop:
        _leave(str(stop), 128 + signal.SIGINT)
    except (LagtrackError, OSError) as error:
        _leave(f"Error: {error}", 1)
    except MemoryError as error:
        _leave(f"Error: out of memory ({error}). Lower the count, or set batch_size under [run].", 1)
    except SystemExit as end:
        if end.code:
            _leave("", end.code if isinstance(end.code, int) else 1)


def _leave(message: str, code: int) -> None:
    if message:
        print(message, file=sys.stderr)
    if "mpi4py.MPI" in sys.modules and (comm := sys.modules["mpi4py.MPI"].COMM_WORLD).Get_size() > 1:
        abort_job(comm, code)
    sys.exit(code)
