"""Settle the kind of every patch and lay the result out for the trackers."""

from collections.abc import Mapping

import numpy as np

from ..base import checks
from ..base.arrays import Array, dot, norm, unit
from ..base.layout import BOUNDARY_FACE, RULE, Kind
from ..errors import InputError
from ..mesh.boundaries import NAMED_KINDS, Absorb, Boundary, Periodic, Rebound, Stick, Unsupported
from ..mesh.mesh import Mesh

MAX_PERIODIC_PAIRS = 3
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
            elif rule["kind"] != Kind.PERIODIC:
                self._join(name, kind)
        self.free = self._free_directions()
        self.flat = not np.array_equal(self.free, np.eye(3))

    def rows(self, patch: str) -> Array:
        """The patch's places among the boundary faces."""
        return np.searchsorted(self.mesh.boundary_faces, self.mesh.patches[patch])

    def faces_of(self, *kinds: Kind) -> Array:
        """The places, among the boundary faces, of those of these kinds."""
        return np.flatnonzero(np.isin(self.rules["kind"], kinds)[self.faces["patch"]])

    def unwrap(self, positions: Array, turns: Array) -> Array:
        """Undo the periodic jumps of local positions. The pairs' maps must commute."""
        positions = positions.copy()
        for pair, (rotation, shift) in enumerate(self.pairs):
            if np.array_equal(rotation, np.eye(3)):
                positions -= turns[:, pair, None] * shift
                continue
            jump = np.block([[rotation, shift[:, None]], [np.zeros(3), 1]])
            for count in np.unique(turns[:, pair]):
                back, chosen = np.linalg.matrix_power(jump, -int(count)), turns[:, pair] == count
                positions[chosen] = positions[chosen] @ back[:3, :3].T + back[:3, 3]
        return positions

    def _join(self, name: str, kind: Periodic) -> None:
        if len(self.pairs) == MAX_PERIODIC_PAIRS:
            raise InputError(f"Patch '{name}' starts a fourth periodic pair; the limit is three.")
        rotation, shift, twins = _match(self.mesh, name, kind)
        here, there = self.mesh.patches[name], self.mesh.patches[kind.partner]
        self.faces["twin"][self.rows(name)] = self.mesh.owner[there[twins]]
        self.faces["twin"][self.rows(kind.partner)[twins]] = self.mesh.owner[here]
        ways = (name, 1, rotation, shift), (kind.partner, -1, rotation.T, -rotation.T @ shift)
        for patch, turn, matrix, offset in ways:
            rule = self.rules[list(self.kinds).index(patch)]
            rule["kind"], rule["pair"], rule["turn"] = Kind.PERIODIC, len(self.pairs), turn
            rule["rotation"], rule["shift"] = matrix.ravel(), offset
        self.pairs.append((rotation, shift))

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
    kinds = dict(mesh.patch_kinds)
    for name, kind in overrides.items():
        mesh.patch(name)
        if not isinstance(kind, Stick | Absorb | Rebound | Periodic):
            checks.choice(f"kind of boundary for patch '{name}':", kind, NAMED_KINDS)
        kinds[name] = Rebound() if kind == "rebound" else kind
        if isinstance(kind, Periodic) and kind.partner not in overrides:
            mesh.patch(kind.partner)
            kinds[kind.partner] = Periodic(name, kind.axis, kind.center)
    for name, kind in kinds.items():
        if isinstance(kind, Periodic):
            other = kinds.get(kind.partner)
            if kind.partner == name or not isinstance(other, Periodic) or other.partner != name:
                raise InputError(
                    f"Patch '{name}' is periodic with '{kind.partner}', which is not periodic with it. "
                    "Give both patches a kind."
                )
    return kinds


def _match(mesh: Mesh, name: str, kind: Periodic) -> tuple[Array, Array, Array]:
    """The rigid map from a patch onto its partner, and each face's twin."""
    from scipy.spatial import cKDTree

    here, there = mesh.patches[name], mesh.patches[kind.partner]
    centers, normals, areas = mesh.shape.faces["center"], mesh.face_normals, mesh.face_areas
    if len(here) == len(there):
        middle = [np.average(centers[faces], axis=0, weights=areas[faces]) for faces in (here, there)]
        leaving, entering = (unit(areas[faces] @ normals[faces]) for faces in (here, there))
        tree = cKDTree(centers[there])
        for rotation in _rotations(kind, leaving, -entering, np.array(middle) + mesh.origin):
            shift = middle[1] - rotation @ middle[0]
            gap, twins = tree.query(centers[here] @ rotation.T + shift)
            opposed = dot(normals[here] @ rotation.T, normals[there[twins]]) < -1 + 1e-5
            fitting = np.isclose(areas[here], areas[there[twins]], rtol=1e-2, atol=0)
            if (opposed & fitting & (gap < 1e-3 * np.sqrt(areas[here]))).all() and len(np.unique(twins)) == len(here):
                return rotation, shift, twins
    raise InputError(
        f"The faces of the periodic patches '{name}' ({len(here)}) and '{kind.partner}' ({len(there)}) do "
        "not match one to one under a translation or rotation. For a rotation give its axis and center; "
        "a non-conformal pair needs another kind, such as 'mirror'."
    )


def _rotations(kind: Periodic, start: Array, end: Array, middles: Array) -> list[Array]:
    """Candidates that turn ``start`` into ``end``, the likeliest first."""
    from scipy.spatial.transform import Rotation

    axis = unit(np.cross(start, end) if kind.axis is None else np.array(kind.axis))
    spokes = [(start, end)]
    if kind.center is not None:
        spokes.insert(0, (middles[0] - np.array(kind.center), middles[1] - np.array(kind.center)))
    turns = []
    for first, second in spokes:
        angle = np.arctan2(axis @ np.cross(first, second), first @ second - (first @ axis) * (second @ axis))
        turns.append(Rotation.from_rotvec(axis * angle).as_matrix())
    return [np.eye(3), *turns] if kind.axis is None and norm(start - end) < 1e-4 else turns
