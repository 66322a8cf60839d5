"""A mesh on a backend, and the finding of points in it."""

from functools import cached_property

import numpy as np

from ..base.arrays import Array, chunks, to_host
from ..base.constants import MOST_LEVELS
from ..base.job_layout import TOOLS
from ..errors import BackendError
from ..mesh.mesh import Mesh
from ..mesh.tree import Tree
from .base import FOR_REFERENCE, Backend, Parameters
from .cpu import CpuBackend
from .numpy_backend import NumpyBackend

POINTS_AT_ONCE = 2**20


def upload_tree(tree: Tree, backend: Backend) -> Parameters:
    return {
        "nodes": backend.upload(tree.nodes),
        "leaves": backend.upload(tree.leaves),
        "first_node": np.resize(tree.first_node, MOST_LEVELS + 1),
        "levels": len(tree.first_node) - 1,
    }


class Geometry:
    """``parameters`` are the members of ``Parameters`` that describe the mesh."""

    def __init__(self, mesh: Mesh, backend: Backend) -> None:
        self.mesh, self.backend = mesh, backend
        arrays = {name: getattr(mesh.shape, name) for name in ("points", "corners", "faces", "first_side", "sides")}
        self.parameters: Parameters = {name: backend.upload(array) for name, array in arrays.items()}
        self.parameters |= {"cells": backend.upload(mesh.cells), FOR_REFERENCE: mesh.locator}

    @cached_property
    def tree(self) -> Parameters:
        return upload_tree(self.mesh.locator.tree, self.backend) | {"round_off": self.mesh.locator.round_off}

    def locate(self, points: Array) -> Array:
        """The cell of each local point, or -1. Both are on the host."""
        cells = np.empty(len(points), np.int64)
        for part in chunks(len(points), POINTS_AT_ONCE):
            given = self.backend.upload(np.asarray(points[part], np.float64))
            found = self.backend.empty(len(given), np.int32)
            self.backend.run(
                "locate", self.parameters, {}, {"count": len(given), "tree": self.tree, "points": given, "cells": found}
            )
            cells[part] = to_host(found)
        return cells


def locate_on_host(mesh: Mesh, points: Array) -> Array:
    """As ``mesh.locate``, by the kernel if there is a compiler."""
    backend = CpuBackend(None)
    try:
        backend.library(TOOLS)
    except BackendError:
        return Geometry(mesh, NumpyBackend()).locate(points - mesh.origin)
    return Geometry(mesh, backend).locate(points - mesh.origin)
