"""The kind of each patch: from the mesh's ``boundary`` file, and then from the flow through it."""

import re

import numpy as np

from ...base.arrays import Array, dot, norm, to_host, unit
from ...errors import warn
from ...mesh.boundaries import Boundary, Coupled, Periodic, Unsupported
from ...mesh.mesh import Mesh
from ...problem.flow import Flow
from ..openings import boundary_flux, passes_through
from .parser import Dictionary, word
from .units import quantity

CLOSED = re.compile(
    r"(no|partial|MRFno|MRF)?slip|symmetry(Plane)?|fixedShearStress|\w*(WallVelocity|WallFunction)", re.I
)
FIXED = ("fixedValue", "uniformFixedValue")
NO_FLOW, SOME_FLOW = 1e-4, 1e-2  # through a patch, as shares of the speed on it and of the flow's


def kinds_in_mesh(mesh: Mesh, entries: dict[str, Dictionary], length_scale: float) -> dict[str, Boundary]:
    kinds = {name: _kind(entry, length_scale) for name, entry in entries.items()}
    # The Foundation's coupling has no faces of its own. It names the patches that have them.
    originals = {name: word(entry, "originalPatch") for name, entry in entries.items()}
    coupled: set[str] = set()
    for name, kind in list(kinds.items()):
        if isinstance(kind, Coupled) and originals[name]:
            own = Coupled(originals.get(kind.partner, ""), kind.axis, kind.center, kind.shift, kind.angle)
            kinds[originals[name]] = Unsupported("in several couplings") if originals[name] in coupled else own
            coupled.add(originals[name])
            kinds[name] = "mirror"
    wedges = [name for name, entry in entries.items() if word(entry, "type") == "wedge" and len(mesh.patches[name])]
    return kinds | _wedge_pairs(mesh, wedges)


def _kind(entry: Dictionary, length_scale: float) -> Boundary:
    kind, partner = word(entry, "type"), word(entry, "neighbourPatch")
    transform = word(entry, "transform") + word(entry, "transformType")
    axis, center = (quantity(entry.get(key), 3) for key in ("rotationAxis", "rotationCentre"))
    turn = (axis, np.array(center) * length_scale) if transform == "rotational" and axis and center else (None, None)
    if kind in ("cyclic", "cyclicSlip"):
        return Periodic(partner, *turn)
    if kind in ("cyclicAMI", "nonConformalCyclic") and partner:
        return Coupled(partner, turn[0], turn[1], shift=(0, 0, 0) if transform in ("none", "noOrdering") else None)
    if kind == "nonConformalError":
        return "mirror"
    if kind.startswith(("cyclic", "nonConformal")):
        return Unsupported(f"a coupling of type {kind}")
    if kind in ("overset", "processor", "processorCyclic"):
        return Unsupported(f"of type {kind}")
    if kind == "empty":
        return "empty"
    return "mirror" if kind.startswith(("symmetry", "wedge")) or "wall" in kind.lower() else "open"


def _wedge_pairs(mesh: Mesh, names: list[str]) -> dict[str, Boundary]:
    """The two sides of a wedge face nearly opposite ways. They are a rotation: a mirror would reverse the swirl."""
    normals = {name: unit(mesh.face_normals[mesh.patches[name]].sum(axis=0)) for name in names}
    opposite = {name: min(names, key=lambda other: float(normals[name] @ normals[other])) for name in names}
    return {
        name: Periodic(other)
        for name, other in opposite.items()
        if opposite[other] == name != other and len(mesh.patches[name]) == len(mesh.patches[other])
    }


def kinds_by_flow(flow: Flow, entries: dict[str, Dictionary], conditions: dict[str, str], values: Array) -> Flow:
    """``conditions`` are the velocity's, by patch. ``values`` are on the boundary faces, and NaN where not written."""
    mesh, kinds = flow.mesh, dict(flow.mesh.patch_kinds)
    velocity = to_host(flow.in_mesh_frame().velocity)
    speed = np.sqrt(np.average(dot(velocity, velocity), weights=mesh.cell_volumes))
    estimate = None
    for name, faces in mesh.patches.items():
        condition, is_constraint = conditions[name], word(entries[name], "type").startswith(("symmetry", "wedge"))
        if kinds[name] not in ("open", "mirror") or is_constraint or not len(faces):
            continue
        given, areas = values[np.searchsorted(mesh.boundary_faces, faces)], mesh.face_areas[faces]
        through = np.abs(dot(given, mesh.face_normals[faces]))
        if CLOSED.fullmatch(condition):
            kinds[name] = "mirror"
        elif kinds[name] == "open":
            if condition in FIXED and through.max() <= NO_FLOW * norm(given).max():
                kinds[name] = "mirror"
        else:
            if flow.flux is not None:
                passes = np.abs(flow.flux[faces]).sum() > SOME_FLOW * speed * areas.sum()
            elif not (np.isnan(through).any() or flow.rotating):
                passes = through @ areas > SOME_FLOW * speed * areas.sum()
            else:
                estimate = boundary_flux(mesh, velocity) if estimate is None else estimate
                passes = passes_through(mesh, estimate, name)
            if passes:
                kinds[name] = "open"
                warn(f"Patch '{name}' is of type wall, but the flow passes through it ({condition}). It is open.")
    return flow.with_mesh(mesh.with_patches(mesh.patches, kinds))
