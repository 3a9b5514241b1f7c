"""Build `.venv` with the project and its development tools. `make setup` runs this, and so can Windows users.

    python scripts/make_venv.py [--torch-index URL] [--allow-cuda]

Any Python 3 from 3.6 on must be able to parse this file, so that an old one gets a message and no traceback.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TORCH_PAGE = "https://pytorch.org/get-started/locally/"
CUDA_NOTICE = (
    "No NVIDIA GPU was found, and pip finds no CPU build of PyTorch. The default build for Linux brings "
    "several gigabytes of CUDA libraries, and runs on the CPU all the same."
)
CUDA_CHOICES = f"""Choose one:
    make setup TORCH_INDEX=URL   the small CPU build; copy its --index-url from {TORCH_PAGE}
    make setup ALLOW_CUDA=1      the default build, which needs no other package index
Without make, pass --torch-index URL or --allow-cuda to scripts/make_venv.py."""


def main(arguments: "list[str]") -> None:
    parser = argparse.ArgumentParser(description="Build .venv with the project and its development tools.")
    parser.add_argument("--torch-index", metavar="URL", help=f"take PyTorch from here; see {TORCH_PAGE}")
    parser.add_argument("--allow-cuda", action="store_true", help="take a CUDA build even without a GPU")
    options = parser.parse_args(arguments)
    check_python(sys.version_info[0], sys.version_info[1])
    pip = [str(make_environment()), "-m", "pip"]
    torch = torch_arguments(pip, options.torch_index, options.allow_cuda)
    print("Installing PyTorch, and then the project. This takes a few minutes.", flush=True)
    run([*pip, "install", "--quiet", *torch])
    run([*pip, "install", "--quiet", "--constraint", "constraints.txt", "--editable", ".[dev]"])


def check_python(major: int, minor: int) -> None:
    oldest, too_new = map(int, find(r'requires-python = ">=3\.(\d+),<3\.(\d+)"', "pyproject.toml"))
    if not (3, oldest) <= (major, minor) < (3, too_new):
        sys.exit(
            f"faa-lightning needs Python 3.{oldest} to 3.{too_new - 1}, and {sys.executable} is "
            f"{major}.{minor}. Name another, as in: make setup PYTHON=python3.{too_new - 1}"
        )


def make_environment() -> Path:
    """The environment's Python. An environment that another version of Python made is not built over."""
    folder = ROOT / ".venv"
    version = f"{sys.version_info[0]}.{sys.version_info[1]}"
    if (folder / "pyvenv.cfg").is_file():
        made_with = re.search(r"^version\w* = (\d+\.\d+)", (folder / "pyvenv.cfg").read_text("utf-8"), re.M)
        if made_with and made_with[1] != version:
            sys.exit(
                f"{folder} was made with Python {made_with[1]}, and this is {version}. Delete that folder, "
                f"or run: make setup PYTHON=python{made_with[1]}"
            )
    run([sys.executable, "-m", "venv", str(folder)])
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def torch_arguments(pip: "list[str]", index: "str | None", allow_cuda: bool) -> "list[str]":
    """What to give `pip install`, so that no CUDA libraries come to a machine without a GPU unasked."""
    (version,) = find(r"(?m)^torch==(\S+)", "constraints.txt")
    default, cpu = f"torch=={version}", f"torch=={version}+cpu"
    if index:
        return ["--index-url", index, default]
    # Only on Linux does the default build depend on CUDA.
    if allow_cuda or not sys.platform.startswith("linux") or has_nvidia_gpu():
        return [default]
    if f"Version: {version}" in ask([*pip, "show", "torch"])[1]:
        return [default]
    # Asking for the CPU build by name fails at once if there is none. A dry run of the default build would
    # make many versions of pip download it first.
    found, answer = ask([*pip, "install", "--dry-run", "--no-deps", cpu])
    if found:
        return [cpu]
    if "from versions: none" in answer:
        sys.exit(f"{answer.strip()}\npip finds no {default}. Check the network and pip's configuration.")
    print(CUDA_NOTICE, flush=True)
    if not is_confirmed("Download it? [y/N] "):
        sys.exit(f"PyTorch was not installed. {CUDA_CHOICES}")
    return [default]


def has_nvidia_gpu() -> bool:
    works, listing = ask(["nvidia-smi", "--list-gpus"])
    return works and "GPU" in listing


def is_confirmed(question: str) -> bool:
    """No, unless a person at a terminal says yes."""
    try:
        return bool(sys.stdin and sys.stdin.isatty()) and input(question).strip().lower() in ("y", "yes")
    except EOFError:
        return False


def find(pattern: str, file: str) -> "tuple[str, ...]":
    match = re.search(pattern, (ROOT / file).read_text("utf-8"))
    if not match:
        sys.exit(f"{ROOT / file} has no line like {pattern}. Restore it from the repository.")
    return match.groups()


def ask(command: "list[str]") -> "tuple[bool, str]":
    """Whether `command` succeeds, and all that it prints."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    except OSError as error:
        return False, str(error)
    return done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")


def run(command: "list[str]") -> None:
    if subprocess.run(command, cwd=ROOT).returncode:
        # The arguments stay out of the message, because the address of an index may hold a password.
        sys.exit(f"Set-up stopped, because `{' '.join(command[:3])}` failed. Its own message is above.")


if __name__ == "__main__":
    main(sys.argv[1:])
