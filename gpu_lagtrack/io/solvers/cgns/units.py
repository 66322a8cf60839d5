"""An array's values in SI units."""

import re

import numpy as np

from ....base.arrays import Array
from .tree import Node

FACTORS = {"Gram": 1e-3, "Slug": 14.5939029, "PoundMass": 0.45359237}
FACTORS |= {"Centimeter": 1e-2, "Millimeter": 1e-3, "Foot": 0.3048, "Inch": 0.0254}
# The powers of mass and length that the standard's names imply. Its only unit of time is the second.
POWERS = {
    "Velocity|Coordinate": (0, 1),
    "Momentum": (1, -2),
    "Density": (1, -3),
    "TurbulentEnergyKinetic|TurbulentDissipation$|Viscosity.*Kinematic|TurbulentSANuTilde": (0, 2),
    "Pressure|Viscosity|ReynoldsStress": (1, -1),
}
ABSURD_OFFSET = 1e12  # some writers leave an unset number there


def converted(array: Node) -> Array:
    """With its own scale and offset, in the file's units."""
    values = array.data
    if (conversion := array.child("DataConversion")) is None:
        return values
    scale, offset = conversion.data.ravel().tolist()
    return np.asarray(values.astype(np.float64) * (scale or 1) + (offset if abs(offset) < ABSURD_OFFSET else 0))


def unit_of(array: Node, *parents: Node) -> float:
    """The nearest node with units decides; ``parents`` go outward."""
    units = next((found[0].words() for node in (array, *parents) if (found := node.all("DimensionalUnits_t"))), None)
    if units is None:
        return 1.0
    powers = next((powers for name, powers in POWERS.items() if re.match(name, array.name)), (0, 0))
    if exponents := array.all("DimensionalExponents_t"):
        powers = tuple(exponents[0].data.ravel()[:2].tolist())
    return float(FACTORS.get(units[0], 1.0) ** powers[0] * FACTORS.get(units[1], 1.0) ** powers[1])
