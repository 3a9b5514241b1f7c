import sys
from importlib import import_module

import pytest

from faa_lightning import Results
from faa_lightning._commands import app
from faa_lightning._commands.app import run_command
from faa_lightning._reporting.page import Page


@pytest.fixture
def jobs(for_commands, tmp_path, monkeypatch):
    """Runs a command's frame in this process, in a folder with conf/, and returns its jobs."""
    (tmp_path / "conf").mkdir()

    def run(*arguments, files=(), command="evaluate", task=None):
        for name, content in dict(files).items():
            path = tmp_path / "conf" / f"{name}.yaml"
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        started = []
        monkeypatch.setattr(sys, "argv", [command, "--config-dir", "conf", *arguments])
        run_command(command, task or started.append)
        return started

    return run


@pytest.fixture
def command(for_commands, monkeypatch):
    """Runs a command in this process, with empty reports, and returns what its jobs returned."""
    monkeypatch.setattr(Results, "write_report", lambda _, folder: (folder / "report.html").touch())
    monkeypatch.setattr(Page, "figure", lambda *_: None)
    values, run_job = [], app._run_job
    monkeypatch.setattr(app, "_run_job", lambda *job: values.append(run_job(*job)))

    def run(name, *keys):
        values.clear()
        monkeypatch.setattr(sys, "argv", [name, *keys])
        app.run_command(name, getattr(import_module(f"faa_lightning._commands.{name}"), name))
        return values.copy()

    return run
