"""The validation cases: small on every backend, and at full size on the cpu."""

import pytest
from helpers import command

from gpu_lagtrack.validation import suite
from gpu_lagtrack.validation.bench import Bench

# These need thousands of sub-steps in a row, so they run on the cpu only, at full size.
LONG = {
    "point-source",
    "couette",
    "puffs",
    "well-mixed",
    "unstructured",
    "layer",
    "falling",
    "plume",
    "periodic",
    "oscillating",
    "vortex",
    "cavity",
    "false-hits",
    "cylinder",
    "sippola",
    "mixer",
    "backward",
    "coupled-pipe",
    "wood",
    "prairie-grass",
    "channel-stress",
    "stirred-room",
    "plates",
    "interception",
}
# On every backend, with the full tests.
SLOW = {"rotating-drops", "light-particles", "couplings", "swirl", "one-step", "window-cost"}


def assert_passes(bench):
    assert bench.checks and not bench.skipped
    assert not [check for check in bench.checks if check.passed is False]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.full] * (n in SLOW)) for n in suite.CASES if n not in LONG]
)
def test_quick(name, backend, data):
    assert_passes(suite.run(name, backend, True, data))


@pytest.mark.full
@pytest.mark.timeout(1500)  # well-mixed takes minutes on two busy cores
@pytest.mark.parametrize("name", suite.CASES)
def test_full_size(name, data, optimised):
    assert_passes(suite.run(name, "cpu", False, data))


def test_checks_can_fail():
    bench = Bench("cpu")
    bench.agrees("off", [1, 1.5], 1, 0.1)
    bench.agrees("not a number", [1, float("nan")], 1, 0.1)
    bench.agrees("a baseline that is right", 1, 1, 0.1, fails=True)
    bench.within("off", [1, 2], 1, 0.5)
    bench.at_most("not a number", float("nan"), 1)
    bench.exceeds("small", 0, 1)
    assert [check.passed for check in bench.checks] == [False] * 6


def test_the_command_prints_draws_and_reports_failure(tmp_path, monkeypatch):
    done = command("validate", "mirrors", "--quick", "--backend", "cpu", cwd=tmp_path)
    assert done.returncode == 0 and "3 checks passed, 0 failed" in done.stdout
    assert (tmp_path / "validation/mirrors.png").read_bytes().startswith(b"\x89PNG")

    from typer.testing import CliRunner

    from gpu_lagtrack.cli.commands import app

    monkeypatch.setitem(suite.CASES, "wrong", lambda bench: bench.at_most("error", 2, 1))
    failed = CliRunner().invoke(app, ["validate", "wrong", "--backend", "numpy"])
    assert failed.exit_code == 1 and "FAIL" in failed.stdout
