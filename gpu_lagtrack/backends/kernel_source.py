"""The kernels as one string for a run's features, and the headers that Python generates for them.

``python -m gpu_lagtrack.backends.kernel_source`` rewrites ``layout.h`` and ``job_layout.h`` in ``kernels/``. Those
copies are for readers and editors: a run generates its own, so they can never be stale.
"""

import functools
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from enum import IntEnum

from ..base import constants
from ..base.flow_layout import FlowSum
from ..base.job_layout import JOB_STRUCTS, Place, Sized
from ..base.layout import STRUCTS, Counter, Features, Kind, Scheme, State, Struct, Tallied
from ..base.resources import bundled

INCLUDE = re.compile(r'#include "(.+)"')
ENUMS = {"KIND": Kind, "STATE": State, "COUNTER": Counter, "SCHEME": Scheme, "TALLY": Tallied}
JOB_ENUMS = {"PLACE": Place, "SIZED": Sized, "SUM": FlowSum}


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
    text = generated_headers().get(name) or (bundled("kernels") / name).read_text(encoding="utf-8")
    yield f'#line 1 "{name}"'
    for number, line in enumerate(text.splitlines(), 1):
        if included := INCLUDE.match(line):
            yield from _lines(included[1], seen)
            yield f'#line {number + 1} "{name}"'
        else:
            yield "" if line == "#pragma once" else line


def _switches(features: Features) -> dict[str, int]:
    return {f"LT_{name.upper()}": int(value) for name, value in vars(features).items() if name != "periodic"}


@functools.cache
def generated_headers() -> dict[str, str]:
    jobs = [
        "// Generated from gpu_lagtrack/base/job_layout.py, as layout.h is.",
        "#pragma once\n",
        '#include "layout.h"',
        '#include "platform.h"\n',
        "// clang-format off",
        *_types(JOB_ENUMS, JOB_STRUCTS),
    ]
    return {"layout.h": _layout_header(), "job_layout.h": "\n".join(jobs)}


def _layout_header() -> str:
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
    return "\n".join([*lines, *_types(ENUMS, STRUCTS)])


def _types(enums: Mapping[str, type[IntEnum]], structs: tuple[Struct, ...]) -> list[str]:
    lines: list[str] = []
    for prefix, enum in enums.items():
        lines += ["", *(f"constexpr int {prefix}_{member.name} = {member.value};" for member in enum)]
    for struct in structs:
        lines += ["", *_declaration(struct)]
    lines.append("\n// NumPy and the compiler agree on every size and offset.")
    for struct in structs:
        lines.append(f"static_assert(sizeof({struct.name}) == {struct.dtype.itemsize});")
        lines += [f"static_assert(LT_OFFSET({struct.name}, {name}) == {at});" for name, at in struct.offsets.items()]
    return [*lines, ""]


def _declaration(struct: Struct) -> Iterator[str]:
    yield from (f"// {line}" for line in textwrap.wrap(struct.remark, 110))
    yield f"struct {struct.name} {{"
    yield from (f"  {member};" + f"  // {remark}" * bool(remark) for member, remark in struct.members.items())
    yield "};"


if __name__ == "__main__":
    for file, header in generated_headers().items():
        (bundled("kernels") / file).write_text(header, encoding="utf-8")
