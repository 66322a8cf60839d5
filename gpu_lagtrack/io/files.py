"""Reading with errors that name the file, and writing that never leaves half a file."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError, LagtrackError, MissingFileError

PARTIAL = ".partial"
DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError, StopIteration)


def existing(path: str | os.PathLike[str]) -> Path:
    found = Path(os.path.expanduser(path))
    if not found.exists():
        raise MissingFileError(f"{found} does not exist. Check the path.")
    return found


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise type(error)(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        data = existing(path).read_bytes()
        return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    except InputError:
        raise
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. If it is truncated, copy or write it again.") from None


def read_text(path: Path) -> str:
    """As editors and spreadsheets save it: UTF-8, UTF-16 or UTF-32, with any line ends."""
    data, encoding = read_bytes(path), "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV or plain text.")
    elif b"\0" in data[:200]:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise UnknownEncodingError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    return plain_lines(text)


def plain_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


class UnknownEncodingError(InputError):
    """The file is in some code page, and does not say which."""


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole and on the disk."""
    target = Path(path)
    partial = target.with_name(target.name + PARTIAL)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise LagtrackError(
            f"{target} cannot be written: {error.strerror or error}. Any earlier version of it is intact. "
            "Free some space or check the folder's permissions."
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


@contextmanager
def damage_as_error(file_format: str, *others: type[Exception]) -> Iterator[None]:
    """Damage shows wherever the content is not what the format promises."""
    try:
        yield
    except LagtrackError:
        raise
    except Exception as error:
        if not isinstance(error, (*DAMAGE, SyntaxError, DeprecationWarning, *others)):
            raise
        raise InputError(
            f"It is not a whole {file_format} file ({type(error).__name__}: {str(error)[:200]}). If it is truncated or "
            "damaged, export it again."
        ) from None
