"""Where a case keeps its files: whole, in a folder for each processor, or collated; and by region."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError, suggest, warn
from .parser import FoamFile, find

TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
COLLATED = re.compile(r"processors(\d{1,6})(?:_(\d{1,6})-(\d{1,6}))?")


@dataclass(frozen=True)
class Part:
    """The whole case or one processor's share, of one region."""

    case: Path
    root: Path
    region: str = ""
    block: int = 0  # of collated files

    def path(self, folder: str, name: str = "") -> Path:
        return self.root / folder / self.region / name

    def has(self, folder: str, name: str) -> bool:
        return find(self.path(folder, name)) is not None

    def open(self, folder: str, name: str) -> FoamFile:
        return FoamFile(self.path(folder, name), self.case, block=self.block)


def case_folder(path: Path) -> Path | None:
    """The case that a path stands for: the case, its ``.foam`` file, or a folder in it."""
    start = path.absolute().parent if path.suffix in (".foam", ".OpenFOAM") or path.name == "controlDict" else path
    if start.is_dir():
        for folder in start, start.absolute().parent, start.absolute().parent.parent:
            if (folder / "constant").is_dir() or any(folder.glob("processor*/constant")):
                return folder
            if folder.name not in ("constant", "polyMesh", "system") and not TIME.fullmatch(folder.name):
                break
    return None


def time_folders(root: Path) -> dict[float, str]:
    return dict(
        sorted((float(item.name), item.name) for item in root.iterdir() if item.is_dir() and TIME.fullmatch(item.name))
    )


def parts_of(case: Path, region: str | None) -> list[Part]:
    """The processors' shares, if they hold later times than the case or the only mesh."""
    layouts = [[(case, 0)], _uncollated(case), *_collated(case)]
    meshed = [roots for roots in layouts if roots and any((roots[0][0] / "constant").glob("**/polyMesh"))]
    roots = max(meshed or layouts[:1], key=lambda roots: max(time_folders(roots[0][0]), default=-np.inf))
    chosen = _choose_region(case, roots[0][0], region)
    return [Part(case, root, chosen, block) for root, block in roots]


def _uncollated(case: Path) -> list[tuple[Path, int]]:
    folders = (folder for folder in case.glob("processor*") if folder.name[9:].isdecimal())
    return [(folder, 0) for folder in sorted(folders, key=lambda folder: int(folder.name[9:]))]


def _collated(case: Path) -> list[list[tuple[Path, int]]]:
    """``processors4``; or ``processors4_0-1`` and ``processors4_2-3``."""
    groups: dict[int, dict[int, tuple[Path, int]]] = {}
    for folder in case.glob("processors*"):
        if match := COLLATED.fullmatch(folder.name):
            ranks = range(int(match[2] or 0), int(match[3] or int(match[1]) - 1) + 1)
            groups.setdefault(int(match[1]), {}).update({rank: (folder, rank - ranks.start) for rank in ranks})
    return [[ranks[rank] for rank in sorted(ranks)] for ranks in groups.values()]


def _choose_region(case: Path, root: Path, region: str | None) -> str:
    regions = sorted(mesh.parent.name for mesh in root.glob("constant/*/polyMesh"))
    if region is not None:
        if region not in (*regions, "region0"):
            raise InputError(f"{case} has no region '{region}'. {suggest(region, regions or ['region0'])}")
        return "" if region == "region0" else region
    latest = root / next(reversed(time_folders(root).values()), "0")
    fluids = [name for name in regions if any((latest / name).glob("U*"))]
    is_split = (case / "constant/regionProperties").exists() or (fluids and not any(latest.glob("U*")))
    if not regions or ((root / "constant/polyMesh").is_dir() and not is_split):
        return ""
    if len(fluids or regions) > 1:
        raise InputError(
            f"{case} has the {'fluid ' * bool(fluids)}regions {', '.join(fluids or regions)}. Choose one with "
            f'region="{(fluids or regions)[0]}" (--region; or under [flow] in the case file).'
        )
    warn(f"Of the regions {', '.join(regions)}, '{(fluids or regions)[0]}' is read.")
    return (fluids or regions)[0]
