import sys

import pytest

from faa_lightning._commands.app import run_command
from faa_lightning._commands.design import design
from faa_lightning._commands.evaluate import evaluate
from faa_lightning._commands.summarize import summarize


@pytest.fixture
def in_process(for_commands, monkeypatch):
    """Runs a command with its command line in this process, in an empty folder."""

    def run(command, *arguments):
        monkeypatch.setattr(sys, "argv", [command, *arguments])
        run_command(command, {"design": design, "evaluate": evaluate, "summarize": summarize}[command])

    return run
