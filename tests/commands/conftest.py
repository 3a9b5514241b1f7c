import sys

import pytest

from faa_lightning._commands.app import run_command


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
