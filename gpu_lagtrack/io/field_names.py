"""Tell which of a file's fields is the velocity, the turbulence and the pressure."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..errors import InputError, suggest, warn
from ..mesh.mesh import Mesh
from ..problem.flow import C_MU, Flow, is_indefinite
from .options import ReadOptions

# OpenFOAM, Fluent, STAR-CCM+, code_saturne, CFX and CGNS; in lower case, without punctuation.
USUAL = {
    "velocity": "u velocity vel",
    "k": "k tke turbkineticenergy turbulentkineticenergy turbulencekineticenergy turbulentenergykinetic "
    "turbulentkineticenergyk turbener svk",
    "epsilon": "epsilon eps turbdissrate turbulentdissipationrate turbulencedissipationrate ted dissip svd "
    "turbulentdissipation turbulenceeddydissipation turbulentdissipationrateepsilon",
    "omega": "omega specificdissrate specificdissipationrate specificdissipationrateomega sdr svo "
    "turbulenceeddyfrequency",
    "pressure": "p pressure staticpressure pressurestatic svp",
    "density": "rho density svdensity",
    "viscosity": "nu kinematicviscosity laminarkinematicviscosity viscositykinematic",
    "dynamic_viscosity": "mu viscositylam molecularviscosity dynamicviscosity laminarviscosity viscositymolecular "
    "svmulam lamvisc",
}
COMPONENTS = [
    *([pattern.format(axis) for axis in "xyz"] for pattern in ("{}velocity", "velocity{}", "u{}", "vel{}")),
    *([f"{stem}{axis}" for axis in axes] for stem in ("velocity", "u") for axes in ("ijk", "012")),
    *([f"{stem}{axis}" for axis in "uvw"] for stem in ("", "sv", "velocity")),
]
STRESSES = ("r", "rij", "reynoldsstress", "reynoldsstresses")
TURBULENT = re.compile(
    r"turb|tke|eddy|dissip|epsilon|omega|kineticenergy|reynoldsstress|^(nut|nutilda|mut|nusgs|svmut|kmean|r11|rij)$"
)
TURBULENCE_ROLES = ("k", "epsilon", "omega", "sigma", "timescale", "stress")


def plain(name: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[\[(][^\])]*[/^][^\])]*[\])]|[\[(]pa[\])]", "", name.lower()))


def assemble_flow(
    mesh: Mesh,
    stored: Mapping[str, Array],
    options: ReadOptions,
    time: float | None,
    kinematic: bool | None = None,
    **on_faces: Array | None,
) -> Flow:
    """``kinematic`` says whether the pressure is divided by the density, if the file tells."""
    names: dict[str, Any] = dict(options.fields)
    for name in [n for given in names.values() for n in ([given] if isinstance(given, str) else given)]:
        if name not in stored:
            raise InputError(f"There is no field '{name}'. {suggest(name, stored)}")
    if "stress" in names and not options.laminar:
        names.setdefault("k", names["stress"])
    for role in (role for role in _roles_to_find(options) if role not in names):
        if found := _find(role, stored):
            names[role] = found
    if plain(names.get("k", "")) == "turbulentenergykinetic" and plain(names.get("epsilon", "")).endswith("rate"):
        names["omega"] = names.pop("epsilon") if "epsilon" not in options.fields else None  # CGNS's word for omega
    if "velocity" not in names:
        raise InputError(
            f"No velocity field is recognised among: {', '.join(stored) or '(the file has no fields)'}. "
            'Name it with fields={"velocity": NAME}, or under [flow.fields] in the case file.'
        )
    values = {role: _values(role, name, stored) for role, name in names.items() if name}
    if options.laminar:
        values = {role: field for role, field in values.items() if role not in TURBULENCE_ROLES}
    else:
        _settle_turbulence(values, stored)
    _settle_stress(values, stored, options)
    if options.density is not None:
        values["density"] = np.array(options.density)
    dynamic = values.pop("dynamic_viscosity", None)
    if "viscosity" not in values and dynamic is not None and "density" in values:
        values["viscosity"] = dynamic / values["density"]
    if "viscosity" in values and not (values["viscosity"] > 0).all() and "viscosity" not in options.fields:
        del values["viscosity"]  # an inviscid result, or a field that was never filled
    if kinematic is None and "pressure" in values:
        kinematic = names["pressure"] == "p" and "density" not in names and bool(np.median(values["pressure"]) < 1e4)
    if not kinematic and "density" not in values:
        values.pop("pressure", None)  # in Pa: of no use without a density
    return Flow(mesh, **values, **on_faces, pressure_is_kinematic=bool(kinematic), time=time)  # type: ignore[arg-type]


def _roles_to_find(options: ReadOptions) -> list[str]:
    skipped = set(options.fields)
    if options.laminar or skipped & {"sigma", "timescale"}:
        skipped |= set(TURBULENCE_ROLES)
    if skipped & {"epsilon", "omega"}:
        skipped |= {"epsilon", "omega"}
    return [role for role in USUAL if role not in skipped]


def _find(role: str, stored: Mapping[str, Array]) -> str | list[str] | None:
    by_plain = {plain(name): name for name in stored}
    found: list[Any] = [
        name
        for name in stored
        if plain(name) in USUAL[role].split() and (stored[name].ndim > 1) == (role == "velocity")
    ]
    if role == "velocity" and not found:
        sets = [
            [by_plain[part] for part in parts if part in by_plain]
            for parts in COMPONENTS
            if set(parts[:2]) <= set(by_plain)
        ]
        found = [parts for parts in sets if all(stored[part].ndim == 1 for part in parts)]
    if role == "k" and "k" in found and "K" in found:
        found.remove("K")  # OpenFOAM's mean kinetic energy
    if role == "k" and not found:
        found = [name for name in stored if plain(name) in STRESSES and stored[name].shape[1:] in ((6,), (9,))]
    if len(found) > 1 and "viscosity" not in role:
        raise InputError(
            f"The {role} is ambiguous: it could be {' or '.join(map(repr, found))}. "
            f'Choose with fields={{"{role}": NAME}}, or under [flow.fields] in the case file.'
        )
    return found[0] if found else None


def _values(role: str, name: str | list[str], stored: Mapping[str, Array]) -> Array:
    values = stored[name] if isinstance(name, str) else np.stack([stored[part] for part in name], axis=1)
    if role == "velocity" and values.shape[1:] == (2,):
        return np.asarray(np.c_[values, np.zeros(len(values))])
    if role == "stress" and values.shape[1:] == (9,):
        return values[:, [0, 4, 8, 1, 5, 2]]
    if role == "k" and values.shape[1:] in ((6,), (9,)):
        trace: Array = values[:, [0, 1, 2] if values.shape[1] == 6 else [0, 4, 8]].sum(axis=1)
        return trace / 2
    return values


def _settle_stress(values: dict[str, Array], stored: Mapping[str, Array], options: ReadOptions) -> None:
    """The Reynolds stress is used if the result has one, unless the user names the field for k."""
    found = [name for name in stored if plain(name) in STRESSES and stored[name].shape[1:] in ((6,), (9,))]
    if "k" not in values or {"k", "stress"} & set(options.fields) or not found:
        return
    stress = _values("stress", found[0], stored)
    if (share := is_indefinite(stress).mean()) == 0 and stress.any():
        values["stress"] = stress
    elif share:
        warn(
            f"The Reynolds stress '{found[0]}' is not positive in {share:.2%} of the cells, as one from an eddy "
            "viscosity often is. The turbulence is taken as isotropic."
        )


def _settle_turbulence(values: dict[str, Array], stored: Mapping[str, Array]) -> None:
    if {"k", "epsilon", "omega"} <= set(values):
        # Solvers copy the field that their model does not use from the initial condition.
        unsolved = [role for role in ("omega", "epsilon") if np.ptp(values[role]) == 0]
        derived = C_MU * values["k"] * values["omega"]
        if len(unsolved) != 1 and not 0.5 * derived.sum() <= values["epsilon"].sum() <= 2 * derived.sum():
            warn('epsilon and omega disagree, and epsilon is used. Choose with fields={"omega": NAME}.')
        del values[unsolved[0] if unsolved else "omega"]
    found = [role for role in TURBULENCE_ROLES if role in values and role != "stress"]
    signs = [name for name in stored if TURBULENT.search(plain(name)) and stored[name].any()]
    if len(found) < 2 and (found or signs):
        raise InputError(
            f"The result looks turbulent ({', '.join(dict.fromkeys(found + signs))}), but k with epsilon or omega is "
            f'not recognised among: {", ".join(stored)}. Name them with fields={{"k": NAME, "epsilon": NAME}}, '
            "or set laminar=True to follow the resolved velocity alone (both also under [flow] in the case file)."
        )
