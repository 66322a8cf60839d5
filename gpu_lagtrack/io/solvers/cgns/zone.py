"""One zone as pieces: its cells with their fields, and a surface for each boundary condition."""

import re
from functools import cached_property

import numpy as np

from ....base.arrays import Array, offsets_of
from ....errors import InputError, warn
from ...pieces import POLYGON, POLYHEDRON, Piece
from .elements import Elements, read_section, structured
from .tree import Node
from .units import converted, unit_of

KINDS = {"mirror": "BCWall|BCSymmetry|BCDegenerate|BCAxisymmetric", "open": "BC(Tunnel)?(In|Out)flow|BCFarfield"}


class Zone:
    def __init__(self, node: Node, base: Node, step: int) -> None:
        self.node, self.base, self.step = node, base, step
        self.dimension = int(base.data.ravel()[0])
        grid = node[self._pointed("GridCoordinatesPointers") or "GridCoordinates"]
        if grid.child("CoordinateX") is None:
            raise InputError(f"Zone '{node.name}' is not in Cartesian coordinates. Export it with those.")
        axes = [_core(grid, converted(axis)) for name in "XYZ" if (axis := grid.child(f"Coordinate{name}"))]
        points = np.stack([axis.ravel() for axis in axes] + [np.zeros(axes[0].size)] * (3 - len(axes)), axis=1)
        self.shape, self.elements = axes[0].shape, None
        if node.text("ZoneType") == "Structured":
            self.body = structured(node.name, points, self.shape)
        else:
            self.elements = Elements([read_section(section) for section in node.all("Elements_t")], points)
            types = self.elements.types
            is_cell = types >= 10 if self.dimension == 3 else (types >= 5) & (types < 10)
            self.body = self.elements.piece(node.name, np.flatnonzero(is_cell))
        self.body.length_unit = unit_of(grid["CoordinateX"], grid, node, base)
        self._read_fields()

    def _pointers(self, name: str) -> list[str]:
        lists = (data.child(name) for data in self.node.all("ZoneIterativeData_t"))
        return [word for found in lists if found is not None for word in found.words()]

    def _pointed(self, name: str) -> str | None:
        words = self._pointers(name)
        return words[self.step] if self.step < len(words) and self.node.child(words[self.step]) else None

    def _read_fields(self) -> None:
        """Of this step, and of the solutions that belong to no step."""
        stepped, own = self._pointers("FlowSolutionPointers"), self._pointed("FlowSolutionPointers")
        targets = {"Vertex": self.body.point_data, "CellCenter": self.body.cell_data}
        for solution in self.node.all("FlowSolution_t"):
            target = targets.get(solution.text("GridLocation", "Vertex"))
            is_current = solution.name == own or solution.name not in stepped or solution.name.startswith("Steady")
            if target is None or not is_current or solution.child("PointList") or solution.child("PointRange"):
                continue
            for array in solution.all("DataArray_t"):
                unit = unit_of(array, solution, self.node, self.base)
                target[array.name] = _core(solution, converted(array)).ravel() * unit

    def surfaces(self) -> list[Piece]:
        conditions = [condition for group in self.node.all("ZoneBC_t") for condition in group.all("BC_t")]
        pieces = [self._surface(condition) for condition in conditions]
        if self.elements is not None and not conditions and POLYHEDRON not in self.body.types:
            pieces = [self.elements.piece(s.name, self.elements.rows(s.numbers)) for s in self.elements.sections]
            pieces = [piece for piece in pieces if not len(piece.rows(self.dimension))]
        for piece in pieces:
            piece.bounds = self.node.name
        links = (link for group in self.node.all("ZoneGridConnectivity_t") for link in group.children)
        if any(kind.all("Periodic_t") for link in links for kind in link.all("GridConnectivityProperty_t")):
            warn(f"Zone '{self.node.name}' has periodic sides, which are not read. Select them and set them periodic.")
        return pieces

    def _surface(self, condition: Node) -> Piece:
        location = condition.text("GridLocation", "Vertex")
        listed = condition.child("ElementList") or condition.child("PointList")
        ranged = condition.child("ElementRange") or condition.child("PointRange")
        given = listed or ranged or condition["PointRange"]
        numbers = given.data.astype(np.int64)
        if self.elements is None:
            piece = self._faces_among(self._structured_points(numbers, listed is None, location))
        else:
            numbers = numbers.ravel()
            if listed is None:
                numbers = np.arange(numbers[0], min(numbers[1], max(self.elements.numbers[-1], *self.shape)) + 1)
            if location == "Vertex" and given.name.startswith("Point"):
                own = [section for section in self.elements.sections if section.name == condition.name]
                piece = (
                    self.elements.piece("", self.elements.rows(own[0].numbers))
                    if own
                    else self._faces_among(numbers - 1)
                )
            else:
                piece = self.elements.piece("", self.elements.rows(numbers))
        piece.name, kind = condition.name, condition.text()
        family = self.base.child(condition.text("FamilyName").rpartition("/")[2])
        if kind == "FamilySpecified" and family is not None:
            kind = "".join(node.text() for node in family.all("FamilyBC_t"))
        piece.kind = next((name for name, pattern in KINDS.items() if re.match(pattern, kind)), None)
        return piece

    def _structured_points(self, indices: Array, is_range: bool, location: str) -> Array:
        indices = indices.reshape(-1, len(self.shape))[:, ::-1] - 1
        grid = np.arange(int(np.prod(self.shape))).reshape(self.shape)
        if not is_range:
            return np.asarray(grid[tuple(indices.T)])
        low, high = indices.min(axis=0), indices.max(axis=0)
        if location != "Vertex":  # faces reach one point further, except across themselves
            across = len(self.shape) - 1 - "IJK".index(location[0]) if location[0] in "IJK" else (low < high).argmin()
            high = high + (np.arange(len(high)) != across)
        return grid[tuple(map(slice, low, high + 1))].ravel()

    @cached_property
    def _outer_faces(self) -> tuple[Array, Array]:
        return self.body.outer_faces(self.dimension)

    def _faces_among(self, points: Array) -> Piece:
        counts, corners = self._outer_faces
        chosen = np.logical_and.reduceat(np.isin(corners, points), offsets_of(counts)[:-1])
        types = np.full(np.count_nonzero(chosen), POLYGON if self.dimension == 3 else 3)
        return Piece("", self.body.points, types, offsets_of(counts[chosen]), corners[np.repeat(chosen, counts)])


def _core(holder: Node, values: Array) -> Array:
    """Without the ghost layers that a ``Rind`` node counts."""
    if (rind := holder.child("Rind")) is None:
        return values
    layers = rind.data.reshape(-1, 2)[::-1].tolist()
    return values[tuple(slice(low, size - high) for (low, high), size in zip(layers, values.shape, strict=True))]
