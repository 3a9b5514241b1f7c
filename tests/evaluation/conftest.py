import logging
import sys

import pytest

from faa_lightning._commands.app import run_command
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.summarize import summarize


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Runs `evaluate` or `summarize` with its command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    root, ours = logging.getLogger(), logging.getLogger("faa_lightning")
    handlers, levels = root.handlers[:], (root.level, ours.level)

    def run(command, *arguments):
        monkeypatch.setattr(sys, "argv", [command, *arguments])
        run_command(command, {"evaluate": evaluate, "summarize": summarize}[command])

    yield run
    for handler in set(root.handlers) - set(handlers):
        handler.close()
    root.handlers[:] = handlers
    root.setLevel(levels[0])
    ours.setLevel(levels[1])
