"""What is compared between the two releases, and the targets."""

import contextlib
import dataclasses
import json
import signal
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from benchmarks import THREAD_LIMITS
from benchmarks.release.trees import CHECKOUT, CommandFailed, Timing, Tree, earlier_release, this_checkout

# Every release opens this design, and the time to compile does not depend on the array's size.
_STORED_DESIGN = CHECKOUT / "tests/stored/v1/adaptive.npz"
_FIRST_MASK = (
    "import sys, faa_lightning as f; select = f.load_selector(sys.argv[1]); "
    "select(f.synthetic_channels(1, select.system.array, users=4)[0])"
)
_NO_ZONES = ("array.shape=[21,11]", "array.zones=[1,1]", "designed.population=8", "designed.generations=2")
_TOY = (
    *("data.split=[8,4,4]", "psll_target_db=-8"),
    *("designed.population=2", "designed.generations=1", "designed.moves=64"),
)
_TOY_NO_ZONES = (*_TOY, "array.shape=[11,5]", "array.zones=[1,1]", "array.active=20", "data.users=4")
_MOST_FALL = 0.05  # of a rate, in bit/s/Hz
_TURNS = 10


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Each public method measures one part, and yields its lines of the table."""

    earlier: Tree
    ours: Tree
    toy: bool

    def first_mask(self) -> Iterator[str]:
        command = [sys.executable, "-c", _FIRST_MASK, str(_STORED_DESIGN)]
        timings = self._both(lambda tree: tree.run("first_mask", command, cold=True))
        yield _timed_line("`adaptive`'s first mask in a new install", *timings, 2.5)

    def design(self) -> Iterator[str]:
        yield _timed_line("`design`", *self._both(self._default_design), 2.5)
        yield from self._rates("design")

    def decision(self) -> Iterator[str]:
        self._both(self._default_design)
        times = _decision_times((self.earlier, self.ours))
        for name, target in (("adaptive", 2), ("ia_zpa", None), ("greedy", None)):
            pair = times[self.earlier, name], times[self.ours, name]
            yield _timed_line(f"`{name}`'s decision", *pair, target, unit="ms")
        pair = times[self.ours, "greedy"], times[self.ours, "adaptive"]
        yield _timed_line("Our `greedy` (left) against our `adaptive`", *pair, None, unit="ms")

    def no_zones(self) -> Iterator[str]:
        def measure(tree: Tree) -> Timing:
            tree.command("no_zones_warm_up", "design", *_TOY_NO_ZONES)
            return tree.command("no_zones", "design", *(_TOY_NO_ZONES if self.toy else _NO_ZONES))

        yield _timed_line("`design` on 21 × 11 without zones", *self._both(measure), 6)
        yield from self._rates("no_zones")

    def tests(self) -> Iterator[str]:
        def measure(tree: Tree) -> Timing:
            _warm_up(tree)
            chosen = ["ARGS=tests/physics/test_noise.py"] if self.toy else []
            make = ["make", f"--directory={tree.source}", "--old-file=setup"]
            return tree.run("tests", [*make, "test", f"BIN={Path(sys.executable).parent}", *chosen])

        yield _timed_line("`make test`", *self._both(measure), 1)

    def reproduce(self) -> Iterator[str]:
        def measure(tree: Tree) -> Timing:
            quick = _warm_up(tree)
            return quick if self.toy else tree.command("reproduce", "reproduce")

        yield _timed_line("`reproduce`", *self._both(measure), 2)

    def _both(self, measure: Callable[[Tree], Timing]) -> tuple[Timing, Timing]:
        ours = measure(self.ours)  # first, because it is the quicker and the likelier to fail
        return measure(self.earlier), ours

    def _default_design(self, tree: Tree) -> Timing:
        _warm_up(tree)
        return tree.command("design", "design", *(_TOY if self.toy else ()))

    def _rates(self, run: str) -> Iterator[str]:
        summaries = (tree.folder / run / "run/summary.json" for tree in (self.earlier, self.ours))
        before, now = (json.loads(path.read_text("utf-8"))["selectors"] for path in summaries)
        for name in ("designed", "adaptive"):
            old, new = before[name]["rate_em"], now[name]["rate_em"]
            cells = f"{old:.3f}", f"{new:.3f}", f"{new - old:+.3f}", f"≥ −{_MOST_FALL}"
            yield _line(f"  Test rate of `{name}`, bit/s/Hz", *cells, _verdict(new >= old - _MOST_FALL))


PARTS = ("first_mask", "design", "decision", "no_zones", "tests", "reproduce")


def report(against: str, parts: Sequence[str], keep: Path | None, toy: bool) -> None:
    """Print each row as soon as it is measured. A command that fails costs only its own part."""
    # A background job would hand down an ignored Ctrl-C, and an earlier release's tests send one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    failed = []
    with contextlib.nullcontext(keep) if keep else tempfile.TemporaryDirectory() as folder:
        home = Path(folder).resolve()
        comparison = Comparison(earlier_release(against, home), this_checkout(home), toy)
        print("Times are wall times, with processor times in brackets.\n")
        print(_line("Work", against, "This checkout", "Faster by", "Target", "Verdict"))
        print("|---" * 6 + "|", flush=True)
        for part in (part for part in PARTS if part in parts):
            try:
                for line in getattr(comparison, part)():
                    print(line, flush=True)
            except CommandFailed as failure:
                print(failure, file=sys.stderr)
                failed.append(part)
    if failed:
        raise SystemExit(f"Error: not measured: {', '.join(failed)}.")


def _warm_up(tree: Tree) -> Timing:
    """Compile the kernels of every stage, and leave a checkpoint of IA-ZPA."""
    return tree.command("warm_up", "reproduce", "+experiment=quick")


def _decision_times(trees: Sequence[Tree]) -> dict[tuple[Tree, str], Timing]:
    """The median milliseconds. The releases take turns, so that a change in the machine's load hits both."""
    times: dict[tuple[Tree, str], list[list[float]]] = defaultdict(list)
    with contextlib.ExitStack() as stack:
        processes = {tree: stack.enter_context(_decider(tree)) for tree in trees}
        for turn in range(1 + _TURNS):
            for name in ("adaptive", "ia_zpa", "greedy"):
                for tree, process in processes.items():
                    assert process.stdin and process.stdout
                    print(name, file=process.stdin, flush=True)
                    if not (answer := process.stdout.readline()):
                        raise CommandFailed(f"The decisions of {tree.name} failed.")
                    if turn:  # the first loads the kernels
                        times[tree, name] += json.loads(answer)
    return {
        key: Timing(statistics.median(t[0] for t in pairs), statistics.median(t[1] for t in pairs))
        for key, pairs in times.items()
    }


def _decider(tree: Tree) -> "subprocess.Popen[str]":
    checkpoint = min(tree.folder.glob("warm_up/run/stages/train_[0-9]*/checkpoints/best.ckpt"))
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("decide.py"), tree.folder / "design/run", checkpoint],
        env=tree.environment | dict.fromkeys(THREAD_LIMITS, "1"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _timed_line(work: str, before: Timing, now: Timing, target: float | None, unit: str = "s") -> str:
    def cell(timing: Timing) -> str:
        digits = 3 if unit == "ms" else 1
        remarks = [f"{timing.compiled} kernels compiled"] if timing.compiled else []
        remarks += ["from an earlier run"] if timing.kept else []
        return ", ".join([f"{timing.wall:.{digits}f} {unit} ({timing.processor:.{digits}f})", *remarks])

    ratio = before.wall / now.wall
    verdict = ("", "") if target is None else (f"≥ {target:g}×", _verdict(ratio >= target))
    return _line(
        work, cell(before), cell(now), f"{ratio:.2f}× ({before.processor / now.processor:.2f}×)", *verdict
    )


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
