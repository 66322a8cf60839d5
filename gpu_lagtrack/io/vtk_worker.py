"""Read a file with VTK and pickle its pieces: ``python vtk_worker.py FORMAT FILE TIME OUTPUT``.

This is a process of its own because VTK can crash or hang on a damaged file. It imports nothing of
the package.
"""

import importlib
import pickle
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

READERS = {
    "vtk-xml": ("vtkIOXML", "vtkXMLGenericDataObjectReader"),
    "vtm": ("vtkIOXML", "vtkXMLMultiBlockDataReader"),
    "vtk": ("vtkIOLegacy", "vtkDataSetReader"),
    "vtkhdf": ("vtkIOHDF", "vtkHDFReader"),
    "ensight": ("vtkIOEnSight", "vtkGenericEnSightReader"),
    "exodus": ("vtkIOExodus", "vtkExodusIIReader"),
    "tecplot": ("vtkIOGeometry", "vtkTecplotReader"),
}
SWITCHES = {
    "exodus": "ApplyDisplacementsOff GenerateObjectIdCellArrayOff",
    "vtk": "ReadAllScalarsOn ReadAllVectorsOn ReadAllTensorsOn ReadAllFieldsOn",
}


def vtk(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"vtkmodules.{module}"), name)


def leaves(data: Any, name: str) -> Iterator[tuple[str, Any]]:
    if data is not None and data.IsA("vtkDataSet"):
        yield name, data
    elif data is not None:
        items = data.NewTreeIterator()
        items.VisitOnlyLeavesOff()
        items.TraverseSubTreeOff()
        items.InitTraversal()
        while not items.IsDoneWithTraversal():
            label = items.GetCurrentMetaData().Get(data.NAME()) if items.HasCurrentMetaData() else None
            yield from leaves(items.GetCurrentDataObject(), label or name)
            items.GoToNextItem()


def describe(name: str, data: Any) -> dict[str, Any]:
    array = vtk("util.numpy_support", "vtk_to_numpy")
    if data.HasAnyGhostCells() and hasattr(data, "RemoveGhostCells"):
        data.RemoveGhostCells()
    if not data.IsA("vtkUnstructuredGrid"):
        convert = vtk("vtkFiltersCore", "vtkAppendFilter")()
        convert.SetInputData(data)
        convert.Update()
        data = convert.GetOutput()

    def lists(cells: Any) -> tuple[Any, Any]:
        return array(cells.GetOffsetsArray()).astype(np.int64), array(cells.GetConnectivityArray()).astype(np.int64)

    def fields(holder: Any) -> dict[str, Any]:
        arrays = (holder.GetArray(index) for index in range(holder.GetNumberOfArrays()))
        return {item.GetName(): np.array(array(item)) for item in arrays if item is not None and item.GetName()}

    try:
        types = data.GetCellTypes()
    except TypeError:  # before VTK 9.6
        types = data.GetCellTypesArray()
    piece: dict[str, Any] = {
        "name": name.strip(),
        "points": np.array(array(data.GetPoints().GetData())),
        "types": np.array(array(types)),
    }
    piece["offsets"], piece["connectivity"] = lists(data.GetCells())
    if (piece["types"] == 42).any():
        piece["faces"] = *lists(data.GetPolyhedronFaceLocations()), *lists(data.GetPolyhedronFaces())
    return piece | {"cell_data": fields(data.GetCellData()), "point_data": fields(data.GetPointData())}


def main(file_format: str, path: str, time: str, output: str) -> None:
    reader = vtk(*READERS[file_format])()
    (reader.SetCaseFileName if file_format == "ensight" else reader.SetFileName)(path)
    reader.UpdateInformation()
    for switch in SWITCHES.get(file_format, "").split():
        getattr(reader, switch)()
    if file_format == "exodus":
        for kind in reader.NODAL, reader.ELEM_BLOCK, reader.SIDE_SET:
            reader.SetAllArrayStatus(kind, 1)
        for side_set in range(reader.GetNumberOfObjects(reader.SIDE_SET)):
            reader.SetObjectStatus(reader.SIDE_SET, side_set, 1)
    steps = vtk("vtkCommonExecutionModel", "vtkStreamingDemandDrivenPipeline").TIME_STEPS()
    times = list(reader.GetOutputInformation(0).Get(steps) or [])
    if times:
        reader.UpdateTimeStep(times[-1] if time == "None" else min(times, key=lambda at: abs(at - float(time))))
    else:
        reader.Update()
    pieces = [
        describe(name, data) for name, data in leaves(reader.GetOutputDataObject(0), "") if data.GetNumberOfCells()
    ]
    with open(output, "wb") as stream:
        pickle.dump((times, pieces), stream, protocol=5)


if __name__ == "__main__":
    main(*sys.argv[1:])
