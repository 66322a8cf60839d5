import functools
import importlib.util
import os
import signal
import sys
from pathlib import Path

import mock_gpu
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
QUICK_BUILD = "-O1 -DLT_QUICK_BUILD"  # most tests spend their time compiling
HAS_CUPY = importlib.util.find_spec("cupy") is not None or os.environ.get("CI") == "true"
IS_MOCKED = HAS_CUPY and sys.platform == "linux" and not mock_gpu.has_real_gpu()


def pytest_configure():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job would ignore Ctrl-C
    os.environ.setdefault("LAGTRACK_CXXFLAGS", QUICK_BUILD)
    if IS_MOCKED:
        mock_gpu.install()


def pytest_collection_modifyitems(items):
    """The longest go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: not item.name.startswith("test_full_size"))


@pytest.fixture
def optimised(monkeypatch):
    """The kernels as users get them."""
    if os.environ["LAGTRACK_CXXFLAGS"] == QUICK_BUILD:
        monkeypatch.setenv("LAGTRACK_CXXFLAGS", "")


@pytest.fixture
def mock():
    """The mock devices, with their counts at zero."""
    if not IS_MOCKED:
        pytest.skip("the mock GPU needs Linux and CuPy, and gives way to a real GPU")
    mock_gpu.plug_in()
    yield mock_gpu
    mock_gpu.unplug()


@pytest.fixture
def cupy(request):
    """On a GPU if there is one, and otherwise on the mock."""
    if not (HAS_CUPY and mock_gpu.has_real_gpu()):
        request.getfixturevalue("mock")
    return importlib.import_module("cupy")


# The mock compiles and emulates each variant, which takes seconds. `tests/backends` has the few that are ordinary.
CUDA = pytest.param("cuda", marks=[pytest.mark.full] * IS_MOCKED)


@pytest.fixture(params=["cpu", CUDA, "numpy"])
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
