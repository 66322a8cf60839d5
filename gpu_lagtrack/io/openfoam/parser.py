"""The syntax of OpenFOAM's files: dictionaries, macros, and long lists in ASCII or binary."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...errors import InputError, MissingFileError
from ..files import read_bytes

TOKEN = re.compile(
    rb"(?:\s+|//[^\n]*|/\*.*?\*/)*"
    rb'(#\{.*?#\}|"(?:\\.|[^"\\])*"|\$\{[^}]*\}|[{}()\[\];]|(?:(?!/[/*])[^\s{}()\[\];"])+|\Z)',
    re.DOTALL,
)
COMMENT = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)
NESTED_END = re.compile(rb"\)\s*(?://[^\n]*\s*)*\)")
WIDTHS = {"label": 1, "scalar": 1, "sphericalTensor": 1, "vector": 3, "symmTensor": 6, "tensor": 9}
Dictionary = dict[str, Any]  # values are dictionaries, or lists of words and arrays


def find(path: Path) -> Path | None:
    return next((file for file in (path, path.with_name(path.name + ".gz")) if file.is_file()), None)


class FoamFile:
    """A cursor in one file, placed after its header."""

    def __init__(self, path: Path, case: Path, included_from: tuple[Path, ...] = ()) -> None:
        found = find(path)
        if found is None:
            raise MissingFileError(f"{path} is missing. Copy the whole case, or write it again with OpenFOAM.")
        self.path, self.case, self.included_from = found, case, included_from
        self.data, self.at = read_bytes(found).removeprefix(b"\xef\xbb\xbf"), 0
        self.header: Dictionary = {}
        self.binary = False
        if self.peek() == "FoamFile":
            self.next()
            self.expect("{")
            self.header = self.dictionary(closed=True)
        self.binary = self.header.get("format") == ["binary"]
        arch = str(self.header.get("arch", ""))
        order = ">" if "MSB" in arch else "<"
        self.label = np.dtype(order + ("i8" if "label=64" in arch else "i4"))
        self.scalar = np.dtype(order + ("f4" if "scalar=32" in arch else "f8"))
        if self.header.get("class") == ["decomposedBlockData"]:
            raise self.error(
                "collated files are not read. Run reconstructPar, or foamFormatConvert -fileHandler uncollated"
            )

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.path}: {fault}.")

    def truncated(self, detail: str) -> InputError:
        return self.error(f"the file is truncated or damaged: {detail}. Copy or write it again")

    def next(self) -> str:
        match = TOKEN.match(self.data, self.at)
        if match is None:
            raise self.truncated("a quotation or a comment is never closed")
        self.at = match.end()
        return match[1].decode(errors="replace")

    def peek(self) -> str:
        at, word = self.at, self.next()
        self.at = at
        return word

    def expect(self, word: str) -> None:
        if (found := self.next()) != word:
            raise self.truncated(f"'{word}' was expected, not {repr(found[:20]) if found else 'the end'}")

    def count(self) -> int | None:
        """The length that precedes a list, which a typed file may leave out."""
        if self.peek() == "(" and not self.binary:
            return None
        word = self.next()
        if not (word.isascii() and word.isdigit()):
            raise self.truncated(f"the length of a list was expected, not {repr(word[:20]) if word else 'the end'}")
        return int(word)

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
        while (key := self.next()) != ("}" if closed else ""):
            if key in ("", "}"):
                raise self.truncated("its braces do not match")
            if key.startswith("#"):
                self._directive(key, scopes, entries)
            elif key.startswith("$") and self.peek() in (";", "}"):
                merged = _look_up(key, inner)
                entries.update(merged if isinstance(merged, dict) else {})
            elif key != ";":
                earlier = entries.pop(key, None)
                if self.peek() == "{":
                    self.next()
                    entries[key] = self.dictionary(True, inner, earlier if isinstance(earlier, dict) else None)
                else:
                    entries[key] = self._value(inner)
        return entries

    def _value(self, scopes: tuple[Dictionary, ...]) -> Any:
        words: list[Any] = []
        depth = 0
        while (word := self.next()) != ";" or depth:
            if not word:
                raise self.truncated("an entry has no closing ';'")
            depth += (word in ("(", "{", "[")) - (word in (")", "}", "]"))
            if word.startswith("List<") and word[5:-1] in WIDTHS:
                words.append(self.numbers(word[5:-1]))
            elif word.startswith("$") and (value := _look_up(word, scopes)) is not None:
                words += [value] if isinstance(value, dict) else value
            else:
                words.append(word)
        return words[0] if len(words) == 1 and isinstance(words[0], dict) else words

    def _directive(self, key: str, scopes: tuple[Dictionary, ...], entries: Dictionary) -> None:
        if key in ("#else", "#endif"):
            return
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
        if path.resolve() in self.included_from:
            raise self.error(f"it includes {path}, which includes itself")
        if key == "#include" or find(path):
            FoamFile(path, self.case, (*self.included_from, path.resolve())).dictionary(False, scopes, entries)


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
