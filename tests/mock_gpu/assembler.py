"""Turn a function of PTX into the emulator's instructions. Calls are inlined."""

import ctypes
import functools
import itertools
import re

import networkx
import numpy as np

from .emulator import library
from .ptx import Statement, Variable, number, read_module

INSTRUCTION = np.dtype(
    [
        ("operation", "u8"),
        ("offset", "i8"),
        *((name, "u8") for name in ("warps", "lanes", "known_start", "known_stop")),
        *((name, "i4") for name in ("control", "guard", "guard_value")),
        ("results", "i4", 4),
        ("inputs", "i4", 5),
        *((name, "i4") for name in ("count", "space", "target", "rejoin", "flush", "rounding")),
    ],
    align=True,
)
SPECIAL = "%tid.x", "%ntid.x", "%ctaid.x", "%nctaid.x", "%laneid", "%lanemask_lt"
FIXED = {"WARP_SZ": 32} | {
    f"%{n}{name}.{axis}": len(n) for n in ("", "n") for name in ("tid", "ctaid") for axis in "yz"
}
SPACES = {"shared": 1, "local": 2, "param": 3}
SPACE_SHIFT = 60
BRANCH, BARRIER = 1, 2
ROUNDINGS = {"rn": 0, "rz": 1, "rm": 2, "rp": 3}
# Words of an opcode that change nothing here, or that go into an instruction's fields.
PASSED_OVER = {*SPACES, *ROUNDINGS, "global", "const", "ftz", "approx", "full", "nc", "volatile", "v2", "v4", "uni"}
UNSIGNED_COMPARISONS = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
END = "end"


class Module:
    def __init__(self, text):
        variables, self.functions = read_module(text)
        self.shared = [variable for variable in variables if variable.space == "shared"]
        self.addresses = {}
        for variable in (variable for variable in variables if variable.space != "shared"):
            address = self.addresses[variable.name] = library().allocate(variable.size, -1)
            ctypes.memmove(address, variable.content.ljust(variable.size, b"\0"), variable.size)
        self.kernel = functools.cache(lambda name: Kernel(self, name))


class Kernel:
    """`statements` are those of the instructions in `code`, which also count how often they were issued."""

    def __init__(self, module, name):
        self.module, self.name = module, name
        self.registers = {name: number for number, name in enumerate(SPECIAL)}
        self.values, self.labels, self.rows, self.statements = {}, {}, [], []
        self.sizes = dict.fromkeys(SPACES, 0)
        function = module.functions[name]
        symbols = {name: ("global", address) for name, address in module.addresses.items()}
        self.parameters = [(self._place(each, "param", symbols), each.size) for each in function.parameters]
        self.undeclared = sorted(module.shared, key=lambda variable: variable.size == 0)  # the dynamic part comes last
        for variable in self.undeclared + [item for item in function.body if getattr(item, "space", "") == "shared"]:
            self._place(variable, "shared", symbols)
        symbols |= {each.name: ("shared", self.sizes["shared"]) for each in module.shared if not each.size}
        self._inline(function, "", symbols, END)
        self.labels[END] = len(self.rows)
        self.code = self._link()
        self.constants = np.full(len(self.registers), 2**64 - 1, np.uint64)
        self.constants[list(self.values)] = np.array(list(self.values.values()), np.uint64)
        self.shared_bytes, self.local_bytes = self.sizes["shared"], -(-self.sizes["local"] // 16) * 16

    def _place(self, variable, space, symbols):
        start = -(-self.sizes[space] // variable.alignment) * variable.alignment
        self.sizes[space] = start + variable.size
        symbols[variable.name] = space, start
        return start

    def _inline(self, function, scope, symbols, on_return):
        for item in function.body:
            if isinstance(item, str):
                self.labels[scope + item] = len(self.rows)
            elif isinstance(item, Variable):
                if item.space != "shared":
                    self._place(item, "local", symbols)  # the parameters of a call too
            elif item.opcode.startswith("call"):
                self._call(item, symbols)
            else:
                self._add(item, scope, symbols, on_return)

    def _call(self, statement, symbols):
        *results, name, arguments = statement.operands
        if name == "__assertfail":
            self._add(Statement(None, "trap", [], statement.place), "", symbols, END)
            return
        assert statement.guard is None
        callee, scope = self.module.functions[name], f"{len(self.rows)}:"
        given = re.findall(r"[\w$]+", " ".join([*results, arguments]))
        formal = [variable.name for variable in callee.results + callee.parameters]
        self._inline(callee, scope, symbols | {f: symbols[g] for f, g in zip(formal, given, strict=True)}, scope + END)
        self.labels[scope + END] = len(self.rows)

    def _add(self, statement, scope, symbols, on_return):
        def register(text):
            value = (
                symbols[text][1] if text in symbols else number(text) if text[0] in "-0123456789" else FIXED.get(text)
            )
            key = value if value is not None else text if text in SPECIAL else scope + text
            index = self.registers.setdefault(key, len(self.registers))
            if value is not None:
                self.values[index] = value
            return index

        words, operands = statement.opcode.split("."), statement.operands
        row = {"guard": -1, "flush": "ftz" in words, "rounding": max(ROUNDINGS.get(w.rstrip("i"), 0) for w in words)}
        if statement.guard:
            row |= {"guard": register(statement.guard.lstrip("!")), "guard_value": statement.guard[0] != "!"}
        if words[0] in ("bra", "ret", "exit"):
            row |= {
                "control": BRANCH,
                "label": scope + operands[0] if operands else {"ret": on_return}.get(words[0], END),
            }
        elif words[0] in ("bar", "barrier") and "warp" not in words:
            row["control"] = BARRIER
        else:
            name, results, inputs = _operation(words, operands, symbols, row)
            row["operation"] = _find(name)
            if not row["operation"] or any(operand.startswith("!") for operand in inputs):
                raise NotImplementedError(f"The emulator lacks {statement.opcode} ({name}): add it to operations.h")
            row["results"] = [register(text) for text in [*results, "_", "_", "_", "_"][:4]]
            row["inputs"] = [register(text) for text in [*inputs, "0", "0", "0", "0", "0"][:5]]
        self.rows.append(row)
        self.statements.append(statement)

    def _link(self):
        code, end = np.zeros(len(self.rows), INSTRUCTION), len(self.rows)
        for name in INSTRUCTION.names:
            code[name] = [
                row.get(name, [0] * INSTRUCTION[name].shape[0] if INSTRUCTION[name].shape else 0) for row in self.rows
            ]
        branches = {at: self._destination(row["label"]) for at, row in enumerate(self.rows) if "label" in row}
        traps = {at for at, statement in enumerate(self.statements) if statement.opcode == "trap"}
        starts = sorted({0, end, *branches.values(), *(at + 1 for at in {*branches, *traps})})
        backwards = networkx.DiGraph()
        for start, stop in itertools.pairwise(starts):
            if stop - 1 in branches:
                backwards.add_edge(branches[stop - 1], start)
            if code["guard"][stop - 1] >= 0 or not (stop - 1 in branches or stop - 1 in traps):
                backwards.add_edge(stop, start)
        rejoin = networkx.immediate_dominators(backwards, end)
        for start, stop in itertools.pairwise(starts):
            if stop - 1 in branches:
                code["target"][stop - 1], code["rejoin"][stop - 1] = branches[stop - 1], rejoin.get(start, end)
        return code

    def _destination(self, label):
        """A branch to a return is one itself: its lanes have ended, and no .sync waits for them."""
        at = self.labels[label]
        ends = at < len(self.rows) and self.rows[at].get("label") == END and self.rows[at]["guard"] < 0
        return len(self.rows) if ends else at


@functools.cache
def _find(name):
    return library().find_operation(name.encode())


def _elements(operand):
    return re.findall(r"[^{},|\s]+", operand)


def _operation(words, operands, symbols, row):
    """The name in operations.h, the results and the inputs. What an access needs besides goes into the row."""
    space = next((word for word in words if word in SPACES), "global")
    kind, *rest = (re.sub(r"^b(?=\d)", "u", word) for word in words if word not in PASSED_OVER)
    if kind in ("ld", "st", "atom", "red"):
        place = int(kind in ("ld", "atom"))
        base, _, offset = operands[place].strip("[]").partition("+")
        results = _elements(operands[0]) if place else []
        values = [element for operand in operands[place + 1 :] for element in _elements(operand)]
        row |= {"offset": int(offset or 0), "count": len(results or values)}
        row["space"] = SPACES.get(symbols[base][0] if base in symbols else space, 0)
        name = f"{kind}.{rest[-1].replace('f', 'u')}" if kind in ("ld", "st") else f"atom.{rest[-2]}.{rest[-1]}"
        return name, results, [base, *values]
    if kind in ("trap", "bar"):
        return ".".join([kind, *rest]), [], operands
    results, inputs = _elements(operands[0]), [element for operand in operands[1:] for element in _elements(operand)]
    if kind in ("addc", "subc", "madc") or "cc" in rest:
        name = ".".join([kind[:3], *(word for word in rest[:-1] if word != "cc"), "cc", rest[-1].replace("s", "u")])
        return name, results + ["%carry"] * ("cc" in rest), inputs + ["%carry"] * (len(kind) > 3)
    if kind == "cvta":
        return "sub.u64" if "to" in rest else "add.u64", results, [*inputs, str(SPACES.get(space, 0) << SPACE_SHIFT)]
    if kind == "mov":
        row["count"] = max(len(results), len(inputs))
        return (
            "mov.u64" if row["count"] == 1 else f"{'unpack' if len(inputs) == 1 else 'pack'}.{rest[0]}",
            results,
            inputs,
        )
    if kind == "cvt" and len(rest) == 2 and all(word[0] in "us" for word in rest):  # the narrower type decides
        return "mov." + min(rest, key=lambda word: int(word[1:])), results, inputs
    if kind == "cvt":
        rest = ["whole" if word.rstrip("i") in ROUNDINGS else word for word in rest]
    if kind == "setp":
        rest[0] = UNSIGNED_COMPARISONS.get(rest[0], rest[0])
        assert len(results) == 1
    return "selp" if kind == "selp" else ".".join([kind, *rest]), results, inputs
