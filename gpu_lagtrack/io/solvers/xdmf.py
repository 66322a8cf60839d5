"""XDMF, through meshio: one grid, or a series of times on one."""

from pathlib import Path

from .. import through_meshio
from ..files import damage_as_error, read_bytes
from ..options import pick_time
from ..pieces import Piece


def read(path: Path, time: float | None) -> tuple[list[float], list[Piece]]:
    import meshio

    if b"Temporal" not in read_bytes(path):
        return [], through_meshio.read(path, "xdmf")
    with damage_as_error("XDMF", meshio.ReadError), meshio.xdmf.TimeSeriesReader(path) as reader:
        points, cells = reader.read_points_cells()
        places = {float(grid.find("Time").attrib["Value"]): place for place, grid in enumerate(reader.collection)}
        times = sorted(places)
        _, point_data, cell_data = reader.read_data(places[times[pick_time(times, time)]])
        return times, through_meshio.pieces_of(meshio.Mesh(points, cells, point_data, cell_data))
