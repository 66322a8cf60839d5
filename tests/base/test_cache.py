"""Prepared meshes are kept, and whatever happens to the cache the answer stays the same."""

import multiprocessing
import os
import time

import numpy as np
import pytest
from helpers import assert_same_particles, duct, simulate

import gpu_lagtrack as lt
from gpu_lagtrack.base import cache

VALUES = np.arange(100_000.0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "FEWEST_CELLS", 1)
    return tmp_path / "meshes"


def particles(flow=None, **settings):
    return simulate(flow or duct(), lt.VolumeSource(200), **settings).run(0.5, 0.5).particles


def test_a_second_run_prepares_nothing(folder, monkeypatch):
    first = particles()
    assert len(list(folder.iterdir())) >= 4
    monkeypatch.setattr(cache, "_write", lambda path, _: pytest.fail(f"{path} is prepared again"))
    assert_same_particles(first, particles())


def changed(flow, **changes):
    return lt.Flow(flow.mesh, **flow.fields | changes)


CHANGES = {
    "velocity": lambda: particles(changed(duct(), velocity=(1, 0, 0))),
    "turbulence": lambda: particles(changed(duct(), k=0.2)),
    "mesh": lambda: particles(duct((3, 8, 3))),
    "model": lambda: particles(model=lt.WellMixed(schmidt=0.4)),
    "window": lambda: particles(window=0.05),
    "boundaries": lambda: particles(boundaries={"xmin": lt.Periodic("xmax")}),
    "interpolation": lambda: particles(interpolation="constant"),
}


@pytest.mark.parametrize("what", CHANGES)
def test_a_changed_run_takes_nothing_stale(folder, monkeypatch, what):
    particles()
    with_cache = CHANGES[what]()
    monkeypatch.setenv("LAGTRACK_CACHE_GB", "0")
    assert_same_particles(with_cache, CHANGES[what]())


@pytest.mark.parametrize(
    "spoil", [lambda b: b[:-200] + bytes([b[-200] ^ 1]) + b[-199:], lambda b: b[:99], lambda b: b""]
)
def test_damage_is_noticed(folder, spoil):
    first = particles()
    for path in list(folder.iterdir()):
        content = path.read_bytes()
        path.unlink()
        path.write_bytes(spoil(content))
    assert_same_particles(first, particles())


def test_a_folder_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file in the way")
    np.testing.assert_array_equal(cache.kept("a", "b", lambda: {"values": VALUES})["values"], VALUES)


def test_the_oldest_entries_make_room_unless_they_are_in_use(folder, monkeypatch):
    monkeypatch.setenv("LAGTRACK_CACHE_GB", str(3.5 * VALUES.nbytes / 1e9))
    in_use = cache.kept("0", "x", lambda: {"values": VALUES})
    for key in "1234":
        time.sleep(0.02)
        cache.kept(key, "x", lambda: {"values": VALUES})
    assert sorted(path.name[0] for path in folder.iterdir()) == ["0", "3", "4"]
    np.testing.assert_array_equal(in_use["values"], VALUES)


def test_a_bad_size_is_named(monkeypatch):
    monkeypatch.setenv("LAGTRACK_CACHE_GB", "8 GB")
    with pytest.raises(lt.InputError, match="LAGTRACK_CACHE_GB is '8 GB'"):
        cache.most_bytes()


def prepare_slowly():
    (cache.cache_folder() / f"prepared by {os.getpid()}").touch()
    time.sleep(1)
    return {"values": VALUES}


def start(_):
    values = cache.kept("key", "name", prepare_slowly)["values"]
    return values.sum(), values.flags.owndata


def test_of_several_processes_one_prepares_and_all_map_its_copy(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGTRACK_CACHE", str(tmp_path))
    with multiprocessing.get_context("spawn").Pool(3) as pool:
        assert pool.map(start, range(3), chunksize=1) == [(VALUES.sum(), False)] * 3
    assert len(list(tmp_path.glob("prepared by *"))) == 1
