"""Random numbers, the exponential scheme's coefficients, and exact sums."""

import ctypes

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpu_lagtrack.backends.compiler import load_library
from gpu_lagtrack.backends.kernel_source import kernel_source
from gpu_lagtrack.backends.reference import propagator
from gpu_lagtrack.base import exact_sums, philox
from gpu_lagtrack.base.layout import PARAMETERS, Features

# The known answers of Random123: counter, key, output.
KNOWN = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
PROBES = """
extern "C" void scalar_philox(u32* w) {
  const Words<u32> r = philox(Words<u32>{w[0], w[1], w[2], w[3]}, w[4], w[5]);
  w[0] = r.a, w[1] = r.b, w[2] = r.c, w[3] = r.d;
}
extern "C" void packed_philox(u32* w) {
  const Words<Pack> counter = {Pack{} + w[0], Pack{} + w[1], Pack{} + w[2], Pack{} + w[3]};
  const Words<Pack> r = philox<PackProduct>(counter, w[4], w[5]);
  w[0] = r.a[0], w[1] = r.b[1], w[2] = r.c[PACK - 2], w[3] = r.d[PACK - 1];
}
extern "C" void six_normals(u64 seed, u64 id, u64 draw, Noise* noise) { *noise = draw_noise(seed, id, draw); }
extern "C" void add(const Parameters* p, double value) { tally(*p, 0, value); }
"""


@pytest.fixture(scope="module")
def probes():
    return load_library(kernel_source(Features(), "packs.h", "tally.h") + PROBES)


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN)
def test_philox_gives_the_published_answers(probes, counter, key, answer):
    assert philox.philox(tuple(np.array([word], np.uint64) for word in counter), key).ravel().tolist() == answer
    for function in probes.scalar_philox, probes.packed_philox:
        words = (ctypes.c_uint32 * 6)(*counter, *key)
        function(words)
        assert words[:4] == answer


def test_all_64_bits_of_seed_id_and_draw_count(probes):
    seen = set()
    for seed, particle, draw in (1, 2, 3), (1 + 2**63, 2, 3), (1, 2 + 2**40, 3), (1, 2, 3 + 2**40):
        drawn = (ctypes.c_float * 9)()
        probes.six_normals(*map(ctypes.c_uint64, (seed, particle, draw)), drawn)
        np.testing.assert_allclose(drawn[:6], philox.normals(seed, np.array([particle]), draw, 6)[0], atol=1e-6)
        seen.add(drawn[0])
    assert len(seen) == 4


def test_the_series_of_box_muller_match_the_library_functions():
    radial, angular = np.random.default_rng(0).integers(2**32, size=(2, 200_000), dtype=np.uint32)
    radial[:3], angular[:3] = [0, 1000, 2**32 - 1], [0, 2**29, 2**32 - 1]
    level = ((radial >> 1).astype(np.float32) + np.float32(0.5)).astype(float) / 2**31
    exact = np.sqrt(-2 * np.log(level)) * np.exp(2j * np.pi * angular / 2**32)
    np.testing.assert_allclose(philox.box_muller(radial, angular), [exact.real, exact.imag], atol=2e-6)


def test_normals_are_normal_and_independent():
    count = 100_000
    sample = philox.normals(1, np.arange(count), 2, 9)
    assert stats.kstest(sample.ravel(), "norm").pvalue > 1e-4
    assert np.abs(np.corrcoef(sample.T) - np.eye(9)).max() < 4.5 / np.sqrt(count)


def test_coefficients_hold_their_precision_at_any_step():
    x = np.r_[np.geomspace(1e-20, 1e20, 161), np.linspace(0.2, 3, 57)].astype(np.float32)
    with mpmath.workdps(120):
        rows = [
            (
                -mpmath.expm1(-v),
                -mpmath.expm1(-v) / v,
                1 + mpmath.expm1(-v) / v,
                (v - 2 * mpmath.tanh(v / 2)) / v**2,
            )
            for v in map(mpmath.mpf, x.tolist())
        ]
    lost, kept, lag = propagator.relax(x)
    np.testing.assert_allclose(
        [lost, kept, lag, propagator.unexplained(x, lost / (2 - lost))], np.array(rows, float).T, rtol=3e-6
    )


@given(
    st.lists(
        st.one_of(
            st.floats(-1e30, 1e30),
            st.floats(-(2.0**64), 2.0**64),
            st.sampled_from([2.0**63, -(2.0**63), 2.0**62]),
        ),
        max_size=30,
    )
)
def test_tallies_carry_into_the_high_word(probes, values):
    compiled, reference = np.zeros((2, 2, 1), np.uint64)
    parameters = np.zeros(1, PARAMETERS.dtype)
    parameters["low"], parameters["high"] = compiled[0].ctypes.data, compiled[1].ctypes.data
    for value in values:
        probes.add(ctypes.c_void_p(parameters.ctypes.data), ctypes.c_double(value))
    exact_sums.add_at(*reference, np.zeros(len(values), int), np.array(values))
    total = sum(map(round, values))
    assert exact_sums.to_integers(*reference)[0] == total
    assert exact_sums.to_integers(*compiled)[0] == total
    assert exact_sums.to_float(*reference)[0] == pytest.approx(total, rel=1e-15)


def test_exact_sums_do_not_cancel():
    exact_sums.add_exactly(limbs := np.zeros(3, np.int64), np.array([1e12, 2.0**-70, -1e12]))
    assert exact_sums.exact_totals(limbs) == 2**10
