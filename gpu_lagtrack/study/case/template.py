"""A commented case file that runs on a given flow."""

import json
import math

import numpy as np

from ...base.arrays import Array, norm
from ...io.options import ReadOptions
from ...mesh.boundaries import Boundary, Unsupported, describe
from ...problem.flow import Flow

TEMPLATE = """\
# Run with: gpu-lagtrack run THIS_FILE
# Units are SI, and paths are relative to this file. Keys behind # are examples.

[flow]
path = {path}
{options}# time = 100            # default: the latest
# unsteady = true       # follow all the times instead
{patches}
[boundaries]            # mirror, open, stick, rebound, empty, wall-function; or a table for absorb, periodic, coupled
{boundaries}

# The mesh spans {lower} to {upper}.
[[sources]]
type = "point"          # or box, sphere, volume, patch, seeds
position = {position}
count = 1e5             # particles in all
rate = 1e-3             # kg/s; for a puff give mass instead, and no end
end = {until:g}
# diameter = 20e-6      # with [inertia]

# [inertia]             # droplets or dust in place of a tracer
# density = 1000

[run]
until = {until:g}
dt = {dt:g}
seed = 1

[tally]                 # concentration in every cell, averaged from start on
start = {average:g}
# probes = {{ mast = {position} }}

[output]
folder = "results"
every = {every:g}
cell_format = "xdmf"    # for ParaView, with the mesh written once; or "pvd", "vtkhdf"
"""
PATCHES = """
# The file does not name all its boundary faces. Select some by their centres and outward normal:
# [[patches]]
# name = "outlet"
# lower = {lower}
# upper = {upper}
# normal = [1, 0, 0]
"""


def crossing_time(flow: Flow) -> float:
    """About how long the flow takes through the mesh."""
    mesh = flow.mesh
    speed = np.average(norm(flow.velocity) + (0 if flow.k is None else np.sqrt(flow.k)), weights=mesh.cell_volumes)
    return float(np.ptp(mesh.bounds, axis=0).max() / speed) if speed else 1.0


def write_case(flow: Flow, path: str, options: ReadOptions) -> str:
    mesh = flow.mesh
    decade = 10.0 ** math.floor(math.log10(crossing_time(flow)))
    until = 2 * decade * math.ceil(crossing_time(flow) / decade)
    # A cell upstream of the middle, so that the plume crosses the mesh.
    middle, extent = (
        np.average(mesh.cell_centers, axis=0, weights=mesh.cell_volumes),
        np.ptp(mesh.bounds, axis=0),
    )
    wind = np.average(flow.velocity, axis=0, weights=mesh.cell_volumes)
    cell = norm(mesh.cell_centers - middle + 0.3 * extent * wind / (norm(wind) or 1)).argmin()
    point = mesh.from_local(mesh.cells["anchor"][cell])
    position = np.round(point, 2 - math.floor(math.log10(mesh.cells["size"][cell]))) + 0.0
    corners = {"lower": _vector(mesh.bounds[0], 7), "upper": _vector(mesh.bounds[1], 7)}
    changed = {key: value for key, value in vars(options).items() if value != vars(ReadOptions({}))[key]}
    return TEMPLATE.format(
        path=_text(path),
        options="".join(f"{key} = {_value(value)}\n" for key, value in changed.items()),
        patches=PATCHES.format(**corners) if set(mesh.patches) - set(mesh.patch_kinds) else "",
        boundaries="\n".join(_boundary(name, mesh.patch_kinds.get(name)) for name in mesh.patches),
        position=_vector(position, 15),
        until=until,
        dt=until / 20,
        average=until / 2,
        every=until / 10,
        **corners,
    )


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    return _text(value) if isinstance(value, str) else json.dumps(value)


def _vector(values: Array, digits: int) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values) + "]"


def _boundary(name: str, kind: Boundary | None) -> str:
    if isinstance(kind, Unsupported):
        return f'{_text(name)} = "mirror"  # CHECK: it is {kind.reason}, which cannot be tracked'
    if kind is None:
        return f'# {_text(name)} = "mirror"  # CHECK: the file does not tell its kind'
    return (
        f"# {_text(name)} = {_text(kind)}" if isinstance(kind, str) else f"# {_text(name)} is {_text(describe(kind))}"
    )
