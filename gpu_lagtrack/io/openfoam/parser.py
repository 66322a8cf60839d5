"""The syntax of OpenFOAM's files: dictionaries, macros, and long lists in ASCII or binary."""

import functools
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, MissingFileError
from ..files import read_bytes

# Nothing here backtracks, and what is never closed ends the search: the time is linear in the file's size.
TOKEN = re.compile(
    rb"(?:\s++|//[^\n]*+|/\*(?>.*?\*/))*+"
    rb'(#\{.*?#\}|"(?:\\.|[^"\\])*+"|\$\{\{[^}]*+\}\}|\$\{[^}]*+\}|[{}()\[\];]'
    rb'|(?![#$]\{)(?:(?!/[/*])[^\s{}()\[\];"])++|\Z)',
    re.DOTALL,
)
COMMENT = re.compile(rb"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
NESTED_END = re.compile(rb"\)\s*+(?://[^\n]{0,200}+\s*+){0,20}+\)")
DEEPEST, MOST_INCLUDES = 64, 1000
MOST_COPIES = 10**6  # of words and entries by macros
TRUE, FALSE = ("true", "on", "yes", "y", "t"), ("false", "off", "no", "n", "f", "none")
WIDTHS = {"label": 1, "scalar": 1, "sphericalTensor": 1, "vector": 3, "symmTensor": 6, "tensor": 9}
Dictionary = dict[str, Any]  # values are dictionaries, or lists of words and arrays


def find(path: Path) -> Path | None:
    return next((file for file in (path, path.with_name(path.name + ".gz")) if file.is_file()), None)


def word(entry: Dictionary, key: str) -> str:
    value = entry.get(key)
    return str(value[0]).strip('"') if isinstance(value, list) and value else ""


@dataclass
class Work:
    """What a file and all that it includes have cost so far."""

    depth: int = 0
    includes: int = 0
    copies: int = 0
    chain: tuple[Path, ...] = ()


@functools.lru_cache(maxsize=8)
def _collated_content(path: Path, stamp: int) -> bytes:
    """Each processor reads its own block of the same file."""
    return read_bytes(path)


class FoamFile:
    """A cursor in one file, placed after its header. ``block`` picks a processor's share of a collated file."""

    def __init__(self, path: Path, case: Path, work: Work | None = None, block: int = 0) -> None:
        found = find(path)
        if found is None:
            raise MissingFileError(f"{path} is missing. Copy the whole case, or write it again with OpenFOAM.")
        self.path, self.case, self.work = found, case, work or Work()
        self.header: Dictionary = {}
        self.binary = False
        self._begin(_collated_content(found, found.stat().st_mtime_ns) if block else read_bytes(found))
        if self.header.get("class") == ["decomposedBlockData"]:
            self._enter_block(block)
        self.binary = self.header.get("format") == ["binary"]
        arch = str(self.header.get("arch", ""))
        order = ">" if "MSB" in arch else "<"
        self.label = np.dtype(order + ("i8" if "label=64" in arch else "i4"))
        self.scalar = np.dtype(order + ("f4" if "scalar=32" in arch else "f8"))

    def _begin(self, data: bytes) -> None:
        self.data, self.at = data.removeprefix(b"\xef\xbb\xbf"), 0
        self.label, self.scalar = np.dtype("i4"), np.dtype("f8")
        if self.peek() == "FoamFile":
            self.next()
            self.expect("{")
            self.header = self.header | self.dictionary(closed=True)

    def _enter_block(self, block: int) -> None:
        """Each block is a length and that many bytes. The first may have a header, which holds for all."""
        self.header |= {key.removeprefix("data."): value for key, value in self.header.items() if "data." in key}
        spans = []
        for _ in range(block + 1):
            size = self.count() or 0
            self.expect("(")
            spans.append(slice(self.at, self.at + size))
            self.at += size
            self.expect(")")
        whole = self.data
        for span in spans[0], spans[-1]:
            self._begin(whole[span])

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.path}: {fault}.")

    def truncated(self, detail: str) -> InputError:
        return self.error(f"the file is truncated or damaged: {detail}. Copy or write it again")

    def next(self) -> str:
        match = TOKEN.match(self.data, min(self.at, len(self.data)))
        if match is None:
            raise self.truncated("a quotation or a comment is never closed")
        self.at = match.end()
        return match[1].decode(errors="replace")

    def peek(self) -> str:
        at, token = self.at, self.next()
        self.at = at
        return token

    def expect(self, token: str) -> None:
        if (found := self.next()) != token:
            raise self.truncated(f"'{token}' was expected, not {repr(found[:20]) if found else 'the end'}")

    def count(self) -> int | None:
        """The length that precedes a list, which a typed file may leave out."""
        if self.peek() == "(" and not self.binary:
            return None
        token = self.next()
        if not (token.isascii() and token.isdigit() and len(token) < 19):
            raise self.truncated(f"the length of a list was expected, not {repr(token[:20]) if token else 'the end'}")
        return int(token)

    def numbers(self, kind: str) -> Array:
        """A list of labels, scalars, vectors or tensors."""
        count, width = self.count(), WIDTHS[kind]
        stored, wanted = (self.label, np.int64) if kind == "label" else (self.scalar, np.float64)
        shape = (-1, width) if width > 1 else (-1,)
        if count == 0 and self.peek() != "(":
            return np.zeros(0, wanted).reshape(0, *shape[1:])
        if self.peek() == "{" and count is not None:
            self.next()
            value = self._ascii(self._until(self.data.find(b"}", self.at), count), wanted)
            if len(value) != width or count >= 2**31:
                raise self.truncated(f"a uniform list claims {count:,} values of {len(value)} numbers")
            return np.broadcast_to(value.reshape(shape), (count, *shape[1:]))
        self.expect("(")
        if self.binary and count is not None:
            end = self.at + count * width * stored.itemsize
            if self.data[end : end + 1] != b")":
                raise self.truncated(
                    f"a list claims {count:,} values ({end - self.at:,} bytes), "
                    f"and {len(self.data) - self.at:,} bytes follow"
                )
            values = np.frombuffer(self._until(end, count), stored).astype(wanted)
        else:
            end = self._nested_end() if width > 1 and self.peek() != ")" else self.data.find(b")", self.at)
            values = self._ascii(self._until(end, count), wanted)
        if len(values) != (len(values) // width if count is None else count) * width:
            raise self.truncated(f"a list claims {count or 0:,} values and holds {len(values) / width:,.10g}")
        return values.reshape(shape)

    def faces(self) -> tuple[Array, Array]:
        """Offsets and corners."""
        if self.header.get("class") == ["faceCompactList"]:
            return self.numbers("label"), self.numbers("label")
        if self.binary:
            raise self.error("a binary faceList is not read. Run foamFormatConvert to write it in the compact form")
        count = self.count()
        self.expect("(")
        numbers = self._ascii(self._until(self._nested_end(), count).replace(b")", b" -1 "), np.int64)
        ends = np.flatnonzero(numbers == -1)
        starts = np.r_[0, ends[:-1] + 1]
        if len(ends) != (count or len(ends)) or (numbers[starts] != ends - starts - 1).any():
            raise self.truncated(
                f"the list claims {count or 0:,} faces and holds {len(ends):,}, or a face has a wrong length"
            )
        return np.r_[0, np.cumsum(numbers[starts])], np.delete(numbers, np.r_[starts, ends])

    def _nested_end(self) -> int:
        match = NESTED_END.search(self.data, self.at)
        return -1 if match is None else match.end() - 1

    def _until(self, end: int, count: int | None) -> bytes:
        if end < 0:
            raise self.truncated(f"a list of {count or 0:,} values is never closed")
        body, self.at = self.data[self.at : end], end + 1
        return body

    def _ascii(self, body: bytes, dtype: type) -> Array:
        text = (COMMENT.sub(b" ", body) if b"/" in body else body).translate(bytes.maketrans(b"()", b"  ")).strip()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return np.fromstring(text, dtype, sep=" ")
        except (ValueError, DeprecationWarning):
            raise self.truncated("a list holds something that is not a number") from None

    def dictionary(
        self, closed: bool = False, scopes: tuple[Dictionary, ...] = (), into: Dictionary | None = None
    ) -> Dictionary:
        entries: Dictionary = {} if into is None else into
        inner = (*scopes, entries)
        self._descend(1)
        while (key := self.next()) != ("}" if closed else ""):
            if key in ("", "}"):
                raise self.truncated("its braces do not match")
            if key.startswith("#"):
                self._directive(key, scopes, entries)
            elif key.startswith("$") and self.peek() in (";", "}"):
                merged = _look_up(key, inner)
                entries.update(self._copied(merged) if isinstance(merged, dict) else {})
            elif key != ";":
                earlier = entries.pop(key, None)
                if self.peek() == "{":
                    self.next()
                    entries[key] = self.dictionary(True, inner, earlier if isinstance(earlier, dict) else None)
                else:
                    entries[key] = self._value(inner)
        self._descend(-1)
        return entries

    def _descend(self, levels: int) -> None:
        self.work.depth += levels
        if self.work.depth > DEEPEST:
            raise self.error(f"its dictionaries and includes are nested over {DEEPEST} deep")

    def _copied(self, value: Any) -> Any:
        self.work.copies += len(value)
        if self.work.copies > MOST_COPIES:
            raise self.error(f"its macros expand to over {MOST_COPIES:,} words")
        return value

    def _value(self, scopes: tuple[Dictionary, ...]) -> Any:
        words: list[Any] = []
        depth = 0
        while (token := self.next()) != ";" or depth:
            if not token:
                raise self.truncated("an entry has no closing ';'")
            depth += (token in ("(", "{", "[")) - (token in (")", "}", "]"))
            if token.startswith("List<") and token[5:-1] in WIDTHS:
                words.append(self.numbers(token[5:-1]))
            elif token.startswith("$") and (value := _look_up(token, scopes)) is not None:
                words += [value] if isinstance(value, dict) else self._copied(value)
            else:
                words.append(token)
        return words[0] if len(words) == 1 and isinstance(words[0], dict) else words

    def _directive(self, key: str, scopes: tuple[Dictionary, ...], entries: Dictionary) -> None:
        if key in ("#if", "#ifeq", "#else", "#elif", "#endif"):
            return self._branch(key, (*scopes, entries))
        argument = self.next().strip('"')
        if argument == "(":
            while self.next() not in (")", ""):
                pass
        if key not in ("#include", "#includeIfPresent", "#sinclude"):
            return
        for tag, folder in (
            ("<case>", ""),
            ("$FOAM_CASE", ""),
            ("${FOAM_CASE}", ""),
            ("<system>", "system"),
            ("<constant>", "constant"),
        ):
            argument = argument.replace(tag, str(self.case.absolute() / folder))
        path = self.path.parent / os.path.expandvars(argument)
        work, chain = self.work, self.work.chain
        work.includes += 1
        if "\0" in argument or len(argument) > 1000 or work.includes > MOST_INCLUDES:
            raise self.error(f"an #include names no file, or there are over {MOST_INCLUDES:,} of them")
        if path.resolve() in chain:
            raise self.error(f"it includes {path}, which includes itself")
        if key == "#include" or find(path):
            work.chain = (*chain, path.resolve())
            FoamFile(path, self.case, work).dictionary(False, scopes, entries)
            work.chain = chain

    def _branch(self, key: str, scopes: tuple[Dictionary, ...]) -> None:
        """Leave the cursor in the branch that holds, or after the ``#endif``."""
        if key in ("#else", "#elif"):  # the end of the branch that was taken
            self._skip_to("#endif")
        elif key != "#endif":
            while key not in ("#else", "#endif") and not self._holds(key, scopes):
                key = self._skip_to("#elif", "#else", "#endif")

    def _holds(self, key: str, scopes: tuple[Dictionary, ...]) -> bool:
        first = self._operand(scopes)
        if key == "#ifeq":
            second = self._operand(scopes)
            return first == second or _as_number(first) == _as_number(second)
        if first not in TRUE + FALSE and np.isnan(_as_number(first)):
            raise self.error(
                f"'{key} {first[:40]}' is not evaluated. Let OpenFOAM do that, with foamDictionary -expand"
            )
        return first in TRUE or (first not in FALSE and _as_number(first) != 0)

    def _operand(self, scopes: tuple[Dictionary, ...]) -> str:
        text = self.next()
        if text.startswith("$") and not text.startswith("${{"):
            value = _look_up(text, scopes)
            text = str(value[0]) if isinstance(value, list) and value else os.environ.get(text[1:].strip("{}"), text)
        if text.startswith(("$", "#")):
            raise self.error(f"'{text[:40]}' is not evaluated. Let OpenFOAM do that, with foamDictionary -expand")
        return text.strip('"')

    def _skip_to(self, *keys: str) -> str:
        depth = 0
        while (key := self.next()) not in keys or depth:
            if not key:
                raise self.truncated("an #if has no #endif")
            depth += (key in ("#if", "#ifeq")) - (key == "#endif")
        return key


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _look_up(macro: str, scopes: tuple[Dictionary, ...]) -> Any:
    """``$name``, ``${name}``, or a scoped ``$a.b``, ``$:a.b``, ``$../a`` or ``$!a/b``."""
    name = macro[1:].strip("{}")
    for path in [name], [part for part in re.split(r"[./:!]", name) if part]:
        for scope in scopes[:1] if name.startswith((":", "/", "!")) else reversed(scopes):
            value: Any = scope
            for part in path:
                value = value.get(part) if isinstance(value, dict) else None
            if value is not None:
                return value
    return None
