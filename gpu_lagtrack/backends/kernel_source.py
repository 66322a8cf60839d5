"""The kernels as one string for a run's features, and the header that Python generates for them.

``python -m gpu_lagtrack.backends.kernel_source`` rewrites ``kernels/layout.h``. That copy is for readers and editors:
a run generates its own, so it can never be stale.
"""

import os
import re
import textwrap
from collections.abc import Iterator

from ..base import constants
from ..base.layout import STRUCTS, Counter, Features, Kind, Scheme, State, Struct, Tallied
from ..base.resources import bundled

GENERATED = "layout.h"
INCLUDE = re.compile(r'#include "(.+)"')
ENUMS = {"KIND": Kind, "STATE": State, "COUNTER": Counter, "SCHEME": Scheme, "TALLY": Tallied}


def kernel_source(features: Features, *names: str) -> str:
    """These files with all that they include, because CuPy's cache does not look into included files."""
    debug = os.environ.get("LAGTRACK_DEBUG", "0") not in ("", "0")
    switches = [f"#define {name} {value}" for name, value in (_switches(features) | {"LT_DEBUG": int(debug)}).items()]
    seen: set[str] = set()
    return "\n".join([*switches, *(line for name in names for line in _lines(name, seen)), ""])


def _lines(name: str, seen: set[str]) -> Iterator[str]:
    if name in seen:
        return
    seen.add(name)
    text = layout_header() if name == GENERATED else (bundled("kernels") / name).read_text(encoding="utf-8")
    yield f'#line 1 "{name}"'
    for number, line in enumerate(text.splitlines(), 1):
        if included := INCLUDE.match(line):
            yield from _lines(included[1], seen)
            yield f'#line {number + 1} "{name}"'
        else:
            yield "" if line == "#pragma once" else line


def _switches(features: Features) -> dict[str, int]:
    return {f"LT_{name.upper()}": int(value) for name, value in vars(features).items() if name != "periodic"}


def layout_header() -> str:
    lines = [
        "// Generated from gpu_lagtrack/base/layout.py and constants.py, which gives each constant's reason.",
        "// After a change there, run: python -m gpu_lagtrack.backends.kernel_source",
        "#pragma once\n",
        '#include "platform.h"\n',
        "// clang-format off\n",
        "// A run defines the switches from its Features. These defaults let a header compile alone.",
        "#ifndef LT_SCHEME",
        *(f"#define {name} {value}" for name, value in _switches(Features()).items()),
        "#endif\n",
    ]
    for name, value in vars(constants).items():
        if name.isupper():
            lines.append(f"constexpr {'int' if isinstance(value, int) else 'double'} {name} = {value!r};")
    for prefix, enum in ENUMS.items():
        lines += ["", *(f"constexpr int {prefix}_{member.name} = {member.value};" for member in enum)]
    for struct in STRUCTS:
        lines += ["", *_declaration(struct)]
    lines.append("\n// NumPy and the compiler agree on every size and offset.")
    for struct in STRUCTS:
        lines.append(f"static_assert(sizeof({struct.name}) == {struct.dtype.itemsize});")
        lines += [f"static_assert(LT_OFFSET({struct.name}, {name}) == {at});" for name, at in struct.offsets.items()]
    return "\n".join([*lines, ""])


def _declaration(struct: Struct) -> Iterator[str]:
    yield from (f"// {line}" for line in textwrap.wrap(struct.remark, 110))
    yield f"struct {struct.name} {{"
    yield from (f"  {member};" + f"  // {remark}" * bool(remark) for member, remark in struct.members.items())
    yield "};"


if __name__ == "__main__":
    (bundled("kernels") / GENERATED).write_text(layout_header(), encoding="utf-8")
