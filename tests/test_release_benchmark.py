"""The comparison with an earlier release times what it says, and never passes a failure off as a time."""

import sys

import pytest

from benchmarks.release.rows import _timed_line
from benchmarks.release.trees import CommandFailed, Timing, Tree, earlier_release

# Leaves a file where a compiled kernel would go, unless it is there.
COMPILES = (
    "import os, pathlib, time; time.sleep(0.05);"
    "kernel = pathlib.Path(os.environ['NUMBA_CACHE_DIR'], 'a.nbc');"
    "kernel.parent.mkdir(exist_ok=True); kernel.exists() or kernel.touch()"
)


def python(code):
    return [sys.executable, "-IS", "-c", code]


def test_a_cold_run_starts_without_kernels_and_leaves_its_own(tmp_path):
    tree = Tree("ours", tmp_path, reuse=False)
    runs = {"first": True, "warm": False, "again": True}
    assert [tree.run(name, python(COMPILES), cold=cold).compiled for name, cold in runs.items()] == [1, 0, 1]


def test_only_the_earlier_release_keeps_a_time_and_only_for_the_same_command(tmp_path):
    first = Tree("earlier", tmp_path, reuse=True).run("row", python("1"))
    kept = Tree("earlier", tmp_path, reuse=True).run("row", python("1"))
    assert (first.kept, kept.kept, kept.wall) == (False, True, first.wall)
    assert not Tree("ours", tmp_path, reuse=False).run("row", python("1")).kept
    assert not Tree("earlier", tmp_path, reuse=True).run("row", python("2")).kept


def test_a_failed_command_shows_its_log_and_is_not_kept(tmp_path):
    for _ in range(2):
        with pytest.raises(CommandFailed, match="ZeroDivisionError"):
            Tree("earlier", tmp_path, reuse=True).run("row", python("1 / 0"))


def test_the_verdict_is_on_wall_time():
    before, now = Timing(wall=10, processor=10), Timing(wall=4, processor=8)
    assert _timed_line("work", before, now, 2.5).endswith("| 2.50× (1.25×) | ≥ 2.5× | met |")
    assert _timed_line("work", before, now, 2.6).endswith("| MISSED |")


def test_a_commit_that_the_clone_lacks_is_named(tmp_path):
    with pytest.raises(SystemExit, match=r"no commit no-such-release\. Fetch"):
        earlier_release("no-such-release", tmp_path)
