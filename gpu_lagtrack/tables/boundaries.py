"""Settle the kind of every patch and lay the result out for the trackers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base import checks
from ..base.arrays import Array
from ..base.layout import BOUNDARY_FACE, FACING, RULE, Kind
from ..errors import InputError
from ..mesh.boundaries import NAMED_KINDS, Absorb, Boundary, Coupled, Periodic, Rebound, Stick, Unsupported
from ..mesh.jumps import jump_records, unwrap
from ..mesh.mesh import UNNAMED, Mesh
from .pairs import couple, match

_KINDS = {"open": Kind.OPEN, "stick": Kind.STICK, "wall-function": Kind.WALL_FUNCTION}


class BoundaryTables:
    """``faces`` and ``rules`` for the kernels; ``free`` projects out the empty directions."""

    def __init__(self, mesh: Mesh, overrides: Mapping[str, Boundary], inlets_return: bool = True) -> None:
        self.mesh = mesh
        known = _merge(mesh, overrides)
        self.unknown = [name for name, faces in mesh.patches.items() if name not in known and len(faces)]
        self.kinds = {name: known.get(name, "mirror") for name in mesh.patches}
        self.faces = np.zeros(len(mesh.boundary_faces), BOUNDARY_FACE.dtype)
        self.faces["face"] = mesh.boundary_faces
        self.rules = np.zeros(len(mesh.patches), RULE.dtype)
        self.rules["restitution"] = self.rules["tangential"] = 1
        self.pairs: list[tuple[Array, Array]] = []
        self.facing: Array = np.zeros(0, FACING.dtype)
        self.free = self._free_directions()
        self.flat = not np.array_equal(self.free, np.eye(3))
        for index, (name, kind) in enumerate(self.kinds.items()):
            self.faces["patch"][self.rows(name)] = index
            rule = self.rules[index]
            if not len(mesh.patches[name]):
                continue
            if isinstance(kind, Unsupported):
                raise InputError(
                    f"Patch '{name}' is {kind.reason}, which cannot be tracked. Give it another kind: "
                    f'boundaries={{"{name}": "mirror"}}, or under [boundaries] in the case file.'
                )
            if isinstance(kind, Rebound):
                rule["kind"] = Kind.REBOUND
                rule["restitution"], rule["tangential"] = kind.restitution, kind.tangential
            elif isinstance(kind, Absorb):
                rule["kind"], rule["velocity"] = Kind.ABSORB, kind.velocity
            elif isinstance(kind, Stick):
                rule["kind"] = Kind.STICK
            elif not isinstance(kind, Periodic):
                rule["kind"] = _KINDS.get(kind, Kind.MIRROR)
                rule["returns_eddies"] = inlets_return and kind == "open"
            elif rule["kind"] not in (Kind.PERIODIC, Kind.COUPLED):
                self._join(name, kind)

    def rows(self, patch: str) -> Array:
        """The patch's places among the boundary faces."""
        return np.searchsorted(self.mesh.boundary_faces, self.mesh.patches[patch])

    def faces_of(self, *kinds: Kind) -> Array:
        """The places, among the boundary faces, of those of these kinds."""
        return np.flatnonzero(np.isin(self.rules["kind"], kinds)[self.faces["patch"]])

    def unwrap(self, positions: Array, turns: Array) -> Array:
        return unwrap(jump_records(self.pairs), positions, turns)

    def _join(self, name: str, kind: Periodic) -> None:
        if isinstance(kind, Coupled):
            code, (rotation, shift, here, there) = Kind.COUPLED, couple(self.mesh, name, kind, self.free)
            self._list_facing(name, here, there)
            self._list_facing(kind.partner, there, here)
        else:
            code, (rotation, shift, twins) = Kind.PERIODIC, match(self.mesh, name, kind)
            here, there = self.mesh.patches[name], self.mesh.patches[kind.partner]
            self.faces["twin"][self.rows(name)] = self.mesh.owner[there[twins]]
            self.faces["twin"][self.rows(kind.partner)[twins]] = self.mesh.owner[here]
        ways = (name, 1, rotation, shift), (kind.partner, -1, rotation.T, -rotation.T @ shift)
        for patch, turn, matrix, offset in ways:
            rule = self.rules[list(self.kinds).index(patch)]
            rule["kind"], rule["pair"], rule["turn"] = code, len(self.pairs), turn
            rule["rotation"], rule["shift"] = matrix.ravel(), offset
        self.pairs.append((rotation, shift))

    def _list_facing(self, patch: str, own: Array, others: Array) -> None:
        """For each face of the patch, the faces that it may meet. A face of -1 ends each list."""
        faces = self.mesh.patches[patch]
        own, others = np.r_[own, faces], np.r_[others, np.full(len(faces), -1)]
        order = np.argsort(own, kind="stable")
        lists = np.zeros(len(own), FACING.dtype)
        lists["face"], lists["cell"] = others[order], self.mesh.owner[others[order]]
        self.faces["twin"][self.rows(patch)] = len(self.facing) + np.searchsorted(own[order], faces)
        self.facing = np.concatenate([self.facing, lists])

    def _free_directions(self) -> Array:
        empty = [name for name, kind in self.kinds.items() if kind == "empty"]
        faces = np.concatenate([np.zeros(0, int), *(self.mesh.patches[name] for name in empty)])
        normals = self.mesh.face_normals[faces[self.mesh.face_areas[faces] > 0]]
        share, directions = np.linalg.eigh(normals.T @ normals / max(len(normals), 1))
        absent = directions[:, share > 1e-6]
        if absent.shape[1] == 3:
            raise InputError(
                f"The empty patches ({', '.join(empty)}) face in all three directions, so nothing could "
                "move. Only the flat front and back of a 2-D or 1-D mesh can be empty."
            )
        free = np.eye(3) - absent @ absent.T
        return np.asarray(np.round(free) + 0.0 if np.abs(free - np.round(free)).max() < 1e-6 else free)


def _merge(mesh: Mesh, overrides: Mapping[str, Boundary]) -> dict[str, Boundary]:
    kinds, overrides = dict(mesh.patch_kinds), _without_old_names(mesh, overrides)
    for name, kind in overrides.items():
        mesh.patch(name)
        if not isinstance(kind, Stick | Absorb | Rebound | Periodic):
            checks.choice(f"kind of boundary for patch '{name}':", kind, NAMED_KINDS)
        kinds[name] = Rebound() if kind == "rebound" else kind
        if isinstance(kind, Periodic) and kind.partner not in overrides:
            mesh.patch(kind.partner)
            kinds[kind.partner] = _way_back(kind, name)
        elif isinstance(was := mesh.patch_kinds.get(name), Periodic) and was.partner not in overrides:
            kinds.pop(was.partner, None)  # alone, it is of unknown kind
    for name, kind in kinds.items():
        if isinstance(kind, Periodic):
            other = kinds.get(kind.partner)
            if kind.partner == name or not isinstance(other, Periodic) or other.partner != name:
                raise InputError(
                    f"Patch '{name}' is periodic with '{kind.partner}', which is not periodic with it. "
                    "Give both patches a kind."
                )
    return kinds


def _way_back(kind: Periodic, name: str) -> Periodic:
    if not isinstance(kind, Coupled):
        return replace(kind, partner=name)
    shift = None if kind.shift is None else -np.array(kind.shift)
    return replace(kind, partner=name, shift=shift, angle=kind.angle and -kind.angle)


def _without_old_names(mesh: Mesh, overrides: Mapping[str, Boundary]) -> dict[str, Boundary]:
    """Where a reader has named all of the boundary, the name for its unnamed part stands for every mirror."""
    whole = [name for name in overrides if name not in mesh.patches and str(name).lower() == UNNAMED]
    mirrors = {name: overrides[whole[0]] for name, kind in mesh.patch_kinds.items() if kind == "mirror" and whole}
    return mirrors | {name: kind for name, kind in overrides.items() if name not in whole or not mirrors}
