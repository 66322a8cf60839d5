"""A program written against a release keeps working: its names, arguments, flags and case-file keys are still there."""

import json

import pytest
import surface
from helpers import ROOT

import gpu_lagtrack as lt

RELEASES = {path.stem: json.loads(path.read_text()) for path in (ROOT / "tests/stored/surface").glob("*.json")}
REQUIRED = " (required)"
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=list(RELEASES))


def broken_calls(before, now):
    """The parameters with which a call that once worked would now fail, or mean something else."""
    by_name = {parameter["name"]: parameter for parameter in now}
    broken = []
    for place, old in enumerate(before):
        new = by_name.pop(old["name"], None)
        moved = old["kind"] == "POSITIONAL_OR_KEYWORD" and (
            now[place : place + 1] != [new] or new["kind"] != old["kind"]
        )
        if new is None or moved or old["default"] not in (None, new["default"]):
            broken.append(old["name"])
    return broken + [name for name, new in by_name.items() if new["default"] is None and "VAR" not in new["kind"]]


def broken_words(before, now):
    """Words that are gone, and words that something which existed now requires."""
    gone = [word for word in before if word not in now and word.removesuffix(REQUIRED) not in now]
    owners = {word.removesuffix(REQUIRED).rpartition(" ")[0] for word in before}
    required = [word.removesuffix(REQUIRED) for word in now if word.endswith(REQUIRED) and word not in before]
    return gone + [word for word in required if word.rpartition(" ")[0] in owners]


@each_release
def test_names_and_signatures(release):
    now = surface.members({name.partition(".")[2] for name in release["python"]})
    assert set(release["python"]) - set(now) == set()
    broken = {name: broken_calls(before, now[name]) for name, before in release["python"].items() if before}
    assert {name: faults for name, faults in broken.items() if faults} == {}


@each_release
def test_flags_and_case_file_keys(release):
    assert broken_words(release["flags"], surface.flags()) == []
    assert broken_words(release["keys"], surface.case_keys()) == []


def test_the_keywords_of_sources():
    common = {"start": 0, "end": 1, "velocity": (1, 0, 0), "diameter": 1e-6, "name": "a"}
    assert lt.VolumeSource(1, mass=2, **common).mass == lt.VolumeSource(1, rate=2, **common).rate == 2


def test_a_break_is_noticed():
    before = surface.parameters(lambda a, b=1, *, c=2: None)
    assert broken_calls(before, surface.parameters(lambda a, b=1, d=0, c=2, **more: None)) == []
    assert broken_calls(before, surface.parameters(lambda b, a, *, c=3, d: None)) == ["a", "b", "c", "d"]
    assert broken_words(["run a", "run b"], ["run a", "run c (required)", "new d (required)"]) == ["run b", "run c"]
