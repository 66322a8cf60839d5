"""Read a module of PTX: its variables, and the statements of its functions with their places in the source."""

import re
from typing import NamedTuple

import numpy as np

FUNCTION = re.compile(
    r"^(?:\.\w+ +)*?\.(?:entry|func)\s+(?:\(([^)]*)\)\s*)?([\w$]+)\s*\(([^)]*)\)[^{;]*"
    r"\{(.*?)^\}\s*?(?=\n\s*\n|\n\s*\.|\s*\Z)",
    re.S | re.M,
)
VARIABLE = re.compile(
    r"(\.extern\s+)?\.(global|const|shared|local|param)\s+(?:\.align (\d+)\s+)?\.[a-z](\d+)\s+"
    r"(?:\.ptr\s+(?:\.\w+\s+)?\.align \d+\s+)?([\w$]+)(?:\[(\d*)\])?(?:\s*=\s*\{?([^;}]*))?"
)
PIECE = re.compile(r"\.loc\s[^\n]*|[\w$]+:|[.@a-z][^;]*;")
LOCATION = re.compile(r"\.loc\s+(\d+ \d+ \d+)(?:.*inlined_at (\d+ \d+ \d+))?")
OPERAND = re.compile(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+")


class Variable(NamedTuple):
    name: str
    space: str
    alignment: int
    size: int  # 0 for the shared memory that a launch sizes
    content: bytes


class Statement(NamedTuple):
    guard: str | None
    opcode: str
    operands: list[str]
    place: tuple  # (file, line), then those that it is inlined at


class Function(NamedTuple):
    results: list[Variable]
    parameters: list[Variable]
    body: list  # of labels, variables and statements


def number(text):
    """The bits of a constant."""
    return int(text[2:], 16) if text[:2].lower() in ("0f", "0d") else int(text.rstrip("U"), 0) % 2**64


def variables(text):
    for _, space, alignment, bits, name, count, values in VARIABLE.findall(text):
        width = int(bits) // 8
        is_dynamic = f"{name}[]" in text and not count
        content = np.array([number(v.strip()) for v in values.split(",") if v.strip()], np.uint64).astype(f"u{width}")
        yield Variable(name, space, int(alignment or width), width * int(count or not is_dynamic), content.tobytes())


def read_module(text):
    """The variables outside functions, and the functions by name."""
    files = {index: path.rpartition("/")[2] for index, path in re.findall(r'\.file\s+(\d+) "([^"]*)"', text)}
    text = re.sub(r"//.*", "", text).partition(".section")[0]
    functions = {
        name: Function(list(variables(results)), list(variables(parameters)), list(_body(body, files)))
        for results, name, parameters, body in FUNCTION.findall(text)
    }
    return [found for found in variables(FUNCTION.sub("", text)) if found.space != "param"], functions


def _body(text, files):
    place, places = (), {}
    for piece in PIECE.findall(text):
        if location := LOCATION.match(piece):
            file, line, _ = location[1].split()
            place = places[location[1]] = ((files[file], int(line)), *places.get(location[2], ()))
        elif piece.endswith(":"):
            yield piece[:-1]
        elif piece.startswith("."):
            yield from variables(piece)
        else:
            guard, opcode, operands = re.match(r"(?:@(\S+)\s+)?([^\s;]+)\s*(.*);", piece, re.S).groups()
            yield Statement(guard, opcode, [operand.strip() for operand in OPERAND.findall(operands)], place)
