"""From a file to `Seeds`."""

import os
from typing import Unpack

import numpy as np

from ...errors import InputError, warn
from ...problem.sources import Release, Seeds, with_release_keywords
from ..files import blaming, existing
from .lists import read_list
from .table import read_table, text_of


def read_seeds(path: str | os.PathLike[str], **release: Unpack[Release]) -> Seeds:
    """`Seeds` from a table. A warning says which columns were used, unless they are all the plain ones.

    Args:
        path: A CSV file with the columns `x`, `y`, `z` (m), and optionally `u`, `v`, `w` (m/s), `time` (s),
            `mass` (kg) and `diameter` (m). Or a Fluent injection file, or an OpenFOAM list of positions.
        **release: The keywords of every source.
    """
    seeds, remark, is_plain = seeds_and_remark(path, **release)
    if not is_plain:
        warn(remark)
    return seeds


read_seeds.__doc__ = with_release_keywords(read_seeds.__doc__)


def seeds_and_remark(path: str | os.PathLike[str], **release: Unpack[Release]) -> tuple[Seeds, str, bool]:
    """Also whether the remark tells no more than the file's own titles."""
    file = existing(path)
    text = text_of(file)
    with blaming(file):
        columns, used = read_list(text) or read_table(text)
        if "diameter" in columns:
            if release.get("diameter") is not None:
                raise InputError("The seeds have their own diameters, so diameter cannot be given too.")
            release["diameter"] = columns["diameter"]
        velocities = np.c_[columns["u"], columns["v"], columns["w"]] if "u" in columns else None
        positions = np.c_[columns["x"], columns["y"], columns["z"]]
        seeds = Seeds(positions, velocities, times=columns.get("time"), masses=columns.get("mass"), **release)
    return seeds, f"{file.name} gives {seeds.count:,} seeds, with {used}.", used == ", ".join(columns)
