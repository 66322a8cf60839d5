"""Find a role's field among a file's names, whatever the solver calls it."""

import re
from collections.abc import Iterator, Mapping

from ..base.arrays import Array
from ..errors import InputError

# OpenFOAM, Fluent, STAR-CCM+, code_saturne, CFX, SU2 and CGNS; in lower case, without punctuation.
USUAL = {
    "velocity": "u v velocity vel",
    "momentum": "momentum rhou",
    "k": "k ke tke turbkineticenergy turbulentkineticenergy turbulencekineticenergy turbulentenergykinetic "
    "turbulentkineticenergyk turbener turbkinenergy svk",
    "epsilon": "epsilon eps ep turbdissrate turbulentdissipationrate turbulencedissipationrate ted dissip svd "
    "turbulentdissipation turbulenceeddydissipation turbulentdissipationrateepsilon",
    "omega": "omega specificdissrate specificdissipationrate specificdissipationrateomega sdr svo "
    "turbulenceeddyfrequency",
    "stress": "r rij reynoldsstress reynoldsstresses",
    "eddy_viscosity": "nut nusgs viscosityeddykinematic turbulentkinematicviscosity kinematiceddyviscosity",
    "dynamic_eddy_viscosity": "mut musgs eddyviscosity turbvisc turbulentviscosity viscosityturb viscosityeddy svmut",
    "modified_viscosity": "nutilda nutilde turbulentsanutilde svnut",
    "pressure": "p pressure staticpressure pressurestatic svp",
    "density": "rho density svdensity",
    "viscosity": "nu kinematicviscosity laminarkinematicviscosity viscositykinematic",
    "dynamic_viscosity": "mu viscositylam molecularviscosity dynamicviscosity laminarviscosity viscositymolecular "
    "svmulam lamvisc",
}
ROLE_OF = {name: role for role, names in USUAL.items() for name in names.split()}
COMPONENTS = {
    "velocity": [
        *([pattern.format(axis) for axis in "xyz"] for pattern in ("{}velocity", "velocity{}", "u{}", "vel{}", "v{}")),
        *([f"{stem}{axis}" for axis in axes] for stem in ("velocity", "u") for axes in ("ijk", "012")),
        *([f"{stem}{axis}" for axis in "uvw"] for stem in ("", "sv", "velocity")),
    ],
    "momentum": [[pattern.format(axis) for axis in "xyz"] for pattern in ("momentum{}", "{}momentum")],
    "stress": [
        ["r11", "r22", "r33", "r12", "r23", "r13"],
        *([f"{stem}{pair}" for pair in ("xx", "yy", "zz", "xy", "yz", "xz")] for stem in ("r", "rij")),
        [f"svr{pair}" for pair in ("uu", "vv", "ww", "uv", "vw", "uw")],
    ],
}
SHAPES = {"velocity": [(2,), (3,)], "momentum": [(2,), (3,)], "stress": [(6,), (9,)]}
SCALES = {"epsilon", "omega", "eddy_viscosity", "dynamic_eddy_viscosity"}
Name = str | list[str]
Affix = tuple[str, str]  # what stands before and after a usual name


def plain(name: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[\[(][^\])]*[/^][^\])]*[\])]|[\[(]pa[\])]", "", name.lower()))


def affixes(name: str) -> Iterator[tuple[Affix, str]]:
    """Each way to read a name as a usual one with a prefix or a suffix, and the role that it then has."""
    for mark in re.finditer(r"[.:_ -]|(?<=[a-z])(?=[A-Z])", name):
        if role := ROLE_OF.get(plain(name[: mark.start()])):
            yield ("", name[mark.start() :]), role
        if role := ROLE_OF.get(plain(name[mark.end() :])):
            yield (name[: mark.end()], ""), role


class Search:
    """Looks first among the names with the ``affix``, such as a phase's, and then among the plain ones."""

    def __init__(self, stored: Mapping[str, Array]) -> None:
        self.stored = stored
        self.affix: Affix = ("", "")

    def follow_velocity(self, name: Name) -> None:
        first = name if isinstance(name, str) else name[0]
        own = (affix for affix, role in affixes(first) if role == "velocity" and re.search("[.:]", "".join(affix)))
        self.affix = next(own, self.affix)

    def follow_turbulence(self) -> None:
        """If k and a scale share an affix, those are the ones."""
        roles: dict[Affix, set[str]] = {}
        for affix, role in (found for name in self.stored for found in affixes(name)):
            roles.setdefault(affix, set()).add(role)
        pairs = [affix for affix, found in roles.items() if "k" in found and found & SCALES]
        if len(pairs) > 1:
            self._refuse("k", [self._with_affix("k", affix)[0] for affix in pairs])
        self.affix = pairs[0] if pairs else self.affix

    def __call__(self, role: str) -> Name | None:
        found = self._with_affix(role, self.affix) or self._with_affix(role, ("", ""))
        if role == "velocity" and not found:
            phases = {affix for name in self.stored for affix, own in affixes(name) if own == role and "." in affix[1]}
            phases |= {affix for name in self.stored for affix, own in affixes(name) if own == role and "." in affix[0]}
            found = [name for affix in sorted(phases) for name in self._with_affix(role, affix)]
        if len(found) > 1:  # OpenFOAM's mean kinetic energy, and names that are too short to outvote a usual one
            found = [name for name in found if name not in ("K", "ke", "KE", "ep", "v", "V")] or found
        if len(found) > 1 and "viscosity" not in role:
            self._refuse(role, found)
        return found[0] if found else None

    def _with_affix(self, role: str, affix: Affix) -> list[Name]:
        before, after = affix
        stems = {
            name: plain(name.removeprefix(before).removesuffix(after))
            for name in self.stored
            if name.startswith(before) and name.endswith(after)
        }
        shapes = SHAPES.get(role, [()])
        whole = [name for name, stem in stems.items() if ROLE_OF.get(stem) == role]
        if found := [name for name in whole if self.stored[name].shape[1:] in shapes]:
            return list(found)
        scalars = {stem: name for name, stem in stems.items() if self.stored[name].ndim == 1}
        needed = 4 if role == "stress" else 2  # a 2-D result lacks the others
        sets = [parts for parts in COMPONENTS.get(role, []) if set(parts[:needed]) <= set(scalars)]
        return [[scalars[part] for part in parts if part in scalars] for parts in sets]

    @staticmethod
    def _refuse(role: str, found: list[Name]) -> None:
        raise InputError(
            f"The {role} is ambiguous: it could be {' or '.join(map(repr, found))}. "
            f'Choose with fields={{"{role}": NAME}}, or under [flow.fields] in the case file.'
        )
