"""Which files hold the turbulence. The model says which fields are solved, and which are left over."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ...errors import MissingFileError, warn
from ..options import ReadOptions
from .folders import Part
from .parser import FoamFile, find, word

DICTIONARIES = "momentumTransport", "turbulenceProperties"


class Model(NamedTuple):
    simulation: str = ""  # laminar, RAS or LES
    name: str = ""


def model_of(part: Part, phase: str) -> Model:
    """Of two dictionaries one is left over from another version, and a turbulent one is the safer guess."""
    models = []
    for path in (part.case / "constant" / part.region / (name + phase) for name in DICTIONARIES):
        if find(path):
            entries = FoamFile(path, part.case).dictionary()
            simulation = word(entries, "simulationType")
            details = entries[simulation] if isinstance(entries.get(simulation), dict) else {}
            models.append(Model(simulation, word(details, f"{simulation}Model") or word(details, "model")))
    return min(models, key=lambda model: model.simulation == "laminar", default=Model())


def turbulence_files(
    model: Model, phase: str, present: Collection[str], options: ReadOptions, folder: Path
) -> dict[str, str]:
    """By the usual name. ``phase`` is a suffix, such as ``.water``."""
    fields = options.fields
    if options.laminar or {"sigma", "timescale"} & set(fields):
        return {}
    files = {}
    for name in "k", "epsilon", "omega", "R", "nut", "nuSgs", "mut", "nuTilda":
        written = [f"{name}{phase}", *(f"{owner}{phase}:{name}" for owner in DICTIONARIES)]  # by turbulenceFields
        if own := [file for file in written[: 1 if name == "R" else None] if file in present]:
            files[name] = own[0]
    if model.simulation == "laminar" and "k" not in fields:
        if "k" in files and folder.name != "0" and "nut" in files:
            warn(f"The case says that it is laminar, so the k in {folder} is not used. To use it, name it in fields.")
        return {}
    unsolved = "epsilon" if "omega" in model.name.lower() else "omega"
    if model.name and {"epsilon", "omega"} <= set(files):
        del files[unsolved]
    if "spalart" in model.name.lower() and "nut" in files:  # any others are left over
        files = {"nut": files["nut"]}
    if {"k", "stress"} & set(fields):
        files = {name: file for name, file in files.items() if name not in ("k", "R")}
    if {"epsilon", "omega"} & set(fields):
        files = {name: file for name, file in files.items() if name not in ("epsilon", "omega")}
    others = sorted(name for name in present if name.startswith("k.") and not phase)
    if not files and not set(fields) & {"k", "stress", "eddy_viscosity"} and (model.simulation or others):
        if others:
            raise MissingFileError(
                f"{folder}: the turbulence belongs to phases ({', '.join(others)}). Choose one with "
                f'phase="{others[-1][2:]}" (--phase; or under [flow] in the case file).'
            )
        raise MissingFileError(
            f"{folder}: the case is turbulent ({model.simulation} {model.name}), but k, epsilon, omega and nut are "
            "missing. Restore them, or set laminar=True to follow the resolved velocity alone."
        )
    return files
