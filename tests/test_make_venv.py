"""`make setup` with a mock pip, so that nothing is installed or downloaded."""

import ast
import importlib.util
import io
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[1]
SCRIPT = ROOT / "scripts/make_venv.py"
PROJECT = ["--constraint", "constraints.txt", "--editable", ".[dev]"]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Linux with no GPU and no terminal, whose package index has the default build of torch 9.9.0 only."""
    spec = importlib.util.spec_from_file_location("make_venv", SCRIPT)
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "constraints.txt").write_text("pytorch-lightning==1\ntorch==9.9.0\n")
    state = SimpleNamespace(
        gpu=False, builds=["9.8.0", "9.9.0"], has=None, refusal=None, commands=[], installs=[]
    )

    def run(command, **_):
        state.commands.append(command)
        code, text = 0, ""
        if command[0] == "nvidia-smi":
            if not state.gpu:
                raise FileNotFoundError(command[0])
            text = "GPU 0: a card"
        elif "show" in command:
            code, text = (0, f"Version: {state.has}") if state.has else (1, "not found")
        elif "--dry-run" in command and command[-1].partition("==")[2] not in state.builds:
            code, text = 1, f"ERROR: no such version (from versions: {', '.join(state.builds) or 'none'})"
            text = state.refusal or text
        elif "--quiet" in command:
            state.installs.append(command[command.index("--quiet") + 1 :])
        return subprocess.CompletedProcess(command, code, b"", text.encode())

    state.sys = SimpleNamespace(
        platform="linux", version_info=(3, 12), executable="python3", stdin=io.StringIO("y\n"), exit=sys.exit
    )
    monkeypatch.setattr(script, "ROOT", tmp_path)
    monkeypatch.setattr(script, "sys", state.sys)
    monkeypatch.setattr(script, "subprocess", SimpleNamespace(run=run, DEVNULL=subprocess.DEVNULL))
    state.main = script.main
    return state


@pytest.mark.parametrize("version", [(3, 6), (3, 10), (3, 14)])
def test_the_python_version_is_checked_before_anything_runs(machine, version):
    ast.parse(SCRIPT.read_text(), feature_version=(3, 7))
    machine.sys.version_info = version
    with pytest.raises(SystemExit, match=rf"needs Python 3\.11 to 3\.13.* is 3\.{version[1]}\..*PYTHON="):
        machine.main([])
    assert not machine.commands


def test_an_environment_of_another_python_is_left_alone(machine, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/pyvenv.cfg").write_text("home = /usr/bin\nversion = 3.11.7\n")
    with pytest.raises(SystemExit, match=r"made with Python 3\.11"):
        machine.main([])
    assert not machine.commands


@pytest.mark.parametrize(
    ("facts", "arguments", "torch"),
    [
        ({"builds": ["9.9.0", "9.9.0+cpu"]}, [], ["torch==9.9.0+cpu"]),
        ({"gpu": True}, [], ["torch==9.9.0"]),
        ({"has": "9.9.0"}, [], ["torch==9.9.0"]),
        ({}, ["--allow-cuda"], ["torch==9.9.0"]),
        ({}, ["--torch-index", "file:///wheels"], ["--index-url", "file:///wheels", "torch==9.9.0"]),
    ],
)
def test_the_build_of_torch_suits_the_machine(machine, facts, arguments, torch):
    vars(machine).update(facts)
    machine.main(arguments)
    assert machine.installs == [torch, PROJECT]


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_other_systems_take_the_default_build(machine, platform):
    machine.sys.platform = platform
    machine.main([])
    assert machine.installs == [["torch==9.9.0"], PROJECT]


@pytest.mark.parametrize(("terminal", "answer"), [(False, "y"), (True, ""), (True, "n")])
def test_cuda_is_not_fetched_unasked(machine, monkeypatch, terminal, answer):
    machine.has, machine.sys.stdin = "9.8.0", SimpleNamespace(isatty=lambda: terminal)
    monkeypatch.setattr("builtins.input", lambda _: answer)
    with pytest.raises(SystemExit, match=r"(?s)TORCH_INDEX=URL.*ALLOW_CUDA=1"):
        machine.main([])
    assert not machine.installs and not any("torch==9.9.0" in command for command in machine.commands)


def test_a_person_can_agree_to_cuda(machine, monkeypatch, capsys):
    machine.sys.stdin = SimpleNamespace(isatty=lambda: True)
    monkeypatch.setattr("builtins.input", lambda _: "Y")
    machine.main([])
    assert "gigabytes" in capsys.readouterr().out and machine.installs == [["torch==9.9.0"], PROJECT]


def test_the_reason_that_pip_gives_for_no_cpu_build_does_not_matter(machine):
    """Under a constraints file, pip reports a conflict and lists no versions."""
    machine.refusal = "ERROR: ResolutionImpossible"
    with pytest.raises(SystemExit, match="ALLOW_CUDA=1"):
        machine.main([])


def test_an_index_that_does_not_answer_is_not_blamed_on_cuda(machine):
    machine.builds = []
    with pytest.raises(SystemExit, match="Check the network"):
        machine.main([])


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(
    ("variable", "flag"),
    [("ALLOW_CUDA=1", ["--allow-cuda"]), ("ALLOW_CUDA=0", []), ("TORCH_INDEX=a", ["--torch-index", '"a"'])],
)
def test_make_passes_its_variables_on(variable, flag):
    command = ["make", "--dry-run", "--always-make", "setup", "ALLOW_CUDA=", "TORCH_INDEX=", variable]
    lines = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line.split()[2:] for line in lines if "make_venv.py" in line] == [flag]
