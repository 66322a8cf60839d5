"""The mock GPU refuses what a real one would, and more: so the tests that run on it can fail."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from mock_gpu.emulator import DeviceFaultError

SOURCE = """
extern "C" __global__ void double_each(double* values) { values[threadIdx.x] *= 2; }
extern "C" __global__ void count_odd(int* count) {
  const unsigned odd = __ballot_sync(~0u, threadIdx.x % 2);
  if (threadIdx.x % 32 == 0) atomicAdd(count, __popc(odd));
}
extern "C" __global__ void vote_apart(int* count) {
  if (threadIdx.x < *count) atomicAdd(count + 1, __ballot_sync(~0u, 1));
  atomicAdd(count + 2, 1);
}
"""


@pytest.fixture
def launch(mock, cupy):
    return lambda name, threads, array: cupy.RawModule(code=SOURCE).get_function(name)((1,), (threads,), (array,))


def test_it_runs_ptx_in_warps_and_counts(mock, cupy, launch):
    count = cupy.zeros(1, np.int32)
    launch("count_odd", 96, count)
    assert count.get()[0] == 48
    assert (mock.counts["launches"], mock.counts["bytes to host"], mock.kernels["count_odd"]) == (1, 4, 1)
    assert mock.counts["waits"] >= 1


def test_an_access_outside_an_array_is_a_fault(cupy, launch):
    launch("double_each", 10, values := cupy.asarray(np.ones(10)))
    assert values.get().tolist() == [2] * 10
    for threads, address in (11, values), (1, np.uint64(np.ones(1).ctypes.data)):
        with pytest.raises(DeviceFaultError, match="illegal address"):
            launch("double_each", threads, address)


def test_another_device_s_memory_is_a_fault(cupy, launch):
    with cupy.cuda.Device(1):
        values = cupy.zeros(4)
    with pytest.raises(DeviceFaultError, match="device"):
        launch("double_each", 4, np.uint64(values.data.ptr))


def test_a_vote_without_all_its_lanes_is_a_fault(cupy, launch):
    with pytest.raises(DeviceFaultError, match="vote_apart"):
        launch("vote_apart", 32, cupy.asarray(np.array([5, 0, 0], np.int32)))


def test_cupy_keeps_its_own_rules(mock, cupy):
    with pytest.raises(TypeError):
        cupy.zeros(3) + np.zeros(3)
    with pytest.raises(TypeError):
        np.asarray(cupy.zeros(3))


@pytest.mark.parametrize(("ending", "status"), [("pass", 0), ("raise SystemExit(7)", 7), ("1 / 0", 1)])
def test_a_script_keeps_its_exit_status(mock, ending, status):
    script = f"import mock_gpu; mock_gpu.plug_in(); import cupy; kept = cupy.zeros(5); {ending}"
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(ROOT / "tests")})
    assert done.returncode == status
