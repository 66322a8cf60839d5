"""For pvpython: opens each file as the menu does, and stores what is in it at each time in a .pickle beside it."""

import pickle
import sys

from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIdList


def cell_of(grid, number):
    """Its type, and its corners or its faces."""
    ids = vtkIdList()
    grid.GetFaceStream(number, ids)
    return grid.GetCellType(number), [ids.GetId(k) for k in range(ids.GetNumberOfIds())]


def content_of(source, time):
    source.UpdatePipeline(time)
    grid = servermanager.Fetch(source)
    fields = map(grid.GetCellData().GetArray, range(grid.GetCellData().GetNumberOfArrays()))
    return {
        "points": vtk_to_numpy(grid.GetPoints().GetData()).tolist() if grid.GetNumberOfPoints() else [],
        "cells": [cell_of(grid, number) for number in range(grid.GetNumberOfCells())],
        "fields": {field.GetName(): vtk_to_numpy(field).tolist() for field in fields},
    }


for path in sys.argv[1:]:
    source = simple.OpenDataFile(path)
    times = source.TimestepValues
    with open(path + ".pickle", "wb") as file:
        pickle.dump(
            {time: content_of(source, time) for time in ([times] if isinstance(times, float) else times or [0])}, file
        )
