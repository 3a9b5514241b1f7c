"""Compiled kernels never outlive their sources, and need no folder to be cached in."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import faa_lightning

PACKAGE = Path(faa_lightning.__file__).parent
CALLEE = "from tiny._compiled import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = (
    "from tiny._compiled import kernel\nfrom tiny.callee import inner\n"
    "@kernel\ndef outer():\n    return inner()\n"
)
# Numba's own cache, as the first release used it.
EARLIER = (
    "import numba\n"
    "kernel = numba.njit(cache=True, nogil=True, fastmath={'reassoc', 'contract', 'nsz', 'arcp'},"
    " error_model='numpy')\n"
)
# Three ways in which a later Numba may differ. The last shows only when a kernel is compiled.
MOVED_CLASS = "del numba.core.registry.CPUDispatcher"
OTHER_ARGUMENTS = (
    "from numba.core.compiler import Compiler\n"
    "define = Compiler.define_pipelines\n"
    "Compiler.define_pipelines = lambda self, level=3: define(self)"
)
OTHER_BEHAVIOUR = (
    "from numba.core.codegen import JITCodeLibrary\n"
    "numba.__version__ = '0.99.0'\n"
    "JITCodeLibrary.__init_subclass__ = classmethod(lambda cls: setattr(cls, '_final_module', property()))"
)


@pytest.fixture
def tiny(tmp_path):
    """A package with our `kernel`, in which one kernel calls another from a second file."""
    folder = tmp_path / "tiny"
    folder.mkdir()
    shutil.copy(PACKAGE / "_compiled.py", folder)
    shutil.copy(PACKAGE / "_numba_shortcuts.py", folder)
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def run(tiny, change="", **environment):
    """What `outer` returns in a new process, and whether it came from the cache.

    `change` is code that turns Numba into one that only plain `njit` can use.
    """
    script = (
        f"import numba\n{change}\nfrom tiny.caller import outer\n"
        "print(outer(), len(outer.stats.cache_hits))\n"
        f"assert not {bool(change)} or type(outer) is type(numba.njit(lambda: 0))"
    )
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=tiny.parent,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    value, cached = map(int, done.stdout.split())
    if (tiny / "_compiled.py").read_text(
        "utf-8"
    ) != EARLIER:  # the wait is explained once, and only if there is one
        assert done.stderr.count("\n") == done.stderr.count("Compiling kernels") == (not cached)
        assert ("NUMBA_CACHE_DIR" in done.stderr) == (tiny / "__pycache__").is_file()
    return value, cached


def test_an_upgrade_of_a_callee_takes_effect_over_any_earlier_cache(tiny):
    (tiny / "_compiled.py").write_text(EARLIER)
    assert run(tiny) == (1, False)
    (tiny / "callee.py").write_text(CALLEE.format(22))
    assert run(tiny) == (1, True), "Numba's own cache is expected to be stale here"
    shutil.copy(PACKAGE / "_compiled.py", tiny)
    assert run(tiny) == (22, False)
    assert run(tiny) == (22, True)
    (tiny / "callee.py").write_text(CALLEE.format(33))
    assert run(tiny) == (33, False)


def test_a_numba_with_other_inner_classes_runs_plain_kernels_that_never_go_stale(tiny):
    assert run(tiny, MOVED_CLASS) == (1, False)
    assert run(tiny, OTHER_ARGUMENTS) == (1, True)
    (tiny / "callee.py").write_text(CALLEE.format(22))
    assert run(tiny, OTHER_BEHAVIOUR) == (22, False)


def test_a_cache_that_was_cut_short_is_made_again(tiny):
    assert run(tiny) == (1, False)
    for path in tiny.rglob("*.nbi"):
        path.write_bytes(path.read_bytes()[:40])
    assert run(tiny) == (1, False)


@pytest.mark.parametrize("change", ["", MOVED_CLASS], ids=["shortcuts", "plain"])
def test_kernels_run_where_no_folder_can_be_written(tiny, change):
    # A file stands where each folder would go. Unlike permissions, that stops root too.
    blocked = tiny / "__pycache__"
    blocked.touch()
    assert run(tiny, change, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (1, False)
    assert not list(tiny.parent.rglob("*.nbi"))


def test_kernels_read_nothing_from_a_module_that_the_cache_does_not_watch():
    sources = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): text
        for path in PACKAGE.rglob("*.py")
        if "@kernel" in (text := path.read_text("utf-8")) or "@intrinsic" in text
    }
    unwatched, kernels = [], 0
    for module, text in sources.items():
        body = ast.parse(text).body
        origins, definitions, pending = {}, {}, []
        for node in body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("faa_lightning"):
                origins |= {alias.asname or alias.name: node.module for alias in node.names}
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                stored = (n for n in ast.walk(node) if isinstance(getattr(n, "ctx", None), ast.Store))
                definitions |= {name.id: node.value for name in stored if isinstance(name, ast.Name)}
            elif isinstance(node, ast.FunctionDef) and "kernel" in "".join(
                map(ast.unparse, node.decorator_list)
            ):
                pending += [*node.body, *node.args.defaults]
                kernels += 1
        while pending:
            for name in {node.id for node in ast.walk(pending.pop()) if isinstance(node, ast.Name)}:
                if name in definitions:  # a constant may be computed from an imported one
                    pending.append(definitions.pop(name))
                elif name in origins and origins[name] not in sources:
                    unwatched.append(f"{module} reads {name} from {origins[name]}")
    assert kernels > 20 and not unwatched
