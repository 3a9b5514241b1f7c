"""`warm.python()` stands in for Python, so a failure in it must reach the test."""

import subprocess
import sys

import pytest
import warm


@pytest.mark.parametrize(
    ("code", "expected"),
    [("1 / 0", 1), ("exit('no')", 1), ("exit(3)", 3), ("import os; os.kill(os.getpid(), 15)", -15)],
)
def test_the_exit_code_comes_back(code, expected):
    assert subprocess.run([warm.python(), "-c", code], capture_output=True).returncode == expected


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it is the plain interpreter")
def test_it_is_warm():
    assert subprocess.run([warm.python(), "-c", "import sys; sys.modules['lightning']"]).returncode == 0
