"""Make a flow of a file's fields: the velocity, the turbulence, the pressure and the fluid."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.constants import C_MU
from ..errors import InputError, suggest, warn
from ..mesh.mesh import Mesh
from ..problem.flow import Flow, is_indefinite
from . import closure
from .field_search import ROLE_OF, SCALES, Name, Search, affixes, plain
from .options import ReadOptions

TURBULENT = re.compile(
    r"turb|tke|eddy|dissip|epsilon|omega|kineticenergy|reynoldsstress|^(nut|nutilda|mut|nusgs|svmut|kmean|r11|rij)$"
)
HARMLESS = re.compile(r"^(t|h|e|sv.*|.*id)$|temp|pres|energy|enthalpy|mach|plus|courant|magn|fraction|alpha|vtk|vort")
EDDY_VISCOSITIES = ("eddy_viscosity", "dynamic_eddy_viscosity", "modified_viscosity")
TURBULENCE_ROLES = ("k", "epsilon", "omega", "sigma", "timescale", "stress", *EDDY_VISCOSITIES)
FLUID_ROLES = ("pressure", "density", "viscosity", "dynamic_viscosity")
FROM_MATRIX = [0, 4, 8, 1, 5, 2]


def holds_velocity(stored: Mapping[str, Array], options: ReadOptions) -> bool:
    if given := options.fields.get("velocity"):
        return (given if isinstance(given, str) else given[0]) in stored
    return any(map(Search(stored), ("velocity", "momentum")))


def point_velocity(point_data: dict[str, Array], options: ReadOptions) -> Array | None:
    """One that follows from the momentum joins the data, so that the ratio is averaged and not its two terms."""
    search, given = Search(point_data), options.fields.get("velocity")
    with suppress(InputError, KeyError):  # reported when the flow is made
        if name := given or search("velocity"):
            values = _values("velocity", name if isinstance(name, str) else list(name), point_data)
            return values if values.shape[1:] == (3,) else None
        if (momentum := search("momentum")) and isinstance(density := search("density"), str):
            divisor = _density({"density": point_data[density]}, "momentum")
            return point_data.setdefault("Velocity", _values("momentum", momentum, point_data) / divisor[:, None])
    return None


def assemble_flow(
    mesh: Mesh,
    stored: Mapping[str, Array],
    options: ReadOptions,
    time: float | None,
    kinematic: bool | None = None,
    is_les: bool = False,
    **others: Any,
) -> Flow:
    """``kinematic`` says whether the pressure is divided by the density, if the file tells."""
    names = _names(stored, options)
    values = {role: _values(role, name, stored) for role, name in names.items()}
    if options.density is not None:
        values["density"] = np.array(options.density)
    if "momentum" in values:
        values["velocity"] = (values.pop("momentum").T / _density(values, "momentum")).T
    if options.laminar:
        values = {role: field for role, field in values.items() if role not in TURBULENCE_ROLES}
    else:
        _settle_stress(values, names, options)
        _settle_scales(values)
        _close(mesh, values, is_les or any("sgs" in plain(name) or "subgrid" in plain(name) for name in stored))
        _check_turbulence(values, names, stored)
    dynamic = values.pop("dynamic_viscosity", None)
    if "viscosity" not in values and dynamic is not None and "density" in values:
        values["viscosity"] = dynamic / values["density"]
    if "viscosity" in values and not (values["viscosity"] > 0).all() and "viscosity" not in options.fields:
        del values["viscosity"]  # an inviscid result, or a field that was never filled
    if kinematic is None and "pressure" in values:
        kinematic = names["pressure"] == "p" and "density" not in names and bool(np.median(values["pressure"]) < 1e4)
    if not kinematic and "density" not in values:
        values.pop("pressure", None)  # in Pa: of no use without a density
    return Flow(mesh, **values, **others, pressure_is_kinematic=bool(kinematic), time=time)  # type: ignore[arg-type]


def _names(stored: Mapping[str, Array], options: ReadOptions) -> dict[str, Name]:
    names: dict[str, Name] = {
        role: name if isinstance(name, str) else list(name) for role, name in options.fields.items()
    }
    for name in _flatten(names):
        if name not in stored:
            raise InputError(f"There is no field '{name}'. {suggest(name, stored)}")
    search = Search(stored)

    def find(*roles: str) -> bool:
        names.update({role: found for role in roles if role not in names and (found := search(role))})
        return any(role in names for role in roles)

    if not find("velocity") and not find("momentum"):
        raise InputError(
            f"No velocity field is recognised among: {', '.join(stored) or '(the file has no fields)'}. "
            'Name it with fields={"velocity": NAME}, or under [flow.fields] in the case file.'
        )
    search.follow_velocity(names.get("velocity", ""))
    find(*FLUID_ROLES)
    if options.laminar or {"sigma", "timescale"} & set(names):
        return names
    if "k" in names:
        search.affix = next((affix for affix, role in affixes(str(names["k"])) if role == "k"), search.affix)
    elif "stress" not in names and not find("k", "stress"):
        search.follow_turbulence()
        find("k")
    if not {"epsilon", "omega"} & set(names):
        find("epsilon", "omega")
        if plain(str(names.get("k"))) == "turbulentenergykinetic" and plain(str(names.get("epsilon"))).endswith("rate"):
            names["omega"] = names.pop("epsilon")  # CGNS's word for omega
    if not set(EDDY_VISCOSITIES) & set(names):
        find(*EDDY_VISCOSITIES)
    return names


def _flatten(names: dict[str, Name]) -> list[str]:
    return [part for name in names.values() for part in ([name] if isinstance(name, str) else name)]


def _values(role: str, name: Name, stored: Mapping[str, Array]) -> Array:
    values = stored[name] if isinstance(name, str) else np.stack([stored[part] for part in name], axis=1)
    if values.shape[1:] == (9,):
        values = values[:, FROM_MATRIX]
    if values.ndim == 2 and values.shape[1] in (2, 4):  # of a 2-D result
        values = np.pad(values, ((0, 0), (0, values.shape[1] // 2)))
    return np.asarray(values[:, :3].sum(axis=1) / 2) if role == "k" and values.shape[1:] == (6,) else values


def _density(values: dict[str, Array], what: str) -> Array:
    if "density" not in values:
        raise InputError(f"Its {what} needs a density, and it has none. Set density (also under [flow]).")
    return np.where(values["density"] > 0, values["density"], np.nan)


def _settle_stress(values: dict[str, Array], names: dict[str, Name], options: ReadOptions) -> None:
    if "stress" not in values or values["stress"].shape[1:] != (6,):
        return
    stress = values["stress"]
    values.setdefault("k", stress[:, :3].sum(axis=1) / 2)
    share = 0 if "stress" in options.fields else is_indefinite(stress).mean()
    if share or not stress.any():
        del values["stress"]
    if share:
        warn(
            f"The Reynolds stress '{names['stress']}' is not positive in {share:.2%} of the cells, as one from an eddy "
            "viscosity often is. The turbulence is taken as isotropic."
        )


def _settle_scales(values: dict[str, Array]) -> None:
    if {"k", "epsilon", "omega"} <= set(values):
        # Solvers copy the field that their model does not use from the initial condition.
        unsolved = [role for role in ("omega", "epsilon") if np.ptp(values[role]) == 0]
        derived = C_MU * values["k"] * values["omega"]
        if len(unsolved) != 1 and not 0.5 * derived.sum() <= values["epsilon"].sum() <= 2 * derived.sum():
            warn('epsilon and omega disagree, and epsilon is used. Choose with fields={"omega": NAME}.')
        del values[unsolved[0] if unsolved else "omega"]


def _close(mesh: Mesh, values: dict[str, Array], is_les: bool) -> None:
    eddy = {role: values.pop(role) for role in EDDY_VISCOSITIES if role in values}
    eddy = {role: field for role, field in eddy.items() if field.any()}
    k = values["k"] if "k" in values and values["k"].any() else None
    has_scale = any(values[role].any() for role in ("epsilon", "omega") if role in values)
    if "sigma" in values or (k is not None and has_scale) or not (eddy or (is_les and k is not None)):
        return
    if k is None and has_scale and "k" not in values:
        return  # then there is a k, under a name that is not known
    if "density" not in values and len(eddy) > 1:
        eddy.pop("dynamic_eddy_viscosity", None)
    role, viscosity = next(iter(eddy.items()), (None, None))
    if role == "dynamic_eddy_viscosity" and viscosity is not None:
        viscosity = viscosity / _density(values, "dynamic eddy viscosity")
    values.pop("omega", None)
    values |= closure.close(mesh, values["velocity"], k, None if viscosity is None else viscosity.clip(0), is_les)


def _check_turbulence(values: dict[str, Array], names: dict[str, Name], stored: Mapping[str, Array]) -> None:
    found = [role for role in TURBULENCE_ROLES if role in values and role != "stress"]
    if len(found) >= 2:
        return
    unused = [name for name in stored if name not in _flatten(names) and stored[name].any()]
    signs = [name for name in unused if TURBULENT.search(plain(name)) or _is_marked_turbulence(name)]
    if found or signs:
        raise InputError(
            f"The result looks turbulent ({', '.join(dict.fromkeys(found + signs))}), but k with epsilon or omega is "
            f'not recognised among: {", ".join(stored)}. Name them with fields={{"k": NAME, "epsilon": NAME}}, '
            "or set laminar=True to follow the resolved velocity alone (both also under [flow] in the case file)."
        )
    unknown = [name for name in unused if plain(name) not in ROLE_OF and not HARMLESS.search(plain(name))]
    if unknown := [name for name in unknown if stored[name].ndim == 1 and stored[name].min() >= 0]:
        warn(
            f"The flow is taken as laminar, as none of these is a known name of turbulence: {', '.join(unknown)}. "
            'If it is turbulent, set fields={"k": NAME, "epsilon": NAME}; if not, laminar=True.'
        )


def _is_marked_turbulence(name: str) -> bool:
    return any(role in {"k", *SCALES} and re.search("[.:]", "".join(affix)) for affix, role in affixes(name))
