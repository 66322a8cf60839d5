"""A free surface: keep the particles in one phase of a steady result."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ..base.arrays import Array
from ..errors import InputError, warn
from ..problem.flow import Flow

FRACTION = re.compile(r"alpha[._].+|alpha[12]|.*(volume.?fraction|vof).*", re.IGNORECASE)
PURE = 0.9  # a result with a free surface has cells with more than this of either phase
SURFACE = "free-surface"


def in_phase(flow: Flow, stored: Mapping[str, Array], phase: str | None, others: Iterable[str] = ()) -> Flow:
    """``others`` names the phases that may have no field of their own."""
    fractions = {name: values for name, values in stored.items() if FRACTION.fullmatch(name) and values.ndim == 1}
    if phase is None:
        if split := [name for name, values in fractions.items() if values.max() > PURE and values.min() < 1 - PURE]:
            warn(
                f"The result has a free surface ({', '.join(split)}), and particles cross it. To keep them on "
                f'one side, set phase="{split[-1].removeprefix("alpha.")}" (also under [flow] in the case file).'
            )
        return flow
    if own := [values for name, values in fractions.items() if phase in (name, *re.split(r"[._ ]", name))]:
        inside = own[0] > 0.5
    elif fractions and phase in ("rest", *others):
        inside = np.sum(list(fractions.values()), axis=0) < 0.5
    else:
        known = f"The fractions are: {', '.join(fractions)}" if fractions else "The result has no volume fraction"
        raise InputError(f"There is no phase '{phase}'. {known}. Name one of them, or 'rest' for what they leave.")
    if not inside.any():
        raise InputError(f"No cell is mostly of the phase '{phase}'. Choose another phase or time.")
    return flow.within(inside, SURFACE)
