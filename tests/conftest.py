import functools
import os
import signal
import sys
from pathlib import Path

import fake_cupy
import pytest
from hypothesis import HealthCheck, Phase, settings

import gpu_lagtrack as lt

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would ignore Ctrl-C
    if config.option.markexpr == "not full":  # these spend their time compiling, which -O1 halves
        os.environ.setdefault("LAGTRACK_CXXFLAGS", "-O1")


@functools.cache
def has_gpu():
    try:
        import cupy

        return cupy.cuda.runtime.getDeviceCount() > 0
    except (ImportError, RuntimeError):
        return False


@pytest.fixture
def stand_in(monkeypatch):
    has_gpu()  # asks the real CuPy, before it is hidden
    for name in [name for name in sys.modules if name.startswith(("cupy.", "cupyx"))]:
        monkeypatch.delitem(sys.modules, name)  # its lazy parts would load against the stand-in
    monkeypatch.setitem(sys.modules, "cupy", fake_cupy)
    fake_cupy.traffic.clear()
    return fake_cupy


@pytest.fixture
def cupy(request):
    """The real one if there is a GPU."""
    return sys.modules["cupy"] if has_gpu() else request.getfixturevalue("stand_in")


@pytest.fixture(params=["cpu", "cuda", "numpy"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("LAGTRACK_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "openfoam").is_dir():
        reason = f"the outside test data is not at {folder}; set LAGTRACK_TEST_DATA"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def case(data):
    return functools.cache(lambda name: lt.read_flow(data / "openfoam" / name))


@pytest.fixture(scope="session")
def example():
    return lt.read_flow(lt.example_path() / "flow")
