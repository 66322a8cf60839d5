"""A MODEL of the CUDA kernel's speed. Nothing here is measured on a GPU.

The mock GPU of the tests is one multiprocessor. It runs the kernel's PTX in whole warps, on that multiprocessor's share
of a full block, and counts how often each line of the source is issued. Those counts weigh the machine code that NVRTC
makes for each card. The ceiling is set by the busiest of three pipes. Waits for memory are left out, so a card will be
slower.
"""

import functools
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cuda.pathfinder import find_nvidia_binary_utility

import gpu_lagtrack as lt
from gpu_lagtrack.backends import cuda
from gpu_lagtrack.backends.nvrtc import compile_for
from gpu_lagtrack.base.constants import GRACE, INERTIAL_BLOCKS, THREADS_PER_BLOCK, TRACER_BLOCKS
from gpu_lagtrack.base.layout import Features
from gpu_lagtrack.base.resources import bundled
from gpu_lagtrack.simulation import run_loop_of
from gpu_lagtrack.tracking.particle_blocks import BLOCK_SIZE

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import mock_gpu

WARP = 32
ISSUES_A_CYCLE = 4  # of a multiprocessor: one warp's instruction from each scheduler
SPECIAL_CYCLES = 2  # for a warp's transcendental function or conversion: 16 units


class Card(NamedTuple):
    architecture: int
    processors: int
    hertz: float
    double_cycles: float  # that a multiprocessor takes for one warp's instruction in double precision
    converts_in_double_pipe: bool


CARDS = {
    "A100": Card(80, 108, 1.41e9, 1, False),
    "RTX 4090": Card(89, 128, 2.52e9, 16, True),
    "H100": Card(90, 132, 1.755e9, 0.5, False),
}
SHARE = BLOCK_SIZE // CARDS["A100"].processors  # of a block's particles, for one multiprocessor
Place = tuple[tuple[str, int], ...]  # a line of the source, and those that it is inlined at


class Trace:
    """What the warps of a run issued. ``prepare`` returns a simulation on the cuda backend."""

    def __init__(self, prepare: Callable[[], lt.Simulation], until: float, dt: float, card: Card) -> None:
        mock_gpu.plug_in()
        usual, self.card = cuda.OPTIONS, card
        cuda.OPTIONS = (*usual, "-lineinfo", f"-DLT_WEAK_DOUBLES={int(card.converts_in_double_pipe)}")
        try:
            sim = prepare()
            if kernel := mock_gpu.last_launched.pop("lt_advance", None):  # an earlier trace may have used the same
                kernel.code["warps"] = kernel.code["lanes"] = 0
            self.substeps = sim.run(until, dt).counts.substeps
        finally:
            cuda.OPTIONS = usual
            mock_gpu.unplug()
        self.features, kernel = run_loop_of(sim).engine.backend.features, mock_gpu.last_launched["lt_advance"]
        rows = defaultdict(list)
        for row, statement in enumerate(kernel.statements):
            rows[statement.place].append(row)
        self.warps, self.lanes = (
            {place: float(np.median(kernel.code[name][own])) for place, own in rows.items() if place and place[0][1]}
            for name in ("warps", "lanes")
        )
        self.turns = self._count(self.warps, "const bool are_enough")
        self.busy = self._count(self.lanes, "const bool crosses") / (WARP * self.turns)
        self.triangles = self._count(self.warps, "park(s, false)") / self.turns

    @staticmethod
    def _count(counts: dict[Place, float], text: str) -> float:
        """Of the launcher's line that has this text."""
        lines = (bundled("kernels") / "launch_cuda.cu").read_text().splitlines()
        (line,) = (("launch_cuda.cu", number) for number, line in enumerate(lines, 1) if text in line)
        return max(count for place, count in counts.items() if line in place)

    def weighed(self) -> Iterator[tuple[str, Place, float]]:
        """Each instruction of the card's machine code, and how often a warp issues it."""
        for block in machine_code(self.features, self.card.architecture):
            known = [self.warps[place] for _, place in block if place in self.warps]
            if known and not any(opcode.startswith("CALL") for opcode, _ in block):  # a division's rare slow path
                yield from ((opcode, place, float(np.median(known))) for opcode, place in block)

    @functools.cached_property
    def issued(self) -> Counter[str]:
        """By kind."""
        counts: Counter[str] = Counter()
        for opcode, _, count in self.weighed():
            counts[kind_of(opcode)] += count
        return counts

    @property
    def cycles(self) -> dict[str, float]:
        """For which each pipe is busy."""
        issued, card = self.issued, self.card
        return {
            "issue": issued.total() / ISSUES_A_CYCLE,
            "double": (issued["double"] + issued["conversion"] * card.converts_in_double_pipe) * card.double_cycles,
            "special": (issued["special"] + issued["conversion"]) * SPECIAL_CYCLES,
        }

    @property
    def ceiling(self) -> float:
        """Sub-steps a second, on the whole card."""
        return self.substeps / max(self.cycles.values()) * self.card.processors * self.card.hertz

    @property
    def resident_warps(self) -> int:
        return (INERTIAL_BLOCKS if self.features.inertial else TRACER_BLOCKS) * THREADS_PER_BLOCK // WARP

    @property
    def substeps_a_launch(self) -> float:
        return self.substeps / self.turns * cuda.CudaBackend.budget * self.resident_warps * self.card.processors

    @property
    def longest_launch(self) -> float:
        """Seconds, if every warp used up its budget, and then the grace of a very long track."""
        turns = self.resident_warps * (cuda.CudaBackend.budget + GRACE)
        return turns * max(self.cycles.values()) / self.turns / self.card.hertz


def kind_of(opcode: str) -> str:
    name = opcode.partition(".")[0]
    if name in ("DADD", "DMUL", "DFMA", "DSETP", "DMNMX"):
        return "double"
    if name in ("F2F", "F2I", "I2F", "FRND", "MUFU"):
        return "conversion" if "64" in opcode and name != "MUFU" else "special"
    if name == "LDG":
        return f"load {16 if '.128' in opcode else 8 if '.64' in opcode else 4}"
    return "atomic" if name in ("ATOMG", "ATOM", "RED", "REDG") else "other"


@functools.cache
def machine_code(features: Features, architecture: int) -> list[list[tuple[str, Place]]]:
    """The stretches of the kernel that have no branch in or out, as opcodes with their places."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compile_for(features, architecture, ("-lineinfo",)).cubin)
        file.flush()
        command = [find_nvidia_binary_utility("nvdisasm"), "--print-code", "--print-line-info-inline", file.name]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    body = re.split(r"\.weak\s+\$|\.section|\.type\s+\$", text.partition("\n.text.lt_advance:")[2])[0]
    blocks: list[list[tuple[str, Place]]] = [[]]
    place, heard = (), []
    for line in body.splitlines():
        if found := re.search(r'//## File "(?:[^"]*/)?([^"]*)", line (\d+)', line):
            heard.append((found[1], int(found[2])))
        elif line.startswith(".L_"):
            blocks.append([])
        elif found := re.search(r"/\*[0-9a-f]{4,}\*/\s+(?:@\S+\s+)?([\w.]+)", line):
            place, heard = tuple(heard) or place, []
            blocks[-1].append((found[1], place))
            if found[1].startswith(("BRA", "EXIT")):
                blocks.append([])
    return blocks
