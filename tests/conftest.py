import functools
import gc
import logging
import os

# Tests run two at a time; one thread each keeps them from fighting over the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
import warm  # noqa: E402
from hypothesis import settings  # noqa: E402
from isolation import isolated  # noqa: E402

from faa_lightning._reporting import style  # noqa: E402

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# Which test is the first to need a kernel is chance, so the notice must not reach a test of the log.
logging.getLogger("faa_lightning._compiled").disabled = True

TESTS = Path(__file__).resolve().parent
# `make test` hands the files to two workers in this order, and then all others. The first is the longest
# test, and compiles most kernels while the other worker runs folders that need few. Short files come last,
# so that both workers end together.
ORDER = (
    "reproduce/test_command.py",
    *("inputs", "channels", "reporting", "physics"),
    *("commands", "training", "search", "test_package.py", "test_docs.py", "evaluation", "reproduce"),
)


def pytest_configure(config):
    if config.getoption("numprocesses", None):  # set in the process that starts the workers
        warm.share()
    # Hydra and Numba make millions of small objects, and each full collection walks all of torch's.
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)  # so that `--random-order` has the last word
def pytest_collection_modifyitems(items):
    @functools.cache
    def place(path):
        return next((i for i, name in enumerate(ORDER) if path.is_relative_to(TESTS / name)), len(ORDER))

    items.sort(key=lambda item: place(item.path))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def isolated_module():
    """For what a module's shared fixtures leave behind."""
    with isolated():
        yield


@pytest.fixture(autouse=True)
def isolated_test():
    with isolated():
        yield


@pytest.fixture(autouse=True)
def quick_fonts(isolated_test, request, monkeypatch):
    """Embedding TrueType fonts takes half of a report's time, so only the tests of the report do it."""
    if request.path != TESTS / "reporting/test_report.py":
        monkeypatch.setitem(style._SETTINGS, "pdf.fonttype", 3)


@pytest.fixture
def for_commands(tmp_path, monkeypatch):
    """An empty working folder for commands in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")


@pytest.fixture
def no_reports(monkeypatch):
    """For tests of commands that never look at the report, in this process and under `warm.python()`."""
    monkeypatch.setattr("faa_lightning.Results.write_report", lambda *_: None)
    for name, value in warm.NO_REPORTS.items():
        monkeypatch.setenv(name, value)


@pytest.fixture(scope="session")
def shared_data():
    folder = TESTS.parents[1] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is not part of the repository")
    return folder
