"""A new flow's sublayer walls, as in ``tables/sublayer.py``."""

import numpy as np

from ...backends.base import Parameters
from ...backends.geometry import upload_tree
from ...base.constants import FAN_OUT
from ...base.flow_layout import LAYER
from ...mesh.tree import Tree, tree_of_boxes
from ...tables.sublayer import Sublayer
from .jobs import FlowJobs


class Friction:
    def __init__(self, jobs: FlowJobs, sublayer: Sublayer) -> None:
        backend, cells = jobs.backend, jobs.mesh.n_cells
        tree = Tree(**tree_of_boxes(sublayer.centers.T, sublayer.centers.T))
        self.jobs, self.walls = jobs, len(sublayer.rows)
        self.kept: Parameters = {
            **jobs.centers,
            **jobs.owner,
            "viscosity": sublayer.viscosity,
            "cell_tree": jobs.geometry.tree,
            "wall_tree": upload_tree(tree, backend),
            "listed": backend.upload(sublayer.rows[tree.leaves].astype(np.int32)),
            "layers": jobs.records(self.walls, LAYER),
            "reaches": backend.empty(self.walls),
            "has_layer": backend.empty(FAN_OUT * len(tree.nodes), np.uint8),
        }
        self.results = {"raised": backend.empty((2, cells)), "is_in_layer": backend.empty(cells, np.uint8)}

    def __call__(self, job: Parameters) -> Parameters:
        """Fills the job's ``friction``. Returns what replaces the flow's turbulence, if anything."""
        jobs, job = self.jobs, job | self.kept | self.results
        jobs.backend.clear(job["has_layer"])
        jobs.run(job, ("set_friction", self.walls))
        job["longest_reach"] = jobs.reduce(job["reaches"]).largest
        if not job["longest_reach"]:
            return {}
        jobs.run(job, ("raise_turbulence", jobs.mesh.n_cells))
        names = ("sigma", "timescale") if "sigma" in job else ("k", "epsilon")
        return self.results | dict(zip(names, job["raised"], strict=True))
