"""Compile C++ for this processor, once, into a cache that many processes may share."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from ..base.cache import cache_folder
from ..errors import BackendError

FLAGS = (
    "-std=c++17 -O3 -shared -fPIC -fwrapv -fno-math-errno -fno-trapping-math -ffp-contract=off "
    "-fno-exceptions -fno-semantic-interposition"
)
CURE = "Install g++ or clang++ (Debian: apt install g++), or name one in the variable CXX."


def find_compiler() -> tuple[str, ...]:
    named = os.environ.get("CXX")
    for command in [shlex.split(named)] if named else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            return tuple(command)
    raise BackendError(f"No C++ compiler was found{f' as CXX={named}' if named else ''}. {CURE}")


def load_library(source: str, more_flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    return _load(source, find_compiler(), os.environ.get("LAGTRACK_CXXFLAGS", ""), more_flags, cache_folder())


@functools.cache
def _load(
    source: str, compiler: tuple[str, ...], own_flags: str, more_flags: tuple[str, ...], folder: Path
) -> ctypes.CDLL:
    usual_flags, target = _target(compiler, own_flags)
    flags = [*usual_flags, *more_flags]
    name = hashlib.sha256("\0".join([source, target, *compiler, *flags]).encode()).hexdigest()[:32] + ".so"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not _is_whole(folder / name):
            _compile(source, [*compiler, *flags], folder / name)
        return ctypes.CDLL(str(folder / name))
    except OSError:
        pass  # a read-only home costs a compilation for each run, and no more
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _compile(source, [*compiler, *flags], Path(scratch) / name)
            return ctypes.CDLL(str(Path(scratch) / name))
    except OSError as error:
        raise BackendError(
            f"The kernels cannot be stored or loaded: {error}. Set LAGTRACK_CACHE to a writable folder."
        ) from None


@functools.cache
def _target(compiler: tuple[str, ...], own_flags: str = "") -> tuple[list[str], str]:
    """The flags, and the macros that tell this compiler and processor from others that share a home."""
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    for tuning in "-march=native -mprefer-vector-width=512" if on_x86 else "-mcpu=native", "":
        flags = [*FLAGS.split(), *tuning.split(), *shlex.split(own_flags)]
        probe = _run([*compiler, *flags, "-dM", "-E", "-x", "c++", "-"], "")
        if probe.returncode == 0:
            return flags, "\n".join(sorted(probe.stdout.splitlines()))
    raise BackendError(f"The compiler {compiler[0]} does not work: {probe.stderr[-500:]} {CURE}")


def _run(command: list[str], source: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=source, capture_output=True, text=True, errors="replace", check=False)


def _compile(source: str, command: list[str], path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        fresh = Path(scratch) / path.name
        result = _run([*command, "-x", "c++", "-", "-o", str(fresh)], source)
        if result.returncode:
            raise BackendError(f"{command[0]} could not compile the kernels:\n{result.stderr[:3000]}\n{CURE}")
        library = fresh.read_bytes()
        fresh.write_bytes(library + hashlib.sha256(library).digest())
        fresh.replace(path)  # atomic, so a concurrent start sees all of the library or none


def _is_whole(path: Path) -> bool:
    """Loading a library that a crash cut short would kill the process."""
    content = path.read_bytes() if path.exists() else b""
    return content[-32:] == hashlib.sha256(content[:-32]).digest()
