"""The two source trees that are compared, and timed commands in them."""

import compileall
import dataclasses
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import THREAD_LIMITS

CHECKOUT = Path(__file__).resolve().parents[2]


class CommandFailed(Exception):
    pass


@dataclasses.dataclass(frozen=True)
class Timing:
    """The time of one piece of work, with all its processes, and how many kernels it had to compile."""

    wall: float
    processor: float
    compiled: int = 0
    kept: bool = False  # from an earlier run of the benchmark


class Tree:
    """A copy of one release's sources in `folder`, with its own kernel cache and run folders."""

    def __init__(self, name: str, folder: Path, reuse: bool) -> None:
        """With `reuse`, a command that has been timed in this folder before is not run again."""
        self.name, self.folder, self._reuse = name, folder, reuse
        self.source, self.cache = folder / "source", folder / "kernels"
        # Each release runs with the threads that it chooses for itself.
        inherited = {key: value for key, value in os.environ.items() if key not in THREAD_LIMITS}
        self.environment = inherited | {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache)}
        self._timings: dict[str, Timing] = {}

    def run(self, name: str, command: Sequence[str], *, cold: bool = False) -> Timing:
        """Time `command` once, in the empty folder `name`. With `cold`, it starts with no compiled kernel."""
        if name not in self._timings:
            self._timings[name] = self._kept(name, command) or self._measured(name, command, cold)
        return self._timings[name]

    def command(self, name: str, module: str, *keys: str) -> Timing:
        """Time a command of the package. Its run folder is `name`/run."""
        return self.run(name, [sys.executable, "-m", f"faa_lightning.{module}", *keys, "hydra.run.dir=run"])

    def _kept(self, name: str, command: Sequence[str]) -> Timing | None:
        path = self.folder / name / "timing.json"
        if not (self._reuse and path.is_file()):
            return None
        record = json.loads(path.read_text("utf-8"))
        return Timing(**record["timing"] | {"kept": True}) if record["command"] == list(command) else None

    def _measured(self, name: str, command: Sequence[str], cold: bool) -> Timing:
        folder = _emptied(self.folder / name)
        cache = folder / "kernels" if cold else self.cache
        environment = self.environment | {"NUMBA_CACHE_DIR": str(cache)}
        begun, start, spent = time.time(), time.perf_counter(), _children_seconds()
        with (folder / "log.txt").open("wb") as log:
            done = subprocess.run(command, cwd=folder, env=environment, stdout=log, stderr=log)
        wall, processor = time.perf_counter() - start, _children_seconds() - spent
        if done.returncode:
            end = "\n".join((folder / "log.txt").read_text("utf-8", "replace").splitlines()[-15:])
            raise CommandFailed(f"{name} of {self.name} failed after {wall:.0f} s. Its log ends:\n{end}")
        timing = Timing(wall, processor, sum(p.stat().st_mtime > begun for p in cache.rglob("*.nbc")))
        if cold and not (self._reuse and self.cache.exists()):  # a kept warm-up must keep its kernels
            shutil.rmtree(self.cache, ignore_errors=True)
            shutil.copytree(cache, self.cache)
        record = {"command": list(command), "timing": dataclasses.asdict(timing)}
        (folder / "timing.json").write_text(json.dumps(record), "utf-8")
        return timing


def earlier_release(reference: str, home: Path) -> Tree:
    found = _git(CHECKOUT, "rev-parse", "--verify", "--quiet", f"{reference}^{{commit}}", check=False)
    if not found:
        raise SystemExit(
            f"Error: this clone has no commit {reference}. Fetch its history with `git fetch --unshallow`, "
            "or name another release with --against."
        )
    commit = found.decode().strip()
    tree = Tree(reference, home / commit[:12], reuse=True)
    with tarfile.open(fileobj=io.BytesIO(_git(CHECKOUT, "archive", commit))) as archive:
        archive.extractall(_emptied(tree.source), filter="data")
    return _prepared(tree)


def this_checkout(home: Path) -> Tree:
    """The files as they are now, committed or not."""
    tree = Tree("this checkout", home / "checkout", reuse=False)
    listed = _git(CHECKOUT, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    _emptied(tree.source)
    for name in os.fsdecode(listed).split("\0"):
        if (CHECKOUT / name).is_file() and not (CHECKOUT / name).is_relative_to(home):
            (tree.source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, tree.source / name)
    return _prepared(tree)


def _prepared(tree: Tree) -> Tree:
    """Give both trees the same bytecode, and what some tests skip without: a repository and ../shared."""
    _git(tree.source, "init")
    _git(tree.source, "add", "--all")
    author = "-c", "user.name=benchmark", "-c", "user.email=", "-c", "commit.gpgsign=false"
    _git(tree.source, *author, "commit", "--no-verify", "--message", tree.name)
    compileall.compile_dir(tree.source / "faa_lightning", quiet=1)
    (link := tree.folder / "shared").unlink(missing_ok=True)
    if (shared := CHECKOUT.parent / "shared").is_dir():
        link.symlink_to(shared)
    return tree


def _git(folder: Path, *arguments: str, check: bool = True) -> bytes:
    return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, check=check).stdout


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system
