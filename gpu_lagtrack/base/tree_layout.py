"""A tree of boxes, as the jobs that search it take it."""

from .constants import FAN_OUT, MOST_LEVELS
from .layout import Struct

BOXES = Struct(
    "Boxes",
    f"""
    float low[{3 * FAN_OUT}]   // all x, then all y, then all z
    float high[{3 * FAN_OUT}]
    """,
    "A node of the tree in which points are found: the boxes round its children.",
)
TREE = Struct(
    "Tree",
    f"""
    const Boxes* nodes
    const int* leaves                  // their cells
    double round_off                   // of a point, as the user gave it
    int first_node[{MOST_LEVELS + 1}]  // of each level
    int levels
    int unused
    """,
)
